import pickle
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.costs import Ball, Box, CvxpyCost, Halfspace, Squared, optimum
from asyncfdgm.costs.solvers import conic
from tests.costs.cases import LOSSES, Case, draw_constraint, draw_data

cp = pytest.importorskip("cvxpy")

SCALES = [1e-12, 1e-5, 1.0, 1e7, 1e12]
TARGET = np.array([2.0, -1.0, 0.5])
ZERO = np.zeros(3)


def assert_close(found, expected, tolerance=1e-9):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


def twins(x, seed):
    A, y = draw_data(np.random.default_rng(seed), "squared", 10, 4)
    objective = cp.sum_squares(A @ x - y) / 20 + 0.1 * cp.sum_squares(x) + 0.1 * cp.norm1(x)
    return (
        CvxpyCost(x, objective, [cp.norm(x) <= 0.5, x >= -0.2], modulus=0.2),
        Squared(A, y, l2=0.2, l1=0.1, constraint=[Ball(0, 0.5), Box(-0.2)]),
    )


@pytest.mark.filterwarnings("error")
def test_cvxpy_cost_agrees_with_the_built_in_one():
    cost, built = twins(cp.Variable(4), 0)
    for w in np.random.default_rng(1).normal(size=(4, 4)):
        found, expected = cost.solve(w, ridge=0.3), built.solve(w, ridge=0.3)
        assert found.x == pytest.approx(expected.x, abs=1e-5)
        assert found.conjugate == pytest.approx(expected.conjugate, rel=cost.accuracy)
        assert cost.gradient(w) == pytest.approx(built.gradient(w))
        assert cost.project(w) == pytest.approx(built.project(w), abs=1e-5)
        assert cost.violation(w) > 0.1
    assert cost.solve(1e6 * w).x == pytest.approx(built.solve(1e6 * w).x, abs=1e-4)
    assert np.isnan(cost.solve(w * np.nan).x).all()
    assert cost.solve(w, found, ridge=0.3).x.tobytes() == found.x.tobytes()


def test_cvxpy_costs_that_share_a_variable_are_pooled():
    x = cp.Variable(4)
    modelled, built = zip(*(twins(x, seed) for seed in range(3)), strict=True)
    assert optimum(modelled) == pytest.approx(optimum(built), abs=1e-5)
    assert optimum([modelled[0], built[1]]) is None
    assert x.value is None
    with pytest.raises(InputError, match="no common point"):
        optimum([*modelled, CvxpyCost(x, cp.sum_squares(x), [x >= 1], modulus=2)])


def test_bad_cvxpy_model_is_refused_by_name():
    x = cp.Variable(2)
    square = cp.sum_squares(x)
    for arguments, message in [
        ((cp.Variable((2, 2)), square), "must be a vector"),
        ((cp.Variable(2, integer=True), square), "attribute integer"),
        ((cp.Variable(2, sparsity=[(0,)]), square), "attribute sparsity"),
        ((x, x), "scalar"),
        ((x, -square), "convex"),
        ((x, square, [square >= 1]), r"constraints\[0\]"),
        ((cp.Variable(2, boolean=True), square), "attribute boolean"),
        ((x, square + cp.abs(cp.Variable(complex=True))), "attribute complex"),
        ((x, cp.Problem(cp.Maximize(square))), "convex"),
        ((x, square, [True]), r"constraints\[0\]"),
        ((cp.Variable(2), square), "does not depend"),
        ((x, square, [x >= np.inf]), "(?i)inf"),
        ((x, square, [x >= 1, x <= 0]), "no common point"),
    ]:
        with pytest.raises(InputError, match=message):
            CvxpyCost(*arguments, modulus=1)


# Scale


