"""Parquet, ARFF and saved arrays are believed on their types, missing values and index."""

import datetime
import struct
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from scipy import sparse

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved

X, Y = np.arange(12.0).reshape(4, 3) ** 2 / 8, np.array([0.5, 2, -1, 3])
FRAME = pd.DataFrame({"a": X[:, 0], "y": Y})


def read(source, sheet=None, **keys):
    return read_table(source, dialect=Dialect(sheet=sheet), **{"classes": False, **keys})


def parquet(b):
    return saved(lambda f: pq.write_table(pa.table({"a": X[:, 0], "b": b, "y": Y}), f, 2))


def npz(**arrays):
    return saved(lambda f: np.savez(f, **arrays))


def mat(**arrays):
    return saved(lambda f: scipy.io.savemat(f, arrays))


def test_an_index_is_no_feature_but_a_key_can_give_it_a_part():
    index = pd.MultiIndex.from_arrays([["p", "q", "p", "q"], [7, 5, 3, 1]], names=["site", "id"])
    source = saved(FRAME.set_axis(index).to_parquet)
    table = read(source, node_column="site")
    assert (table.names, table.target.tolist(), table.holders) == (("a",), [*Y], (*"pqpq",))
    assert read(source, target="id").target.tolist() == [7, 5, 3, 1]
    assert read(source, categorical=["site"]).names == ("a", "site=p", "site=q")


@pytest.mark.parametrize(
    "source",
    [
        saved(FRAME.assign(b=pd.Categorical([10, 2, 10, 2]))[["a", "b", "y"]].to_parquet),
        saved(FRAME.assign(b=pd.Categorical([10.0, 2, 10, 2]))[["a", "b", "y"]].to_parquet),
        parquet(pa.array([10, 2, 10, 2]).dictionary_encode()),
    ],
)
def test_a_category_of_numbers_is_words(source):
    table = read(source)
    assert (table.names, table.features[:, 2].tolist()) == (("a", "b=2", "b=10"), [1, 0, 1, 0])


@pytest.mark.parametrize("words", [["EU", "NA"], ["?", "x"], ["01234", "90210"]])
@pytest.mark.parametrize("save", [parquet, lambda b: npz(a=X[:, 0], b=b, y=Y)])
def test_text_is_words_whatever_it_looks_like(save, words):
    with pytest.warns(SettingsWarning, match="as text, so each is a word.*`categorical`"):
        table = read(save(words * 2), missing="drop")
    assert (table.names[1:], table.dropped) == (tuple(f"b={word}" for word in words), 0)


def test_na_can_be_a_class():
    assert read(parquet(["NA", "EU"] * 2), classes=True, target="b").classes == ("EU", "NA")


@pytest.mark.parametrize(
    ("b", "values"),
    [
        (pa.array([1.5, None, float("nan"), 2]), [1.5, 2]),
        (pa.array([3, None, None, 2]), [3, 2]),
        (pa.array([True, None, None, False]), [1, 0]),
        (pa.array(["1.5", "NA", None, "2"]), [1.5, 2]),
        (pa.array([1500, None, None, 2000], pa.duration("ms")), [1.5, 2]),
        (pa.array(np.array([1.5, np.nan, np.nan, 2], np.float16)), [1.5, 2]),
    ],
    ids=lambda b: str(getattr(b, "type", "")),
)
def test_a_null_or_a_nan_is_a_missing_value(b, values):
    assert read(parquet(b), missing="drop").features[:, 1].tolist() == values
    with pytest.raises(InputError, match=r"row 2, column 2 \('b'\): a missing value"):
        read(parquet(b))


