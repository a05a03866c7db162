"""Workbooks, Parquet, ARFF and saved arrays give what the same rows give as CSV."""

import gzip
import io
import pickle
import sys
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import example, given
from hypothesis import strategies as st

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.networks.failures import read_failures
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved, workbook

FRAME = pd.DataFrame(
    {
        "soil": ['#1, "fine"', "clay", "clay", "löss"],
        "size": [1 / 3, 1e-7, 1234.567, 4],
        "wet": [True, False, True, True],
        "y": ["good", "poor", "good", "poor"],
    }
)
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
ARFF = """% plots
@RELATION 'two plots'
@attribute soil {clay, '#1, "fine"', löss}
@attribute 'size' REAL
@attribute wet {false,true}
@attribute y string
@data
'#1, "fine"', 0.3333333333333333, true, good % a remark
{1 1e-7, 3 poor}

clay\t1234.567\ttrue\t"good"
löss,4,true,poor
"""
FORMS = {
    "workbook": workbook(Data=ROWS),
    "title and margin": workbook(
        About=[["Our plots"]], Data=[[], [None, "Plots"], [], *([None, *row] for row in ROWS), []]
    ),
    "workbook from pandas": saved(FRAME.to_excel),
    "parquet": saved(FRAME.set_axis([5, 3, 9, 1]).to_parquet),
    "packed parquet": file(
        gzip.compress(saved(FRAME.astype({"soil": "category"}).to_parquet).data)
    ),
    "arff": file(ARFF),
    "a vector a column": saved(lambda f: np.savez(f, **{k: np.array([*FRAME[k]]) for k in FRAME})),
    "records": saved(
        lambda f: np.save(f, FRAME.to_records(False, column_dtypes={"soil": "U12", "y": "S4"}))
    ),
}
X, Y = np.random.default_rng(0).normal(size=(6, 3)), np.arange(6) % 2


def read(source, **keys):
    return read_table(source, **{"classes": True, **keys})


@pytest.mark.parametrize("form", FORMS)
def test_each_container_gives_the_same_table(form):
    table = read(FORMS[form])
    assert table.names == ('soil=#1, "fine"', "soil=clay", "soil=löss", "size", "wet")
    assert (
        table.features[:, 3:].tolist() == FRAME[["size", "wet"]].astype(float).to_numpy().tolist()
    )
    assert table.features[:, :3].argmax(axis=1).tolist() == [0, 1, 1, 2]
    assert (table.classes, table.target.tolist()) == (("good", "poor"), [-1, 1, -1, 1])


@pytest.mark.parametrize(
    "write",
    [
        lambda f: np.savez(f, y=Y, X=X, note=np.array([{}])),
        lambda f: np.savez_compressed(f, a=X, z=Y[:, None]),
        lambda f: np.save(f, np.c_[X, Y]),
        lambda f: scipy.io.savemat(f, {"X": X, "labels": Y}),
    ],
)
def test_arrays_keep_every_bit(write):
    table = read(saved(write))
    assert np.array_equal(table.features, X) and np.array_equal(table.target > 0, Y)


def test_arrays_beside_the_matrix_are_named_by_keys():
    source = saved(lambda f: np.savez(f, X=X, y=Y, weights=Y + 1, feature_names=["p", "q", "r"]))
    with pytest.raises(InputError, match=r"'weights' may be weights.*`weight_column`"):
        read(source)
    table = read(source, weight_column="weights", ignore=["q"])
    assert (table.names, table.weights.tolist()) == (("p", "r"), (Y + 1).tolist())


def test_declared_categories_are_words_even_as_digits():
    arff = "@relation r\n@attribute a {1,2}\n@attribute y {0,1}\n@data\n1,0\n2,1\n"
    assert read(file(arff)).names == ("a=1", "a=2")


def test_sheet_chooses_the_table():
    source = workbook(First=ROWS, Second=[["a", "y"], [1, 0], [2, 1]])
    assert noted(read(source), "Set `sheet` for another: 'Second'")
    assert read(source, dialect=Dialect(sheet="second")).names == ("a",)
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        read(source, dialect=Dialect(sheet="Secnod"))