def model(case):
    """Return the `CvxpyCost` that equals `case.cost()`."""
    A, y, x = case.A, case.y, cp.Variable(case.A.shape[1])
    loss = {
        "logistic": lambda: cp.sum(cp.logistic(-cp.multiply(y, A @ x))),
        "squared": lambda: cp.sum_squares(A @ x - y) / 2,
        "huber": lambda: cp.sum(cp.huber(A @ x - y, case.delta)) / 2,
        "quadratic": lambda: cp.quad_form(x, cp.psd_wrap(A.T @ A)) / 2 - (A.T @ y) @ x,
    }[case.loss]()
    objective = case.weight * loss + case.l2 / 2 * cp.sum_squares(x)
    if case.l1:
        objective += case.l1 * cp.norm1(x)
    constraints = []
    for index, c in enumerate(case.constraints):
        if isinstance(c, Ball) and index % 2:
            constraints.append(cp.sum_squares(x - c.center) <= c.radius**2)
        elif isinstance(c, Ball):
            constraints.append(cp.norm(x - c.center) <= c.radius)
        elif isinstance(c, Halfspace):
            constraints.append(c.normal @ x <= c.offset)
        else:
            constraints += [x >= c.lower, x <= c.upper]
    return CvxpyCost(x, objective, constraints, modulus=case.l2)


def draw_calls(rng, calls, decades=2):
    """Draw a case and some (w, ridge) for it.

    The units of x, of the targets and of the cost are anywhere from 10⁻¹² to 10¹². On top of that,
    each column, penalty, constraint, w and ridge is off by up to ± `decades` powers of ten.
    """

    def off(*shape):
        return 10 ** rng.uniform(-decades, decades, shape or None)

    length, target, energy = 10 ** rng.uniform(-12, 12, 3)
    loss, d = LOSSES[rng.integers(4)], int(rng.choice([1, 2, 4, 8]))
    A, y = draw_data(rng, loss, rng.choice([3, 12]), d)
    target = 1.0 if loss == "logistic" else target
    size = length * off()
    inside = size * rng.normal(size=d) * rng.integers(2)
    kinds = rng.choice(["ball", "box", "halfspace"], rng.integers(4))
    case = Case(
        loss,
        A * off(d) * target / length,
        y * target,
        l2=off() * energy / length**2,
        l1=off() * energy / length * rng.integers(2),
        constraints=tuple(draw_constraint(rng, k, inside, size * off() ** 0.5) for k in kinds),
        weight=off() * energy / target**2,
        delta=off() * target,
    )
    slope, bend = energy / length, energy / length**2
    return case, [
        (slope * off() * rng.normal(size=d), bend * off() * rng.integers(2)) for _ in range(calls)
    ]


@pytest.mark.filterwarnings("error")
def test_200_oracle_calls_at_mixed_scales_agree_with_the_built_in_costs():
    rng = np.random.default_rng(0)
    for _ in range(50):
        case, calls = draw_calls(rng, 4)
        cost, built = model(case), case.cost()
        for w, ridge in calls:
            found, expected = cost.solve(w, ridge=ridge), built.solve(w, ridge=ridge)
            assert found.converged
            assert_close(found.x, expected.x)
            size = abs(expected.conjugate) + abs(w @ expected.x)
            assert abs(found.conjugate - expected.conjugate) <= cost.accuracy * size
        assert_close(cost.project(w / case.l2), built.project(w / case.l2))


def test_pooled_optimum_at_mixed_scales_agrees_with_the_built_in_one():
    rng = np.random.default_rng(1)
    for _ in range(10):
        case = draw_calls(rng, 0)[0]
        cases = [
            replace(case, A=case.A[k::3], y=case.y[k::3], constraints=case.constraints[k::3])
            for k in range(3)
        ]
        assert_close(optimum(map(model, cases)), optimum(case.cost() for case in cases))


@pytest.mark.parametrize("loss", LOSSES)
def test_model_too_large_for_dense_matrices(loss):
    rng = np.random.default_rng(2)
    balls = (Ball(np.zeros(60), 3.0), Ball(np.full(60, 0.01), 0.5))
    case = Case(loss, *draw_data(rng, loss, 150, 60), 0.1, 0.2, balls)
    w = rng.normal(size=60)
    assert_close(model(case).solve(w).x, case.cost().solve(w).x)


@pytest.mark.parametrize("bound", [*SCALES, 1e15])
def test_bounds_of_any_size_are_met_or_found_to_conflict(bound):
    x = cp.Variable(3)
    square = cp.sum_squares(x - TARGET)
    cost = CvxpyCost(x, square, [x >= bound, x <= 1.001 * bound], modulus=2)
    assert_close(cost.solve(ZERO).x, np.clip(TARGET, bound, 1.001 * bound), 1e-12)
    for conflict in (x <= 0.999 * bound, cp.norm(x) <= bound, cp.sum_squares(x) <= bound**2):
        with pytest.raises(InputError, match="no common point"):
            CvxpyCost(x, square, [x >= bound, conflict], modulus=2)


