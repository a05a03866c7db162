import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.tables import read_table
from tests.files.sources import file

SPARSE = "# comment\n-1\n+1 qid:4 3:-2 1:0.5 # remark\n1 2:1e3 \n"


@pytest.mark.parametrize("content", [SPARSE, gzip.compress(SPARSE.encode("utf-16"), mtime=0)])
def test_sparse_rows_become_a_sparse_table(content):
    table = read_table(file(content), classes=True)
    assert table.features.toarray().tolist() == [[0, 0, 0], [0.5, 0, -2], [0, 1000, 0]]
    assert table.target.tolist() == [-1, 1, 1]


@pytest.mark.parametrize("zero_based", [True, False])
def test_file_from_scikit_learn_reads_back(zero_based):
    datasets = pytest.importorskip("sklearn.datasets")
    generator = np.random.default_rng(0)
    features, target = generator.integers(-1, 2, (30, 5)) / 4, generator.integers(99, size=30) / 8
    written = io.BytesIO()
    datasets.dump_svmlight_file(features, target, written, zero_based=zero_based)
    table = read_table(file(written.getvalue()), classes=False)
    assert np.array_equal(table.features.toarray(), features)
    assert np.array_equal(table.target, target)


def test_part_of_a_data_set_takes_its_width_and_classes_from_the_keys():
    table = read_table(file("-1 1:5 2:6\n"), classes=True, labels=(-1, 1), features=4, ignore=[2])
    assert (table.features.toarray().tolist(), table.target.tolist()) == ([[5, 0, 0]], [-1])
    assert table.names == ("feature 1", "feature 3", "feature 4")


def test_rows_with_gaps_are_dropped_on_request():
    table = read_table(file(SPARSE + "1 1:nan\n? 1:1\n"), classes=True, missing="drop")
    assert (len(table.target), table.dropped) == (3, 2)


@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        ("1 1000000000:1", {}, "line 5, feature 1000000000: over the limit"),
        ("1 1000001:1", {}, "line 5, feature 1000001: over the limit of 1,000,000 features"),
        ("1 0:1 1000000:1", {}, "line 5, feature 1000001: over the limit"),
        ("", {"features": 1_000_001}, "`features`: over the limit"),
        ("1 4:1", {"features": 3}, "line 5.*`features` is 3"),
        ("1 1:1 1:2", {}, "line 5, column 3: index 1 is there twice"),
        ("1 1:1 7", {}, "line 5, column 3"),
        ("1 -1:1", {}, "line 5, column 2"),
        ("1 1:inf", {}, "line 5, column 2"),
        ("1 1:nan", {}, "line 5, column 2: a missing value"),
        ("1:1 2:1", {}, "line 5, column 1: the row has no target"),
        ("2 1:1", {}, "line 5, column 1: '2' is a third class"),
        ("", {"node_column": 2}, "LIBSVM"),
        ("", {"ignore": [9]}, "last index is 3"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_row_is_refused_with_its_place(row, keys, message):
    with pytest.raises(InputError, match=message):
        read_table(file(SPARSE + row), classes=True, **keys)


@pytest.mark.parametrize("comment", ["", "# for the careful parser\n"])
@pytest.mark.parametrize(
    ("ignore", "indices", "values"), [((), [0, 2, 4], [3, 2, 7]), ((1, 4), [1, 2], [2, 7])]
)
def test_rows_are_sorted_and_hold_no_zeros(comment, ignore, indices, values):
    source = file(comment + "1 3:2 2:0 1:3\n0 4:-0.0 5:7\n")
    features = read_table(source, classes=True, ignore=ignore).features
    assert isinstance(features, csr_array)
    assert (features.indices.tolist(), features.data.tolist()) == (indices, values)
    assert (features.dtype, features.indices.dtype, features.indptr.dtype) == ("f8", "i4", "i4")


def test_million_features_stay_sparse():
    table = read_table(file("1 1000000:2\n0 1:3 7:1\n" * 10_001), classes=True, ignore=[7])
    assert (table.features.shape, table.features.nnz) == ((20_002, 999_999), 20_002)
    assert (table.features[0, 999_998], table.names[-1]) == (2, "feature 1000000")


def test_pairs_past_the_limit_are_refused_before_any_is_parsed(monkeypatch):
    monkeypatch.setattr(limits, "NON_ZEROS", replace(limits.NON_ZEROS, most=3))
    assert read_table(file(SPARSE + "# a:b\n"), classes=True).features.nnz == 3
    with pytest.raises(InputError, match=r"f, line 6: over the limit of 3 non-zeros.*Use fewer"):
        read_table(file(SPARSE + "1 oops\n1 1:1\n"), classes=True)
