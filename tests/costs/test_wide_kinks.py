"""L1 terms and constraints on more features than the general solver takes."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import ElasticNet

import asyncfdgm as af
from asyncfdgm.costs.solvers import newton
from tests.costs.cases import Case


@pytest.fixture(scope="module", autouse=True)
def no_general_solver():
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(newton, "minimise")
        yield


def regression(rows, d, per_row, seed=0):
    random = np.random.default_rng(seed)
    columns = random.integers(d, size=(rows, per_row)).ravel()
    entries = random.normal(size=len(columns)), (np.repeat(range(rows), per_row), columns)
    A = sparse.csr_array(entries, (rows, d))
    return A, A @ (random.normal(size=d) * (random.random(d) < 0.1)) + random.normal(size=rows) / 9


def elastic_net(A, y, l1, l2):
    model = ElasticNet(l1 + l2, l1_ratio=l1 / (l1 + l2), fit_intercept=False, tol=1e-14)
    A = sparse.csc_matrix(A)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return model.set_params(max_iter=100_000).fit(A, y).coef_


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_any_loss_meets_the_optimality_conditions_cold_and_warm(seed):
    """Tiny moduli, repeated columns and scales far apart are all among them."""
    random = np.random.default_rng(seed)
    rows, d = random.choice([1, 20, 100, 450]), random.choice([330, 900])
    A, y = regression(rows, d, random.choice([3, 40]), seed)
    A = A.toarray() * 10 ** random.uniform(-1, 1, d)
    A[:, 0] = A[:, 1]
    loss = random.choice(["logistic", "squared", "huber"])
    y = np.where(y > 0, 1.0, -1.0) if loss == "logistic" else y
    lower, upper = [(-np.inf, np.inf), (0, np.inf), (-0.05, 0.1), (0.01, 1)][random.integers(4)]
    l1 = 10 ** random.uniform(-3, -1) * (lower < 0 or random.random() < 0.5)
    case = Case(loss, A, y, 10 ** random.uniform(-5, -1), l1, (af.Box(lower, upper),), 1 / rows)
    cost, found, w = case.cost(), None, np.zeros(d)
    for move, ridge in ((0, 0), (1e-3, 0), (1e-2, 0.1)):
        w = w + move * l1 * random.normal(size=d)
        found = cost.solve(w, found, ridge)
        step = 1 / (cost.smoothness + ridge)
        slope = A.T @ case.slopes(found.x) / rows + (case.l2 + ridge) * found.x - w
        ahead = found.x - step * slope
        again = np.clip(np.sign(ahead) * np.maximum(abs(ahead) - step * l1, 0), lower, upper)
        assert found.converged and lower <= found.x.min() and found.x.max() <= upper
        np.testing.assert_allclose(again, found.x, atol=1e-12 * (1 + np.linalg.norm(found.x)))


@pytest.mark.parametrize("l1", [0, 0.01])
@pytest.mark.parametrize(
    "constraints",
    [
        [af.Halfspace(1, -2)],
        [af.Halfspace(1, -2), af.Halfspace(-1, 2)],
        [af.Ball(0, 0.5), af.Box(-0.05, 0.1)],
        [af.Ball(0.01, 0.5), af.Halfspace(1, -2)],
    ],
    ids=["halfspace", "equality", "ball and box", "ball and halfspace"],
)
def test_balls_and_halfspaces_bind_beside_the_kinks(constraints, l1):
    A, y = regression(30, 330, 20)
    case = Case("squared", A.toarray(), y, 0.05, l1, tuple(constraints))
    found = case.cost().solve(w := np.full(330, 1e-3))
    assert found.converged and max(case.flaws(found.x, w)) < 1e-11
    free = Case("squared", A, y, 0.05, l1).cost().solve(w).x
    assert case.cost().violation(free) > 0.01
    assert case.cost().violation(case.cost().project(free)) < 1e-12


def test_three_that_bind_are_refused_where_no_matrix_would_fit():
    d = 20_000
    sides = [af.Halfspace(np.eye(1, d, k)[0] + 1e-3, -1) for k in range(3)]
    with pytest.raises(af.InputError, match="at most 2 balls or halfspaces bind"):
        af.Squared(sparse.eye_array(2, d), [1, 2], l2=1, constraint=sides)


@pytest.mark.parametrize("even", [True, False], ids=["one table", "weights that differ"])
def test_the_central_lasso_with_more_features_than_rows_is_scikit_learns(even):
    A, y = regression(120, 16_000, 400)
    costs = [af.Squared(A[k::2], y[k::2], weight=1 / 120, l1=0.05) for k in range(2)]
    if not even:
        costs[1] = af.Squared(A[1::2] / 2, y[1::2] / 2, weight=4 / 120, l1=0.05)
    ours, theirs = af.optimum(costs), elastic_net(A, y, 0.1, 0)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert np.array_equal(ours == 0, theirs == 0) and 20 < np.count_nonzero(ours) <= 120


def test_an_elastic_net_on_40000_features_needs_no_square_matrix_and_counts_its_zeros():
    A, y = regression(90, 40_000, 30)
    options = {"weight": 1 / 90, "l1": 0.01 / 3, "l2": 0.1 / 3}
    tracemalloc.start()
    costs = {i: af.Squared(A[i::3], y[i::3], **options) for i in range(3)}
    result = af.solve(costs, af.topology("ring", 3), af.AdaptiveAdmm(), tolerance=1e-16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theirs = elastic_net(A, y, 0.01, 0.1)
    assert result.status == "converged" and peak < 200 * 8 * 40_000
    np.testing.assert_allclose(result.x, theirs, atol=1e-7)
    assert np.array_equal(result.x == 0, theirs == 0)
    assert result.zeros == np.sum(theirs == 0) < 39_950


def test_a_rough_trial_is_as_good_as_the_safeguard_needs():
    A, y = regression(60, 500, 30)
    cost, random = af.Logistic(A, y > 0, l2=1e-2, l1=1e-3), np.random.default_rng(1)
    here = cost.solve(w := np.zeros(500))
    for size in (1e-3, 1e-5):
        step = size * random.normal(size=500)
        rough, exact = cost.trial_solution(w + step, here), cost.solve(w + step)
        excess = exact.conjugate - here.conjugate - here.x @ step
        assert abs(rough.conjugate - exact.conjugate) < 1e-6 * excess
