"""Runs that begin from a guess."""

from pathlib import Path

import numpy as np
import pytest

import asyncfdgm as af
from tests.instances import DUAL, Quadratics, distance, name_of

pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")

SIX = Quadratics(dimension=2)
SIX.schedule = SIX.graph
VALLEYS = Path(__file__).parents[2] / "demos" / "grid" / "valleys.m"
EXACT = [*DUAL, af.FdgmQN(proximal=1), af.Admm(), af.AdaptiveAdmm(), af.GuardedAdmm()]
AVERAGING = [af.Extra(), af.Nids(), af.Diging()]


@pytest.mark.parametrize("method", EXACT + AVERAGING, ids=name_of)
def test_started_at_the_optimum_every_method_stays_there(method):
    result = SIX.solve(method, start=SIX.optimum(), rounds=10, tolerance=0)
    assert result.history["error"].max() < 1e-20 and not result.cuts


@pytest.mark.parametrize("method", [*EXACT, af.Extra(), af.Nids(), af.Diging()], ids=name_of)
def test_a_good_guess_saves_rounds_where_an_l1_term_and_a_ball_bind(method):
    ball = {0: [af.Ball(0, 0.2)]}
    costs = {
        i: af.Quadratic(SIX.Q[i], SIX.q[i] + [3, 0], l1=0.5, constraint=ball.get(i, []))
        for i in range(6)
    }
    cold = af.solve(costs, SIX.graph, method, rounds=9000, tolerance=1e-8)
    warm = af.solve(costs, SIX.graph, method, rounds=9000, tolerance=1e-8, start=cold)
    assert np.linalg.norm(cold.x) == pytest.approx(0.2, abs=1e-3)
    assert warm.status == "converged" and warm.rounds < cold.rounds / 2


@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_a_bad_guess_does_no_harm_whoever_comes_goes_or_restarts(method):
    events = [af.Restart(0, 3), af.Leave(2, 5), af.Restart(1, 7), af.Join(4, 9), af.Join(2, 12)]
    faults, protocol = af.Faults(0.2, events=[*events, af.Leave(5, 15)]), af.Protocol("deadline")
    result = SIX.solve(method, start=[30, -50], faults=faults, protocol=protocol)
    assert distance(result, SIX.optimum(without=[5])) < 1e-4 and not result.suspects


@pytest.mark.parametrize(
    "method", [af.Dgd(0.01), af.Subgradient(0.1), af.Proximal(0.1)], ids=name_of
)
def test_a_method_with_no_state_but_x_gets_near_sooner_and_no_nearer(method):
    def errors(start, rounds):
        return SIX.solve(method, start=start, rounds=rounds).history["error"]

    assert errors(SIX.optimum(), 10)[-1] < errors(None, 10)[-1] / 2
    if method.name == "dgd":
        assert errors([9, 9], 600)[-1] == pytest.approx(errors(None, 600)[-1], rel=0.01)


def test_a_users_method_begins_at_the_guess():
    class Still(af.Method):
        def update(self, node, inbox):
            node.x += 1

    assert distance(SIX.solve(Still(), start=[3, 4], rounds=1), [4, 5]) == 0


@pytest.mark.parametrize("loss", ["squared", "softmax"])
def test_a_saved_run_is_taken_over_in_the_datas_own_units(tmp_path, monkeypatch, loss):
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).normal(size=(60, 3)) * [100, 1, 1] + [500, 0, 0]
    rows[:, 2] = np.digitize(rows[:, 1] + rows[:, 2], [-1, 1])
    np.savetxt("rows.csv", rows, delimiter=",", header="a,b,y", comments="")
    scenario = {
        "problem": {"data": "rows.csv", "loss": loss, "l2": 0.1},
        "network": {"topology": {"kind": "ring", "nodes": 5}},
        "method": {"name": "admm-adaptive"},
    }
    first = af.run_scenario(scenario, {"problem.test": 0.1}, out="first")
    begun = af.run_scenario(scenario, {"start": "first", "rounds": 0, "method.name": "dgd"})
    features = rows[:, :2]
    np.testing.assert_allclose(
        *(r.predict(features, scores=loss == "softmax") for r in (begun, first))
    )
    warm, cold = (af.run_scenario(scenario, keys) for keys in ({"start": "first"}, {}))
    assert warm.rounds < cold.rounds
    study = af.run_study(scenario | {"sweep": {"start": ["first", first.x]}}, "study", jobs=1)
    assert study.rows[1]["rounds"] == af.run_scenario(scenario, {"start": first}).rounds
    assert study.rows[0]["rounds"] == warm.rounds
    Path("rows.csv").write_text(Path("rows.csv").read_text().replace("a,b", "a,c"))
    with pytest.raises(af.InputError, match=r"start: .* the feature 'b'"):
        af.run_scenario(scenario, {"start": "first"})


def test_a_grid_starts_from_the_prices_of_another_run(tmp_path):
    scenario = {"problem": {"grid": VALLEYS}, "tolerance": 1e-6}
    cold = af.run_scenario(scenario, out=tmp_path)
    assert af.run_scenario(scenario | {"start": tmp_path}).rounds < cold.rounds / 2


def test_a_guess_that_cannot_be_used_is_refused(tmp_path):
    SIX.solve(af.Nids(1e9), rounds=99, out=tmp_path / "wild")
    for start, words in [
        ([1, 2, 3], "but start has 3"),
        ([1, np.nan], "start"),
        (tmp_path, "holds no saved run"),
        (tmp_path / "wild", "diverged"),
    ]:
        with pytest.raises(af.InputError, match=words):
            SIX.solve(start=start)
    for path in (VALLEYS, tmp_path, tmp_path / "missing"):
        with pytest.raises(af.InputError, match=r"start: .*`run --out`"):
            af.run_scenario("paper", {"start": path})
