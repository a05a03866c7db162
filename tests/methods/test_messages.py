"""What a user's method may send, and the matrix penalty that it may ask for."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from tests.costs.cases import Case, draw_case, draw_data
from tests.instances import Opaque, Quadratics

PAIR = af.topology("path", 2)
HEADER = 24


def exchange(*payloads):
    """Let node 0 send these, one a round. Return what node 1 got, its weights, and the bytes."""
    inboxes, weights = [], []

    class Sender(af.Method):
        def send(self, node, neighbour):
            return payloads[node.round] if node.name == "0" else None

        def update(self, node, inbox):
            if node.name == "1":
                inboxes.append(inbox)
                weights.append(node.weights)

    result = af.solve(Quadratics(2).costs, PAIR, Sender(), rounds=len(payloads), tolerance=0)
    return inboxes, weights, result.messages.bytes - HEADER * result.messages.sent


def test_a_dictionary_arrives_as_read_only_copies_and_costs_its_real_bytes():
    sent = {"top": np.array([4, 7], np.int32), "rest": (np.ones(3, np.float32), 2.5), "none": None}
    (inbox,), _, size = exchange(sent)
    top, (vector, number) = inbox["0"]["top"], inbox["0"]["rest"]
    assert (top.tolist(), top.dtype, vector.dtype, number) == ([4, 7], np.int32, np.float32, 2.5)
    assert not top.flags.writeable and not np.shares_memory(top, sent["top"])
    assert inbox["0"]["none"] is None
    assert size == 2 * 4 + 3 * 4 + 8


def test_a_tuple_is_stacked_if_it_can_be():
    even, uneven, gappy = (np.ones(3), np.zeros(3)), (np.ones(3), np.eye(2)), (1.0, None)
    inboxes, _, size = exchange(even, uneven, gappy)
    assert inboxes[0]["0"].shape == (2, 3)
    assert [part.shape for part in inboxes[1]["0"]] == [(3,), (2, 2)]
    assert inboxes[2]["0"] == gappy
    assert size == 8 * (6 + 7 + 1)


def test_nothing_leaves_no_entry_and_no_weight_and_costs_only_a_header():
    inboxes, weights, size = exchange(None, np.ones(3), None)
    assert [list(inbox) for inbox in inboxes] == [[], ["0"], []]
    assert weights == [{}, {"0": 0.5}, {}]
    assert size == 24


@pytest.mark.parametrize(
    "payload", ["x", 1.0, {"a": "b"}, {1: np.ones(2)}, {"a": object()}, {1, 2}]
)
def test_anything_else_is_refused(payload):
    with pytest.raises(af.RunError, match="send"):
        exchange(payload)


def penalty(random, d, size=1.0):
    root = random.normal(size=(d, d)) * 10 ** random.uniform(-1, 0, d)
    return size * root @ root.T


@given(st.integers(0, 10**6))
def test_a_matrix_ridge_meets_the_optimality_conditions_of_any_built_in_cost(seed):
    random = np.random.default_rng(seed)
    case = draw_case(random, 1)
    cost, found = case.cost(), None
    w, R = random.normal(size=cost.dimension), penalty(random, cost.dimension)
    for ridge in (R, 1.01 * R, R, 0.5, 30 * R, R / 30):
        w = w + 0.01 * random.normal(size=len(w))
        found = cost.solve(w, found, ridge)
        x, pull = found.x, np.dot(ridge, found.x)
        assert max(case.flaws(x, w - pull)) < 1e-9
        assert found.conjugate == pytest.approx(w @ x - cost.value(x) - x @ pull / 2, abs=1e-9)


@pytest.mark.parametrize("radius", [100, 0.3])
def test_a_matrix_ridge_is_exact_in_many_dimensions_too(radius):
    random = np.random.default_rng(0)
    case = Case("logistic", *draw_data(random, "logistic", 50, 90), 0.0, 0.0, (af.Ball(0, radius),))
    cost, found, R = case.cost(), None, penalty(random, 90, 0.1) + np.eye(90)
    for factor in (1, 1.05, 1.1, 1e4, 1):
        w = random.normal(size=90)
        found = cost.solve(w, found, factor * R)
        assert max(case.flaws(found.x, w - factor * R @ found.x)) < 1e-10


@pytest.mark.parametrize("kind", ["cvxpy", "projection", "subclass"])
def test_a_cost_without_a_hessian_takes_a_matrix_ridge_all_the_same(kind):
    random, x = np.random.default_rng(0), cp.Variable(3)
    plain = af.Quadratic(np.eye(3), constraint=af.Box(lower=0))
    cost = {
        "cvxpy": lambda: af.CvxpyCost(x, cp.sum_squares(x) / 2, [x >= 0], modulus=1),
        "projection": lambda: af.Custom(
            3, plain.value, plain.gradient, modulus=1, project=plain.project
        ),
        "subclass": lambda: Opaque(plain),
    }[kind]()
    w, R = np.array([2.0, -1.0, 0.5]), penalty(random, 3, 10)
    expected = af.Quadratic(np.eye(3) + R, constraint=af.Box(lower=0)).solve(w)
    found = cost.solve(w, None, R)
    assert found.converged and not cost.has_hessian
    np.testing.assert_allclose(found.x, expected.x, atol=1e-9)
    assert found.conjugate == pytest.approx(expected.conjugate)


@pytest.mark.parametrize(
    ("ridge", "message"),
    [(np.ones(2), "np.diag"), (-np.eye(2), "semidefinite"), (np.diag([1.0, 0]), "strongly convex")],
)
def test_a_matrix_that_is_no_ridge_is_refused(ridge, message):
    with pytest.raises(af.InputError, match=message):
        af.Squared([[1.0, 0]], [1]).solve(np.ones(2), None, ridge)


def test_curvature_adds_the_multiplier_of_a_ball_that_binds():
    node = af.Local("a", af.Quadratic(2 * np.eye(2), constraint=af.Ball(0, 1)), ())
    node.x = node.minimise(np.array([10.0, 0]), np.eye(2))
    np.testing.assert_allclose(node.curvature(), (2 + 7) * np.eye(2))
    assert af.Local("a", Opaque(node.cost), ()).curvature() is None
