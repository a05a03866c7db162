"""Nodes that run free."""

import dataclasses
import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.protocol import partners
from asyncfdgm.testing import Commit, Decline, Harness, Propose, Request, Share, delay, drop

FREE = af.Protocol("free")
COSTS = dict(enumerate(af.paper_costs(nodes=6, features=3, lam=0.3).values()))
GRAPH = af.topology("random", 6, links=9)
UNEVEN = af.Faults(compute=af.Lognormal(1.0))
EXACT = [af.Admm(), af.AdaptiveAdmm(), af.Fdgm(), af.FdgmAA(), af.FdgmQN()]
each_method = pytest.mark.parametrize("method", EXACT, ids=lambda method: method.name)


class Twice(af.Method):
    exchanges = 2

    def update(self, node, inbox):
        step = 0.3 * node.gradient(node.x) if node.exchange else 0.0
        node.x = node.mix(node.x, inbox) - step


@pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")
@pytest.mark.parametrize("method", [af.Admm(), af.AdaptiveAdmm(), af.Subgradient(), Twice()])
def test_primal_nodes_that_happen_to_keep_step_do_as_behind_the_barrier(method):
    steps, network = method.exchanges, af.Schedule.periodic(GRAPH, 3)
    network = GRAPH if steps > 1 or isinstance(method, af.Subgradient) else network
    barrier = af.solve(COSTS, network, method, rounds=12, tolerance=0)
    faults = af.Faults(compute=1.0)
    free = af.solve(
        COSTS, network, method, faults=faults, protocol=FREE, rounds=12 * steps, tolerance=0
    )
    assert all(np.array_equal(x, barrier.nodes[name]) for name, x in free.nodes.items())


@each_method
def test_the_optimum_is_reached_through_loss_a_restart_and_a_leave(method):
    gone = next(node for node in GRAPH if node not in set(nx.articulation_points(GRAPH)))
    events = [af.Restart((gone + 1) % 6, 15), af.Leave(gone, 30)]
    faults = dataclasses.replace(UNEVEN, drop=0.2, delay=af.Exponential(0.05), events=events)
    result = af.solve(COSTS, GRAPH, method, faults=faults, protocol=FREE, rounds=5000)
    truth = af.optimum({name: cost for name, cost in COSTS.items() if str(name) != str(gone)})
    assert result.status == "converged" and result.messages.late == 0
    np.testing.assert_allclose(result.x, truth, atol=1e-4)


@each_method
def test_a_seed_fixes_the_run(method):
    faults = dataclasses.replace(UNEVEN, drop=0.2, duplicate=0.2, delay=0.1, bandwidth=2000)
    first, again, other = (
        af.solve(COSTS, GRAPH, method, faults=faults, protocol=FREE, rounds=20, seed=seed)
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first.history["error"], again.history["error"])
    assert first.messages == again.messages and first.error != other.error


async def test_each_node_steps_at_its_own_pace():
    faults = af.Faults(compute=0.5, events=[af.Slow(0, 5.0)])
    async with Harness(COSTS, GRAPH, af.Admm(), faults=faults, protocol=FREE) as run:
        await run.step(20)
        assert run.steps == {"0": 4} | dict.fromkeys("12345", 40)
        assert run.result().virtual_seconds == 20


async def test_a_step_uses_the_newest_share_once_and_only_after_its_time():
    class Counting(af.Method):
        def start(self, node):
            node.state = heard[node.name]

        def update(self, node, inbox):
            node.state.append([float(each[0]) for each in inbox.values()])
            node.x = node.x + 1

    heard, costs = {"0": [], "1": []}, {n: af.Quadratic(np.eye(1), 0) for n in (0, 1)}
    faults = af.Faults(compute=1.0, duplicate=1, events=[af.Slow(1, 2.5)])
    async with Harness(costs, nx.path_graph(2), Counting(), faults=faults, protocol=FREE) as run:
        await run.step(8)
    assert heard == {"0": [[0], [], [], [1], [], [2], [], []], "1": [[0], [2], [5]]}


