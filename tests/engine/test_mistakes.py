"""Slips that would otherwise pass in silence."""

import pickle

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.testing import Commit, Harness, drop
from tests.instances import Quadratics

PROBLEM = Quadratics()


@pytest.mark.parametrize("match", [{"link": (0, 9)}, {"link": (1, 4)}, {"sender": "zz"}])
def test_a_rule_that_can_match_nothing_is_refused(match):
    with pytest.raises(af.InputError, match=r"unknown node|not in the network"):
        PROBLEM.solve(faults=af.Faults(rules=[drop(Commit, **match)]))


async def test_a_rule_takes_a_range_of_rounds():
    faults = af.Faults(rules=[drop(Commit, sender=0, receiver=1, round=range(2, 4))])
    async with Harness(PROBLEM.costs, PROBLEM.graph, faults=faults) as run:
        await run.step(6)
        assert {message.round for message in run.messages(Commit, "drop")} == {2, 3}
        with pytest.raises(af.InputError, match="Did you mean 'drop'"):
            run.messages(Commit, "dropped")
    with pytest.raises(af.RunError, match="async with"):
        await run.step()


def test_a_node_is_found_by_its_number_too():
    nodes = PROBLEM.solve(rounds=1).nodes
    assert nodes[3] is nodes["3"]
    with pytest.raises(KeyError):
        nodes[99]


def test_a_deadline_behind_the_barrier_warns():
    with pytest.warns(af.SettingsWarning, match="no effect"):
        PROBLEM.solve(protocol=af.Protocol(deadline=0.01), rounds=1)


def test_a_fault_that_never_came_is_noted():
    result = PROBLEM.solve(af.Admm(), faults=af.Faults(events=[af.Pause(1, 900, until=950)]))
    assert "before 1 of its scripted faults, the first due in round 900" in result.notes[0]


def test_a_wrong_gradient_warns():
    with pytest.warns(af.SettingsWarning, match="does not match"):
        af.Custom(2, lambda x: np.sum((x - 1) ** 2), lambda x: 2 * (x + 1), modulus=2)


def test_an_update_that_returns_its_iterate_fails():
    class Returning(af.Method):
        def update(self, node, inbox):
            return node.x + 1

    with pytest.raises(af.RunError, match="returns nothing"):
        PROBLEM.solve(Returning())


def test_an_explicit_schedule_takes_graphs_and_refuses_a_flat_list():
    assert af.Schedule.explicit([nx.path_graph(2), [[1, 2]]]).links == (("0", "1"), ("1", "2"))
    with pytest.raises(af.InputError, match="list of pairs"):
        af.Schedule.explicit([(0, 1), (1, 2)])
    with pytest.raises(af.InputError, match=r"\(round, u, v\)"):
        af.Schedule.table([(0, 1, 2, 3)])


def test_a_result_answers_in_and_get_by_number_too():
    nodes = PROBLEM.solve(rounds=1).nodes
    assert 3 in nodes and 99 not in nodes
    assert nodes.get(3) is nodes["3"] and nodes.get(99, "absent") == "absent"


def test_an_interruption_can_be_pickled():
    copy = pickle.loads(pickle.dumps(af.Interrupted(PROBLEM.solve(rounds=3))))
    assert (copy.result.rounds, str(copy)) == (3, "interrupted after 3 rounds")


def test_a_mistyped_option_suggests_the_right_one():
    with pytest.raises(TypeError, match="Did you mean 'rounds'"):
        PROBLEM.solve(round=3)


@pytest.mark.parametrize(
    ("method", "protocol", "key"),
    [
        (af.Admm(), af.Protocol(ledger=False), "ledger"),
        (af.Fdgm(), af.Protocol("deadline", retry_limit=3), "retry_limit"),
    ],
)
def test_a_protocol_key_that_nothing_reads_warns(method, protocol, key):
    with pytest.warns(af.SettingsWarning, match=f"{key} has no effect"):
        PROBLEM.solve(method, protocol=protocol, rounds=1)


def test_nodes_that_are_equal_are_one_node_whatever_their_type():
    graph = nx.empty_graph(3)
    graph.add_edges_from([(0.0, True), (np.float32(1), np.int8(2))])
    rounds = [[(0, 1.0)], np.array([[1.0, 2.0]])]
    for schedule in (af.Schedule.static(graph), af.Schedule.explicit(rounds, nodes=np.arange(3))):
        assert (schedule.nodes, schedule.links) == (("0", "1", "2"), (("0", "1"), ("1", "2")))
    assert af.Schedule.table([(0, 1, 2), (1, 2.0, 3)]).nodes == ("1", "2", "3")


def test_a_partition_takes_an_array():
    faults = af.Faults(events=[af.Partition(np.array([4, 5]))])
    assert "{4, 5}" in PROBLEM.solve(faults=faults, rounds=9).notes[0]


def test_a_directed_graph_is_one_way_unless_every_arc_has_its_reverse():
    assert not af.Schedule.static(nx.path_graph(3).to_directed()).directed
    ring = nx.cycle_graph(3, nx.DiGraph)
    assert af.Schedule.gossip(ring).directed and af.Schedule.explicit([ring]).directed


def test_admm_solves_alone_once_its_only_neighbour_has_left():
    costs = {0: af.Huber([[1.0], [2.0]], [3, 6]), 1: af.Squared([[1.0]], [0])}
    result = af.solve(costs, nx.path_graph(2), af.Admm(), faults=af.Faults(events=[af.Leave(1, 4)]))
    assert result.status == "converged" and result.x == pytest.approx(3)
