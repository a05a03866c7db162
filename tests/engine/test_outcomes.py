import json
import re
import signal

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.engine import conductor, timeline
from asyncfdgm.engine.timeline import LinkState
from asyncfdgm.run.storage.results import summarise
from asyncfdgm.testing import Commit, drop
from tests.instances import ALL, DUAL, Opaque, Quadratics, distance, iterates, name_of

PROBLEM = Quadratics()


def test_the_measures_follow_their_definitions():
    result = PROBLEM.solve(rounds=5)
    x = iterates(result)
    assert (result.status, result.rounds) == ("round_limit", 5)
    assert result.error == pytest.approx(np.sum((x - PROBLEM.optimum()) ** 2) / 6)
    assert result.disagreement == pytest.approx(x.var(axis=0).sum())
    np.testing.assert_allclose(result.x, x.mean(axis=0))
    assert result.history["round"].tolist() == [1, 2, 3, 4, 5]
    assert result.history["error"][-1] == result.error
    assert result.history["bytes"][-1] == result.messages.bytes


def test_a_run_stops_in_the_first_round_below_the_tolerance():
    errors = PROBLEM.solve(tolerance=1e-6).history["error"]
    assert errors[-1] < 1e-6 <= errors[:-1].min()


def test_zero_rounds_give_each_nodes_own_minimiser():
    own = -np.linalg.solve(PROBLEM.Q, PROBLEM.q[..., None])[..., 0]
    np.testing.assert_allclose(iterates(PROBLEM.solve(rounds=0)), own)


@pytest.mark.parametrize("method", ALL, ids=name_of)
def test_a_single_node_solves_its_own_problem(method):
    result = af.solve(
        {0: af.Quadratic(np.eye(2), [1, 2])}, nx.empty_graph(1), method, tolerance=1e-6
    )
    assert distance(result, [-1, -2]) < 1e-3


@pytest.mark.parametrize("method", DUAL, ids=name_of)
def test_the_lower_bound_holds_under_loss_and_closes_on_the_optimal_value(method):
    best = sum(cost.value(PROBLEM.optimum()) for cost in PROBLEM.costs.values())
    options = {"faults": af.Faults(0.4), "protocol": af.Protocol("deadline", retries=0)}
    bounds = [PROBLEM.solve(method, rounds=n, **options).lower_bound for n in range(0, 60, 4)]
    assert max(bounds) <= best
    assert PROBLEM.solve(method, **options).lower_bound == pytest.approx(best, abs=1e-7)


def test_the_violation_is_that_of_the_mean_iterate():
    costs = {0: af.Quadratic([[1.0]], [-4.0]), 1: af.Quadratic([[1.0]], constraint=af.Box(-1, 0))}
    assert af.solve(costs, nx.path_graph(2), af.Admm(), tolerance=1e-16).violation < 1e-7
    assert af.solve(costs, nx.path_graph(2), rounds=0).violation == pytest.approx(2)


@pytest.mark.parametrize("method", [af.FdgmAA(), af.Admm(1.0), af.Diging(0.01)], ids=name_of)
def test_with_no_centralised_optimum_the_run_stops_on_disagreement(method):
    costs = {name: Opaque(cost) for name, cost in PROBLEM.costs.items()}
    result = af.solve(costs, PROBLEM.schedule, method, tolerance=1e-14)
    assert (result.status, result.error) == ("converged", None)
    assert distance(result, PROBLEM.optimum()) < 1e-4


def test_agreement_is_not_convergence_while_a_commit_is_missing():
    costs = {node: Opaque(af.Quadratic([[1.0]], [q])) for node, q in enumerate([0, 3.0, 6.0])}
    schedule = af.Schedule.explicit([[(0, 2)], *[[(0, 1), (1, 2)]] * 200])
    faults, protocol = af.Faults(rules=[drop(Commit, nth=1)]), af.Protocol("deadline", retries=0)
    result = af.solve(costs, schedule, faults=faults, protocol=protocol)
    agreed_at = np.argmax(result.history["disagreement"] < 1e-10)
    assert 0 < agreed_at < result.rounds - 20 and result.history["imbalance"][agreed_at] > 0.1
    assert distance(result, -3) < 1e-4


@pytest.mark.filterwarnings("error")
def test_a_step_outside_the_theorem_warns_and_the_run_ends_as_diverged():
    with pytest.warns(af.SettingsWarning, match="outside the range") as caught:
        result = PROBLEM.solve(af.Fdgm(step=1e4))
    assert len(caught) == 1
    assert result.status == "diverged"
    assert json.loads(json.dumps(summarise(result), allow_nan=False))["error"] is None


