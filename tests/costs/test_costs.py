import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.sparse import csr_array

from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import (
    Ball,
    Box,
    Halfspace,
    Huber,
    Logistic,
    Quadratic,
    Squared,
    optimum,
    paper_costs,
)
from tests.costs.cases import LOSSES, Case, draw_data

A, Y = np.array([[1.0, 2.0], [3.0, -1.0]]), np.array([1.0, -1.0])


def test_values_follow_the_formulas():
    x = np.array([1.0, -0.25])  # The scores are 0.5 and 3.25.
    assert Squared(A, Y, l2=2, l1=4).value(x) == (0.25 + 4.25**2) / 4 + 1.0625 + 5
    assert Huber(A, Y, delta=2, weight=3).value(x) == 3 * (0.125 + 2 * 3.25)
    assert Logistic(A, Y).value(x) == pytest.approx(np.log1p(np.exp([-0.5, 3.25])).mean())
    assert Quadratic([[2, 2], [0, 4]], [1, 4]).value(x) == 0.875


@pytest.mark.parametrize("l1", [0, 0.3])
@pytest.mark.parametrize("loss", LOSSES)
def test_gradient_is_the_derivative_of_the_value(loss, l1):
    rng = np.random.default_rng(1)
    cost, x = Case(loss, *draw_data(rng, loss, 9, 4), 0.2, l1).cost(), rng.normal(size=4)
    assert cost.gradient(x) == pytest.approx(approx_fprime(x, cost.value), abs=1e-6)
    assert cost.smooth == (l1 == 0)
    assert cost.smoothness > cost.modulus


@pytest.mark.parametrize("loss", LOSSES)
def test_smoothness_is_the_largest_curvature(loss):
    cost = Case(loss, A, Y, l2=0.2, delta=5.0).cost()
    hessian = approx_fprime(np.zeros(2), cost.gradient)
    assert cost.smoothness == pytest.approx(np.linalg.eigvalsh(hessian)[-1], rel=1e-6)


def test_modulus_is_l2_or_the_smallest_eigenvalue():
    assert Squared(A, Y, l2=0.3).modulus == 0.3
    assert Quadratic([[2, 1], [1, 2]]).modulus == pytest.approx(1)
    assert Quadratic(np.full((3, 3), 0.1)).modulus == 0


def test_labels_zero_and_one_mean_minus_and_plus():
    x = np.array([0.3, 0.7])
    assert Logistic(A, [True, False]).value(x) == Logistic(A, [1, -1]).value(x)


def test_cost_neither_changes_nor_follows_the_callers_arrays():
    rows, x = A.copy(), np.ones(2)
    cost = Logistic(rows, Y)
    before = cost.value(x)
    assert (rows == A).all()
    rows[:] = 0
    assert cost.value(x) == before


def test_violation_is_the_distance_to_the_farthest_constraint():
    cost = Squared(A, Y, constraint=[Ball(0, 4), Box(lower=-1), Halfspace([0, 10], 35)])
    inside = np.zeros(2)
    assert not cost.smooth
    assert cost.project(inside) is inside
    assert cost.violation(inside) == 0
    assert cost.violation(np.array([3.0, 4.0])) == pytest.approx(1)
    assert cost.violation(np.array([-2.0, -2.0])) == pytest.approx(np.sqrt(2))
    assert cost.violation(np.array([0.0, 3.75])) == pytest.approx(0.25)
    assert np.isnan(cost.violation(np.array([np.nan, 0])))


