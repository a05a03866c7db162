"""One-way links, and the three methods that run on them."""

import itertools

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.methods.push.pipes import Pipes
from asyncfdgm.testing import Harness, InvariantError
from asyncfdgm.testing.simulation import simulate
from tests.instances import Quadratics, iterates

PROBLEM = Quadratics()
Q, q = np.array(PROBLEM.Q), np.array(PROBLEM.q)
COSTS = {i: af.Quadratic(Q[i], q[i]) for i in range(6)}
ARCS = af.topology("random", 6, links=12, directed=True)
CHANGING = af.Schedule.random(ARCS, up=0.6)
EXACT = [af.PushAdaptive(), af.PushPull(0.03)]


def gradients(x):
    return np.array([COSTS[i].gradient(x[i]) for i in range(6)])


def matrices(rounds):
    """For each round, the column-stochastic and the row-stochastic weights."""
    for arcs in itertools.islice(CHANGING.rounds(0), rounds):
        hears = np.eye(6)
        for u, v in arcs:
            hears[int(v), int(u)] = 1
        yield hears / hears.sum(axis=0), hears / hears.sum(axis=1, keepdims=True)


def test_push_diging_is_its_matrix_form():
    u = x = np.zeros_like(q)
    y, v = gradients(x), np.ones((6, 1))
    for C, _ in matrices(20):
        u, v, old = C @ (u - 0.02 * y), C @ v, x
        x = u / v
        y = C @ y + gradients(x) - gradients(old)
    result = af.solve(COSTS, CHANGING, af.PushDiging(0.02), rounds=20, tolerance=0)
    np.testing.assert_allclose(iterates(result), x, atol=1e-12)


def test_push_pull_is_its_matrix_form():
    x = np.zeros_like(q)
    y = gradients(x)
    for C, R in matrices(20):
        x, old = R @ (x - 0.02 * y), x
        y = C @ y + gradients(x) - gradients(old)
    result = af.solve(COSTS, CHANGING, af.PushPull(0.02), rounds=20, tolerance=0)
    np.testing.assert_allclose(iterates(result), x, atol=1e-12)


@pytest.mark.filterwarnings("ignore:push-diging settles")
@pytest.mark.parametrize("drop", [0, 0.3])
def test_only_the_arcs_that_were_up_carry_messages_and_none_is_resent(drop):
    up = sum(map(len, itertools.islice(CHANGING.rounds(0), 30)))
    events, options = [], {"faults": af.Faults(drop=drop), "rounds": 30, "tolerance": 0}
    result = af.solve(COSTS, CHANGING, af.PushDiging(), on_event=events.append, **options)
    sent = [e.message for e in events if e.kind == "send"]
    assert result.messages.sent == len(sent) == up
    assert {(int(m.sender), int(m.receiver)) for m in sent} == set(ARCS.edges)
    assert result.messages.bytes == up * sent[0].size > up * 8 * (2 * q.shape[1] + 1)


@pytest.mark.parametrize("method", EXACT, ids=lambda method: method.name)
@pytest.mark.parametrize("sync", ["barrier", "deadline", "free"])
async def test_mixed_faults_lose_no_mass_and_leave_the_optimum(method, sync):
    spare = next(
        a for a in ARCS.edges if nx.is_strongly_connected(nx.restricted_view(ARCS, [], [a]))
    )
    events = [af.Restart(2, 9), af.Pause(4, 5, 15), af.Outage(12, None, *spare)]
    faults = af.Faults(drop=0.3, duplicate=0.2, delay=af.Exponential(0.2), events=events)
    options = {"faults": faults, "protocol": af.Protocol(sync), "tolerance": 1e-8}
    async with Harness(COSTS, ARCS, method, record=False, **options) as run:
        result = await run.finish()
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, af.optimum(COSTS), atol=1e-3)


async def test_the_harness_sees_mass_that_is_lost(monkeypatch):
    def leak(self, node, inbox, usual=Pipes.collect):
        usual(self, node, inbox)
        self.mass = 0.999 * self.mass

    monkeypatch.setattr(Pipes, "collect", leak)
    with pytest.raises(InvariantError, match="Mass"):
        async with Harness(COSTS, ARCS) as run:
            await run.step(3)


def test_a_long_ring_needs_no_tuning():
    costs = af.paper_costs(nodes=12, features=3)
    result = af.solve(costs, af.topology("ring", 12, directed=True), tolerance=1e-8)
    assert (result.method, result.status) == ("push-adaptive", "converged")


@pytest.mark.parametrize("seed", [503, 903])
async def test_constraints_that_make_the_nodes_circle_slow_their_pace(seed):
    await simulate(seed)


def test_it_runs_on_two_way_links_with_l1_and_constraints():
    costs = {i: af.Quadratic(Q[i], q[i], l1=0.5, constraint=af.Ball(0, 0.2)) for i in range(6)}
    result = af.solve(costs, PROBLEM.graph, af.PushAdaptive())
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, af.optimum(costs), atol=1e-4)


def test_b_is_that_of_strong_connectivity():
    rounds = [[(0, 1)], [(1, 2)], [(2, 0)]]
    costs = {i: COSTS[i] for i in range(3)}
    both = [af.Schedule.explicit(rounds, directed=each) for each in (True, False)]
    assert [af.solve(costs, s, af.PushPull(), rounds=12).connectivity.B for s in both] == [3, 2]


def test_the_exponential_graph_reaches_each_power_of_two():
    graph = af.topology("exponential", 8, directed=True)
    assert set(graph.edges) == {(i, (i + k) % 8) for i in range(8) for k in (1, 2, 4)}


def test_what_needs_two_way_links_is_refused_by_name(tmp_path):
    with pytest.raises(af.InputError, match=r"admm needs two-way.*push-adaptive"):
        af.solve(COSTS, ARCS, af.Admm())
    with pytest.raises(af.InputError):
        af.solve(COSTS, nx.path_graph(6, nx.DiGraph))
    network = {"directed": True, "topology": {"kind": "ring", "nodes": 3}}
    for search in (af.stress, af.shrink):
        with pytest.raises(af.InputError, match="one-way"):
            search({"problem": {"costs": "paper"}, "network": network}, out=tmp_path)


def test_each_direction_keeps_its_own_measured_loss(tmp_path):
    rows = ["0,a,b,0.9", "0,b,c,0.6", "0,c,a,1", "0,a,c,0.001", "0,b,a,0"]
    (tmp_path / "links.csv").write_text("\n".join(["time,u,v,pdr", *rows]))
    network = {"trace": tmp_path / "links.csv", "directed": True, "round_seconds": 1}
    result = af.run_scenario({"problem": {"costs": "paper"}, "network": network})
    assert result.status == "converged" and result.messages.sent == 4 * result.rounds
    assert result.messages.dropped / result.rounds == pytest.approx(1.5, abs=0.2)


def test_a_checkpoint_goes_on_with_the_same_bits(tmp_path):
    options = {"faults": af.Faults(drop=0.3), "tolerance": 0}
    af.solve(COSTS, CHANGING, rounds=15, out=tmp_path, **options)
    resumed = af.solve(COSTS, CHANGING, rounds=30, out=tmp_path, resume=True, **options)
    assert resumed.resumed_from == 15
    assert np.array_equal(resumed.x, af.solve(COSTS, CHANGING, rounds=30, **options).x)