@pytest.mark.parametrize("scale", SCALES)
def test_optimum_at_the_origin_is_exactly_zero(scale):
    x = cp.Variable(3)
    square = cp.sum_squares(x - scale * np.abs(TARGET))
    for penalty, constraints in [
        (0, [x <= 0]),
        (9 * scale * cp.norm(x), []),
        (9 * scale * cp.norm_inf(x), []),
        (0, [cp.diag(x) << 0]),
    ]:
        cost = CvxpyCost(x, square + penalty, constraints, modulus=2)
        assert not cost.solve(ZERO).x.any()
        assert not optimum([cost, cost]).any()
    shares = [CvxpyCost(x, cp.sum_squares(x - k * scale * TARGET), modulus=2) for k in (1, 2, -3)]
    assert not optimum(shares).any()


def test_small_optimum_under_a_large_constant_is_not_zero():
    x = cp.Variable(3)
    cost = CvxpyCost(x, cp.sum_squares(x - 1e-9 * TARGET) + 1e9, modulus=2)
    assert_close(cost.solve(ZERO).x, 1e-9 * TARGET)


@pytest.mark.parametrize("scale", SCALES)
def test_logarithms_and_powers_in_any_units(scale):
    x, best = cp.Variable(3), scale * np.abs(TARGET)
    for term, slope in [
        (-(scale**2) * cp.log(x), -(scale**2) / best),
        (-scale * cp.entr(x), scale * (np.log(best) + 1)),
        (x**4 / scale**2, 4 * best**3 / scale**2),
        (scale**3 * cp.inv_pos(x), -(scale**3) / best**2),
    ]:
        cost = CvxpyCost(x, cp.sum_squares(x) / 2 + cp.sum(term), modulus=1)
        assert_close(cost.solve(best + slope).x, best)


@pytest.mark.parametrize("scale", SCALES)
def test_cones_that_are_not_polished(scale):
    x, w = cp.Variable(3), scale * TARGET
    cost = CvxpyCost(x, cp.sum_squares(x) / 2, [cp.diag(x) >> 0], modulus=1)
    found = cost.solve(w)
    assert_close(found.x, np.maximum(w, 0), 1e-5)
    assert found.conjugate == pytest.approx(2.125 * scale**2, rel=cost.accuracy, abs=0)
    cost = CvxpyCost(x, cp.sum_squares(x) / 2, [cp.PowCone3D(*x, 0.5)], modulus=1)
    assert_close(cost.solve(scale * np.array([0, 0, 3.0])).x, np.full(3, scale), 1e-5)


def test_solver_that_gives_up_says_why(monkeypatch):
    x = cp.Variable(3)
    cost = CvxpyCost(x, cp.sum_squares(x) + cp.Variable(), modulus=2)
    found = cost.solve(TARGET)
    assert not found.converged and np.isnan(found.x).all() and "unbounded" in found.cause
    assert optimum([cost]) is None
    with pytest.raises(RunError, match="unbounded"):
        cost.value(TARGET)
    cost = CvxpyCost(x, cp.sum_squares(x), [x >= 1], modulus=2)
    monkeypatch.setattr(
        conic, "_clarabel", lambda p: ("NumericalError", p.q * np.nan, p.b * np.nan, p.b * np.nan)
    )
    assert "NumericalError" in cost.solve(TARGET).cause


# Models as people have them


def test_used_models_are_left_as_they_were_and_work_in_another_process():
    """A mistake in copying one would crash the interpreter."""
    cost, _ = twins(cp.Variable(4), 0)
    expected = cost.solve(np.ones(4)).conjugate
    script = """
import pickle, sys, cvxpy as cp, numpy as np, asyncfdgm as af
print(pickle.load(sys.stdin.buffer).solve([1] * 4).conjugate)
x, weight = cp.Variable(2), cp.Parameter(nonneg=True, value=2.0)
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 4) + weight * cp.norm1(x)), [x[0] <= 1])
problem.solve()
before = x.value.copy()
cost = af.CvxpyCost(x, problem, modulus=2)
for each in (cost, pickle.loads(pickle.dumps(cost))):
    assert np.allclose(each.solve([0, 0]).x, [1, 3]) and each.value(np.zeros(2)) == 32
assert (x.value == before).all()
"""
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(cost))
    assert float(printed) == pytest.approx(expected)