def test_whole_numbers_keep_their_digits_as_nodes():
    table = read(parquet(pa.array([2**60 + 1, 2**60, None, 7])), node_column="b", missing="drop")
    assert table.holders == (str(2**60 + 1), str(2**60), "7")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (parquet([["p"], ["q"], ["p"], ["q"]]), "lists"),
        (parquet([{"p": 1, "q": "r"}] * 4), "structures"),
        (parquet(pa.array(range(4), pa.time64("ns"))), "a date or a time"),
        (parquet(pa.array(range(4), pa.timestamp("ns", "UTC"))), "a date or a time"),
        (parquet([datetime.date(2024, 1, 1)] * 4), "a date or a time"),
        (parquet([1, 2, np.inf, 4]), "row 3, column 2 .*infinite"),
        (saved(FRAME.assign(b=pd.period_range("2024", periods=4, freq="M")).to_parquet), "periods"),
        (npz(a=X[:, 0], b=Y * 1j, y=Y), "complex"),
    ],
    ids=lambda cause: cause if isinstance(cause, str) else "",
)
def test_a_column_of_another_type_is_refused_unless_ignored(source, cause):
    with pytest.raises(InputError, match=cause):
        read(source, target="y")
    assert read(source, ignore=["b"]).features.tolist() == X[:, :1].tolist()


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_records_may_have_vectors_and_any_names():
    records = np.zeros(4, [("温度", "f8"), ("x", "f8", (2,)), ("y", "f8")])
    records["温度"], records["x"], records["y"] = X[:, 0], X[:, 1:], Y
    table = read(saved(lambda f: np.save(f, records)))
    assert (table.names, table.features.tolist()) == (("温度", "x[0]", "x[1]"), X.tolist())


def test_a_matrix_of_text_is_read_as_text_is():
    cells = np.c_[X[:, 0], ["1", "?", "3", "4"], ["p", "q", "p", "q"]]
    table = read(saved(lambda f: np.save(f, cells)), classes=True, missing="drop")
    assert (table.features[:, 1].tolist(), table.classes) == ([1, 3, 4], ("p", "q"))


def test_booleans_can_be_a_quantity():
    assert read(npz(X=X, y=Y > 0)).target.tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("sheet", "target"), [("Xval", "yval"), ("X_test", "Y_test"), ("dev_data", "dev_labels")]
)
def test_a_matrix_is_paired_with_its_own_target(sheet, target):
    source = mat(X=X, y=Y, Xscaled=X, **{sheet: -X, target: -Y})
    assert read(source, sheet).target.tolist() == [*-Y]
    assert read(source, "X").target.tolist() == read(source, "Xscaled").target.tolist() == [*Y]


def test_the_usual_target_is_no_feature_beside_another():
    table = read(npz(X=X, y=Y, z=-Y), target="z")
    assert (table.features.tolist(), table.target.tolist()) == (X.tolist(), [*-Y])


def test_matlabs_cells_of_text_are_labels_and_names():
    cells = {"labels": np.array([*"pqpq"], object), "names": np.array([*"uvw"], object)}
    table = read(mat(X=X, **cells), classes=True, ignore=["column 2"])
    assert (table.names, table.target.tolist()) == (("u", "w"), [-1, 1, -1, 1])


