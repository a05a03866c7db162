import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asyncfdgm.costs import Ball, Box, Halfspace, Logistic, Quadratic, Squared
from asyncfdgm.costs.solvers import newton
from tests.costs.cases import LOSSES, Case, draw_case, draw_constraint, draw_data, edges

SETS = ["", "ball", "box", "halfspace", "ball ball ball", "halfspace halfspace box box"]
SETS += ["ball box", "ball halfspace", "ball ball box halfspace halfspace"]
PENALTIES = {"l2": (0.1, 0, 0), "l2+l1": (0.1, 0.3, 0), "l1": (0, 0.3, 0.2), "none": (0, 0, 0.2)}
seeds = st.integers(0, 2**32)


def make_case(loss, kinds="", l2=0.1, l1=0.0, seed=0, rows=15, d=8):
    rng = np.random.default_rng(seed)
    data = draw_data(rng, loss, rows, d)
    constraints = tuple(draw_constraint(rng, kind, np.zeros(d), 0.5) for kind in kinds.split())
    return Case(loss, *data, l2, l1, constraints), rng


def binding_kinds(case, x):
    return {type(c) for c in case.constraints for gap, _, _ in edges(c, x) if gap > -1e-12}


def solve_with_cvxpy(case, w, ridge):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(len(w))
    scores = case.A @ x
    if case.loss == "logistic":
        loss = cp.sum(cp.logistic(cp.multiply(-case.y, scores)))
    elif case.loss == "huber":
        loss = cp.sum(cp.huber(scores - case.y, case.delta)) / 2
    else:
        constant = case.y @ case.y if case.loss == "quadratic" else 0
        loss = (cp.sum_squares(scores - case.y) - constant) / 2
    penalty = (case.l2 + ridge) / 2 * cp.sum_squares(x) + case.l1 * cp.norm1(x)
    constraints = []
    for c in case.constraints:
        if isinstance(c, Ball):
            constraints.append(cp.norm(x - c.center) <= c.radius)
        elif isinstance(c, Box):
            constraints += [x >= c.lower, x <= c.upper]
        else:
            constraints.append(c.normal @ x <= c.offset)
    problem = cp.Problem(cp.Maximize(w @ x - case.weight * loss - penalty), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return x.value, problem.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kinds", SETS)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_combination_agrees_with_cvxpy_while_each_kind_binds(loss, penalty, kinds):
    l2, l1, ridge = PENALTIES[penalty]
    case, rng = make_case(loss, kinds, l2, l1)
    cost, found = case.cost(), None
    for w in rng.normal(size=(100, 8)):
        found = cost.solve(w, found, ridge)
        if binding_kinds(case, found.x) == {type(c) for c in case.constraints}:
            break
    else:
        pytest.fail("no w makes every kind of constraint bind")
    x, conjugate = solve_with_cvxpy(case, w, ridge)
    assert found.x == pytest.approx(x, abs=1e-4)
    assert found.conjugate == pytest.approx(conjugate, abs=1e-7)
    assert max(case.flaws(found.x, w, ridge)) < 1e-13


@settings(max_examples=200)
@given(seeds, st.sampled_from([0, 1, 3]))
def test_answers_are_optimal_on_degenerate_and_ill_scaled_problems(seed, decades):
    rng = np.random.default_rng(seed)
    case = draw_case(rng, decades)
    cost, found = case.cost(), None
    w = rng.normal(size=cost.dimension)
    for factor, ridge in [(1, 0), (1.001, 0), (1e6, 0), (1, 0), (1e90, 0), (-1, 2.0)]:
        found = cost.solve(factor * w, found, ridge)
        assert found.converged
        assert max(case.flaws(found.x, factor * w, ridge)) < 1e-12


@given(seeds)
def test_answer_does_not_depend_on_where_it_started(seed):
    rng = np.random.default_rng(seed)
    cost = draw_case(rng, 0.5).cost()
    w, noise = rng.normal(size=(2, cost.dimension))
    cold = cost.solve(w)
    for distance in (1e-9, 1e-3, 1, 1e9):
        warm = cost.solve(w, cost.solve(w + distance * noise, cold, ridge=distance))
        assert warm.x == pytest.approx(cold.x, rel=1e-10, abs=1e-11)


@given(seeds)
def test_projection_is_the_nearest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    case = draw_case(rng, 1)
    cost = case.cost()
    point = 10 * rng.normal(size=cost.dimension)
    distance = Case("squared", case.A[:0], case.y[:0], l2=1.0, constraints=case.constraints)
    assert max(distance.flaws(cost.project(point), point)) < 1e-12


@pytest.mark.parametrize(("rows", "d"), [(20, 20), (10, 80), (100, 80)])
@pytest.mark.parametrize("loss", LOSSES)
def test_small_moves_across_a_ball_stay_exact_without_the_general_solver(
    loss, rows, d, monkeypatch
):
    case, rng = make_case(loss, l2=1.0, rows=rows, d=d)
    w = rng.normal(size=d) / 10
    case.constraints = (Ball(0, np.linalg.norm(case.cost().solve(w).x)),)
    cost = case.cost()
    found = cost.solve(w)
    monkeypatch.delattr(newton, "minimise")
    binding = set()
    for decay in 0.6 ** np.arange(70):
        moved = w + 1e-3 * decay * rng.normal(size=d)
        found = cost.solve(moved, found)
        binding.add(bool(binding_kinds(case, found.x)))
        assert max(case.flaws(found.x, moved)) < 1e-14
    assert binding == {True, False}


@pytest.mark.parametrize("kinds", ["ball", "ball ball box halfspace"])
def test_solve_is_pure_and_survives_pickling(kinds):
    case, rng = make_case("logistic", kinds)
    cost, w = case.cost(), rng.normal(size=8)
    buffer = w.copy()
    near = cost.solve(buffer)
    saved = pickle.dumps((cost, near))
    buffer += 0.01
    first = cost.solve(buffer, near)
    cost.solve(-5 * w, near, ridge=1.0)
    twin, twin_near = pickle.loads(saved)
    for again in (cost.solve(buffer, near), twin.solve(buffer, twin_near)):
        assert again.x.tobytes() == first.x.tobytes()
        assert again.conjugate == first.conjugate
    with pytest.raises(AttributeError):
        near.x = w


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kinds", ["", "ball", "ball ball box halfspace"])
@pytest.mark.parametrize("loss", LOSSES)
def test_overflowing_w_gives_nans_and_the_next_call_recovers(loss, kinds):
    case, rng = make_case(loss, kinds)
    cost, w = case.cost(), rng.normal(size=8)
    good = cost.solve(w)
    for factor in (np.nan, np.inf, 1e300):
        bad = cost.solve(factor * w, good)
        assert np.isnan(bad.x).all() and np.isnan(bad.conjugate) and not bad.converged
        assert cost.solve(w, bad).x == pytest.approx(good.x, abs=1e-12)
    for factor in (1e20, 1e90):
        far = cost.solve(factor * w, good)
        assert max(case.flaws(far.x, factor * w)) < 1e-12
        assert cost.solve(w, far).x == pytest.approx(good.x, abs=1e-12)


def test_squared_loss_matches_the_normal_equations():
    rng = np.random.default_rng(0)
    (A, y), w = draw_data(rng, "squared", 9, 4), rng.normal(size=4)
    x = np.linalg.solve(A.T @ A / 9 + 0.5 * np.eye(4), A.T @ y / 9 + w)
    found = Squared(A, y, l2=0.2).solve(w, ridge=0.3)
    assert found.x == pytest.approx(x, abs=1e-14)
    assert found.conjugate == pytest.approx(w @ x - np.mean((A @ x - y) ** 2) / 2 - x @ x / 4)


def test_l1_in_a_box_is_a_clipped_soft_threshold_with_exact_zeros():
    cost = Quadratic(2 * np.eye(4), l1=1.0, constraint=Box(-1, [9, 9, 9, 1.5]))
    assert cost.solve(np.array([0.5, 3.0, -9.0, 9.0])).x.tolist() == [0, pytest.approx(1), -1, 1.5]


def test_node_without_rows_has_only_its_penalty():
    cost = Logistic(np.zeros((0, 2)), [], l2=2.0, constraint=Ball(0, 1))
    assert cost.value(np.array([3.0, 4.0])) == 25
    assert cost.solve(np.array([30.0, 40.0])).x == pytest.approx([0.6, 0.8], abs=1e-15)


@pytest.mark.parametrize(
    ("constraints", "accuracy"),
    [
        ([Ball([1, 0], 0)], 0),
        ([Ball(0, 1), Box([1, 0], [1, 0])], 0),
        ([Ball(0, 1), Ball([2, 0], 1)], 1e-7),
        ([Ball(0, 1), Halfspace([-1, 0], -1)], 1e-7),
    ],
)
def test_sets_that_meet_in_one_point_give_that_point(constraints, accuracy):
    cost = Quadratic(np.eye(2), constraint=constraints)
    assert cost.solve(np.array([-3.0, 5.0])).x == pytest.approx([1, 0], abs=accuracy)


def test_small_ball_stays_exact_beside_a_huge_one():
    cost = Quadratic(np.eye(2), constraint=[Ball([-1e6, 0], 1e6), Ball([0.6, 0], 1)])
    x = cost.solve(np.array([50.0, 20.0])).x
    assert x == pytest.approx([0, 0.8], abs=1e-6)
    assert np.hypot(x[0] - 0.6, x[1]) == pytest.approx(1, abs=1e-14)


def test_a_factor_is_kept_while_it_gives_fast_steps():
    case, _ = make_case("logistic", rows=300, d=200)
    cost, w = case.cost(), np.zeros(200)
    first = cost.solve(w + 1e-6, cost.solve(w))
    assert cost.solve(w + 2e-6, first).hint.inverse is first.hint.inverse
    assert cost.solve(w + 1, first).hint.inverse is not first.hint.inverse
