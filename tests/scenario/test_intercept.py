"""By default no penalty drags the intercept away from where the data puts it."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn import linear_model
from sklearn.datasets import dump_svmlight_file

import asyncfdgm as af

RANDOM = np.random.default_rng(0)
X = RANDOM.normal([3, -4, 0], [2, 0.5, 1], (48, 3))
Y = 5000 + X @ [1, 3, 0] + RANDOM.normal(size=48)
CLASSES = np.digitize(Y, np.quantile(Y, [0.15, 0.4]))


@pytest.fixture
def fit(tmp_path):
    def run(X, y, *, sparse=False, rounds=3000, **problem):
        if sparse:
            dump_svmlight_file(X, y, str(path := tmp_path / "d.svm"), zero_based=False)
            problem["features"] = X.shape[1]
        else:
            header = ",".join([*(f"f{n}" for n in range(X.shape[1])), "y"])
            np.savetxt(path := tmp_path / "d.csv", np.c_[X, y], "%.17g", ",", "\n", header, "", "")
        ring = {"topology": {"kind": "ring", "nodes": 3}}
        keys = {"problem": {"data": path, **problem}, "network": ring, "rounds": rounds}
        return af.run_scenario(keys | {"method": {"name": "admm-adaptive"}, "tolerance": 1e-14})

    return run


def standardised(X):
    return (X - X.mean(0)) / np.where(X.std(0) > 0, X.std(0), 1)


def test_the_default_regression_is_scikit_learns_ridge(fit):
    ridge = linear_model.Ridge(alpha=0.01 * 48).fit(standardised(X), Y)
    result = fit(X, Y, loss="squared")
    *slopes, intercept = result.coefficients.values()
    assert X @ slopes + intercept == pytest.approx(ridge.predict(standardised(X)), abs=1e-6)
    assert not result.notes


def test_l1_alone_is_scikit_learns_lasso_on_unscaled_features(fit):
    lasso = linear_model.Lasso(0.3, tol=1e-14).fit(X, Y)
    result = fit(X, Y, loss="squared", l1=0.3, l2=0, standardize=False)
    assert [*result.coefficients.values()] == pytest.approx([*lasso.coef_, lasso.intercept_], 1e-5)


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_a_strong_l1_term_leaves_the_shares_of_the_classes(fit, loss):
    y = CLASSES if loss == "softmax" else np.minimum(CLASSES, 1)
    result = fit(X, y, loss=loss, l1=2, l2=0)
    *slopes, levels = result.x.reshape(-1, 4).T
    odds = np.exp(levels if loss == "softmax" else [0, *levels])
    assert result.status == "converged" and not np.any(slopes)
    assert odds / odds.sum() == pytest.approx(np.bincount(y) / 48, abs=1e-5)


@pytest.mark.parametrize(
    ("loss", "keys"),
    [
        ("logistic", {}),
        ("logistic", {"l1_on_intercept": True}),
        ("logistic", {"intercept": False}),
        ("logistic", {"constraint": [{"kind": "ball", "radius": 0.9, "center": 0.01}]}),
        ("softmax", {}),
        ("huber", {"constraint": [{"kind": "box", "upper": 0.3}]}),
        ("squared", {"center_target": False, "l1_on_intercept": True}),
    ],
)
@pytest.mark.parametrize("width", [3, 330])
def test_the_optimum_is_that_of_cvxpy(fit, loss, keys, width):
    rows = np.c_[X, np.random.default_rng(1).binomial(1, 0.03, (48, width - 3))]
    y = {"logistic": np.minimum(CLASSES, 1), "softmax": CLASSES}.get(loss, Y - 4990)
    result = fit(rows, y, sparse=width > 3, rounds=1, loss=loss, l1=0.05, l2=0.02, **keys)
    A = np.c_[standardised(rows), np.ones((48, keys.get("intercept", 1) * 1))]
    x = cp.Variable((A.shape[1], 3 if loss == "softmax" else 1))
    scores, target = A @ x, y - y.mean() * keys.get("center_target", True)
    total = {
        "logistic": lambda: cp.sum(cp.logistic(cp.multiply(1 - 2 * y, scores[:, 0]))),
        "softmax": lambda: cp.sum(cp.log_sum_exp(scores, axis=1) - scores[np.arange(48), y]),
        "huber": lambda: cp.sum(cp.huber(scores[:, 0] - target)) / 2,
        "squared": lambda: cp.sum_squares(scores[:, 0] - target) / 2,
    }[loss]()
    penalised = x if keys.get("l1_on_intercept") else x[:width]
    penalty = 0.05 * cp.sum(cp.abs(penalised)) + 0.01 * cp.sum_squares(x)
    sets = {"ball": cp.norm(x - 0.01, "fro") <= 0.9, "box": x <= 0.3}
    held = [sets[each["kind"]] for each in keys.get("constraint", [])]
    cp.Problem(cp.Minimize(total / 48 + penalty), held).solve(cp.CLARABEL)
    assert result.optimum == pytest.approx(x.value.T.ravel(), abs=3e-4)


def test_each_window_has_its_own_level(fit):
    y = Y + 1000 * (np.arange(48) >= 24)
    result = fit(X, y, loss="squared", l1=0.1, l2=0, window=24, every=150, rounds=None)
    lasso = linear_model.Lasso(0.1, tol=1e-14).fit(standardised(X[24:]), y[24:])
    *slopes, intercept = result.coefficients.values()
    assert X[24:] @ slopes + intercept == pytest.approx(lasso.predict(standardised(X[24:])))


@pytest.mark.parametrize(
    "constraint",
    [
        {"kind": "box", "lower": 0},
        {"kind": "ball", "radius": 3},
        {"kind": "halfspace", "normal": -1, "offset": 0},
    ],
)
def test_without_standardising_a_constraint_is_in_the_datas_units(fit, constraint):
    x = np.arange(12.0)[:, None]
    result = fit(x, 2 * x + 1, loss="squared", l2=0, standardize=False, constraint=[constraint])
    assert [*result.coefficients.values()] == pytest.approx([2, 1], abs=1e-5)


def test_gross_outliers_do_not_set_the_level_of_a_huber_fit(fit):
    y = np.where(np.arange(48) < 2, -99999, Y)
    *slopes, intercept = fit(X, y, loss="huber").coefficients.values()
    assert np.sqrt(np.mean((X @ slopes + intercept - Y) ** 2)) < 1.2
    by_mean = fit(X, y, loss="huber", center_target="mean")
    assert np.mean(by_mean.predict(X)) - by_mean.x[-1] == pytest.approx(y.mean())


def test_a_weight_for_each_column_serves_classes_that_a_node_lacks():
    A, l1 = np.c_[X, np.ones(48)], [9, 9, 9, 0]
    costs = [af.Softmax(A[k == CLASSES], [k] * sum(k == CLASSES), l1=l1, l2=0.1) for k in (0, 1)]
    costs.append(af.Softmax(A, CLASSES, l1=l1))
    *slopes, levels = af.optimum(costs).reshape(3, 4).T
    assert not np.any(slopes) and levels.all()
    for wrong, message in {(1, 1): "2 entries", (1, -1, 1, 1): r"l1\[1\] is negative"}.items():
        with pytest.raises(af.InputError, match=message):
            af.Squared(A, Y, l1=wrong)
