"""Tables with several classes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LogisticRegression
from sklearn.utils import compute_sample_weight

import asyncfdgm as af

RANDOM = np.random.default_rng(0)
FEATURES = RANDOM.normal(size=(90, 2)) * [1, 30] + [5, 0]
CODES = np.digitize(FEATURES @ [1, 0.03] + RANDOM.normal(size=90), [4, 6])
TABLE = pd.DataFrame({"u": FEATURES[:, 0], "v": FEATURES[:, 1], "y": np.array([*"cab"])[CODES]})


def scenario(data, **problem):
    return {
        "tolerance": 1e-14,
        "problem": {"data": data, "loss": "softmax", "l2": 0.1, "split": "dirichlet", **problem},
        "network": {"topology": {"kind": "ring", "nodes": 4}},
        "method": {"name": "admm-adaptive"},
    }


def saved(folder, table=TABLE, name="data.csv"):
    table.to_csv(folder / name, index=False)
    return folder / name


def fitted(features, labels, weights=None):
    """Scikit-learn's model, and the rows as it saw them."""
    rows = np.column_stack([(features - features.mean(0)) / features.std(0), np.ones(len(labels))])
    total = len(labels) if weights is None else weights.sum()
    model = LogisticRegression(C=10 / total, fit_intercept=False, solver="newton-cg", tol=1e-13)
    return model.fit(rows, labels, weights), rows


@pytest.mark.parametrize("method", ["admm-adaptive", "fdgm-qn", "diging"])
@pytest.mark.parametrize(
    ("name", "form"), [("iris.csv", {"header": None}), ("winequality-red.csv", {"sep": ";"})]
)
def test_a_public_table_gives_scikit_learns_coefficients(shared, name, form, method):
    table = pd.read_csv(path := shared / "data" / "tables" / name, **form)
    features, labels = table.iloc[:, :-1].to_numpy(), table.iloc[:, -1].to_numpy()
    result = af.run_scenario(scenario(path), {"method.name": method, "rounds": 20_000})
    model, rows = fitted(features, labels)
    np.testing.assert_allclose(result.x, model.coef_.ravel(), atol=1e-6)
    assert result.predict(features).tolist() == model.predict(rows).tolist()


@pytest.mark.parametrize("class_weight", [None, "balanced", {"a": 3}])
def test_the_model_is_in_the_datas_units_and_scores_held_out_rows(tmp_path, class_weight):
    test = TABLE[TABLE.y != "a"]
    keys = scenario(saved(tmp_path), class_weight=class_weight, test=saved(tmp_path, test, "t.csv"))
    af.run_scenario(keys | {"record": ["test_accuracy"]}, out=tmp_path / "run")
    result = af.load(tmp_path / "run")
    model, rows = fitted(FEATURES, TABLE.y, compute_sample_weight(class_weight, TABLE.y))
    np.testing.assert_allclose(result.x, model.coef_.ravel(), atol=1e-6)
    by_hand = TABLE[["u", "v"]].assign(intercept=1) @ pd.DataFrame(result.coefficients)
    np.testing.assert_allclose(by_hand[[*"abc"]], model.decision_function(rows), atol=1e-5)
    np.testing.assert_allclose(result.predict(TABLE, scores=True), by_hand, atol=1e-12)
    assert result.accuracy == model.score(rows, TABLE.y)
    assert result.test_accuracy == model.score(rows[test.index], test.y)
    assert result.history["test_accuracy"][-1] == result.test_accuracy


def test_numbers_sort_as_numbers_in_a_sparse_file_too(tmp_path):
    features = RANDOM.random((90, 80)) * (RANDOM.random((90, 80)) < 0.1)
    labels = np.array([10, -1, 9])[CODES]
    dump_svmlight_file(features, labels, str(tmp_path / "rows"), zero_based=False)
    result, (model, rows) = af.run_scenario(scenario(tmp_path / "rows")), fitted(features, labels)
    np.testing.assert_allclose(result.x, model.coef_.ravel(), atol=1e-6)
    assert result.predict(features).tolist() == model.predict(rows).tolist()


def test_labels_keep_some_classes_and_add_one_with_no_rows(tmp_path):
    keys = scenario(saved(tmp_path), labels=["z", "c", "a"], other_labels="drop")
    with pytest.warns(af.SettingsWarning, match="no row has the class 'z'"):
        result = af.run_scenario(keys)
    assert list(result.coefficients) == ["a", "c", "z"]
    assert result.dropped_rows == sum(TABLE.y == "b") and {*result.predict(TABLE)} == {"a", "c"}


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_the_command_and_the_report_list_coefficients_by_class(
    tmp_path, cli, blank_figures, classes
):
    table = TABLE[TABLE.y.isin([*classes])].replace({"a": "<a>"})
    result = af.run_scenario(scenario(saved(tmp_path, table), l1=0.25), out=tmp_path / "run")
    shown = cli("run", tmp_path / "run" / "scenario.toml").out
    page = af.write_report(tmp_path / "run").read_text("utf-8")
    assert "u (<a>)" in shown and "u (<a>)" in str(result) and "u (&lt;a&gt;)" in page
    assert f"{result.zeros} of {3 * len(classes)} entries" in shown and result.zeros
    assert "+1" not in shown and " is +1" not in page


@pytest.mark.parametrize(
    ("change", "problem", "words"),
    [
        ({}, {"loss": "logistic"}, 'third class.*loss = "softmax"'),
        ({}, {"loss": "logistic", "labels": [*"abc"]}, 'loss = "softmax"'),
        ({"y": ["A", *TABLE.y[1:]]}, {}, r"line \d+.*'a' differs from 'A' \(line 2\)"),
        ({"y": "a"}, {}, "every row has the class 'a'"),
        ({}, {"labels": [*"ab"]}, "'c' is not one of `labels`"),
        ({}, {"labels": [*"aab"]}, "two or more different"),
        ({}, {"labels": [*"ab"], "other_labels": "negative"}, "no negative class"),
        ({}, {"class_weight": {"d": 1}}, "'d' is no class"),
        ({}, {"constraint": [{"kind": "box", "lower": [0] * 3}]}, "has 9.*a row for each class"),
    ],
)
def test_a_mistake_is_named(tmp_path, change, problem, words):
    with pytest.raises(af.InputError, match=words):
        af.run_scenario(scenario(saved(tmp_path, TABLE.assign(**change)), **problem))


def test_a_quantity_is_doubted_and_past_the_limit_refused(tmp_path):
    with pytest.warns(af.SettingsWarning, match="90 rows have 90 classes"):
        af.run_scenario(scenario(saved(tmp_path, TABLE.assign(y=TABLE.u))), {"rounds": 0})
    many = pd.DataFrame({"u": np.arange(1500) % 7, "y": np.arange(1500) / 8})
    with pytest.raises(af.InputError, match=r"line 1002.*1,000 classes.*squared loss"):
        af.run_scenario(scenario(saved(tmp_path, many)))