def test_a_failure_schedule_in_a_workbook():
    rows = [["first_round", "last_round", "u", "v"], [3, None, "a", None], [1, 2, 4, 5]]
    assert read_failures(workbook(F=rows), None).rows == ((3, None, "a", None), (1, 2, "4", "5"))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a user's file was unpickled",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (workbook(D=[["a", "y"], [1, 0], [], ["2x", 1], [3, 1]]), "sheet 'D', row 4, column 1"),
        (workbook(D=[["a", "y"], [1, 0], ["=A2+1", 1]]), "formula in A3 has never been computed"),
        (workbook(D=[["a;y"], ["1;0"]]), "in a cell of its own"),
        (saved(FRAME.assign(size=[1, 2, None, 4]).to_parquet), "f, row 3, column 2.*missing"),
        (file(ARFF.replace("löss,4", "löss,?")), "f, line 12, column 2.*missing"),
        (file(ARFF + "clay,1,true,poor,{2}\n"), "line 13: the row ends in a weight"),
        (file(ARFF.split("@data")[0]), "no @data"),
        (saved(lambda f: np.savez(f, X=X, y=np.array([Trap()] * 6))), "'y' holds objects"),
        (saved(lambda f: np.save(f, np.array([[Trap()] * 2] * 2))), "holds objects"),
        (file(pickle.dumps(Trap())), "a pickle, which is never loaded"),
        (saved(lambda f: np.savez(f, X=X.T, y=Y)), "3 rows, but 'y' has 6"),
        (saved(lambda f: np.savez(f, X=X, Z=X, y=Y)), "2 matrices.*`sheet`"),
        (file(FORMS["workbook"].data[:-30]), "damaged"),
        (file(FORMS["parquet"].data[:-30]), "damaged Parquet"),
        (file(b"\xd0\xcf\x11\xe0" + bytes(99)), r"old or encrypted Excel workbook.*\.xlsx"),
        (file(b"MATLAB 7.3 MAT-file" + bytes(99)), "-v7"),
        (file('[{"a": 1, "y": 0}]'), "is JSON.*Convert it to CSV"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_bad_container_is_refused_with_the_place_and_cause(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


ZEROS = np.zeros((5000, 9))


@pytest.mark.parametrize(
    "source",
    [
        workbook(D=ZEROS[:500].tolist()),
        saved(lambda f: np.savez_compressed(f, X=ZEROS)),
        saved(lambda f: scipy.io.savemat(f, {"X": ZEROS}, do_compression=True)),
        saved(pd.DataFrame({"a": [f"{n:x>1000}" for n in range(500)], "y": 1}).to_parquet),
    ],
)
def test_the_size_limit_holds_for_what_a_container_unpacks_to(source, monkeypatch):
    monkeypatch.setattr(limits, "BYTES", replace(limits.BYTES, most=50_000))
    assert len(source.data) < 50_000
    with pytest.raises(InputError, match="over the limit of 50,000 bytes"):
        read(source)


def test_the_size_limit_holds_for_words_that_are_written_out(monkeypatch):
    monkeypatch.setattr(limits, "BYTES", replace(limits.BYTES, most=50_000))
    with pytest.raises(InputError, match="written out as text: over the limit"):
        read_failures(saved(pd.DataFrame({"u": ["x" * 1000] * 500}).to_parquet), None)


def test_an_array_that_claims_a_huge_shape_is_refused_unread():
    header, packed = io.BytesIO(), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    for stream in (header, packed):
        with pytest.raises(InputError, match="over the limit"):
            read(file(stream.getvalue()))


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [("workbook", "openpyxl", "excel"), ("parquet", "pyarrow.parquet", "parquet")],
)
def test_a_missing_extra_gives_its_command(form, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install ".\[{extra}\]"'):
        read(FORMS[form])


@given(st.sampled_from(sorted(FORMS)), st.floats(0, 1), st.binary(max_size=4))
@example("records", 0.75, b"\x00\x00\x01")
def test_a_damaged_container_gives_sound_data_or_an_input_error(form, place, patch):
    data = bytearray(FORMS[form].data)
    data[int(place * len(data)) : int(place * len(data)) + 3] = patch
    with suppress(InputError):
        assert np.isfinite(read(file(bytes(data))).features).all()
