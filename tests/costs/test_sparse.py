"""Sparse rows, and each algebra that the oracle picks by their shape."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import asyncfdgm as af
from asyncfdgm.costs.solvers import curvature, linear
from asyncfdgm.costs.solvers.designs import DenseDesign, SparseDesign
from tests.costs.cases import Case

# Rows, features and the share of entries that are not zero.
SHAPES = {
    linear.Cholesky: (400, 70, 0.1),
    curvature.Woodbury: (30, 300, 0.1),
    curvature.ConjugateGradients: (600, 700, 0.01),
}


def draw(rows, d, density, seed=0):
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, d)) * (random.random((rows, d)) < density)
    return A, np.where(A @ random.normal(size=d) + random.normal(size=rows) > 0, 1.0, -1.0)


@pytest.mark.parametrize("radius", [None, 0.5])
@pytest.mark.parametrize("loss", ["logistic", "squared", "huber"])
@pytest.mark.parametrize("algebra", SHAPES, ids=lambda algebra: algebra.__name__)
def test_each_algebra_meets_the_optimality_conditions_cold_and_warm(algebra, loss, radius):
    A, y = draw(*SHAPES[algebra])
    ball, d = (af.Ball(0.01, radius),) if radius else (), A.shape[1]
    cost = Case(loss, sparse.csr_array(A), y, 0.02, constraints=ball).cost()
    assert type(cost.inverse_hessian(np.zeros(d), 0.0)) is algebra
    judge, random = Case(loss, A, y, 0.02, constraints=ball), np.random.default_rng(1)
    found, w = None, np.zeros(d)
    for move, ridge in ((0.05, 0), (1e-2, 0), (1e-5, 0), (1e-3, 2.0), (0.2, 0)):
        w = w + move * random.normal(size=d)
        found = cost.solve(w, found, ridge)
        assert found.converged
        assert max(judge.flaws(found.x, w, ridge)) < 1e-13


@pytest.mark.parametrize("algebra", SHAPES, ids=lambda algebra: algebra.__name__)
def test_a_rough_trial_is_as_good_as_the_safeguard_needs(algebra):
    A, y = draw(*SHAPES[algebra])
    cost, random = af.Logistic(sparse.csr_array(A), y, l2=1e-3), np.random.default_rng(1)
    here = cost.solve(w := np.zeros(A.shape[1]))
    for size in (1e-3, 1e-5):
        step = size * random.normal(size=len(w))
        rough, exact = cost.trial_solution(w + step, here), cost.solve(w + step)
        excess = exact.conjugate - here.conjugate - here.x @ step
        assert abs(rough.conjugate - exact.conjugate) < 1e-6 * excess
        np.testing.assert_allclose(cost.solve(w + step, rough).x, exact.x, atol=1e-11)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok"])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
def test_every_sparse_format_gives_the_dense_answer_with_kinks_too(kind, form):
    A, y = draw(60, 80, 0.2)
    options = {"l2": 0.01, "l1": 0.01, "constraint": [af.Box(-0.1, 1), af.Halfspace(1, 0.5)]}
    answers = [
        af.optimum([af.Logistic(each, y, **options)]) for each in (A, kind(A).asformat(form))
    ]
    np.testing.assert_allclose(*answers, atol=1e-12)
    assert {0, -0.1} < set(answers[1])  # the l1 term and the box both bind


@given(
    seed=st.integers(0, 10**6), rows=st.integers(1, 30), d=st.integers(2, 40), centred=st.booleans()
)
def test_a_sparse_design_acts_as_the_matrix_that_it_stands_for(seed, rows, d, centred):
    random = np.random.default_rng(seed)
    A, signs = draw(rows, d, random.uniform(0, 1), seed)
    offset = random.normal(size=d) if centred else None
    ours = SparseDesign(sparse.csr_array(A), offset).signed(signs)
    whole = signs[:, None] * (A - offset if centred else A)
    x, weights = random.normal(size=d), random.random(rows)
    gram = whole.T @ np.diag(weights) @ whole
    for design in (ours, DenseDesign(whole)):
        for found, expected in (
            (design.dot(x), whole @ x),
            (design.combine(2.0, weights, 3.0, x), 2 * whole.T @ weights + 3 * x),
            (design.back(design.dot(np.eye(d))), whole.T @ whole),
            (design.gram(weights), gram),
            (design.gram_diagonal(weights), gram.diagonal()),
            (design.kernel, whole @ whole.T),
            (design.norm(), np.linalg.norm(whole, 2)),
        ):
            np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_wide_problem_needs_no_square_matrix_and_agrees_with_scikit_learn():
    random, rows, d = np.random.default_rng(0), 900, 50_000
    A = sparse.random_array((rows, d), density=4e-4, format="csr", rng=random)
    A += sparse.eye_array(rows, d, format="csr")
    y = random.choice([-1.0, 1.0], rows)
    tracemalloc.start()
    costs = {i: af.Logistic(A[i::3], y[i::3], l2=0.01 / 3, weight=1 / rows) for i in range(3)}
    result = af.solve(costs, af.topology("ring", 3), af.FdgmQN(), tolerance=1e-14)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    model = LogisticRegression(
        C=1 / (0.01 * rows), fit_intercept=False, solver="newton-cg", tol=1e-12
    )
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, model.fit(A, y).coef_[0], atol=1e-7)
    assert peak < 8 * rows * d / 2  # half of the rows made dense
