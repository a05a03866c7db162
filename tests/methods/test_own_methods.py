"""`demos/own_methods.py` against matrix forms, and what it relies on."""

import copy
import runpy
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.base.seeds import stream
from asyncfdgm.testing import Harness, Share, delay
from tests import matrix_form
from tests.instances import Quadratics, distance, iterates

DEMO = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "own_methods.py"))
GRAPH, SEED, ROUNDS = Quadratics().graph, 7, 20
W = matrix_form.metropolis(6, list(GRAPH.edges))
A = np.random.default_rng(0).normal(size=(6, 12, 5))
Y = np.random.default_rng(1).normal(size=(6, 12))
COSTS = {i: af.Squared(A[i], Y[i], l2=0.1) for i in range(6)}


def run(method, **options):
    return af.solve(
        COSTS, GRAPH, method, **{"rounds": ROUNDS, "tolerance": 0, "seed": SEED} | options
    )


def gradients(X, rows=None):
    rows = [np.arange(12)] * 6 if rows is None else rows
    return np.array(
        [A[i, r].T @ (A[i, r] @ X[i] - Y[i, r]) / len(r) + 0.1 * X[i] for i, r in enumerate(rows)]
    )


def descents(step, batch):
    """Each stochastic gradient step in turn, with the rows that the nodes' own streams choose."""
    streams = [stream(SEED, "node", str(i)) for i in range(6)]
    for k in (0, *range(ROUNDS - 1)):
        rows = [each.choice(12, batch, replace=False) for each in streams]
        yield lambda X, k=k, rows=rows: X - step / (1 + k / 50) * gradients(X, rows)


def test_nids():
    old = np.zeros((6, 5))
    X = old - 0.3 * gradients(old)
    for _ in range(ROUNDS):
        X, old = (np.eye(6) + W) / 2 @ (2 * X - old - 0.3 * (gradients(X) - gradients(old))), X
    result = run(DEMO["Nids"](0.3))
    np.testing.assert_allclose(iterates(result), X, atol=1e-13)
    assert result.oracle_calls == result.gradient_calls == 6 * (2 + ROUNDS)


@pytest.mark.parametrize("exchanges", [1, 3])
def test_dsgd(exchanges):
    X = np.zeros((6, 5))
    for descend in descents(0.2, 4):
        X = np.linalg.matrix_power(W, exchanges) @ descend(X)
    result = run(DEMO["Dsgd"](0.2, 4, exchanges))
    np.testing.assert_allclose(iterates(result), X, atol=1e-13)
    assert (result.rounds, result.messages.sent) == (ROUNDS, 16 * ROUNDS * exchanges)


def test_choco():
    X, copies = np.zeros((2, 6, 5))
    for descend in descents(0.2, 4):
        change = (X := descend(X)) - copies
        copies += change.astype(np.float32) * (np.abs(change) >= np.sort(np.abs(change))[:, [-2]])
        X += 0.4 * (W - np.eye(6)) @ copies
    result = run(DEMO["Choco"](0.2, 4, 2))
    np.testing.assert_allclose(iterates(result), X, atol=1e-12)
    assert result.messages.bytes == result.messages.sent * (24 + 2 * 6)


@pytest.mark.parametrize("kind", [af.Logistic, af.Squared, af.Huber])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
def test_mini_batches_that_cover_the_rows_average_to_the_gradient(kind, held):
    random = np.random.default_rng(0)
    rows, x = random.normal(size=(12, 80)) * (random.random((12, 80)) < 0.2), random.normal(size=80)
    cost = kind(held(rows), np.sign(Y[0]), l2=0.3, l1=0.2, weight=0.7)
    parts = [cost.batch_gradient(x, batch) for batch in np.arange(12).reshape(4, 3)]
    np.testing.assert_allclose(np.mean(parts, axis=0), cost.gradient(x))
    np.testing.assert_array_equal(af.Local("a", cost, ()).gradient(x, 50), cost.gradient(x))


def test_a_nodes_stream_follows_the_seed_and_is_new_after_a_restart():
    class Draws(af.Method):
        def update(self, node, inbox):
            node.x = node.random.random(5)

    first, again, other = (iterates(run(Draws(), seed=seed, rounds=1)) for seed in (1, 1, 2))
    restarted = run(Draws(), seed=1, rounds=2, faults=af.Faults(events=[af.Restart(0, 1)]))
    np.testing.assert_array_equal(first, again)
    assert len(np.unique([first, other, iterates(restarted)])) == 3 * 30


