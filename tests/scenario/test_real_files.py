"""Whole runs on words, weights, positions and measured loss."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge

import asyncfdgm as af
from tests.files.sources import workbook

RANDOM = np.random.default_rng(3)
FRAME = pd.DataFrame(
    {
        "soil": RANDOM.choice(["clay", "sand", "silt"], 60),
        "size": RANDOM.normal(size=60),
        "wet": RANDOM.random(60) < 0.5,
        "n": RANDOM.integers(0, 5, 60),
        "y": np.where(RANDOM.random(60) < 0.3, "poor", "good"),
    }
)
DUMMIES = pd.get_dummies(FRAME[["soil"]]).join(FRAME[["size", "wet"]]).astype(float)
RING = {"topology": {"kind": "ring", "nodes": 3}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("plots.csv", index=False)
    return tmp_path


def run(network=RING, top=None, **problem):
    problem = {"data": "plots.csv", "weight_column": "n", "l2": 0.1} | problem
    settings = {"problem": problem, "network": network, "method": {"name": "admm-adaptive"}}
    return af.run_scenario(settings | (top or {}))


@pytest.mark.parametrize("class_weight", [None, "balanced", {"poor": 3}])
def test_words_and_weights_give_scikit_learns_model(class_weight):
    result = run(class_weight=class_weight)
    weights = FRAME.n * (FRAME.y.map({"poor": 3, "good": 1}) if class_weight == {"poor": 3} else 1)
    if class_weight == "balanced":
        weights = weights / weights.groupby(FRAME.y).transform("sum")
    counted = DUMMIES[FRAME.n > 0]
    rows = ((DUMMIES - counted.mean()) / counted.std(ddof=0)).assign(one=1)
    rival = LogisticRegression(C=1 / (0.1 * weights.sum()), fit_intercept=False, tol=1e-10)
    rival.fit(rows, FRAME.y, weights)
    assert result.status == "converged"
    assert result.x == pytest.approx(rival.coef_[0], abs=1e-4)
    assert result.accuracy == pytest.approx(rival.score(rows, FRAME.y, FRAME.n))
    scores = rival.decision_function(rows)
    for given in (FRAME, FRAME[["soil", "size", "wet"]].to_numpy(), DUMMIES.to_numpy()):
        assert result.predict(given, scores=True) == pytest.approx(scores, abs=1e-4)


def test_a_saved_model_takes_words_and_warns_of_new_ones():
    run().save("out")
    model = af.load("out")
    with pytest.warns(af.SettingsWarning, match="never saw 'peat'"):
        (score,) = model.predict({"soil": "peat", "size": 0, "wet": "FALSE"}, scores=True)
    assert score == model.coefficients["intercept"]


def test_held_out_rows_may_lack_words_and_weights_and_bring_new_words(folder):
    held = FRAME[FRAME.soil != "clay"].drop(columns="n").replace({"silt": "peat"})
    held[["wet", "size", "soil", "y"]].to_csv("held.csv", index=False)
    (folder / "plots.xlsx").write_bytes(workbook(D=[list(FRAME), *FRAME.to_numpy().tolist()]).data)
    with pytest.warns(af.SettingsWarning, match="held.csv: no training row has 'peat' in 'soil'"):
        result = run(data="plots.xlsx", sheet="D", test="held.csv")
    with pytest.warns(af.SettingsWarning, match="peat"):
        assert result.test_accuracy == np.mean(result.predict(held) == held.y)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"class_weight": {"por": 2}}, "Did you mean 'poor'"),
        ({"class_weight": {"poor": 0, "good": 0}}, "Every row has the weight 0"),
        ({"class_weight": "balanced", "loss": "squared"}, "fits a quantity"),
    ],
)
def test_bad_class_weights_are_refused(keys, message):
    with pytest.raises(af.InputError, match=message):
        run(**keys)


def test_a_column_of_numeric_ids_gets_a_warning():
    FRAME.to_csv("plots.csv", index_label="plot_id")
    with pytest.warns(af.SettingsWarning, match="'plot_id' looks like ids"):
        run(top={"rounds": 1})


@pytest.mark.parametrize("loss", [af.Logistic, af.Squared, af.Huber])
@pytest.mark.parametrize("width", [4, 90])
def test_a_whole_weight_is_so_many_copies_of_the_row(loss, width):
    rows = sparse.random_array((30, width), density=0.1 + (width == 4) / 2, rng=1).tocsr()
    y, counts, x = np.arange(30) % 2, np.arange(30) % 4, np.cos(np.arange(width))
    copies = np.repeat(np.arange(30), counts)
    weighted, plain = (
        loss(rows, y, l2=0.1, sample_weight=counts),
        loss(rows[copies], y[copies], l2=0.1),
    )
    assert weighted.value(x) == pytest.approx(plain.value(x))
    assert weighted.gradient(x) == pytest.approx(plain.gradient(x))
    assert weighted.hessian(x) == pytest.approx(plain.hessian(x))
    assert weighted.smoothness == pytest.approx(plain.smoothness)


def test_weights_from_python_give_scikit_learns_models():
    halves, y = {0: slice(0, 30), 1: slice(30, 60)}, FRAME["size"] ** 2
    costs = {
        node: af.Squared(DUMMIES[rows], y[rows], l2=1, weight=1, sample_weight=FRAME.n[rows])
        for node, rows in halves.items()
    }
    ridge = Ridge(alpha=2, fit_intercept=False).fit(DUMMIES, y, FRAME.n)
    assert af.optimum(costs) == pytest.approx(ridge.coef_)
    poor = (FRAME.y == "poor").astype(int)
    rival = LogisticRegression(C=1 / 6, fit_intercept=False, class_weight="balanced", tol=1e-10)
    balanced = af.Logistic(DUMMIES, poor, l2=0.1, class_weight="balanced")
    assert af.optimum({0: balanced}) == pytest.approx(rival.fit(DUMMIES, poor).coef_[0], abs=1e-6)
    with pytest.raises(af.InputError, match=r"sample_weight\[0\] is negative"):
        af.Squared([[1.0]], [1.0], sample_weight=[-1])


def test_positions_are_a_file_of_the_scenario(folder, cli):
    (folder / "motes.txt").write_text("id x y\na 0 0\nb 3 4\nc 6 8\nd 50 50\n")
    network = {"topology": {"kind": "geometric", "positions": "motes.txt", "radius": 5}}
    with pytest.raises(af.InputError, match=r"with radius 5.*disconnected"):
        run(network)
    run(network | {"nodes": ["a", "b", "c"]}).save("out")
    (folder / "motes.txt").rename(folder / "moved.txt")
    assert str(folder / "motes.txt") in cli("check", "out/scenario.toml").err.replace("\n", "")
    assert sorted(af.read_topology("moved.txt", radius=5).edges) == [("a", "b"), ("b", "c")]


def test_each_direction_loses_what_was_measured_at_that_time(folder):
    rows = "0,a,b,1\n0,b,a,0.5\n1,a,b,0.2\n1,b,a,1\n"
    (folder / "radio.csv").write_text("round,src,dst,pdr\n" + rows)
    costs, lost = {name: af.Quadratic([[1.0]], [1.0]) for name in "ab"}, []
    af.solve(
        costs,
        af.read_trace("radio.csv"),
        af.Admm(),
        faults=af.Faults(links=[af.LinkFaults("b", "a", drop=0.1, one_way=True)]),
        protocol=af.Protocol("deadline", retries=0),
        rounds=2000,
        tolerance=0,
        on_event=lambda e: e.kind == "drop" and lost.append((e.u, e.round % 2)),
    )
    shares = [lost.count((name, parity)) / 1000 for name in "ab" for parity in (0, 1)]
    assert shares == pytest.approx([0, 0.8, 1 - 0.5 * 0.9, 0.1], abs=0.04)


def test_a_table_over_the_grenoble_testbed_reaches_the_optimum(shared):
    trace = {"trace": shared / "data/contacts/grenoble.k7.gz", "round_seconds": 3600}
    top = {"protocol": {"sync": "deadline"}, "tolerance": 1e-8}
    result = run(trace, top, data=shared / "data/tables/heart_scale", weight_column=None)
    assert result.status == "converged" and result.error < 1e-8
    assert len(result.nodes) == 50 and result.messages.dropped > 0.1 * result.messages.sent
