"""The nodes' counts of their work, against counts that the tests keep themselves."""

import asyncio
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.costs.solvers import curvature, designs, rowspace
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.primal_exchange import PrimalExchange

RING = nx.cycle_graph(3)
RNG = np.random.default_rng(0)
A, Y = RNG.normal(size=(3, 16, 4)), np.sign(RNG.normal(size=(3, 16)))


@pytest.fixture
def reports(monkeypatch):
    """Every report that a node makes."""
    made = []
    for kind in (PrimalExchange, DualExchange):
        report = kind.report
        monkeypatch.setattr(kind, "report", lambda e, f=report: made.append(f(e)) or made[-1])
    return made


def passes(reports):
    return sum(report.passes for report in reports)


def in_a_node():
    try:
        return asyncio.current_task().get_name().startswith("node")
    except RuntimeError:
        return False


def tallied(calls, name, function):
    def call(*arguments):
        calls[name] += in_a_node()
        return function(*arguments)

    return call


class Does(af.Method):
    def __init__(self, action):
        self.action = action

    def update(self, node, inbox):
        self.action(node)


@pytest.mark.parametrize("method", [af.FdgmAA(), af.AdaptiveAdmm(), af.Diging()], ids=repr)
@pytest.mark.parametrize("told", [True, False], ids=["a Hessian", "differences"])
def test_passes_are_the_calls_that_a_users_functions_see(reports, method, told):
    calls = Counter()

    def wrapped(inner):
        value, gradient = tallied(calls, "v", inner.value), tallied(calls, "g", inner.gradient)
        hessian = tallied(calls, "h", inner.hessian) if told else None
        return af.Custom(4, value, gradient, hessian=hessian, modulus=0.1)

    costs = {i: wrapped(af.Logistic(A[i], Y[i], l2=0.1)) for i in RING}
    result = af.solve(costs, RING, method, rounds=6)
    assert passes(reports) == calls["v"] / 2 + calls["g"] + calls["h"] * (1 + 4 / 4)
    assert passes(reports) >= result.oracle_calls > 0


@pytest.mark.parametrize(
    ("shape", "density"),
    [((16, 4), 1), ((200, 80), 1), ((20, 80), 1), ((450, 500), 0.01)],
    ids=["narrow", "L-BFGS", "Woodbury", "conjugate gradients"],
)
def test_passes_are_the_products_with_the_data(reports, monkeypatch, shape, density):
    calls = Counter()
    for kind in (designs.DenseDesign, designs.SparseDesign):
        for name in ("combine", "back", "gram"):
            monkeypatch.setattr(kind, name, tallied(calls, name, getattr(kind, name)))
    monkeypatch.setattr(af.Logistic, "_total", tallied(calls, "value", af.Logistic._total))
    monkeypatch.setattr(rowspace, "dsymv", tallied(calls, "kernel product", rowspace.dsymv))
    for kind in (curvature.Woodbury, curvature.ConjugateGradients):
        monkeypatch.setattr(kind, "__init__", tallied(calls, kind.__name__, kind.__init__))
    rng, (rows, d) = np.random.default_rng(1), shape
    data = [rng.normal(size=shape) * (rng.random(shape) < density) for _ in RING]
    labels = np.arange(rows) % 2
    costs = {i: af.Logistic(sparse.csr_array(data[i]), labels, l2=0.1) for i in RING}
    af.solve(costs, RING, af.FdgmQN(), rounds=3)
    hessians = calls["gram"] * (1 + d / 4) + calls["Woodbury"] * (1 + rows / 4)
    hessians += calls["ConjugateGradients"]  # its diagonal
    assert hessians > 0
    # In the space of the rows, a solve multiplies by the data twice and by its transpose once.
    products = calls["combine"] * (1.5 if calls["Woodbury"] else 1) + calls["kernel product"]
    assert passes(reports) == products + calls["back"] + calls["value"] / 2 + hessians


class Bowl(af.Cost):
    dimension, modulus, smooth, samples = 4, 1.0, True, 16

    def value(self, x):
        return float((x - 1) @ (x - 1)) / 2

    def gradient(self, x):
        return x - 1

    def tilted_minimiser(self, w, near, ridge):
        return (w + 1) / (1 + ridge)


class Newtonian(Bowl):
    def gradient(self, x):
        return super().gradient(x)

    def tilted_minimiser(self, w, near, ridge):
        return (w - self.gradient(0 * w) + 0 * self.gradient(w)) / (1 + ridge)


class Slope:
    gradient = staticmethod(lambda x: x - 1)