def test_atoms_that_hold_a_model_of_their_own():
    x, y, s = cp.Variable(3), cp.Variable(3), cp.Variable(nonneg=True)
    expected = TARGET * (1 - 1 / np.linalg.norm(TARGET))
    # Both are 2‖x‖.
    for term in (cp.suppfunc(y, [cp.norm(y) <= 2])(x), cp.perspective(cp.sum_squares(x), s) + s):
        cost = CvxpyCost(x, cp.sum_squares(x - TARGET) + term, modulus=2)
        assert_close(pickle.loads(pickle.dumps(cost)).solve(ZERO).x, expected)


def test_arrays_are_copied():
    x, target = cp.Variable(3), TARGET.copy()
    cost = CvxpyCost(x, cp.sum_squares(x - target), modulus=2)
    target[:] = 0
    assert_close(pickle.loads(pickle.dumps(cost)).solve(ZERO).x, TARGET)


def test_parameters_are_current_in_calls_and_frozen_for_a_run():
    x, target, cap = cp.Variable(3), cp.Parameter(3), cp.Parameter(value=9.0)
    cost = CvxpyCost(x, cp.sum_squares(x - target), [x <= cap], modulus=2)
    for unset in (cost, pickle.loads(pickle.dumps(cost))):
        with pytest.raises(InputError, match="without a value"):
            unset.solve(ZERO)
    target.value = TARGET.copy()
    pinned, stored = cost.pinned_for_run(), pickle.dumps(cost)
    target.value[0], cap.value = -4, 0.0
    assert_close(optimum([cost]), [-4, -1, 0])
    assert cost.violation(TARGET) == 2
    for frozen in (pinned, pickle.loads(stored), pickle.loads(pickle.dumps(pinned))):
        assert_close(frozen.solve(ZERO).x, TARGET)
    result = af.solve({0: cost, 1: cost}, nx.path_graph(2))
    assert_close(result.x, [-4, -1, 0])


def test_parameters_inside_atoms():
    x, M, power = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    cost = CvxpyCost(x, cp.sum(cp.huber(x - TARGET, M) + cp.power(x, power)), modulus=2)
    power.value = 2
    for M.value in (0.1, 0.7):
        built = af.Huber(np.eye(3), TARGET, delta=M.value, weight=2, l2=2)
        assert_close(cost.solve(ZERO).x, built.solve(ZERO).x)
        assert cost.value(ZERO) == pytest.approx(built.value(ZERO))


def test_placeholder_that_leaves_no_point_is_refused_only_when_used():
    x, cap = cp.Variable(3), cp.Parameter(value=0.0)
    cost = CvxpyCost(x, cp.sum_squares(x), [x >= 1, x <= cap], modulus=2)
    with pytest.raises(InputError, match="no common point"):
        cost.pinned_for_run()
    cap.value = 2.0
    assert_close(cost.solve(ZERO).x, np.ones(3))


@pytest.mark.parametrize(
    ("attributes", "lower", "upper"),
    [
        ({"nonneg": True}, 0, np.inf),
        ({"nonpos": True}, -np.inf, 0),
        ({"bounds": [np.array([-np.inf, 0, 1]), 1.5]}, [-np.inf, 0, 1], 1.5),
    ],
)
def test_attributes_are_constraints(attributes, lower, upper):
    x, expected = cp.Variable(3, **attributes), np.clip(TARGET, lower, upper)
    cost = pickle.loads(pickle.dumps(CvxpyCost(x, cp.sum_squares(x - TARGET), modulus=2)))
    assert_close(cost.solve(ZERO).x, expected)
    assert_close(cost.project(TARGET), expected)
    assert cost.violation(TARGET) == np.abs(TARGET - expected).max()
    assert cost.value(TARGET) == 0


