import math
import pickle

import numpy as np
import pytest
from scipy.special import lambertw

from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Ball, Custom, Huber, Logistic
from tests.costs.cases import draw_data


def value(x):
    return np.exp(x).sum() + x @ x / 2


def gradient(x):
    return np.exp(x) + x


def hessian(x):
    return np.diag(np.exp(x) + 1)


def cap(x):
    return np.minimum(x, 0.25, out=x)


def exact(w):
    return w - lambertw(np.exp(w)).real


@pytest.mark.parametrize("d", [3, 250])
@pytest.mark.parametrize("project", [None, cap])
@pytest.mark.parametrize("second", [None, hessian])
def test_custom_cost_matches_its_closed_form(second, project, d):
    cost = Custom(d, value, gradient, modulus=1, hessian=second, project=project)
    cost, found = pickle.loads(pickle.dumps(cost)), None
    assert cost.smooth == (project is None)
    for w in np.outer([1, 1.001, 20, -1], np.linspace(-3, 4, d)):
        found = cost.solve(w, found)
        x = project(exact(w)) if project else exact(w)
        assert found.converged
        assert found.x == pytest.approx(x, abs=1e-11)
        assert found.conjugate == pytest.approx(w @ x - value(x), rel=1e-13)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("project", [None, np.copy])
def test_custom_cost_survives_a_w_whose_first_step_overflows(project):
    cost = Custom(2, value, gradient, modulus=1, project=project)
    w = np.array([1e6, 3.0])
    assert gradient(cost.solve(w, cost.solve(np.ones(2))).x) == pytest.approx(w, rel=1e-7)
    assert np.isnan(cost.solve(w * np.inf).x).all()


def test_overflow_error_in_a_users_function_only_shortens_the_step():
    cost = Custom(1, lambda x: math.cosh(x[0]), lambda x: [math.sinh(x[0])], modulus=1)
    assert cost.solve(np.array([1e6])).x == pytest.approx(math.asinh(1e6))


@pytest.mark.parametrize("ball", [None, Ball(0.1, 0.5)])
@pytest.mark.parametrize("loss", [Logistic, Huber])
def test_custom_copy_of_a_loss_gives_its_answers(loss, ball):
    rng = np.random.default_rng(0)
    A, y = draw_data(rng, "logistic", 12, 6)
    built = loss(3 * A, y, constraint=ball)
    cost = Custom(6, built.value, built.gradient, modulus=0, project=ball and built.project)
    for w in rng.normal(size=(3, 6)):
        assert cost.solve(w, ridge=0.01).x == pytest.approx(built.solve(w, ridge=0.01).x, rel=1e-10)


def test_projection_that_works_in_place_leaves_x_alone():
    cost = Custom(2, value, gradient, modulus=1, project=cap)
    inside, outside = np.zeros(2), np.array([1.25, 0.0])
    assert cost.project(inside) is inside
    assert cost.violation(outside) == 1
    assert outside[0] == 1.25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dimension": 2.5}, "dimension"),
        ({"modulus": -1}, "modulus"),
        ({"value": gradient}, r"value\(x\) must be a number"),
        ({"value": lambda x: None}, r"value\(x\) must hold real numbers"),
        ({"gradient": lambda x: x[:1]}, r"gradient\(x\) must have shape \(2,\)"),
        ({"hessian": np.eye(2)}, "hessian must be a function"),
        ({"project": lambda x: x[:, None]}, r"project\(x\) must be a vector"),
    ],
)
def test_bad_custom_function_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        Custom(**{"dimension": 2, "value": value, "gradient": gradient, "modulus": 1} | changes)
