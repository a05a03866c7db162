import itertools
from collections import Counter

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.network.connectivity import Window

GRAPH = af.topology("random", 12, links=24)


def first(schedule, count, seed=0):
    return list(itertools.islice(schedule.rounds(seed), count))


@pytest.mark.parametrize(
    "kind", ["ring", "path", "star", "complete", "grid", "random", "geometric"]
)
@pytest.mark.parametrize("nodes", [1, 2, 7, 16])
def test_every_generator_gives_a_connected_graph_of_the_size_asked(kind, nodes):
    graph = af.topology(kind, nodes)
    assert sorted(graph) == list(range(nodes))
    assert nx.is_connected(graph)


def test_a_random_topology_has_the_links_asked_and_follows_its_seed():
    one, same, other = (set(af.topology("random", 30, links=47, seed=s).edges) for s in (1, 1, 2))
    assert len(one) == 47
    assert one == same != other


def test_a_square_grid_is_the_usual_lattice():
    assert nx.is_isomorphic(af.topology("grid", 9), nx.grid_2d_graph(3, 3))


def test_a_periodic_schedule_uses_each_link_once_a_period():
    schedule = af.Schedule.periodic(GRAPH, B=5)
    rounds = first(schedule, 10)
    assert rounds[:5] == rounds[5:] != first(schedule, 5, seed=1)
    assert sorted(itertools.chain(*rounds[:5])) == list(schedule.links)
    assert set(map(len, rounds)) == {4, 5}


def test_a_random_schedule_keeps_links_up_at_the_rate_asked():
    rounds = first(af.Schedule.random(GRAPH, up=0.3), 1000)
    assert sum(map(len, rounds)) / 24_000 == pytest.approx(0.3, abs=0.01)


def test_gossip_draws_one_link_a_round_uniformly():
    counts = Counter(link for (link,) in first(af.Schedule.gossip(GRAPH), 12_000))
    assert len(counts) == 24
    assert 420 < min(counts.values()) < max(counts.values()) < 580


def test_a_table_keeps_empty_rounds_and_merges_repeats():
    schedule = af.Schedule.table([(2, "b", "a"), (0, 1, "a"), (2, "a", "b"), (2, "a", "a")])
    assert first(schedule, 4) == [(("1", "a"),), (), (("a", "b"),), (("1", "a"),)]
    assert (schedule.period, schedule.smallest_B()) == (3, 3)


def test_a_directed_multigraph_becomes_plain_links():
    assert af.Schedule.static(nx.MultiDiGraph([(1, 0), (0, 1), (0, 1)])).links == (("0", "1"),)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: af.Schedule.static(nx.Graph([(0, 1), (2, 3)])), r"disconnected.*\{0, 1\}, \{2, 3"),
        (lambda: af.Schedule.static(nx.Graph([(3, "3")])), "same name"),
        (lambda: af.Schedule.static(nx.Graph()), "no nodes"),
        (lambda: af.Schedule.static([(0, 1)]), "networkx graph"),
        (lambda: af.Schedule.static(GRAPH, connectivity="require"), "Set B"),
        (lambda: af.Schedule.periodic(GRAPH, B=0), "B must be"),
        (lambda: af.Schedule.random(GRAPH, up=30), "at most 1"),
        (lambda: af.Schedule.table([(-1, 0, 1)]), "round must be"),
        (lambda: af.topology("rign", 5), "Did you mean 'ring'"),
        (lambda: af.topology("ring", 10**9), "above the limit"),
        (lambda: af.topology("random", 5, links=3), "at least 4"),
        (lambda: af.topology("ring", 5, links=9), "applies to a random"),
        (lambda: af.topology("geometric", 20, radius=0.01), "Raise it"),
    ],
)
def test_bad_networks_are_refused(build, message):
    with pytest.raises(af.InputError, match=message):
        build()


@given(st.lists(st.lists(st.sampled_from(list(itertools.combinations("abcd", 2)))), min_size=1))
def test_the_smallest_B_agrees_with_brute_force(rounds):
    def holds(B):
        windows = (
            nx.Graph(itertools.chain(*rounds[k : k + B])) for k in range(len(rounds) - B + 1)
        )
        return all(len(union) == 4 and nx.is_connected(union) for union in windows)

    window = Window("abcd")
    for links in rounds:
        window.add(links)
        window.close_round()
    assert window.smallest_B == next(filter(holds, range(1, len(rounds) + 1)), None)
