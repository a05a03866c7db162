"""The gradient methods, and the accelerated rivals."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from tests import matrix_form
from tests.instances import Opaque, Quadratics, distance, iterates, name_of

EXACT = [af.Extra(), af.Nids(), af.Diging()]
PROBLEM = Quadratics()
RING = nx.cycle_graph(4)
RNG = np.random.default_rng(0)
A = RNG.normal(size=(4, 30, 5))
Y = A @ [2.0, 0.0, -1.0, 0.0, 0.5] + 0.3 * RNG.normal(size=(4, 30))


def quietly(costs, network, method, **options):
    with warnings.catch_warnings(action="ignore", category=af.SettingsWarning):
        return af.solve(costs, network, method, **options)


@pytest.mark.parametrize(("l1", "radius"), [(0, np.inf), (1.5, np.inf), (0, 0.2), (0.5, 0.2)])
@pytest.mark.parametrize(
    ("kind", "reference", "up"),
    [
        (af.Extra, matrix_form.extra, 1),
        (af.Nids, matrix_form.nids, 1),
        (af.Dgd, matrix_form.dgd, 0.6),
        (af.Diging, matrix_form.proximal_diging, 0.6),
    ],
)
def test_the_iterates_are_those_of_the_matrix_form(kind, reference, up, l1, radius):
    ball, Q, q = af.Ball(0, radius) if radius < np.inf else None, PROBLEM.Q, PROBLEM.q
    costs = {i: af.Quadratic(Q[i], q[i], l1=l1, constraint=ball) for i in range(6)}
    schedule = af.Schedule.random(PROBLEM.graph, up=up) if up < 1 else PROBLEM.graph
    named = schedule.rounds(0) if up < 1 else itertools.repeat(PROBLEM.graph.edges)
    links = [[(int(u), int(v)) for u, v in pairs] for pairs in itertools.islice(named, 20)]
    result = af.solve(costs, schedule, kind(0.03), rounds=20, tolerance=0)
    expected = reference(matrix_form.Problem(Q, q, radius, l1), links, 0.03)
    np.testing.assert_allclose(iterates(result), expected, rtol=0, atol=1e-13)
    first = {af.Nids: 2, af.Diging: 1}.get(kind, 0)
    assert result.oracle_calls == result.gradient_calls == 6 * (20 + first)
    assert result.messages.sent == 2 * sum(map(len, links))


@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_a_lasso_agrees_with_scikit_learn(method):
    models = pytest.importorskip("sklearn.linear_model")
    lasso = models.Lasso(0.2, fit_intercept=False, tol=1e-14).fit(np.vstack(A), Y.ravel())
    costs = {i: af.Squared(A[i], Y[i], l1=0.2) for i in RING}
    result = af.solve(costs, RING, method, tolerance=1e-20)
    assert result.status == "converged" and distance(result, lasso.coef_) < 1e-9
    assert 0 in lasso.coef_ and not iterates(result)[0, lasso.coef_ == 0].any()


@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_nodes_with_different_terms_and_constraints_agree_with_cvxpy(method):
    cp = pytest.importorskip("cvxpy")
    x, center = cp.Variable(5), np.array([0.5, 0.5, 0, 0, 0])
    binding = [cp.norm(x - center) <= 1.2, x >= -0.4, cp.sum(x) <= 1]
    fit = cp.sum_squares(np.vstack(A) @ x - Y.ravel()) / 60
    cp.Problem(cp.Minimize(fit + 0.4 * cp.norm1(x)), binding).solve()
    assert all(np.max(each.dual_value) > 0.01 for each in binding)
    own = [
        {"l1": 0.1, "constraint": af.Ball(center, 1.2)},
        {"l1": 0.3, "constraint": af.Box(lower=-0.4)},
        {"constraint": af.Halfspace(1, 1)},
        {},
    ]
    result = af.solve({i: af.Squared(A[i], Y[i], **own[i]) for i in RING}, RING, method)
    assert result.status == "converged" and distance(result, x.value) < 1e-4


class Split(Opaque):
    has_proximal_step = True

    def smooth_gradient(self, x):
        return self.inner.smooth_gradient(x)

    def proximal_step(self, point, step):
        return self.inner.proximal_step(point, step)


@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_without_an_optimum_the_forces_show_that_the_run_has_converged(method):
    costs = {i: af.Squared(A[i], Y[i], l2=0.5, l1=0.2, constraint=af.Ball(0, 1)) for i in RING}
    result = af.solve({i: Split(cost, told=True) for i, cost in costs.items()}, RING, method)
    assert result.error is None and result.status == "converged"
    assert distance(result, af.optimum(costs)) < 1e-5


@pytest.mark.parametrize("method", [*EXACT, af.Dgd()], ids=name_of)
def test_a_custom_projection_is_a_proximal_step_and_a_cost_that_hides_one_is_refused(method):
    inner = af.Quadratic(np.eye(2), [-1, 1], constraint=af.Box(lower=0))
    custom = af.Custom(2, inner.value, inner.gradient, modulus=1, project=inner.project)
    told = type(method)(0.3)
    assert distance(af.solve(dict.fromkeys(RING, custom), RING, told), [1, 0]) < 1e-4
    with pytest.raises(af.InputError, match=f"{method.name} needs costs that split.*node '2'"):
        af.solve(dict.fromkeys(RING, custom) | {2: Opaque(inner)}, RING, method)


@pytest.mark.parametrize("method", [*EXACT, af.Dgd()], ids=name_of)
def test_the_default_step_is_safe_on_a_bipartite_graph_with_the_largest_curvature(method):
    side = 3 if method.name == "diging" else 6
    graph = nx.complete_bipartite_graph(side, side)
    costs = {i: af.Quadratic([[1.0]], [-2.0 * (2 * i < len(graph))]) for i in graph}
    result = af.solve(costs, graph, method, rounds=400)
    assert distance(result, 1) < (0.1 if method.name == "dgd" else 1e-4)


@pytest.mark.parametrize("step", [0.1, 0.05])
def test_dgd_stops_at_a_distance_in_proportion_to_its_step(step):
    costs = {0: af.Quadratic([[1.0]], [-1.0]), 1: af.Quadratic([[1.0]], [1.0])}
    result = af.solve(costs, nx.path_graph(2), af.Dgd(step), rounds=30)
    assert distance(result, 0) == pytest.approx(step / (1 + step))


DEADLINE = af.Protocol("deadline", retries=0)
FREE = {"faults": af.Faults(compute=af.Exponential(0.5)), "protocol": af.Protocol("free")}
BOTH_WAYS = [af.Pause(2, 10, until=30), af.Partition([0, 1], 35, until=50), af.Outage(7, 999, 0, 1)]


def outcome(method, without=(), **options):
    """How far the nodes end from the optimum."""
    result = quietly(PROBLEM.costs, PROBLEM.graph, method, rounds=250, **options)
    return distance(result, PROBLEM.optimum(without))


@pytest.mark.parametrize("method", [af.Extra(), af.Nids(), af.Dgd()], ids=name_of)
def test_behind_the_barrier_faults_change_no_bit(method):
    faults = af.Faults(0.3, af.Exponential(0.02), duplicate=0.2)
    runs = (
        af.solve(PROBLEM.costs, PROBLEM.graph, method, rounds=15, faults=f) for f in (faults, None)
    )
    np.testing.assert_array_equal(*map(iterates, runs))


@pytest.mark.parametrize("method", [af.Extra(), af.Nids()], ids=name_of)
def test_extra_and_nids_survive_only_faults_that_keep_the_mixing_symmetric(method):
    assert method.fragile
    assert outcome(method, faults=af.Faults(events=BOTH_WAYS)) < 1e-4
    assert outcome(method, faults=af.Faults(0.3), protocol=DEADLINE) > 0.05
    assert outcome(method, faults=af.Faults(events=[af.Restart(2, 30)])) > 0.05
    assert outcome(method, [4], faults=af.Faults(events=[af.Leave(4, 30)])) > 0.05
    assert outcome(method, **FREE) > 0.05


@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_links_that_take_turns_can_defeat_the_methods_that_need_static_ones(method):
    problem, turns = Quadratics(12), af.Schedule.periodic(nx.cycle_graph(12), 6)
    result = quietly(problem.costs, turns, method, rounds=300)
    assert (result.error > 0.1) == method.needs_static_links


def test_dgd_stays_near_the_optimum_whatever_fails():
    method, events = af.Dgd(), [*BOTH_WAYS, af.Restart(3, 60), af.Leave(4, 70)]
    assert outcome(method, [4], faults=af.Faults(0.3, events=events), protocol=DEADLINE) < 0.3
    assert distance(PROBLEM.solve(method, rounds=150), PROBLEM.optimum()) < 0.3
    unequal = af.Faults(compute=0.1, events=[af.Slow(0, 1.0), af.Slow(1, 1.0)])
    costs = {i: af.Quadratic([[1.0]], [1.0 if i < 2 else -1.0]) for i in RING}
    with pytest.warns(af.SettingsWarning, match="when nodes run free"):
        free = af.solve(
            costs, RING, af.Dgd(0.01), faults=unequal, protocol=FREE["protocol"], rounds=100
        )
    assert free.x[0] > 0.3


def test_proximal_diging_survives_changing_links_with_different_constraints():
    costs = af.paper_costs(nodes=6, features=3, lam=0.1, slack=0.02)
    best = af.optimum(costs)
    assert not np.allclose(
        best, af.optimum(af.paper_costs(nodes=6, features=3, lam=0.1, slack=None))
    )
    result = af.solve(costs, PROBLEM.schedule, af.Diging(), faults=af.Faults(events=BOTH_WAYS[:2]))
    assert result.status == "converged" and distance(result, best) < 1e-4


def rounds_of(schedule, count):
    return [
        [(int(u), int(v)) for u, v in each] for each in itertools.islice(schedule.rounds(0), count)
    ]


@pytest.mark.parametrize("mu", [0.4, 0.0])
def test_acc_gt_follows_its_matrix_form(mu):
    result = PROBLEM.solve(af.AccGt(0.01, modulus=mu), rounds=30, tolerance=0)
    form, links = matrix_form.Problem(PROBLEM.Q, PROBLEM.q), rounds_of(PROBLEM.schedule, 30)
    np.testing.assert_allclose(
        iterates(result), matrix_form.acc_gt(form, links, 0.01, mu), atol=1e-12
    )


def test_adom_follows_its_matrix_form_with_a_step_for_each_connected_span():
    span = PROBLEM.schedule.smallest_B()
    result = PROBLEM.solve(af.Adom(), rounds=12 * span, tolerance=0)
    form, links = matrix_form.Problem(PROBLEM.Q, PROBLEM.q), rounds_of(PROBLEM.schedule, 12 * span)
    assert span > 1
    np.testing.assert_allclose(iterates(result), matrix_form.adom(form, links, span), atol=1e-12)


@pytest.mark.parametrize("method", [af.AccGt(), af.Adom(momentum=10)], ids=name_of)
def test_an_accelerated_rival_converges_on_random_links_and_refuses_constraints(method):
    schedule = af.Schedule.random(PROBLEM.graph, 0.6, B=2)
    result = af.solve(PROBLEM.costs, schedule, method, rounds=4000)
    assert result.status == "converged" and distance(result, PROBLEM.optimum()) < 1e-4
    with pytest.raises(af.InputError, match="takes no constraint"):
        af.solve(af.paper_costs(nodes=4), RING, method)