def with_categorical(source, name):
    """Append a variable as MATLAB stores a categorical, a table or a string."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    names = b"".join(element(1, text) for text in (name, b"MCOS", b"categorical"))
    return file(source.data + element(14, element(6, struct.pack("<II", 17, 0)) + names))


def test_a_matlab_object_that_plays_no_part_is_left_out():
    assert noted(read(with_categorical(mat(X=X, y=Y), b"site")), "Left out 'site'")


@pytest.mark.parametrize(
    ("source", "sheet", "message"),
    [
        (mat(X=X, y=Y, Xval=X), "Xval", "name the `target` of 'Xval'"),
        (mat(X=X, y=Y, Xval=X[:2]), "Xval", "name the `target` of 'Xval'"),
        (mat(X=X, y=Y, Xval=X, yval=Y[:3]), "Xval", "'yval' has 3 values"),
        (mat(X=X, Y=np.eye(4, 2)), "X", "'Y' has 4 × 2 values"),
        (mat(X=X * 1j, y=Y), None, "complex"),
        (mat(X=X, y={"values": Y}), None, "'y' holds objects"),
        (with_categorical(mat(X=X), b"y"), None, "'y' holds objects.*cellstr"),
        (npz(X=np.ones((4, 1, 3)), y=Y), None, r"shape \(4, 1, 3\)"),
        (file("# Created by Octave\n# name: X\n 1 2\n# name: Z\n 3 4\n"), None, "Octave"),
    ],
    ids=lambda message: message if isinstance(message, str) else "",
)
def test_no_feature_takes_the_place_of_a_target_that_cannot_be_used(source, sheet, message):
    with pytest.raises(InputError, match=message):
        read(source, sheet)


def test_the_parts_of_a_sparse_matrix_beside_a_target():
    parts = sparse.csr_array(X)
    source = npz(data=parts.data, indices=parts.indices, indptr=parts.indptr, shape=X.shape, y=Y)
    table = read(source)
    assert (table.features.toarray().tolist(), table.target.tolist()) == (X.tolist(), [*Y])


def test_a_sparse_matrix_takes_every_key_and_stays_sparse():
    rows = np.array([[0, 2, 0, 7, 5], [1, 0, np.nan, 1, 0], [1, 3, 4, 9, 0], [0, 1, 0, 0, 6]])
    source = mat(X=sparse.csc_array(rows), site=[1, 2, 2, 1])
    keys = {"target": 1, "weight_column": 2, "ignore": [4], "node_column": "site"}
    table = read(source, classes=True, missing="drop", **keys)
    assert table.features.toarray().tolist() == [[0, 5], [4, 0], [0, 6]]
    assert (table.target.tolist(), table.weights.tolist()) == ([-1, 1, -1], [2, 3, 1])
    assert table.holders == ("1", "2", "1")
    assert read(source, missing="drop", **keys).target.tolist() == [0, 1, 0]
    assert read(source, categorical=[5], missing="drop", **keys).features.shape == (3, 4)


def test_a_wide_sparse_matrix_is_never_made_dense():
    source = mat(X=sparse.eye_array(5000, 20_000, format="csc"), y=np.arange(5000))
    tracemalloc.start()
    table = read(source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (table.features.shape, table.features.nnz) == ((5000, 20_000), 5000)
    assert peak < 8 * 5000 * 20_000 / 20


HEAD = "@relation r\n@attribute a numeric\n@attribute c {%s} %% note\n@attribute y real\n@data\n"


@pytest.mark.parametrize(
    ("words", "rows"),
    [
        ("NA,x", "1,NA,2\n0,x,3\n"),
        ("NA x", "1 NA 2\n0 'x' 3 % c\n"),
        ("NA, x", "{0 1,2 2} % c\n{1\tx,2\t3}\n"),
        ("'NA','x'", "{ 0 1 2 2 }\n0,\tx, 3,\n"),
    ],
)
def test_arff_as_weka_reads_it(words, rows):
    table = read(file(HEAD % words + rows))
    assert table.names == ("a", "c=NA", "c=x")
    assert (table.features.tolist(), table.target.tolist()) == ([[1, 1, 0], [0, 0, 1]], [2, 3])


def test_only_a_bare_question_mark_is_missing_in_arff():
    table = read(file(HEAD % "'?',New York" + "1,'?',2\n2,?,3\n3,New York,4\n"), missing="drop")
    assert (table.names, table.target.tolist()) == (("a", "c=?", "c=New York"), [2, 4])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,x,2\n2,X,3\n", "line 7: 'X' is not a value of @attribute 'c'"),
        ("low,x,2\nhigh,z,3\n", "line 6, column 1 .*'low' is not a number"),
        ("1,x\n", "line 6: the row has 2 values for 3 attributes"),
        ("{0 1, 2}\n", "line 6: a sparse row is"),
        ("", "no rows"),
    ],
)
def test_arff_is_held_to_its_declarations(rows, message):
    with pytest.raises(InputError, match=message):
        read(file(HEAD % "x,z" + rows))
