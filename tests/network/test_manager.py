import asyncio
import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.network.graphs import link
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.testing import Harness
from tests.instances import Quadratics

RING = nx.cycle_graph(4)


def plans(schedule, count, *events):
    manager = LinkManager(schedule, af.Faults(events=events), seed=0)
    return [manager.plan() for _ in range(count)]


def groups(nodes, links):
    graph = nx.Graph(list(links))
    graph.add_nodes_from(nodes)
    return nx.number_connected_components(graph)


@st.composite
def failing_networks(draw):
    graph = af.topology("random", draw(st.integers(2, 8)), seed=draw(st.integers(0, 99)))
    spans = st.tuples(st.integers(0, 20), st.integers(0, 10), st.sampled_from(list(graph.edges)))
    outages = [af.Outage(k, k + n, *ends) for k, n, ends in draw(st.lists(spans, max_size=8))]
    up, B = draw(st.sampled_from([0, 0.1, 0.5])), draw(st.integers(1, 5))
    return af.Schedule.random(graph, up, B=B), outages


@given(failing_networks())
def test_repair_connects_every_window_that_working_links_can_with_the_fewest(network):
    schedule, outages = network
    costs = Quadratics(len(schedule.nodes), 1).costs

    async def watch():
        async with Harness(costs, schedule, af.Admm(), faults=af.Faults(events=outages)) as run:
            await run.step(30)
            return run.events, run.result().connectivity

    events, report = asyncio.run(watch())
    used = [{link(e.u, e.v) for e in events if e.message and e.round == k} for k in range(30)]
    repairs = violations = 0
    for k, scheduled in zip(range(30), schedule.rounds(0), strict=False):
        failed = {link(o.u, o.v) for o in outages if o.first_round <= k <= o.last_round}
        assert not used[k] & failed
        assert used[k] >= set(scheduled) - failed
        if k >= schedule.B - 1:
            earlier = set().union(*used[k - schedule.B + 1 : k])
            reached = groups(schedule.nodes, earlier | used[k])
            assert reached == groups(schedule.nodes, earlier | (set(schedule.links) - failed))
            needed = groups(schedule.nodes, earlier | (set(scheduled) - failed)) - reached
            assert len(used[k] - set(scheduled)) == needed
            repairs, violations = repairs + needed, violations + (reached > 1)
    assert (report.repairs, report.violations) == (repairs, violations)
    assert violations or report.B <= schedule.B


def test_require_stops_and_names_the_rounds_and_groups():
    schedule = af.Schedule.static(RING, B=3, connectivity="require")
    with pytest.raises(af.RunError, match=r"rounds 5 to 7 leave the groups \{2\}, \{0, 1, 3\}"):
        plans(schedule, 10, af.Pause(2, 5))


def test_observe_counts_violations_and_changes_nothing():
    schedule = af.Schedule.random(RING, up=0, B=3, connectivity="observe")
    made = plans(schedule, 5)
    assert [plan.links for plan in made] == [()] * 5
    assert [plan.violation for plan in made] == [False, False, True, True, True]


def test_a_node_that_has_left_no_longer_counts():
    made = plans(af.Schedule.static(RING, B=1, connectivity="require"), 6, af.Leave(2, 3))
    assert made[3].departed == {"1": ("2",), "3": ("2",)}
    assert made[5].links == (("0", "1"), ("0", "3"))


@pytest.mark.parametrize(
    ("events", "down"),
    [
        ([af.Outage(2, 4, 1, 0)], [2, 3, 4]),
        ([af.Outage(2, 4, 0), af.Outage(3, 5, 0, 1)], [2, 3, 4, 5]),
        ([af.Outage(6, None, 1)], [6, 7]),
        ([af.Pause(1, 2, until=4)], [2, 3]),
        ([af.Restart(1, 2, until=4), af.Restart(1, 6)], [2, 3]),
        ([af.Partition([1, 2], 1, until=3), af.Partition([0, 1], 5)], [1, 2]),
    ],
)
def test_a_link_is_down_in_exactly_the_scripted_rounds(events, down):
    made = plans(af.Schedule.static(RING), 8, *events)
    assert [plan.round for plan in made if ("0", "1") not in plan.links] == down


def test_random_failures_match_their_long_run_share_and_mean_length():
    schedule = af.Schedule.static(nx.complete_graph(6))
    made = plans(schedule, 4000, af.RandomFailures(fail=0.05, repair=0.2))
    down = np.array([[each in plan.failed for plan in made] for each in schedule.links])
    spells = [len(list(run)) for row in down for failed, run in itertools.groupby(row) if failed]
    assert down.mean() == pytest.approx(0.05 / 0.25, rel=0.06)
    assert np.mean(spells) == pytest.approx(1 / 0.2, rel=0.06)


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"events": [af.Pause(9, 1)]}, "unknown node"),
        ({"events": [af.Outage(0, 1, 0, 2)]}, "not in the network"),
        ({"links": [af.LinkFaults(0, 2, drop=1)]}, "not in the network"),
        ({"events": [af.Leave(node, 1) for node in RING]}, "Every node leaves"),
        ({"events": af.Pause(0, 1)}, "square brackets"),
        ({"drop": 30}, "at most 1"),
        ({"delay": -1}, "at least 0"),
    ],
)
def test_bad_faults_are_refused(faults, message):
    with pytest.raises(af.InputError, match=message):
        af.solve(Quadratics(4).costs, RING, faults=af.Faults(**faults))