class MixedIn(Slope, Bowl):
    pass


class Doubled(af.Squared):
    def gradient(self, x):
        return super().gradient(x) / 2 + super().gradient(x) / 2


SQUARED = af.Squared(A[0], Y[0], l2=0.1)


@pytest.mark.parametrize(
    ("cost", "action", "expected"),
    [
        (SQUARED, lambda n: n.gradient(n.x, 4), (1, 1, 0.25)),
        (SQUARED, lambda n: n.cost.batch_gradient(n.x, rows=slice(2)), (1, 1, 0.125)),
        (SQUARED, lambda n: n.cost.batch_gradient(n.x, np.arange(16) < 8), (1, 1, 0.5)),
        (SQUARED, lambda n: n.curvature(), (0, 0, 2)),
        (SQUARED, lambda n: n.cost.value(n.x), (0, 0, 0.5)),
        (Doubled(A[0], Y[0], l2=0.1), lambda n: n.cost.gradient(n.x), (1, 1, 1)),
        (Bowl(), lambda n: n.cost.gradient(x=n.x), (1, 1, 1)),
        (Bowl(), lambda n: n.gradient(n.x, 4), (1, 1, 1)),
        (Bowl(), lambda n: n.curvature(), (0, 0, 0)),
        (Bowl(), lambda n: (n.cost.solve(n.x), n.minimise(n.x, 1.0)), (2, 0, 2)),
        (Newtonian(), lambda n: n.cost.solve(n.x), (1, 0, 2.5)),
        (Newtonian(), lambda n: n.gradient(n.x), (1, 1, 1)),
        (MixedIn(), lambda n: n.cost.gradient(n.x), (1, 1, 1)),
        (cloudpickle.loads(cloudpickle.dumps(Bowl())), lambda n: n.gradient(n.x), (1, 1, 1)),
    ],
)
def test_what_each_call_counts_on_a_cost_that_all_nodes_share(reports, cost, action, expected):
    result = af.solve(dict.fromkeys(RING, cost), RING, Does(action), rounds=2, tolerance=0)
    counts = [(each.oracle_calls, each.gradient_calls, each.passes) for each in reports]
    assert counts == [(0, 0, 0)] * 3 + [expected] * 6
    assert result.oracle_calls == 6 * expected[0]


def test_a_cvxpy_solve_counts_its_iterations_and_a_projection_nothing(reports):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(4)
    cost = af.CvxpyCost(x, cp.sum_squares(x - 2), [x <= 1], modulus=2.0)
    actions = iter([cost.project, cost.gradient, cost.solve])
    method = Does(lambda node: next(actions)(np.full(4, 3.0)))
    af.solve({0: cost}, nx.empty_graph(1), method, rounds=3, tolerance=0)
    assert [each.passes for each in reports[:3]] == [0, 0, 1]
    iterations = (reports[3].passes - 0.5) / (1 + 4 / 4)
    assert iterations in range(3, 100)


async def test_runs_that_share_a_cost_at_one_time_keep_their_own_counts():
    costs = dict.fromkeys(RING, Newtonian())

    def method(calls):
        return Does(lambda node: [node.cost.gradient(node.x) for _ in range(calls)])

    def in_a_thread(calls):
        return af.solve(costs, RING, method(calls), rounds=40, tolerance=0)

    with ThreadPoolExecutor(2) as threads:
        others = [threads.submit(in_a_thread, calls) for calls in (30, 40)]
        runs = (af.emulate(costs, RING, method(calls), rounds=40, tolerance=0) for calls in (1, 2))
        results = [*await asyncio.gather(*runs), *(each.result() for each in others)]
    assert [each.gradient_calls for each in results] == [120 * n for n in (1, 2, 30, 40)]


@pytest.mark.parametrize("method", [af.FdgmQN(), af.Nids()], ids=repr)
def test_a_resumed_run_counts_as_one_that_was_left_alone(reports, method, tmp_path):
    rows = sparse.random_array((450, 500), density=0.01, random_state=0)  # conjugate gradients
    costs = {i: af.Logistic(rows, np.arange(450) % (2 + i) == 0, l2=0.1) for i in RING}
    whole, expected = af.solve(costs, RING, method, rounds=4), [each.passes for each in reports]
    af.solve(costs, RING, method, rounds=2, out=tmp_path)
    resumed = af.solve(costs, RING, method, rounds=4, out=tmp_path, resume=True)
    assert resumed.resumed_from == 2 and resumed.oracle_calls == whole.oracle_calls
    assert sorted(each.passes for each in reports[-6:]) == sorted(expected[-6:])
