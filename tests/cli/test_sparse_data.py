"""LIBSVM files, from the file to the report."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import asyncfdgm as af


@pytest.fixture
def words(tmp_path, scenario):
    """150 rare words, one that is in nearly every row, and one in none."""
    random = np.random.default_rng(0)
    rows = random.integers(1, 4, (80, 152)) * (random.random((80, 152)) < 0.05)
    rows[:, 0], rows[:, 1], rows[0, -1] = 1000 + random.integers(3, size=80), 0, 1
    classes = random.integers(1, 4, 80)
    dump_svmlight_file(rows, classes, str(tmp_path / "words.svm"), zero_based=False)
    np.savetxt(tmp_path / "words.csv", np.column_stack([rows, classes]), "%d", ",")
    return classes


@pytest.mark.parametrize("standardize", ["true", "false"])
@pytest.mark.parametrize("method", ["admm", "fdgm-qn"])
def test_a_sparse_file_gives_the_answers_of_the_dense_one(
    cli, scenario, words, method, standardize
):
    keys = [f"method.name={method}", f"problem.standardize={standardize}", "rounds=6"]
    thin, full = (
        cli("run", scenario, "--json", set=[*keys, f"problem.data=words.{kind}"]).json
        for kind in ("svm", "csv")
    )
    for field in ("optimum", "x", "rmse", "objective"):
        np.testing.assert_allclose(thin[field], full[field], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(
        *(list(each["coefficients"].values()) for each in (thin, full)), rtol=1e-6, atol=1e-8
    )


def test_other_labels_drops_rows_or_counts_them_as_negative(cli, scenario, words):
    keys = ["problem.data=words.svm", "problem.loss=logistic", "problem.labels=[1, 2]"]
    assert "other_labels" in cli("check", scenario, set=keys).err
    for choice, samples in (("drop", np.sum(words < 3)), ("negative", 80)):
        checked = cli("check", scenario, "--json", set=[*keys, f"problem.other_labels={choice}"])
        assert checked.json["samples"] == samples


@pytest.mark.usefixtures("blank_figures")
def test_sixty_thousand_coefficients_are_stored_whole_and_shown_largest_first(
    cli, scenario, tmp_path
):
    rows = sparse.lil_matrix((8, 60_000))
    rows[range(8), range(59_992, 60_000)] = 1
    dump_svmlight_file(rows, [1, 2, 3, -90, 5, 6, 7, 8], str(tmp_path / "w.svm"), zero_based=False)
    keys = ["problem.data=w.svm", "problem.standardize=false", "problem.intercept=false"]
    ran = cli("run", scenario, "--out", tmp_path / "out", set=[*keys, "method.name=fdgm-qn"])
    assert "59996" in ran.out.split("own units, the largest 40 of 60,000\n")[1].splitlines()[1]
    assert af.load(tmp_path / "out").x[59_995] == pytest.approx(-90 / 1.8, rel=1e-4)
    assert cli("report", tmp_path / "out").status == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert "own units, the largest 100 of 60,000" in page
    assert len(page) < 1_000_000
