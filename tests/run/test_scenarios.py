"""Scenarios, files and results from Python."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import asyncfdgm as af
from asyncfdgm.base.seeds import stream
from asyncfdgm.report.page import shareable
from tests.instances import Quadratics

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(RANDOM.normal([50, 2], [10, 0.5], (80, 2)), columns=["age", "dose"])
LEVEL = ROWS @ [0.1, -2] + 1000 + RANDOM.normal(size=80)
WORDS = np.where(LEVEL > 1001, "well", "ill")


@pytest.fixture
def settings(tmp_path):
    ROWS.assign(y=LEVEL)[:60].to_csv(tmp_path / "levels.csv", index=False)
    ROWS.assign(y=WORDS)[:60].to_csv(tmp_path / "words.csv", index=False)
    problem = {"data": tmp_path / "levels.csv", "loss": "squared", "center_target": True}
    network = {"topology": {"kind": "ring", "nodes": np.int64(4)}}
    return {
        "problem": problem,
        "network": network,
        "method.name": "admm-adaptive",
        "tolerance": 1e-18,
    }


def ridge(rows):
    model = make_pipeline(StandardScaler(), Ridge(alpha=0.01 * len(rows)))
    return model.fit(ROWS.iloc[rows], LEVEL[rows])


def test_predictions_are_scikit_learns_in_any_form_and_survive_saving(settings, tmp_path):
    result, expected = af.run_scenario(settings), ridge(np.arange(60)).predict(ROWS)
    result.save(tmp_path / "out")
    af.load(tmp_path / "out").save(tmp_path / "copy")
    loaded = af.load(tmp_path / "copy")
    assert (loaded.coefficients, loaded.rmse) == (result.coefficients, result.rmse)
    shuffled = ROWS.assign(note="text")[["dose", "note", "age"]]
    for rows in (ROWS.values, shuffled, shuffled.to_dict("list"), sparse.csr_array(ROWS.values)):
        np.testing.assert_allclose(loaded.predict(rows), expected)
    for row in (ROWS.values[0], ROWS.iloc[0], {"dose": ROWS.dose[0], "age": ROWS.age[0]}):
        np.testing.assert_allclose(loaded.predict(row), expected[:1])
    assert af.run_scenario(tmp_path / "copy" / "scenario.toml").rounds == result.rounds
    for rows, message in ((np.ones((2, 3)), "has 3 columns"), (ROWS[["age"]], "no column 'dose'")):
        with pytest.raises(af.InputError, match=message):
            result.predict(rows)


def test_predict_matches_headings_as_the_readers_do(settings, tmp_path):
    rows = ROWS.assign(blood_group=np.where(np.arange(80) % 3, "A", "B"))
    rows.assign(y=LEVEL).to_csv(tmp_path / "groups.csv", index=False)
    for file, own in (("levels.csv", ROWS), ("groups.csv", rows)):
        result = af.run_scenario(settings, {"problem.data": tmp_path / file, "rounds": 5})
        typed = own.rename(columns={"age": " Age", "blood_group": "Blood Group"}).iloc[:, ::-1]
        for given in (typed, own.assign(AGE=0)):
            np.testing.assert_array_equal(result.predict(given), result.predict(own))
        with pytest.raises(af.InputError, match="has ' Age', 'AGE' for 'age'"):
            result.predict(typed.assign(AGE=0))


def test_a_classifier_predicts_the_datas_own_labels_and_scores_a_test_file(settings, tmp_path):
    ROWS.assign(y=WORDS)[60:][["dose", "age", "y"]].to_csv(tmp_path / "test.csv", index=False)
    problem = {"data": tmp_path / "words.csv", "test": tmp_path / "test.csv", "l2": 1e-9}
    result = af.run_scenario(settings, {"problem": problem})
    model = LogisticRegression(C=1e9, tol=1e-10).fit(ROWS[:60], WORDS[:60])
    assert result.predict(ROWS).tolist() == model.predict(ROWS).tolist()
    scores = result.predict(ROWS, scores=True)
    np.testing.assert_allclose(scores, model.decision_function(ROWS), atol=1e-3)
    assert result.test_accuracy == model.score(ROWS[60:], WORDS[60:]) != result.accuracy


@pytest.mark.parametrize("labels", [(False, True), (2, 7), (0.5, 1.5)])
def test_labels_come_back_in_their_own_type(settings, tmp_path, labels):
    ROWS.assign(y=(y := np.where(ROWS.age > 50, *labels))).to_csv(tmp_path / "t.csv", index=False)
    found = af.run_scenario(settings, {"problem": {"data": tmp_path / "t.csv"}}).predict(ROWS)
    assert found.dtype == y.dtype and np.mean(found == y) > 0.9


@pytest.mark.parametrize("test", ["4 1:1\n", "4 1:1 9:5\n"], ids=["narrower", "wider"])
def test_a_libsvm_test_file_is_matched_by_index(settings, tmp_path, test):
    (tmp_path / "a.svm").write_text("1 0:1\n2 1:1\n3 2:1\n5 0:1 2:2\n")
    (tmp_path / "b.svm").write_text(test)
    files = {"problem.data": tmp_path / "a.svm", "problem.test": tmp_path / "b.svm"}
    result = af.run_scenario(settings, files)
    assert result.test_rmse == pytest.approx(4 - result.predict([0, 1, 0])[0])


def test_a_test_file_may_have_one_class_but_not_other_columns(settings, tmp_path):
    problem = {"problem": {"data": tmp_path / "words.csv", "test": tmp_path / "test.csv"}}
    ROWS.assign(y="ill")[:5].to_csv(tmp_path / "test.csv", index=False)
    result = af.run_scenario(settings, problem)
    assert result.test_accuracy == np.mean(result.predict(ROWS[:5]) == "ill")
    ROWS.assign(weight=1.5, y="ill").to_csv(tmp_path / "test.csv", index=False)
    with pytest.raises(af.InputError, match="only one has 'weight'"):
        af.run_scenario(settings, problem)


def test_a_held_out_share_has_no_say_in_the_fit_or_the_scaling(settings):
    result = af.run_scenario(settings, {"problem.test": 0.25, "seed": 3})
    held = stream(3, "test").permutation(60) < 15
    misses = (ridge(np.flatnonzero(~held)).predict(ROWS) - LEVEL)[:60]
    assert result.samples == 45
    assert result.test_rmse == pytest.approx(np.sqrt(np.mean(misses[held] ** 2)))
    with pytest.raises(af.InputError, match="0 of 60 rows"):
        af.run_scenario(settings, {"problem.test": 0.001})


def test_losses_made_in_python_predict_too_and_other_costs_say_why_not():
    labels = (WORDS == "well").astype(int)
    costs = {i: af.Logistic((ROWS - ROWS.mean())[i::2], labels[i::2], l2=0.1) for i in (0, 1)}
    result = af.solve(costs, af.topology("path", 2))
    assert result.coefficients == dict(zip(["age", "dose"], result.x, strict=True))
    assert result.predict([result.x, -result.x]).tolist() == [1, 0]
    with pytest.raises(af.InputError, match="no model"):
        Quadratics().solve(rounds=1).predict([1, 2, 3])


def test_the_readers_give_the_run_that_the_scenario_gives(tmp_path):
    (tmp_path / "links.csv").write_text("u;v\n0;1\n1;2\n2;0\n")
    (tmp_path / "trace.txt").write_text("0 0 1\n20 1 2\n45 2 0\n")
    (tmp_path / "down.csv").write_text("first_round,last_round,u,v\n2,9,0,1.0\n")
    trace = {"columns": ["time", "u", "v"], "round_seconds": 20}
    for network, keys in (
        (af.read_topology(tmp_path / "links.csv"), {"topology": tmp_path / "links.csv"}),
        (af.read_trace(tmp_path / "trace.txt", **trace), {"trace": tmp_path / "trace.txt"} | trace),
    ):
        outages = af.read_failures(tmp_path / "down.csv")
        assert outages == af.read_failures(tmp_path / "down.csv", network)
        here = af.solve(
            af.paper_costs(nodes=3), network, faults=af.Faults(events=outages), rounds=15
        )
        keys["failures"] = tmp_path / "down.csv"
        assert here.error == af.run_scenario("paper", {"network": keys, "rounds": 15}).error
    with pytest.raises(af.InputError, match=r"line 2.*'0' is not a node"):
        af.read_failures(tmp_path / "down.csv", af.Schedule.explicit([[("a", "b")]]))
    with pytest.raises(af.InputError, match="Did you mean 'delimiter'"):
        af.read_topology(tmp_path / "links.csv", delimeter=";")


async def test_solve_works_inside_a_running_loop_and_passes_errors_on():
    problem = Quadratics()
    assert problem.solve().error == (await af.emulate(problem.costs, problem.schedule)).error
    with pytest.raises(ZeroDivisionError):
        problem.solve(progress=lambda rounds, error: 1 / 0)


@pytest.mark.parametrize("x", ["rounds", "virtual_seconds", "bytes", "oracle_calls"])
def test_several_results_go_on_one_figure_in_lines_that_differ_without_colour(x):
    faults = af.Faults(delay=0.01)
    runs = [Quadratics().solve(m, rounds=9, faults=faults) for m in (af.Admm(), af.FdgmQN())]
    ax = af.plot(runs, x=x, y="disagreement")
    for line, run in zip(ax.lines, runs, strict=True):
        assert line.get_label() == run.method
        np.testing.assert_array_equal(
            line.get_xdata(), run.history["round" if x == "rounds" else x]
        )
        np.testing.assert_array_equal(line.get_ydata(), run.history["disagreement"])
    assert len({line.get_marker() for line in ax.lines}) == 2
    with pytest.raises(af.InputError, match="bytes"):
        runs[0].plot(x="byte")


def test_a_result_shows_as_a_short_table_in_which_names_stay_text():
    class Odd(af.Admm):
        name = "<b>$x$"

    result = Quadratics().solve(Odd())
    assert 5 < len(str(result).splitlines()) < 15 and f"{result.error:.6g}" in str(result)
    assert "&lt;b&gt;$x$ converged" in result._repr_html_()


@pytest.mark.usefixtures("blank_figures")
def test_no_report_holds_an_absolute_path(settings, tmp_path):
    (tmp_path / "my data").mkdir()
    (other := tmp_path / "my data" / "levels.csv").write_bytes(
        (tmp_path / "levels.csv").read_bytes()
    )
    af.run_scenario(settings, {"problem.test": other}).save(tmp_path / "run")
    sweep = {"problem.data": [tmp_path / "levels.csv", other], "problem.test": [0.2, other]}
    study = af.run_study(settings | {"sweep": sweep}, tmp_path / "study", jobs=1, report=False)
    assert "test rmse" in str(study) and all(row["test_rmse"] > 0 for row in study.rows)
    for folder in ("run", "study"):
        page = af.write_report(tmp_path / folder).read_text()
        assert "levels.csv" in page and tmp_path.name not in page and "my data" not in page
    assert page.index('id="summary"') < page.index('id="costs"')


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/a b/x.csv", "x.csv"),
        ("C:\\Users\\a\\x.csv", "x.csv"),
        ("/home/a b/s.toml: No file '/tmp/a/y.npy'. Use 1/n.", "s.toml: No file 'y.npy'. Use 1/n."),
        ("ring (data=/srv/x.csv, l2=1/2)", "ring (data=x.csv, l2=1/2)"),
        ("data/x.csv and a / b", "data/x.csv and a / b"),
    ],
)
def test_a_path_is_cut_to_its_name(text, shown):
    assert shareable(text) == shown