def test_model_that_is_convex_only_by_its_variables_sign():
    x = cp.Variable(3, nonneg=True)
    cost = CvxpyCost(x, cp.square(cp.max(x)) + cp.sum_squares(x - TARGET), modulus=2)
    assert_close(cost.solve(ZERO).x, [1, 0, 0.5])


@pytest.mark.parametrize("shape", [(), (1,), (3, 1), (1, 3)])
def test_scalars_and_columns(shape):
    x = cp.Variable(shape)
    target = TARGET[: x.size]
    cost = CvxpyCost(x, cp.sum_squares(x - target.reshape(shape)), [x <= 1], modulus=2)
    assert_close(cost.solve(0 * target).x, np.minimum(target, 1))
    assert_close(cost.gradient(0 * target), -2 * target)


def test_problem_that_maximises_and_further_constraints():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(5 - cp.sum_squares(x - TARGET)), [x >= 0])
    cost = CvxpyCost(x, problem, [x <= np.array([1, np.inf, np.inf])], modulus=2)
    assert_close(cost.solve(ZERO).x, [1, 0, 0.5])
    assert cost.value(TARGET) == -5


@pytest.mark.parametrize("scale", SCALES)
def test_auxiliary_variables_are_minimised_over(scale):
    x, t, slack = cp.Variable(3), cp.Variable(3), cp.Variable(3, nonneg=True)
    objective = cp.sum_squares(x) / 2 + scale * cp.sum(t)
    cost = CvxpyCost(x, objective, [x <= t, -x <= t, x + slack == scale], modulus=1)
    built = af.Quadratic(np.eye(3), l1=scale, constraint=Box(upper=scale))
    point, inside = 3 * scale * TARGET, -scale * np.abs(TARGET)
    for member in ("value", "gradient", "project", "violation"):
        assert_close(getattr(cost, member)(point), getattr(built, member)(point))
    assert_close(cost.solve(point).x, built.solve(point).x)
    assert_close(cost.solve(point).conjugate, built.solve(point).conjugate)
    assert cost.project(inside) is inside and cost.violation(inside) == 0


def test_each_node_has_its_own_auxiliary_variables():
    x, t = cp.Variable(3), cp.Variable(3)
    costs = [CvxpyCost(x, cp.sum_squares(t), [t == x - k * TARGET], modulus=2) for k in (1, 3)]
    assert_close(optimum(costs), 2 * TARGET)


@pytest.mark.parametrize("scale", SCALES)
def test_atom_without_a_gradient_gets_a_subgradient(scale):
    x = cp.Variable(3)
    cost = CvxpyCost(x, cp.sum_squares(x) + scale * cp.norm_inf(x), modulus=2)
    assert_close(cost.gradient(scale * TARGET), scale * (2 * TARGET + [1, 0, 0]))
    assert np.abs(cost.gradient(ZERO)).sum() <= scale * (1 + 1e-9)


def test_missing_subgradient_is_an_error_that_says_why():
    x, t = cp.Variable(3), cp.Variable(3)
    for objective, constraints, point, cause in [
        (cp.sum(cp.inv_pos(x)), [], TARGET, "outside"),
        (-cp.sum(cp.entr(x)), [], ZERO, "edge"),
        (-cp.sum(cp.sqrt(x)), [], np.maximum(TARGET, 0), "edge"),
        (cp.sum(t), [x <= t, t <= 1], TARGET, "infinite"),
    ]:
        cost = CvxpyCost(x, objective, constraints, modulus=0)
        assert cost.value(TARGET) == np.inf
        with pytest.raises(RunError, match=f"gradient.*{cause}"):
            cost.gradient(point)


def test_smoothness_is_known_for_quadratic_and_polyhedral_terms():
    x, A = cp.Variable(3), np.arange(12.0).reshape(4, 3)
    square = cp.sum_squares(A @ x - 1e12) + cp.sum_squares(x)
    cost = CvxpyCost(x, square + cp.norm_inf(x), [cp.norm(x) <= 1], modulus=2)
    assert cost.smoothness == pytest.approx(2 * np.linalg.norm(A, 2) ** 2 + 2)
    for term in (cp.log_sum_exp(x), cp.sum(cp.huber(x)), cp.norm(x)):
        assert CvxpyCost(x, square + term, modulus=2).smoothness is None