def constrained(*constraints):
    return Squared(A, Y, constraint=constraints)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Squared([1, 2], Y), r"A must be a matrix.*\(2,\)"),
        (lambda: Squared(A, Y[:, None]), "y must be a vector"),
        (lambda: Squared(A, [1, 2, 3]), "A has 2 rows and y 3"),
        (lambda: Squared([[1, 2], [np.nan, 4]], Y), r"A\[1, 0\] is nan"),
        (lambda: Squared(A, [1, np.inf]), r"y\[1\] is inf"),
        (lambda: Squared(A * 1j, Y), "real numbers"),
        (lambda: Squared([[1, 2], [3]], Y), "real numbers"),
        (lambda: Squared(csr_array(A * [np.nan, 1]), Y), r"A\[0, 0\] is nan"),
        (lambda: Squared(A[:, :0], Y), "columns"),
        (lambda: Squared(A, Y, l2=-1), "l2 must be .* at least 0"),
        (lambda: Squared(A, Y, l1=np.nan), "l1 must be a finite number"),
        (lambda: Squared(A, Y, weight=-1), "weight must be .* at least 0"),
        (lambda: Logistic(A, [1, 2]), "holds 1, 2"),
        (lambda: Logistic(A, [-1, 0]), "holds -1, 0"),
        (lambda: Logistic(A, ["yes", "no"]), "y must hold real numbers"),
        (lambda: Huber(A, Y, delta=0), "delta must be .* above 0"),
        (lambda: Quadratic(A[:1]), "square"),
        (lambda: Quadratic([[1, 0], [0, -1]]), "not convex"),
        (lambda: Quadratic(np.eye(2), [1]), "q has 1 entries, but x has 2"),
        (lambda: Ball(0, -1), "radius"),
        (lambda: Box([0, 2], [1, 1]), "empty.*entry 1"),
        (lambda: Box(lower=np.inf), "empty"),
        (lambda: Box([0, 0], [1, 1, 1]), "2 lower bounds and 3 upper"),
        (lambda: Halfspace(0, 1), "normal is zero"),
        (lambda: constrained(Ball([0, 0, 0], 1)), "center has 3 entries, but x has 2"),
        (lambda: constrained((0, 1)), "must be a Ball"),
        (lambda: constrained(Ball(0, 1), Ball([2.001, 0], 1)), "no common point"),
        (lambda: constrained(Box(upper=0), Box(lower=1)), "no common point"),
        (lambda: constrained(Box(0, 1), Halfspace(1, -1e-3)), "no common point"),
        (lambda: constrained(Ball(0, 1), Box(lower=0.71)), "no common point"),
        (lambda: Squared(A, Y).solve(np.zeros(2)), "strongly convex"),
        (lambda: Squared(A, Y, l2=1).solve(np.zeros(2), ridge=-0.5), "ridge"),
        (lambda: Squared(A, Y, l2=1).solve(np.zeros(3)), "x has 2 entries"),
        (lambda: paper_costs(nodes=0), "nodes"),
        (lambda: paper_costs(lam=-1), "lam"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_paper_instance_is_a_mean_loss_with_lambda_on_every_node():
    costs = paper_costs(nodes=4, features=3, lam=0.5)
    assert list(costs) == ["0", "1", "2", "3"]
    assert {(cost.dimension, cost.modulus) for cost in costs.values()} == {(3, 0.5)}
    assert sum(cost.value(np.zeros(3)) for cost in costs.values()) == pytest.approx(np.log(2))
    # The last feature is constant and the labels are balanced.
    assert costs["0"].gradient(np.zeros(3))[-1] == pytest.approx(0, abs=1e-15)


def test_paper_features_have_mean_two_and_variance_eight():
    cost = paper_costs(nodes=1, features=2, samples=20_000, lam=0)["0"]
    moments = 4 * approx_fprime(np.zeros(2), cost.gradient)
    assert moments == pytest.approx(np.array([[12, 2], [2, 1]]), rel=0.03)


def test_paper_data_follow_the_seed_and_not_lambda_or_slack():
    x = np.full(20, 0.1)
    plain = paper_costs(lam=0, slack=None)["7"]
    assert paper_costs(lam=1, slack=0.1)["7"].gradient(x) - x == pytest.approx(plain.gradient(x))
    assert paper_costs(lam=0, seed=1)["7"].value(x) != plain.value(x)
    assert plain.smooth


def test_less_slack_makes_the_paper_balls_bind():
    free = optimum(paper_costs(slack=None))
    assert optimum(paper_costs(slack=1.0)) == pytest.approx(free, abs=1e-14)
    assert np.linalg.norm(optimum(paper_costs(slack=0.05)) - free) > 1e-3
