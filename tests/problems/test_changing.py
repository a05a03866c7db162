"""Problems that change from period to period."""

import csv
import gc
import weakref
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import tomli_w
from sklearn.linear_model import LogisticRegression, Ridge

import asyncfdgm as af
from asyncfdgm.costs import central
from tests.instances import DUAL, Quadratics, iterates, name_of

pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")

GRID = Path(__file__).parents[2] / "demos" / "grid"
STAGES = [Quadratics(nodes=4, dimension=2, seed=seed) for seed in range(3)]
for stage in STAGES:
    stage.Q = np.eye(2) + stage.Q / 10
    stage.costs = {str(i): af.Quadratic(stage.Q[i], stage.q[i]) for i in range(4)}
RING = nx.cycle_graph(4)
ROBUST = [*DUAL, af.FdgmQN(proximal=0.5), af.Admm(), af.AdaptiveAdmm(), af.GuardedAdmm()]


def changing(every):
    return af.Changing(lambda period: STAGES[period].costs, len(STAGES), every)


def least(stage, without=()):
    x = stage.optimum(without)
    return sum(cost.value(x) for name, cost in stage.costs.items() if int(name) not in without)


def assert_each_period_is_solved(result):
    assert max(each["error"] for each in result.periods) < 1e-9
    np.testing.assert_allclose(
        [each["x"] for each in result.periods], [each.optimum() for each in STAGES], atol=1e-4
    )
    objectives = [each["objective"] for each in result.periods]
    np.testing.assert_allclose(objectives, list(map(least, STAGES)), atol=1e-7)
    np.testing.assert_allclose(result.x, STAGES[-1].optimum(), atol=1e-4)


@pytest.mark.parametrize("method", [*ROBUST, af.Extra(), af.Nids(), af.Diging()], ids=name_of)
def test_with_enough_rounds_every_period_is_solved(method):
    assert_each_period_is_solved(af.solve(changing(200 if method.fragile else 130), RING, method))


@pytest.mark.parametrize(
    ("method", "sync"),
    [*((each, "deadline") for each in ROBUST), (af.FdgmQN(), "free"), (af.AdaptiveAdmm(), "free")],
    ids=lambda each: getattr(each, "name", each),
)
def test_so_it_is_at_20_percent_loss(method, sync):
    protocol = af.Protocol(sync, retries=0) if sync == "deadline" else af.Protocol(sync)
    result = af.solve(changing(130), RING, method, faults=af.Faults(0.2), protocol=protocol)
    assert_each_period_is_solved(result)
    assert not result.cuts


@pytest.mark.parametrize("method", [af.Subgradient(), af.Proximal()], ids=name_of)
def test_a_shrinking_step_starts_again_with_each_period(method):
    errors = [each["error"] for each in af.solve(changing(100), RING, method).periods]
    assert max(errors) < 0.01


