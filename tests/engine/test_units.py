"""Converged means right, whatever the units, with a centralised optimum and without."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import asyncfdgm as af
from tests.instances import ALL, DUAL, Opaque, Quadratics, iterates, name_of

P = Quadratics()
PATH = nx.path_graph(3)
POINTS = np.array([[2.0, -1.0], [-3.0, 4.0], [4.0, 3.0]])
EXACT = [method for method in ALL if method.name not in ("subgradient", "proximal")]
orders = st.integers(-12, 12).map(lambda power: 10.0**power)
pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")


def bowls(points, hidden=False, **options):
    """Their sum is least at the mean of the points."""
    costs = {i: af.Quadratic(np.eye(2), -point, **options) for i, point in enumerate(points)}
    return {i: Opaque(cost, told=True) for i, cost in costs.items()} if hidden else costs


def ridge(A, y, l2):
    """In closed form, with columns of length 1 so that no scale costs digits."""
    stacked = np.vstack([A / np.sqrt(len(A)), np.sqrt(l2) * np.eye(A.shape[1])])
    lengths, target = np.linalg.norm(stacked, axis=0), np.r_[y / np.sqrt(len(A)), 0, 0]
    return np.linalg.lstsq(stacked / lengths, target)[0] / lengths


@pytest.mark.parametrize("hidden", [False, True], ids=["with an optimum", "without"])
@pytest.mark.parametrize("method", ALL, ids=name_of)
def test_converged_implies_right_predictions_and_the_bound_holds(method, hidden):
    """The sublinear methods get a tolerance that they can reach, and with it a wider promise."""
    statuses, tolerance = [], 1e-10 if method in EXACT else 1e-5

    @settings(max_examples=15)
    @given(st.integers(0, 1000), orders, orders, orders, orders, st.booleans())
    @example(1, 1e6, 1e6, 1e-6, 1e3, True)
    def check(seed, feature, other, target, worth, alike):
        random = np.random.default_rng(seed)
        plain = random.normal(size=(18, 2))
        A = plain * [feature, feature if alike else other]
        y = target * (plain @ [1, -2] + random.normal(size=18))
        l2 = 0.3 * (feature**2 if alike else random.choice([feature, other, 1]) ** 2)
        costs = {
            i: af.Squared(A[i::3], y[i::3], l2=worth * l2 / 3, weight=worth / 18) for i in PATH
        }
        costs = {i: Opaque(cost, told=seed % 2) if hidden else cost for i, cost in costs.items()}
        result = af.solve(costs, PATH, method, rounds=150, tolerance=tolerance)
        best = ridge(A, y, l2)
        statuses.append(result.status)
        if result.status == "converged":
            misses = np.linalg.norm((iterates(result) - best) @ A.T, axis=1)
            assert misses.max() <= (0.01 if method in EXACT else 0.14) * np.linalg.norm(A @ best)
        if result.status != "diverged":
            assert result.distance_bound >= np.sqrt(np.sum((iterates(result) - best) ** 2) / 3)

    check()
    assert "converged" in statuses


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1e7, 1e15])
@pytest.mark.parametrize("method", EXACT, ids=name_of)
def test_a_sound_method_converges_in_any_units(method, scale, hidden):
    result = af.solve(bowls(scale * POINTS, hidden), PATH, method)
    assert result.status == "converged"
    assert iterates(result) / scale == pytest.approx(np.tile([1, 2], (3, 1)), rel=0.01)
    assert result.distance_bound < 0.02 * scale


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
@pytest.mark.parametrize("l1", [0, 2.5], ids=["by cancelling", "by a kink"])
@pytest.mark.parametrize("method", [af.FdgmQN(), af.Admm()], ids=name_of)
def test_an_optimum_at_zero_converges(method, l1, scale, hidden):
    points = scale * (POINTS if l1 else (POINTS - POINTS.mean(axis=0)) / 7)
    result = af.solve(bowls(points, hidden, l1=l1 * scale), PATH, method)
    assert result.status == "converged" and result.rounds < 300
    assert np.abs(iterates(result)).max() < 0.01 * scale


def test_small_units_take_the_rounds_of_the_same_relative_accuracy_and_say_why_not_sooner():
    runs = [af.solve(bowls(scale * POINTS), PATH, af.Admm()) for scale in (1e-6, 1e-12)]
    assert runs[0].rounds == runs[1].rounds > 3
    early = af.solve(bowls(1e-6 * POINTS), PATH, af.Admm(), rounds=2)
    assert early.status == "round_limit" and "small in these units" in early.notes[0]


def test_round_off_in_huge_units_is_noted_and_a_tolerance_of_zero_runs_on():
    costs = {i: af.Quadratic(q, 1e13 * v) for i, (q, v) in enumerate(zip(P.Q, P.q, strict=True))}
    result = af.solve(costs, P.graph, af.Admm())
    assert result.status == "converged" and result.error > 1e-10
    assert "reached round-off" in result.notes[0]
    assert af.solve(costs, P.graph, af.Admm(), rounds=400, tolerance=0).status == "round_limit"


@pytest.mark.parametrize("constraint", [None, af.Box(lower=0.5)])
@pytest.mark.parametrize(
    "method", [af.Subgradient(1e-9), af.Proximal(1e-9), af.Admm(rho=1e9), af.Admm(rho=1e20)]
)
def test_nodes_that_agree_by_barely_moving_have_not_converged(method, constraint):
    network = nx.complete_graph(3)
    result = af.solve(bowls(POINTS, True, constraint=constraint), network, method, rounds=60)
    assert result.disagreement < 1e-10 and result.status == "round_limit"
    assert any("gradients do not show" in note for note in result.notes)
    assert result.distance_bound >= np.linalg.norm(result.x - [1, 2]) > 1


@pytest.mark.parametrize("method", [af.Subgradient(), af.Proximal(), af.Admm(), af.FdgmAA()])
def test_a_binding_constraint_counts_as_stationary(method):
    costs = bowls(POINTS, True, constraint=af.Box(upper=0.5))
    result = af.solve(costs, nx.complete_graph(3), method, tolerance=1e-4, rounds=5000)
    assert result.status == "converged" and result.x == pytest.approx([0.5, 0.5], abs=0.02)


def test_a_tiny_modulus_or_none_does_not_keep_a_right_run_from_converging():
    A = np.random.default_rng(0).normal(size=(30, 2))
    y = A @ [1, 2] + np.random.default_rng(1).normal(size=30)
    for l2 in (1e-14, 0):
        costs = {i: Opaque(af.Squared(A[i::3], y[i::3], l2=l2), told=True) for i in PATH}
        result = af.solve(costs, PATH, af.Admm(1.0))
        assert result.status == "converged"
        assert result.x == pytest.approx(np.linalg.lstsq(A, y)[0], abs=1e-4)
    assert result.distance_bound is None


@pytest.mark.parametrize("slack", [None, 1.0, 0.1])
@pytest.mark.parametrize("method", [*DUAL, af.Admm(), af.Subgradient()], ids=name_of)
def test_the_bound_holds_under_loss_and_constraints_and_the_objective_is_the_sum(method, slack):
    costs = af.paper_costs(nodes=5, features=4, lam=0.1, slack=slack)
    options = {"faults": af.Faults(0.3), "protocol": af.Protocol("deadline", retries=0)}
    runs = [af.solve(costs, nx.cycle_graph(5), method, rounds=n, **options) for n in (0, 7, 150)]
    for result in runs:
        assert result.distance_bound >= np.sqrt(result.error)
        assert result.objective == pytest.approx(sum(c.value(result.x) for c in costs.values()))
    assert runs[-1].distance_bound < runs[0].distance_bound / 3


def test_an_error_that_grows_is_noted():
    result = P.solve(af.Diging(step=0.5), rounds=4)
    assert result.status == "round_limit" and "The error grew from" in result.notes[0]
    assert P.solve(faults=af.Faults(events=[af.Restart(0, 58)]), rounds=60).notes == ()


@pytest.mark.parametrize("method", [*DUAL, af.Admm(), af.AdaptiveAdmm()], ids=name_of)
def test_with_no_modulus_converged_means_right_on_collinear_columns_in_unlike_units(method):
    random = np.random.default_rng(3)
    area, floor = random.uniform(1e4, 9e4, 60), random.integers(2, size=60)
    A, y = np.c_[area, np.eye(2)[floor], np.ones(60)], area / 2e4 + 3 * floor
    costs = {node: af.Squared(A[node::3], y[node::3]) for node in PATH}
    result = af.solve(costs, PATH, method, rounds=150)
    right = np.linalg.norm(iterates(result) @ A.T - y, axis=1).max() < 0.01 * np.linalg.norm(y)
    assert right or result.status != "converged"
    assert result.status == "converged" or method.name != "admm-adaptive"