@pytest.mark.parametrize("method", [af.Fdgm(), af.FdgmQN()], ids=lambda method: method.name)
async def test_each_exchange_lowers_the_dual_value(method):
    values, protocol = [], af.Protocol("free", tick=0.1)
    async with Harness(COSTS, GRAPH, method, faults=UNEVEN, protocol=protocol) as run:
        for _ in range(150):
            await run.step()
            values.append(sum(COSTS[n].solve(run.w[n]).conjugate for n in COSTS))
            np.testing.assert_allclose(sum(run.w.values()), 0, atol=1e-14)
    assert np.diff(values).max() < 1e-14 and len(set(values)) > 15


async def test_a_lost_commit_is_pending_until_the_link_is_used_again():
    faults = af.Faults(compute=1.0, rules=[drop(Commit, nth=1)])
    protocol, costs = af.Protocol("free", retries=0), {n: COSTS[n] for n in (0, 1)}
    async with Harness(costs, nx.path_graph(2), faults=faults, protocol=protocol) as run:
        await run.step(2)
        assert run.versions(0, 1) == (1, 0)
        np.testing.assert_allclose(sum(run.w.values()), -run.pending()["0", "1"])
        result = await run.finish()
        assert result.status == "converged" and result.connectivity.incomplete == 1


def lossy_triangle(*rules):
    """With equal curvatures each plain step overshoots almost twofold, so a late one does harm."""
    costs = {n: af.Quadratic([[1.0]], [n * n]) for n in range(3)}
    faults = dataclasses.replace(UNEVEN, drop=0.3, rules=rules)
    protocol = af.Protocol("free", retries=0)
    return Harness(costs, nx.complete_graph(3), af.Fdgm(), faults=faults, protocol=protocol)


@pytest.mark.parametrize("waiting", [True, False])
async def test_waiting_for_the_keeper_keeps_late_steps_from_diverging(waiting, monkeypatch):
    if not waiting:
        monkeypatch.setattr(partners.Doubts, "awaited", lambda self, tick: [])
    async with lossy_triangle() as run:
        await run.step(1200)
        assert run.error < 1e-3 if waiting else run.error > 1e3


async def test_a_keeper_that_never_answers_is_not_waited_for_for_ever():
    async with lossy_triangle(drop(Commit, link=(0, 2), round=range(400, 800))) as run:
        await run.step(600)
        before = run.versions(1, 2)[1]
        await run.step(200)
        assert run.pending()["0", "2"].any() and run.versions(1, 2)[1] > before + 5


@pytest.mark.parametrize(
    ("factor", "moved_on", "waits"), [(1.0, True, True), (0.9, True, False), (2.0, False, False)]
)
def test_a_node_waits_only_once_its_late_steps_fail_to_shrink(factor, moved_on, waits):
    doubts = partners.Doubts()
    for n in range(2 * partners.BATCH):
        doubts.since["a"] = (0, 0)
        doubts.settle("a", tick=4, steps=int(moved_on), missed=factor**n)
    doubts.since["a"] = (100, 0)
    assert (doubts.awaited(109), doubts.awaited(110)) == (["a"] if waits else [], [])


def test_a_message_is_waited_for_however_late_it_is():
    faults = af.Faults(compute=1.0, rules=[delay(0.7, Propose)])
    result = af.solve(COSTS, GRAPH, af.FdgmQN(), faults=faults, protocol=FREE)
    assert result.status == "converged" and not result.connectivity.incomplete


OUT_OF_STEP = {
    # The middle nodes always find their quick outer neighbours waiting, and each other busy.
    "never idle at once": (
        nx.path_graph(4),
        [af.Slow(0, 0.1), af.Slow(3, 0.1), af.Slow(1, 1.5, until=1)],
    ),
    # The middle node finishes only in the ticks in which its second link is down.
    "never idle while it is up": (
        af.Schedule.explicit([[(0, 1), (2, 3)], [(1, 2)]]),
        [af.Slow(0, 0.1), af.Slow(1, 2.0)],
    ),
}