def test_the_result_measures_each_round_against_its_own_period():
    seen = []
    metrics = {"kept": lambda nodes: seen.append(np.array([*nodes.values()])) or 0}
    shown = []
    options = {"metrics": metrics, "progress": lambda _, error: shown.append(error)}
    with pytest.warns(af.SettingsWarning, match="rounds has no effect.*12 rounds"):
        result = af.solve(changing(4), RING, af.Fdgm(), rounds=5, tolerance=1e3, **options)
    assert shown == result.history["error"].tolist()
    assert result.history["period"].tolist() == [0] * 4 + [1] * 4 + [2] * 4
    errors = [np.sum((x - STAGES[n // 4].optimum()) ** 2) / 4 for n, x in enumerate(seen)]
    np.testing.assert_allclose(result.history["error"], errors)
    assert [each["error"] for each in result.periods] == result.history["error"][3::4].tolist()
    assert result.tracking_error == pytest.approx((errors[7] + errors[11]) / 2)
    assert "fdgm followed 3 periods in 12 rounds" in str(result)


def test_a_users_method_needs_no_change_and_may_ask_to_be_told():
    class Told(af.Method):
        works_alone = False

        def update(self, node, inbox):
            node.x = node.mix(node.x, inbox) - 0.1 * node.gradient(node.x)

        def cost_changed(self, node, old):
            told.append((node.name, old, node.cost))

    told, asleep = [], af.Faults(events=[af.Pause(3, 2)])
    af.solve(changing(5), RING, Told(), faults=asleep)
    assert sorted(told, key=lambda each: each[0])[-2:] == [
        ("3", STAGES[n].costs["3"], STAGES[n + 1].costs["3"]) for n in (0, 1)
    ]
    del Told.cost_changed
    np.testing.assert_allclose(*(af.solve(changing(5), RING, m).x for m in (Told(), af.Dgd(0.1))))


def test_old_periods_are_let_go_and_each_optimum_starts_from_the_last(monkeypatch):
    made, most, starts = weakref.WeakSet(), [], []

    def problem_at(period):
        gc.collect(1)
        most.append(len(made))
        costs = {node: af.Quadratic([[1.0]], [node - period]) for node in RING}
        made.update(costs.values())
        return costs

    def minimise(total, near, usual=central._minimise):
        starts.append(near and near[0])
        return usual(total, near)

    monkeypatch.setattr(central, "_minimise", minimise)
    af.solve(af.Changing(problem_at, 12, 2), RING, af.AdaptiveAdmm())
    assert len(most) == 12 and max(most) <= 3 * 4
    assert starts == [None, *(pytest.approx(period - 1.5) for period in range(11))]


@pytest.mark.parametrize(
    ("method", "stop"),
    [(af.FdgmAA(), 6), (af.AdaptiveAdmm(), 12), (af.Admm(), 7), (af.Diging(), 14)],
)
def test_it_resumes_to_the_same_bits_at_the_end_of_a_period_or_within_one(tmp_path, method, stop):
    def kill(rounds, error):
        if rounds == stop:
            raise InterruptedError

    options = {
        "faults": af.Faults(0.1, events=[af.Join(2, 11), af.Leave(1, 3), af.Join(1, 8)]),
        "start": [1, 1],
    }
    with pytest.raises(InterruptedError):
        af.solve(
            changing(6), RING, method, out=tmp_path, checkpoint_seconds=0, progress=kill, **options
        )
    resumed = af.solve(changing(6), RING, method, out=tmp_path, resume=True, **options)
    whole, loaded = af.solve(changing(6), RING, method, **options), af.load(tmp_path)
    np.testing.assert_array_equal(iterates(resumed), iterates(whole))
    assert resumed.resumed_from == stop and resumed.periods == whole.periods == loaded.periods
    np.testing.assert_array_equal(loaded.timeline.course.values, whole.timeline.course.values)
    assert (
        loaded.history["period"].dtype == np.int64 and loaded.tracking_error == whole.tracking_error
    )


def test_prices_follow_a_total_that_changes():
    makers = {node: af.Quadratic([[1.0 + node]]) for node in RING}
    problem = af.Changing(lambda p: af.Coupled(makers, dict.fromkeys(RING, 1), 5 + 5 * p), 3, 80)
    result = af.solve(problem, RING)
    give = sum(1 / (1 + node) for node in RING)
    assert result.method == "admm-adaptive" and result.x == pytest.approx([15 / give])
    costs = [each["objective"] for each in result.periods]
    assert costs == pytest.approx([total**2 / (2 * give) for total in (5, 10, 15)], rel=1e-5)


@pytest.mark.parametrize(
    ("problem_at", "error", "words"),
    [
        (
            lambda p: dict(list(STAGES[0].costs.items())[p:]),
            af.InputError,
            "Period 1: Node '0'.*Join",
        ),
        (lambda p: Quadratics(4, 2 + p).costs, af.InputError, "Period 1.*3 entries, but had 2"),
        (lambda p: [STAGES[0].costs][p], af.RunError, r"problem_at\(1\) failed: IndexError"),
        (lambda p: None, af.InputError, "Period 0: costs must map"),
        ([STAGES[0].costs], af.InputError, "must be a function"),
    ],
)
def test_a_period_that_does_not_fit_is_named(problem_at, error, words):
    with pytest.raises(error, match=words):
        af.solve(af.Changing(problem_at, 2, 2), RING)


def test_a_run_too_long_to_hold_is_refused():
    with pytest.raises(af.InputError, match=r"every = 1,000,000,000: over the limit"):
        changing(10**9)


@pytest.mark.parametrize("bad", [None, 0, 1])
def test_no_figure_hides_a_period_that_ends_badly(bad):
    makers = {node: af.Quadratic([[1.0 + node]]) for node in RING}
    problem = af.Changing(lambda p: af.Coupled(makers, dict.fromkeys(RING, 1), 5 + 5 * p), 5, 60)
    events = [] if bad is None else [af.Pause(0, 60 * bad, 60 * bad + 60)]
    result = af.solve(problem, RING, faults=af.Faults(events=events))
    assert max(result.error, result.tracking_error) < 1e-10
    assert [each["converged"] for each in result.periods] == [p != bad for p in range(5)]
    if bad is None:
        assert (result.status, result.notes) == ("converged", ())
        return
    short = 5 + 5 * bad - np.sum([*result.periods[bad]["decisions"].values()])
    assert result.status == "round_limit" and result.worst_period["period"] == bad
    assert result.violation == result.periods[bad]["violation"] == pytest.approx(abs(short))
    assert abs(short) > 0.1 and f"The worst is period {bad}," in result.notes[0]
    assert f"Period {bad} broke a limit by {abs(short):.3g}" in result.notes[0]
    assert f"worst period {bad} (error" in " ".join(str(result).split())


def test_a_run_that_diverges_names_the_period_and_keeps_those_before():
    steep = af.Changing(lambda p: {n: af.Quadratic([[1e9**p]], [n]) for n in RING}, 3, 40)
    result = af.solve(steep, RING, af.Dgd(0.5))
    assert (len(result.periods), result.tracking_error, result.worst_period) == (1, None, None)
    assert result.notes[0] == "The run diverged in period 1."


def raises(x):
    raise ZeroDivisionError


class FailsLater(af.Quadratic):
    left = 8

    def smooth_gradient(self, x):
        self.left -= 1
        return super().smooth_gradient(x) if self.left > 0 else raises(x)


@pytest.mark.parametrize(
    "third",
    [
        lambda: 1 / 0,
        lambda: Quadratics(4, 3).costs,
        lambda: {n: af.Quadratic(np.eye(2), constraint=af.Box(n, n)) for n in RING},
        lambda: STAGES[2].costs | {"0": af.Custom(2, raises, raises, modulus=1.0)},
        lambda: STAGES[2].costs | {"0": FailsLater(np.eye(2))},
    ],
    ids=["problem_at", "size", "infeasible", "cost", "cost later"],
)
def test_a_period_that_fails_leaves_those_before_it(tmp_path, third):
    problem = af.Changing(lambda p: STAGES[p].costs if p < 2 else third(), 3, 20)
    with pytest.raises((af.InputError, af.RunError)) as caught:
        af.solve(problem, RING, af.Nids(), out=tmp_path)
    before = af.solve(af.Changing(lambda p: STAGES[p].costs, 2, 20), RING, af.Nids())
    for kept in (caught.value.result, af.load(tmp_path)):
        assert kept.status == "interrupted" and kept.periods == before.periods
        assert kept.notes[0].startswith("The run stopped after 2 whole periods.")
        assert kept.rounds == len(kept.history["error"])
        assert kept.error == kept.history["error"][-1]


def test_so_does_a_metric_that_fails():
    values = iter(range(9))
    with pytest.raises(af.RunError, match="metric 'left' failed in round 9") as caught:
        af.solve(changing(4), RING, metrics={"left": lambda _: next(values)})
    kept = caught.value.result
    assert len(kept.periods) == 2 and kept.history["left"].tolist() == list(range(9))


ROWS = np.random.default_rng(0).normal(size=(70, 3)) * [1, 5, 1] + np.linspace(0, 2, 70)[:, None]


@pytest.fixture
def stream(tmp_path):
    np.savetxt(tmp_path / "rows.csv", ROWS, delimiter=",", header="a,b,y", comments="")
    problem = {"data": tmp_path / "rows.csv", "loss": "squared", "l2": 0.2, "center_target": True}
    return {
        "problem": problem | {"window": 30, "stride": 15, "every": 60},
        "network": {"topology": {"kind": "ring", "nodes": 4}},
        "method": {"name": "admm-adaptive"},
    }


@pytest.mark.parametrize("split", ["random", "contiguous", "dirichlet"])
def test_each_window_gets_scikit_learns_fit_to_its_rows(stream, split):
    result = af.run_scenario(stream | {"record": ["rmse"]}, {"problem.split": split})
    assert len(result.periods) == 3  # the last ten rows make no whole window
    for period, first in enumerate((0, 15, 30)):
        A, y = ROWS[first : first + 30, :2], ROWS[first : first + 30, 2]
        fit = Ridge(0.2 * 30).fit(scaled := (A - A.mean(0)) / A.std(0), y)
        rmse = np.sqrt(np.mean((fit.predict(scaled) - y) ** 2))
        assert result.history["rmse"][60 * period + 59] == pytest.approx(rmse, rel=1e-5)
        entry = result.periods[period]
        slopes = [entry["coefficients"][name] for name in "ab"]
        assert [entry["rmse"], *slopes] == pytest.approx([rmse, *fit.coef_ / A.std(0)], rel=1e-3)
    np.testing.assert_allclose(result.predict(A), fit.predict(scaled), atol=1e-4)


@pytest.fixture
def quiet_spell(stream):
    """Three windows, of which the second has one class."""
    rows = np.c_[ROWS[:60, :2], (np.arange(60) % 3 == 0) & (np.arange(60) // 20 != 1)]
    np.savetxt(stream["problem"]["data"], rows, delimiter=",", header="a,b,y", comments="")
    return stream | {"problem": {"data": stream["problem"]["data"], "window": 20, "every": 40}}


def test_a_window_with_no_optimum_is_named(quiet_spell):
    result = af.run_scenario(quiet_spell, {"problem.l2": 0})
    assert [each["error"] is None for each in result.periods] == [False, True, False]
    assert "No optimum was found for 1 period: 1." in " ".join(result.notes)
    both = result.periods[1]["disagreement"], result.error
    assert result.status == "round_limit" and result.tracking_error == pytest.approx(np.mean(both))
    assert "no optimum 1 of 3 periods" in " ".join(str(result).split())


def test_balancing_leaves_a_window_of_one_class_as_it_is(quiet_spell):
    balanced = af.run_scenario(quiet_spell, {"problem.class_weight": "balanced"}).periods
    usual = af.run_scenario(quiet_spell).periods
    assert balanced[1]["objective"] == pytest.approx(usual[1]["objective"], rel=1e-4)
    assert balanced[2]["objective"] != pytest.approx(usual[2]["objective"], rel=1e-2)
    whole = {"data": quiet_spell["problem"]["data"], "labels": [0, 2], "other_labels": "drop"}
    with pytest.raises(af.InputError, match="needs rows of both classes"):
        af.run_scenario(quiet_spell | {"problem": whole | {"class_weight": "balanced"}})


def test_the_command_prints_and_saves_the_periods_before_one_that_fails(quiet_spell, tmp_path, cli):
    rows = np.c_[ROWS[:60, :2], np.arange(60) < 40, np.arange(60) % 2]
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b,w,y", comments="")
    quiet_spell["problem"] |= {"data": "rows.csv", "weight_column": "w"}
    (tmp_path / "s.toml").write_text(tomli_w.dumps(quiet_spell))
    done = cli("run", tmp_path / "s.toml", "--json", "--out", tmp_path / "out")
    assert done.status and "Period 2: Every row has the weight 0" in done.err
    assert done.json["periods"] == af.load(tmp_path / "out").periods != []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"problem.window": 71}, "there are 70 rows"),
        ({"problem.every": None}, "window needs every"),
        ({"problem.window": None}, "every needs window"),
        ({"problem.stride": 0}, "stride must be"),
        ({"problem.load": "day.csv"}, "load needs problem.grid"),
    ],
)
def test_keys_that_do_not_go_together_are_named(stream, keys, words):
    problem = stream["problem"] | {key.split(".")[1]: value for key, value in keys.items()}
    with pytest.raises(af.InputError, match=words):
        af.run_scenario(stream | {"problem": problem})


def test_studies_and_comparisons_go_by_the_tracking_error(stream, tmp_path, blank_figures):
    stream["problem"]["every"] = 4
    study = af.run_study(stream | {"sweep": {"problem.every": [2, 12]}}, tmp_path / "study", jobs=1)
    slow, fast = (row["tracking_error_median"] for row in study.summary)
    assert fast == af.run_scenario(stream, {"problem.every": 12}).tracking_error < slow / 10
    assert "tracking error" in af.write_report(tmp_path / "study").read_text()
    del stream["method"]
    keys = {"methods": [{"name": "admm", "rho": [1e-4, 0.2, 100]}, "nids"], "trials": 3, "seeds": 1}
    found = af.compare(stream | {"compare": keys}, tmp_path / "compare", jobs=1)
    assert found.by == "tracking_error" and found.methods[0]["settings"] == {"rho": 0.2}
    rows = list(csv.DictReader((tmp_path / "compare" / "table.csv").read_text().splitlines()))
    assert float(rows[1]["tracking_error"]) == found.methods[1]["tracking_error"] > 0
    with pytest.raises(af.InputError, match="cannot rank runs"):
        af.compare(stream | {"compare": keys | {"by": "bytes"}}, tmp_path / "other")
    with pytest.raises(af.InputError, match="or a problem that changes"):
        af.compare("paper", tmp_path / "other", overrides={"compare.by": "tracking_error"})


def test_the_report_draws_the_optimum_with_the_nodes_on_it(tmp_path, blank_figures):
    from asyncfdgm.report.run_figures import course_figure

    result = af.solve(changing(50), RING, af.Admm(), out=tmp_path)
    optimum, *nodes = course_figure(result).axes[1].lines
    wanted = [stage.optimum()[1] for stage in STAGES]
    np.testing.assert_allclose(optimum.get_ydata(), np.repeat(wanted, 50), rtol=1e-6)
    np.testing.assert_allclose(
        [each.get_ydata()[49::50] for each in nodes], [wanted] * 4, atol=1e-4
    )
    assert "The moving optimum" in af.write_report(tmp_path).read_text()


def test_each_period_of_a_grid_costs_what_a_case_with_that_load_does(tmp_path):
    (tmp_path / "load.csv").write_text("hour,area 3,bus 8\n0,1,1\n1,0.5,1.2\n")
    problem = {"grid": GRID / "valleys.m", "load": tmp_path / "load.csv", "every": 120}
    result = af.run_scenario({"problem": problem})
    text = (GRID / "valleys.m").read_text()
    for old, new in (("2   60", "2   30"), ("1  210", "1  105"), ("1  140", "1  168")):
        text = text.replace(old, new)
    (tmp_path / "case.m").write_text(text)
    apart = [
        af.run_scenario({"problem": {"grid": g}}) for g in (problem["grid"], tmp_path / "case.m")
    ]
    costs = [each["objective"] for each in result.periods]
    assert costs == pytest.approx([each.objective for each in apart], rel=1e-5)
    for entry, alone in zip(result.periods, apart, strict=True):
        assert entry["flows"] == pytest.approx(alone.flows, abs=0.05)
        assert entry["generation"] == pytest.approx(alone.generation, abs=0.05)
        assert entry["prices"] == pytest.approx(alone.prices, abs=0.01)
    (tmp_path / "load.csv").write_text("factor\n1\n1\n3\n1\n")
    with pytest.raises(af.InputError, match=r"Period 2: The load cannot be met.*shortfall"):
        af.run_scenario({"problem": problem}, progress=pytest.fail)


def test_following_a_days_load_beats_starting_afresh_tenfold(shared, tmp_path):
    day = 0.8 + 0.2 * np.sin(np.arange(-2, 10) * np.pi / 12)
    case = {"grid": shared / "data/grids/pglib_opf_case24_ieee_rts.m", "every": 20}

    def follow(factors):
        np.savetxt(tmp_path / "day.csv", factors)
        return af.run_scenario({"problem": case | {"load": tmp_path / "day.csv"}})

    assert follow(day).tracking_error < np.median([follow([f]).error for f in day[1:]]) / 10


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.FdgmAA()], ids=repr)
def test_tracking_recovers_after_periods_with_no_minimiser(method):
    random = np.random.default_rng(2)
    X = np.c_[random.normal(size=(80, 2)), np.ones(80)]
    mixed, ring = (X[:, 0] + random.normal(size=80) > 0).astype(int), nx.cycle_graph(4)

    def costs(period):
        y = np.where(X[:, 0] > 0, 1, 0) if 1 <= period <= 4 else mixed  # separable for a while
        return {node: af.Logistic(X[node::4], y[node::4]) for node in ring}

    result = af.solve(af.Changing(costs, periods=7, every=60), ring, method)
    best = LogisticRegression(C=np.inf, fit_intercept=False, tol=1e-10).fit(X, mixed).coef_[0]
    assert result.x == pytest.approx(best, abs=1e-3)
