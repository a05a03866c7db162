import json
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import (
    Ball,
    Box,
    Custom,
    Halfspace,
    Huber,
    Logistic,
    Quadratic,
    Squared,
    optimum,
)
from tests.costs.cases import Case, draw_case, draw_constraint, draw_data


def split(loss, A, y, nodes=4, l2=0.0, l1=0.0, **more):
    shares = {"l2": l2 / nodes, "l1": l1 / nodes, "weight": 1 / len(y)}
    return [loss(A[i::nodes], y[i::nodes], **shares, **more) for i in range(nodes)]


@pytest.mark.parametrize("name", ["loose", "tight"])
def test_reference_optimum(shared, name):
    folder = shared / "reference" / name
    table = np.loadtxt(folder / "samples.csv", delimiter=",", skiprows=1)
    costs = []
    for entry in tomllib.loads((folder / "scenario.toml").read_text())["problem"]["constraint"]:
        own, ball = table[table[:, 0] == int(entry["node"])], Ball(entry["center"], entry["radius"])
        costs.append(Logistic(own[:, 1:-1], own[:, -1], l2=0.01, weight=1 / 600, constraint=ball))
    expected = json.loads((folder / "expected.json").read_text())["optimum"]
    assert optimum(costs) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("l2", [0.05, 0.0])
def test_logistic_optimum_agrees_with_scikit_learn(l2):
    models = pytest.importorskip("sklearn.linear_model")
    A, y = draw_data(np.random.default_rng(0), "logistic", 200, 5)
    model = models.LogisticRegression(
        C=1 / (200 * l2) if l2 else np.inf, fit_intercept=False, solver="newton-cg", tol=1e-12
    )
    expected = model.fit(A, y).coef_[0]
    assert optimum(split(Logistic, A, y, l2=l2)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("rows", "l2"), [(50, 0.1), (50, 0.0), (8, 0.0)])
def test_elastic_net_and_lasso_agree_with_scikit_learn(rows, l2):
    models = pytest.importorskip("sklearn.linear_model")
    A, y = draw_data(np.random.default_rng(0), "squared", rows, 12)
    model = models.ElasticNet(0.3 + l2, l1_ratio=0.3 / (0.3 + l2), fit_intercept=False, tol=1e-14)
    expected, x = model.fit(A, y).coef_, optimum(split(Squared, A, y, l2=l2, l1=0.3))
    assert x == pytest.approx(expected, abs=1e-10)
    assert 0 < np.count_nonzero(x) == np.count_nonzero(expected) < 12


@given(st.integers(0, 2**32))
def test_any_problem_dealt_to_three_nodes_keeps_its_optimum(seed):
    case = draw_case(np.random.default_rng(seed), 1)
    shares = [
        Case(case.loss, case.A[i::3], case.y[i::3], case.l2 / 3, case.l1 / 3, delta=case.delta)
        for i in range(3)
    ]
    for index, constraint in enumerate(case.constraints):
        shares[index % 3].constraints += (constraint,)
    x = optimum(share.cost() for share in shares)
    assert max(case.flaws(x, np.zeros(len(x)))) < 1e-12


def test_many_nodes_each_with_its_own_ball_and_a_common_box():
    rng = np.random.default_rng(0)
    A, y = draw_data(rng, "squared", 500, 10)
    balls, box = [draw_constraint(rng, "ball", np.zeros(10), 1) for _ in y], Box(-0.06, 0.06)
    x = optimum(
        Squared([a], [target], l2=0.01, weight=0.1, constraint=[ball, box])
        for a, target, ball in zip(A, y, balls, strict=True)
    )
    assert max(Case("squared", A, y, 5.0, 0, (*balls, box)).flaws(x, np.zeros(10))) < 1e-14
    assert sum(np.linalg.norm(x - ball.center) > ball.radius - 1e-12 for ball in balls) > 2


def test_different_kinds_of_cost_are_pooled():
    A, y = draw_data(np.random.default_rng(0), "logistic", 9, 3)
    costs = [Logistic(A, y), Logistic(A[:4], y[:4]), Huber(A, y, delta=0.1), Huber(A, -y)]
    costs += [Quadratic(np.eye(3), 1), Custom(3, lambda x: np.cosh(x).sum(), np.sinh, modulus=1)]
    x = optimum(costs)
    assert sum(cost.gradient(x) for cost in costs) == pytest.approx(0, abs=1e-14)


def test_one_projection_can_be_pooled_but_not_two_nor_one_with_a_ball():
    def confined(project):
        return Custom(2, lambda x: x @ x / 2, lambda x: x, modulus=1, project=project)

    def positive(x):
        return np.maximum(x, 0)

    pulled = Quadratic(np.eye(2), [3, -3])
    assert optimum([confined(positive), confined(positive), pulled]) == pytest.approx([0, 1])
    assert optimum([confined(positive), confined(lambda x: np.minimum(x, 1))]) is None
    assert optimum([confined(positive), Quadratic(np.eye(2), constraint=Ball(1, 1))]) is None


def test_least_squares_without_l2_on_ill_scaled_columns():
    A, y = draw_data(np.random.default_rng(0), "squared", 40, 4)
    scales = np.array([1e-2, 1, 10, 1e3])
    expected = np.linalg.lstsq(A, y)[0] / scales
    assert optimum(split(Squared, A * scales, y)) == pytest.approx(expected, rel=1e-9)


def test_no_optimum_without_l2_when_it_is_missing_or_not_unique():
    A = np.random.default_rng(0).normal(size=(20, 3))
    separable = np.sign(A[:, 0])
    assert optimum(split(Logistic, A, separable)) is None
    assert optimum(split(Squared, A[:, [0, 0, 1]], separable)) is None
    assert optimum(split(Squared, A[:, [0, 0, 1]], separable, l1=0.01)) is None
    assert optimum([Quadratic(np.zeros((2, 2)), [1, 1])]) is None
    assert optimum([Quadratic(np.zeros((2, 2)), [1, 0], constraint=Box(0, 1))]) is None


def test_constraints_can_make_the_optimum_unique_without_l2():
    flat = np.zeros((2, 2))
    assert optimum([Quadratic(flat, [1, -2], constraint=Box(0, 1))]).tolist() == [0, 1]
    assert optimum([Quadratic(flat, [3, 4], constraint=Ball(0, 5))]) == pytest.approx([-3, -4])
    assert optimum([Logistic([[1.0]], [1], constraint=Ball(0, 2))]) == pytest.approx([2])


def test_conflict_names_only_the_nodes_that_cause_it():
    constraints = {
        "wide": Ball(0, 50),
        "east": Halfspace([-1, 0], -0.8),
        "free": None,
        "north": Box(lower=[-9, 0.8]),
        "far": Halfspace(1, 30),
        "disc": Ball(0, 1),
    }
    costs = {name: Quadratic(np.eye(2), constraint=c) for name, c in constraints.items()}
    with pytest.raises(InputError, match="nodes 'east', 'north', 'disc' have no common point"):
        optimum(costs)


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ([], "no costs"),
        ({"a": Quadratic(np.eye(2)), "b": Quadratic(np.eye(3))}, "'a' has dimension 2.*'b' has 3"),
        ({"a": np.sin}, "'a' has .* not a cost"),
    ],
)
def test_costs_that_cannot_be_added_are_refused(costs, message):
    with pytest.raises(InputError, match=message):
        optimum(costs)
