"""Which faults each method survives. `docs/choosing.md` has the table."""

import numpy as np
import pytest

import asyncfdgm as af
from tests.instances import ALL, DUAL, Quadratics, distance, iterates, name_of


def round_bowls():
    """Nearly round, so that every method settles in few rounds."""
    problem = Quadratics(nodes=5, dimension=2)
    problem.Q = np.eye(2) + problem.Q / 20
    problem.q = problem.q / 3
    problem.costs = {str(i): af.Quadratic(problem.Q[i], problem.q[i]) for i in range(5)}
    problem.schedule = af.Schedule.periodic(problem.graph, B=2)
    return problem


PROBLEM = round_bowls()
ROBUST = [method for method in ALL if not method.fragile]
DEADLINE = af.Protocol("deadline", retries=0)
EVENTS = {
    "pause": af.Pause(2, 4, until=30),
    "partition": af.Partition([0, 1], 4, until=30),
    "random failures": af.RandomFailures(0.1, 0.2),
    "restart": af.Restart(2, 15),
    "restart after downtime": af.Restart(0, 10, until=25),
    "leave": af.Leave(4, 15),
}


def settle(method, **options):
    """Run to the accuracy that the method can give. Return the result and that accuracy."""
    accuracy = 3e-2 if method.name in ("subgradient", "proximal") else 1e-7
    return PROBLEM.solve(method, tolerance=accuracy**2 / 5, rounds=8000, **options), accuracy


@pytest.mark.parametrize("method", ALL, ids=name_of)
def test_behind_the_barrier_faults_cost_time_and_messages_but_change_no_bit(method):
    faults = af.Faults(0.5, af.Exponential(0.02), duplicate=0.2, events=[af.Slow(3, 0.1)])
    clean, faulty = (
        PROBLEM.solve(method, rounds=20, tolerance=0, faults=f) for f in (None, faults)
    )
    np.testing.assert_array_equal(iterates(faulty), iterates(clean))
    np.testing.assert_array_equal(faulty.history["error"], clean.history["error"])
    assert faulty.virtual_seconds > 2 > clean.virtual_seconds == 0
    assert faulty.messages.sent > 1.3 * clean.messages.sent
    assert faulty.messages.duplicated > 0 == clean.messages.dropped


@pytest.mark.parametrize("method", ROBUST, ids=name_of)
@pytest.mark.parametrize(
    "faults",
    [
        af.Faults(0.3),
        af.Faults(af.GilbertElliott(0.1, 0.25)),
        af.Faults(delay=af.Exponential(0.3)),
    ],
    ids=["loss", "bursts", "delays"],
)
def test_deadline_rounds_reach_the_optimum(method, faults):
    result, accuracy = settle(method, faults=faults, protocol=DEADLINE)
    assert result.connectivity.incomplete > result.rounds / 4
    assert distance(result, PROBLEM.optimum()) < accuracy


@pytest.mark.parametrize("method", ROBUST, ids=name_of)
@pytest.mark.parametrize("event", EVENTS)
def test_after_an_event_the_remaining_nodes_reach_their_optimum(method, event):
    result, accuracy = settle(method, faults=af.Faults(events=[EVENTS[event]]))
    gone = [4] if event == "leave" else []
    assert result.status == "converged"
    assert list(result.nodes) == [str(node) for node in range(5) if node not in gone]
    assert distance(result, PROBLEM.optimum(without=gone)) < accuracy


@pytest.mark.parametrize("method", ALL, ids=name_of)
def test_a_link_that_fails_for_good_leaves_no_bias(method):
    result, accuracy = settle(method, faults=af.Faults(events=[af.Outage(3, 10**6, 0, 1)]))
    assert distance(result, PROBLEM.optimum()) < accuracy


@pytest.mark.parametrize("event", ["pause", "partition", "random failures"])
def test_diging_survives_links_that_fail_both_ways(event):
    result, accuracy = settle(af.Diging(), faults=af.Faults(events=[EVENTS[event]]))
    assert distance(result, PROBLEM.optimum()) < accuracy


@pytest.mark.parametrize(
    "faults",
    [af.Faults(0.3), af.Faults(events=[EVENTS["restart"]]), af.Faults(events=[EVENTS["leave"]])],
    ids=["loss", "restart", "leave"],
)
def test_diging_warns_and_agrees_on_a_wrong_answer(faults):
    with pytest.warns(af.SettingsWarning, match="wrong answer"):
        result = PROBLEM.solve(af.Diging(), faults=faults, protocol=DEADLINE, rounds=400)
    assert result.disagreement < 1e-12 < 1e-6 < result.error


@pytest.mark.parametrize("method", DUAL, ids=name_of)
def test_without_the_ledger_the_nodes_agree_on_a_wrong_answer(method):
    protocol = af.Protocol("deadline", retries=0, ledger=False)
    result = PROBLEM.solve(method, faults=af.Faults(0.3), protocol=protocol, rounds=250)
    assert result.disagreement < 1e-10 < 1e-4 < result.error
    assert "ledger = false" in result.notes[0]


@pytest.mark.parametrize("event", [af.Leave(4, 100), af.Restart(4, 100)])
def test_a_run_waits_for_an_event_that_will_undo_its_convergence(event):
    result = PROBLEM.solve(af.FdgmQN(), faults=af.Faults(events=[event]))
    assert result.rounds_to(1e-10) < 100 < result.rounds
    assert result.history["error"][100] > 1e-4 > result.error


def test_a_lost_message_is_not_read_as_zero():
    agreed = {node: af.Quadratic(np.eye(1), [-5.0]) for node in range(5)}
    options = {"faults": af.Faults(0.5), "protocol": DEADLINE, "rounds": 20, "tolerance": 0}
    result = af.solve(agreed, PROBLEM.graph, af.Subgradient(1.0), **options)
    assert distance(result, 5) < 1e-12


@pytest.mark.parametrize("method", ROBUST, ids=name_of)
def test_one_way_loss_biases_only_the_methods_that_mix(method):
    costs = {0: af.Quadratic([[1.0]], [-1.0]), 1: af.Quadratic([[1.0]], [1.0])}
    faults = af.Faults(links=[af.LinkFaults(0, 1, drop=0.5, one_way=True)])
    biased = method.name in ("subgradient", "proximal")
    options = {"faults": faults, "protocol": DEADLINE, "rounds": 600 if biased else 2000}
    result = af.solve(costs, af.topology("path", 2), method, **options)
    # Node 1 listens half as often, so it counts double: (1 − 2) / 3.
    assert distance(result, -1 / 3 if biased else 0) < (0.05 if biased else 1e-4)