def test_a_newcomers_mistakes_are_named():
    class Shared(af.Method):
        def start(self, node):
            self.y = node.x.copy()

        def update(self, node, inbox):
            node.state["k"] = 1

    with (
        pytest.warns(af.SettingsWarning, match="All nodes share self.y"),
        pytest.raises(af.RunError, match=r"round 0: TypeError.*\(test_own_methods.py, line \d+"),
    ):
        run(Shared())


def test_every_call_of_the_cost_counts_however_it_is_made():
    class Busy(af.Method):
        def update(self, node, inbox):
            assert isinstance(node.cost, af.Squared) and node.cost is COSTS[int(node.name)]
            assert type(copy.deepcopy(node.cost)) is af.Squared
            if node.round % 2:
                node.gradient(node.x, 2), node.cost.gradient(node.x), node.cost.value(node.x)
                node.minimise(node.x, 1.0), node.cost.solve(node.x), node.cost.solve(node.x)

    result = run(Busy(), rounds=4)
    assert (result.gradient_calls, result.oracle_calls) == (6 * 2 * 2, 6 * 2 * 5)
    assert result.history["oracle_calls"].tolist() == [0, 30, 30, 60]


@pytest.mark.parametrize(
    "faults",
    [
        af.Faults(0.5, af.Exponential(0.02), duplicate=0.3),
        af.Faults(0.3, events=[af.Slow(3, 5.0)]),
        af.Faults(0.3, rules=[lambda m: 9.0 if (m.sender, m.receiver) == ("4", "5") else None]),
        af.Faults(rules=[delay(4.0, Share, sender=1)]),
    ],
    ids=["loss", "a slow node", "a slow link far off", "a slow sender"],
)
def test_several_exchanges_change_no_bit_behind_the_barrier(faults):
    method = DEMO["Dsgd"](0.2, 4, exchanges=4)
    faulty = run(method, rounds=4, faults=faults)
    np.testing.assert_array_equal(iterates(faulty), iterates(run(method, rounds=4)))
    assert faulty.connectivity.incomplete == 0


async def test_exchanges_share_the_deadline_and_a_dead_link_costs_only_itself():
    faults = af.Faults(links=[af.LinkFaults(0, 1, drop=1)])
    options = {"faults": faults, "protocol": af.Protocol("deadline", deadline=0.6, retries=0)}
    async with Harness(COSTS, nx.path_graph(6), DEMO["Dsgd"](exchanges=3), **options) as harness:
        await harness.step(2)
        sent = [e for e in harness.events if e.kind == "send" and e.message.sender == "0"]
        assert [e.time for e in sent] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1.0])
        assert [e.message.exchange for e in sent] == [0, 1, 2] * 2
        assert harness.result().connectivity.incomplete == 2


def test_a_dead_link_does_not_hang_several_exchanges_behind_the_barrier():
    faults = af.Faults(links=[af.LinkFaults(0, 1, drop=1)])
    assert run(DEMO["Dsgd"](exchanges=3), rounds=2, faults=faults).connectivity.incomplete == 2


@dataclass(frozen=True)
class Stretched(af.Accelerated):
    factor: float = 1.0

    def propose(self, dual, keeper, offer, terms):
        return self.factor * terms.plain_step()


@pytest.mark.parametrize("factor", [2, -1, 1e6, np.nan])
def test_the_safeguard_keeps_any_candidate_on_course(factor):
    problem = Quadratics()
    result, plain = problem.solve(Stretched(factor=factor)), problem.solve(af.Fdgm())
    assert distance(result, problem.optimum()) < 1e-4
    assert result.rounds < plain.rounds / 2 if factor == 2 else result.accepted == 0


def test_nids_solves_a_lasso():
    costs = {i: af.Squared(A[i], Y[i], l1=0.05) for i in range(6)}
    result = af.solve(costs, GRAPH, DEMO["Nids"](0.3), tolerance=1e-20)
    assert result.status == "converged" and 0 in result.optimum
