"""The split of a cost into a smooth part and a proximal step."""

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.costs.solvers.model import Model
from tests.instances import Opaque

D = 6
RNG = np.random.default_rng(0)
CENTER, NORMAL = 0.3 * RNG.normal(size=D), RNG.normal(size=D)
SIMPLEX = [af.Box(lower=0), af.Halfspace(1, 1), af.Halfspace(-1, -1)]
CHEAP = {
    "nothing": [],
    "a ball about 0": [af.Ball(0, 1)],
    "a ball": [af.Ball(CENTER, 0.5)],
    "a box without 0": [af.Box(0.1, np.linspace(0.2, 3, D))],
    "a halfspace": [af.Halfspace(NORMAL, -1)],
    "a ball and a box": [af.Ball(0, 1), af.Box(-0.3, 0.8)],
    "a simplex": SIMPLEX,
}
DEAR = {
    "two balls": [af.Ball(CENTER, 1), af.Ball(-CENTER, 1)],
    "all kinds": [af.Ball(0, 1), af.Halfspace(NORMAL, -1), af.Halfspace(1, 0), af.Box(upper=0.5)],
}


def in_cvxpy(cp, x, piece):
    if isinstance(piece, af.Ball):
        return [cp.norm(x - piece.center) <= piece.radius]
    if isinstance(piece, af.Halfspace):
        return [cp.sum(cp.multiply(piece.normal, x)) <= piece.offset]
    return [x >= np.maximum(piece.lower, -99), x <= np.minimum(piece.upper, 99)]


@pytest.mark.parametrize("name", [*CHEAP, *DEAR])
def test_the_proximal_step_agrees_with_cvxpy(name):
    cp = pytest.importorskip("cvxpy")
    pieces, x, point = (CHEAP | DEAR)[name], cp.Variable(D), 2 * np.cos(np.arange(D) ** 2)
    objective = 0.4 * cp.norm1(x) + cp.sum_squares(x - point) / (2 * 1.5)
    cp.Problem(cp.Minimize(objective), [c for p in pieces for c in in_cvxpy(cp, x, p)]).solve()
    found = af.Quadratic(np.eye(D), l1=0.4, constraint=pieces).proximal_step(point, 1.5)
    np.testing.assert_allclose(found, x.value, atol=1e-4)


@pytest.mark.parametrize("l1", [0, 0.4])
@pytest.mark.parametrize("name", [*CHEAP, *DEAR])
def test_it_is_exact_at_any_scale_and_factors_nothing_in_the_common_cases(name, l1, monkeypatch):
    flat = af.Quadratic(np.zeros((D, D)), l1=l1, constraint=(CHEAP | DEAR)[name])
    rng = np.random.default_rng(1)
    cases = [(size * rng.normal(size=D), t) for size in (0.01, 1, 3, 100) for t in (1e-3, 1, 50)]
    expected = [flat.solve(point / t, ridge=1 / t).x for point, t in cases]
    if name in CHEAP:
        monkeypatch.delattr(Model, "minimise")
    for (point, t), wanted in zip(cases, expected, strict=True):
        found = flat.proximal_step(point, t)
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12 * (1 + t + abs(point).max()))
        assert not found[wanted == 0].any()


@pytest.mark.parametrize("name", ["a ball", "a simplex", "all kinds"])
@pytest.mark.parametrize("far", [np.nan, np.inf, 1e200])
def test_a_point_that_has_overflowed_raises_nothing(name, far):
    cost = af.Quadratic(np.eye(D), l1=0.4, constraint=(CHEAP | DEAR)[name])
    with np.errstate(all="ignore"):
        assert np.isnan(cost.proximal_step(np.full(D, far), 1.0)).all()


def test_the_smooth_gradient_leaves_out_only_the_l1_term():
    A, y, x = RNG.normal(size=(8, D)), RNG.normal(size=8), RNG.normal(size=D)
    node = af.Local("a", af.Squared(A, y, l2=0.1, l1=0.4), ())
    np.testing.assert_allclose(node.smooth_gradient(x), A.T @ (A @ x - y) / 8 + 0.1 * x)
    rows = af.Local("a", node.cost, ()).random.choice(8, 3, replace=False)
    batch = A[rows].T @ (A[rows] @ x - y[rows]) / 3 + 0.1 * x
    np.testing.assert_allclose(node.smooth_gradient(x, 3), batch)


def test_a_cost_that_does_not_split_says_so():
    cost = Opaque(af.Quadratic(np.eye(D), l1=0.4))
    node = af.Local("a", cost, ())
    for call in (node.smooth_gradient, lambda x: node.proximal_step(x, 1.0)):
        with pytest.raises(af.InputError, match="Opaque does not split"):
            call(node.x)
    with pytest.raises(af.InputError, match="a step above 0"):
        node.proximal_step(node.x, -1.0)


@pytest.mark.parametrize("step", [0.5, 1e-18])
def test_the_force_of_a_step_is_a_subgradient_even_if_the_step_is_lost_in_round_off(step):
    node = af.Local("a", af.Quadratic(np.eye(2), l1=1.0), ())
    point = np.array([3.0, 0.25])
    node.x = node.proximal_step(point, step)
    point[:] = 9  # a method may reuse its array
    assert node._slope().tolist() == ([3.5, 0.5] if step == 0.5 else [4.0, 1.25])