@pytest.mark.parametrize("case", OUT_OF_STEP)
@pytest.mark.parametrize("holding_out", [True, False])
async def test_holding_out_keeps_a_link_from_starving(case, holding_out, monkeypatch):
    if not holding_out:
        monkeypatch.setattr(partners, "PATIENCE", 10**9)
    (network, events), costs = OUT_OF_STEP[case], {n: COSTS[n] for n in range(4)}
    faults = af.Faults(compute=1.0, events=events)
    async with Harness(costs, network, af.Fdgm(), faults=faults, protocol=FREE) as run:
        await run.step(300)
        assert (run.versions(1, 2)[0] > 10) == holding_out


@pytest.mark.parametrize("one_way", [False, True])
def test_a_dead_link_holds_nobody_up(one_way):
    graph, fault = nx.complete_graph(6), af.LinkFaults(0, 1, drop=1.0, one_way=one_way)
    dead, whole = (
        af.solve(COSTS, graph, af.FdgmQN(), faults=faults, protocol=FREE, tolerance=1e-7)
        for faults in (dataclasses.replace(UNEVEN, links=[fault]), UNEVEN)
    )
    assert dead.status == "converged" and dead.rounds < 2 * whole.rounds


async def test_a_narrow_link_gets_fewer_shares_and_no_backlog():
    faults = af.Faults(compute=0.1, bandwidth=48)  # a share takes a second
    async with Harness(COSTS, GRAPH, af.Admm(), faults=faults, protocol=FREE) as run:
        await run.step(30)
        sent = Counter((each.sender, each.receiver) for each in run.messages(Share))
        assert set(sent.values()) <= set(range(26, 32))


def test_with_no_times_given_a_step_takes_a_tick():
    result = af.solve(COSTS, GRAPH, protocol=af.Protocol("free", tick=0.5))
    assert result.status == "converged" and result.virtual_seconds == result.rounds / 2
    assert "a step took one tick (0.5 s)" in result.notes[0]


def test_steps_far_shorter_than_a_tick_are_refused():
    with pytest.raises(af.InputError, match=r"Set protocol\.tick"):
        af.solve(COSTS, GRAPH, faults=af.Faults(compute=1e-9), protocol=FREE)


@pytest.mark.parametrize("method", [af.Diging(), af.Subgradient()])
def test_a_method_that_needs_lockstep_warns(method):
    costs = {n: af.Quadratic(np.eye(1), n) for n in range(6)}
    faults = af.Faults(0.3, compute=af.Uniform(0.5, 1.5), events=[af.Slow(0, 5.0)])
    with pytest.warns(af.SettingsWarning, match="wrong answer when nodes run free"):
        result = af.solve(costs, GRAPH, method, faults=faults, protocol=FREE, rounds=800)
    assert result.status == "round_limit"
    assert "away from the optimum" in result.notes[0] and "running free" in result.notes[0]


async def test_a_busy_neighbour_declines():
    faults = af.Faults(compute=1.0, events=[af.Slow(1, 3.0)])
    costs = {n: COSTS[n] for n in (0, 1)}
    async with Harness(costs, nx.path_graph(2), af.Fdgm(), faults=faults, protocol=FREE) as run:
        await run.step(4)
        log = [(e.time, e.u, e.message.kind) for e in run.events if e.kind == "send"]
        assert run.messages(Decline)[0].answers == run.messages(Request)[0].serial
    asked = [(1, "0", "Request"), (1, "1", "Decline"), (3, "1", "Request"), (3, "0", "Accept")]
    assert log == [*asked, (3, "1", "Propose"), (3, "0", "Commit")]


@pytest.mark.usefixtures("blank_figures")
def test_the_event_log_and_the_sequence_diagram_show_the_pairing(cli, tmp_path):
    keys = ["protocol.sync=free", "faults.compute={kind='lognormal', mean=1}", "faults.delay=0.3"]
    keys += ["rounds=6", "network.topology.nodes=5", "network.B=1"]
    assert cli("run", "paper", "--out", tmp_path, "--events", set=keys).status == 0
    logged = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert all(each["serial"] for each in logged if each.get("message") == "Request")
    assert any(each["round"] > each.get("sent_round", 9) for each in logged)
    page = af.write_report(tmp_path).read_text()
    assert ">Request<" in page and ">Decline<" in page and " late<" not in page
