"""The softmax loss, against scikit-learn, CVXPY and differences."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import asyncfdgm as af
from asyncfdgm.costs.solvers.designs import SparseDesign

RING = nx.cycle_graph(3)


def draw(rows, d, classes, density=1.0, seed=0):
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, d)) * (random.random((rows, d)) < density)
    scores = A @ random.normal(size=(d, classes)) + random.gumbel(size=(rows, classes))
    return A, np.concatenate([np.arange(classes), scores.argmax(axis=1)[classes:]])[:rows]


def fitted(A, y, l2, weights=None):
    total = len(y) if weights is None else weights.sum()
    model = LogisticRegression(C=1 / (l2 * total), fit_intercept=False, solver="newton-cg")
    return model.set_params(tol=1e-13).fit(A, y, weights)


@given(seed=st.integers(0, 10**6), classes=st.integers(2, 5), centred=st.booleans())
def test_the_derivatives_are_those_of_the_value(seed, classes, centred):
    random = np.random.default_rng(seed)
    A, y = draw(9, 3, classes, 0.7, seed)
    rows = SparseDesign(sparse.csr_array(A), random.normal(size=3)) if centred else A
    cost = af.Softmax(rows, y, l2=0.1, sample_weight=random.random(9))
    x, moves = random.normal(size=3 * classes), 1e-5 * np.eye(3 * classes)
    slopes = [(cost.value(x + move) - cost.value(x - move)) / 2e-5 for move in moves]
    bends = np.array([(cost.gradient(x + move) - cost.gradient(x - move)) / 2e-5 for move in moves])
    np.testing.assert_allclose(cost.gradient(x), slopes, atol=1e-8)
    np.testing.assert_allclose(cost.hessian(x), bends, atol=1e-8)
    np.testing.assert_allclose(cost.curvature(x).dot(x) + 0.1 * x, bends @ x, atol=1e-7)
    np.testing.assert_allclose(cost.curvature(x).diagonal() + 0.1, bends.diagonal(), atol=1e-8)
    assert np.linalg.eigvalsh(bends)[-1] <= cost.smoothness + 1e-8
    halves = [cost.batch_gradient(x, slice(first, first + 3)) for first in (0, 3, 6)]
    np.testing.assert_allclose(np.mean(halves, axis=0), cost.gradient(x), atol=1e-12)


def test_huge_scores_do_not_overflow():
    cost = af.Softmax([[1.0], [1.0]], [0, 2], classes=3)
    x = np.array([1e4, 0, -1e4])
    assert cost.value(x) == 1e4 and cost.gradient(x).tolist() == [0.5, 0, -0.5]


@pytest.mark.parametrize(
    "shape",
    [(60, 4, 3, 1), (90, 30, 4, 1), (200, 40, 12, 1), (80, 400, 3, 0.05)],
    ids=["chords", "a factor", "products", "sparse and wide"],
)
def test_the_optimum_with_weights_is_scikit_learns(shape):
    A, y = draw(*shape)
    weights = np.random.default_rng(1).random(len(y))
    options = {"weight": 1 / weights.sum(), "l2": 0.01 / 2}
    parts = [(sparse.csr_array(A[k::2]), y[k::2], weights[k::2]) for k in range(2)]
    costs = [af.Softmax(A, y, sample_weight=own, **options) for A, y, own in parts]
    theirs = fitted(A, y, 0.01, weights).coef_.ravel()
    np.testing.assert_allclose(af.optimum(costs), theirs, atol=1e-9)


@pytest.mark.parametrize("d", [3, 85], ids=["narrow", "on the free entries"])
def test_an_l1_term_and_constraints_agree_with_cvxpy(d):
    cp = pytest.importorskip("cvxpy")
    A, y = draw(16, d, 4)
    sets = [af.Box(-0.2, 1), af.Ball(0, 0.6)]
    ours = af.optimum([af.Softmax(A, y, l2=0.1, l1=0.02, constraint=sets)])
    X = cp.Variable((4, d))
    scores = A @ X.T
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(np.eye(4)[y], scores))
    total = loss / 16 + 0.05 * cp.sum_squares(X) + 0.02 * cp.sum(cp.abs(X))
    cp.Problem(cp.Minimize(total), [X >= -0.2, cp.norm(X, "fro") <= 0.6]).solve("CLARABEL")
    np.testing.assert_allclose(ours, X.value.ravel(), atol=2e-4)
    assert 0 in ours and np.linalg.norm(ours) == pytest.approx(0.6)


@pytest.mark.parametrize("l1", [0, 1e-3])
def test_many_classes_need_no_matrix_of_all_coefficients(l1):
    A, y = draw(300, 50, 60)
    tracemalloc.start()
    costs = {i: af.Softmax(A[i::3], y[i::3], l2=0.02, l1=l1, weight=1 / 300) for i in RING}
    result = af.solve(costs, RING, af.AdaptiveAdmm(), tolerance=1e-8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged" and peak < 8 * 3000**2 / 10


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.FdgmQN(), af.Diging(0.5)], ids=repr)
def test_nodes_that_lack_classes_or_rows_fit_and_predict_them_all(method, tmp_path):
    A, y = draw(60, 2, 3)
    frame, y = pd.DataFrame(A, columns=["u", "v"]), np.array(["b", "10", "9"])[y]
    own = {0: y != "b", 1: y == "b", 2: y == ""}
    costs = {n: af.Softmax(frame[r], y[r], l2=0.1 / 3, weight=1 / 60) for n, r in own.items()}
    af.solve(costs, RING, method, tolerance=1e-14, out=tmp_path)
    result, model = af.load(tmp_path), fitted(A, y, 0.1)
    np.testing.assert_allclose(result.x, model.coef_.ravel(), atol=1e-6)
    assert result.predict(frame[["v", "u"]]).tolist() == model.predict(A).tolist()
    np.testing.assert_allclose(result.predict(A, scores=True), A @ model.coef_.T, atol=1e-5)
    assert list(result.coefficients) == ["10", "9", "b"]
    assert result.coefficients["9"]["v"] == result.x[3]


def test_class_weights_are_row_weights():
    A, y = draw(30, 2, 3)
    x = np.arange(6.0)
    for given_, factors in (({2: 5}, np.array([1, 1, 5])), ("balanced", 1 / np.bincount(y))):
        expected = af.Softmax(A, y, sample_weight=factors[y]).value(x)
        assert af.Softmax(A, y, class_weight=given_).value(x) == pytest.approx(expected)


def test_without_a_penalty_there_is_no_single_optimum_but_the_fit_is_found():
    A, y = draw(90, 2, 3)
    costs = {i: af.Softmax(A[i::3], y[i::3]) for i in RING}
    result = af.solve(costs, RING, af.FdgmQN())
    rows = result.x.reshape(3, 2)
    assert result.status == "converged" and result.optimum is None
    np.testing.assert_allclose(rows - rows.mean(axis=0), fitted(A, y, 1e-12).coef_, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda A: af.Logistic(A, [0, 1, 2]), "use Softmax"),
        (lambda A: af.Softmax(A, [0, 1, 3], classes=3), "the label 3, which classes lacks"),
        (lambda A: af.Softmax(A, ["a", None, "b"]), r"y\[1\] is None"),
        (lambda A: af.Softmax(A, [0, np.nan, 1]), r"y\[1\] is nan"),
        (lambda A: af.Softmax(A, [0, 0, 1], constraint=af.Box([0] * 9)), "set classes"),
        (lambda A: af.Softmax(A, np.eye(3)), "must be a vector"),
        (lambda A: af.Softmax(A, [0, 1, 2], classes=10**9), "limit of 1,000 classes"),
        (lambda A: af.optimum([af.Softmax(A, [0, 1, 2], class_weight={3: 1})]), "the label 3"),
        (lambda A: af.optimum([af.Softmax(A, [0, 1, 2]), af.Softmax(A, [*"abc"])]), "one kind"),
        (
            lambda A: af.optimum([af.Softmax(A, [0, 1, 1], classes=2), af.Softmax(A, [1, 2, 2])]),
            "Node 0 lacks the class 2",
        ),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(af.InputError, match=words):
        make(np.eye(3))