def test_ctrl_c_finishes_the_round_and_keeps_the_rounds_done():
    def press(event):
        if (event.kind, event.round, event.u) == ("finish", 6, "0"):
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(af.Interrupted) as caught:
            PROBLEM.solve(af.Subgradient(), on_event=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    kept, whole = caught.value.result, PROBLEM.solve(af.Subgradient(), rounds=7)
    assert (kept.status, kept.rounds) == ("interrupted", 7)
    np.testing.assert_array_equal(iterates(kept), iterates(whole))


@pytest.mark.parametrize("method", [af.FdgmAA(), af.Admm()], ids=name_of)
@pytest.mark.parametrize(
    ("faults", "sync", "reason"),
    [
        (af.Faults(drop=1), "barrier", "messages were lost"),
        (af.Faults(drop=1), "deadline", "messages were lost"),
        (af.Faults(delay=0.6), "deadline", "deadline of 0.5 s is too short"),
        (af.Faults(events=[af.Slow(1, 0.6)]), "deadline", "deadline of 0.5 s is too short"),
        (af.Faults(events=[af.Partition([4, 5], 3)]), "barrier", "{4, 5}, {0, 1, 2, 3} disconn"),
        (af.Faults(links=[af.LinkFaults(4, v, drop=1) for v in (3, 5)]), "barrier", "joined {4}"),
    ],
)
def test_a_hopeless_run_ends_and_says_why(method, faults, sync, reason):
    result = PROBLEM.solve(method, faults=faults, protocol=af.Protocol(sync), rounds=20)
    assert result.status == "round_limit"
    assert reason in result.notes[0]


def test_total_loss_stops_a_long_run_but_heavy_loss_does_not(monkeypatch):
    monkeypatch.setattr(conductor, "MOST_LOST_IN_A_ROW", 1000)
    with pytest.raises(af.RunError, match="messages were all lost"):
        PROBLEM.solve(faults=af.Faults(drop=1), rounds=10**6)
    assert PROBLEM.solve(faults=af.Faults(drop=0.8), rounds=30).messages.dropped > 2000


def test_a_healthy_run_has_no_notes():
    assert PROBLEM.solve().notes == ()


@pytest.mark.parametrize("method", [af.Fdgm(), af.FdgmQN(), af.Admm()], ids=repr)
def test_a_run_that_is_cut_short_says_about_how_many_rounds_it_lacks(method):
    needed = PROBLEM.solve(method).rounds
    [note] = PROBLEM.solve(method, rounds=2 * needed // 3).notes
    more = int(re.search(r"about (\d+) more rounds. admm-adaptive", note)[1])
    assert needed / 6 < more < 2 * needed / 3


def test_a_schedule_that_does_not_repeat_ends_the_run():
    result = af.solve(PROBLEM.costs, af.Schedule.explicit([PROBLEM.graph.edges] * 4, repeat=False))
    assert (result.status, result.rounds) == ("round_limit", 4)
    assert "schedule ended" in result.notes[0]


def ball(center):
    return af.Quadratic(np.eye(2), constraint=af.Ball(center, 1))


@pytest.mark.parametrize(
    ("costs", "options", "message"),
    [
        (
            {0: ball(0), 1: af.Squared([[1, 2]], [1])},
            {"method": af.FdgmAA(proximal=0)},
            r"node '1' is not \(l2 = 0\)",
        ),
        ({0: ball(0), 1: ball(5)}, {}, "no common point"),
        ({0: ball(0), 1: af.Quadratic(np.eye(3))}, {}, "node '1' has dimension 3"),
        ({0: ball(0)}, {}, "'1' is in the network but has no cost"),
        ({0: ball(0), 1: ball(0), 2: ball(0)}, {}, "'2' has a cost but is not in the network"),
        ({0: ball(0), 1: len}, {}, "Use Logistic"),
        ([ball(0), ball(0)], {}, "must map"),
        ({0: ball(0), 1: Opaque(ball(0))}, {"method": af.Diging()}, "node '1' does not"),
        ({0: ball(0), 1: ball(0)}, {"method": af.Fdgm}, "an instance"),
        ({0: ball(0), 1: ball(0)}, {"rounds": 1e3}, "whole number"),
        ({0: ball(0), 1: ball(0)}, {"faults": 0.1}, "faults must be"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(costs, options, message):
    with pytest.raises(af.InputError, match=message):
        af.solve(costs, nx.path_graph(2), **options)


def test_a_long_timeline_merges_frames_and_keeps_every_state(monkeypatch):
    monkeypatch.setattr(timeline, "MAX_FRAMES", 8)
    faults = af.Faults(events=[af.Outage(5, 5, 0, 1), af.Leave(5, 14)])
    result = af.solve(PROBLEM.costs, PROBLEM.graph, faults=faults, rounds=20, tolerance=0)
    line = result.timeline
    both = LinkState.LIVE | LinkState.FAILED
    assert line.stride == 4
    assert line.states[:, line.links.index(("0", "1"))].tolist() == [1, both, 1, 1, 1]
    assert np.isnan(line.distances[:, 5]).tolist() == [False, False, False, True, True]
    np.testing.assert_allclose(np.nanmean(line.distances, 1), result.history["error"][3::4], 1e-5)


@pytest.mark.parametrize("rounds", [0, 30])
def test_a_saved_result_loads_whole(tmp_path, rounds):
    result = PROBLEM.solve(faults=af.Faults(0.2, events=[af.Leave(4, 9)]), rounds=rounds)
    result.save(tmp_path)
    loaded = af.load(tmp_path)
    assert summarise(loaded) == summarise(result)
    np.testing.assert_equal(loaded.history, result.history)
    np.testing.assert_equal(vars(loaded.timeline), vars(result.timeline))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format": 2}', "Upgrade"),
        ("summary.json", "[", "damaged"),
        ("history.csv", "", "damaged"),
        ("timeline.npz", "junk", "damaged"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, name, content, message):
    PROBLEM.solve(rounds=2).save(tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(af.InputError, match=message):
        af.load(tmp_path)


def test_saving_never_touches_a_scenario_that_the_user_wrote(tmp_path):
    result = PROBLEM.solve(rounds=2)
    result.save(tmp_path)
    result.save(tmp_path)
    (tmp_path / "scenario.toml").write_text("seed = 1")
    with pytest.raises(af.InputError, match="would be overwritten"):
        result.save(tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "seed = 1"
