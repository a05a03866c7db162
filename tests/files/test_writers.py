"""One table, saved by each of its usual writers in varied types, gives one fit."""

import decimal
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import Ridge

import asyncfdgm as af
from asyncfdgm.files.tables import read_table
from tests.files.sources import saved

WORDS = ["clay", "löss", "fine, wet", '"A"', "#2 grit", "50% sand"]
INDICES = [
    lambda n: pd.RangeIndex(n),
    lambda n: pd.RangeIndex(5, 5 + 2 * n, 2),
    lambda n: pd.Index(np.arange(n)[::-1] ** 2),
    lambda n: pd.Index([f"p{row}" for row in range(n)]),
    lambda n: pd.date_range("2024-01-01", periods=n),
    lambda n: pd.MultiIndex.from_arrays([np.arange(n) // 2, np.arange(n) % 2]),
]


@dataclass
class Choices:
    """A table, and the writers' free choices in saving it."""

    frame: pd.DataFrame
    random: object

    def pick(self, *options):
        return self.random.choice(options)

    def typed(self):
        """The same values in other pandas types, under some index."""
        types = {
            "size": self.pick("float64", "float32", "Float64"),
            "count": self.pick("int64", "uint8", "Int32", "float64"),
            "soil": self.pick("object", "string", "category"),
            "wet": self.pick("bool", "boolean", "int8"),
        }
        return self.frame.astype(types).set_axis(self.pick(*INDICES)(len(self.frame)))

    def numbers(self):
        return pd.get_dummies(self.frame[["soil"]]).join(self.frame[["size", "count", "wet"]])


def pandas_parquet(choices, file):
    frame = choices.typed()
    names = choices.pick([None, None], ["id", "visit"], ["__null_dask_index__", None])
    frame.rename_axis(names[: frame.index.nlevels]).to_parquet(
        file, index=choices.pick(None, True, False), row_group_size=choices.pick(3, 100)
    )


def pyarrow_parquet(choices, file):
    frame, pick = choices.frame, choices.pick
    soil = pa.array([*frame.soil], pick(pa.string(), pa.large_string(), pa.binary()))
    digits = [decimal.Decimal(size) for size in frame["size"]]
    columns = {
        "soil": pick(soil, soil.dictionary_encode()),
        "size": pick(pa.array(digits, pa.decimal128(12, 4)), pa.array(frame["size"], pa.float32())),
        "count": pa.array(frame["count"], pick(pa.int8(), pa.uint64(), pa.duration("s"))),
        "wet": pa.array(frame.wet),
        "y": pa.array(frame.y),
    }
    options = pick(
        {},
        {"store_schema": False},
        {"use_dictionary": False, "column_encoding": {"soil": "DELTA_BYTE_ARRAY"}},
    )
    if "column_encoding" in options:
        columns["soil"] = soil  # PyArrow could not read a dictionary back
    pq.write_table(pa.table(columns), file, row_group_size=pick(3, 100), **options)


def numpy_records(choices, file):
    types = {"soil": "U12", "size": choices.pick("<f8", ">f8", "f4"), "count": ">i2"}
    np.save(file, choices.frame.to_records(choices.pick(True, False), column_dtypes=types))


def numpy_vectors(choices, file):
    frame = choices.frame
    np.savez_compressed(file, **{k: np.array([*frame[k]]) for k in ["y", *frame.columns[:-1]]})


def numpy_matrix(choices, file):
    matrix = choices.numbers().to_numpy(choices.pick("f8", "f4"))
    order, shape = choices.pick("C", "F"), choices.pick((-1,), (-1, 1), (1, -1))
    np.savez(file, X=np.asarray(matrix, order=order), y=choices.frame.y.to_numpy().reshape(shape))


def scipy_sparse(choices, file):
    matrix = choices.numbers().assign(y=choices.frame.y).to_numpy(float)
    if form := choices.pick("csr", "csc", "coo", "bsr", None):
        sparse.save_npz(file, sparse.coo_matrix(matrix).asformat(form))
    else:
        scipy.io.mmwrite(file, choices.pick(np.array, sparse.coo_array)(matrix), precision=17)


def scipy_matlab(choices, file):
    store = [choices.pick(np.array, sparse.csc_array) for _ in "Xy"]
    y = choices.frame.y.to_numpy().reshape(choices.pick((-1, 1), (1, -1)))
    arrays = {"y": store[0](y), "X": store[1](choices.numbers().to_numpy(float))}
    scipy.io.savemat(file, arrays, do_compression=choices.pick(True, False))


def excel(engine):
    def write(choices, file):
        corner = {"startrow": choices.pick(0, 2), "startcol": choices.pick(0, 1)}
        choices.typed().to_excel(file, engine=engine, index=choices.pick(True, False), **corner)

    return write


WRITERS = {
    "pandas CSV": lambda choices, file: choices.typed().to_csv(file, quoting=choices.pick(1, 2)),
    "pandas Parquet": pandas_parquet,
    "PyArrow": pyarrow_parquet,
    "NumPy records": numpy_records,
    "NumPy vectors": numpy_vectors,
    "NumPy matrix": numpy_matrix,
    "SciPy sparse": scipy_sparse,
    "SciPy MATLAB": scipy_matlab,
    "openpyxl": excel("openpyxl"),
    "XlsxWriter": excel("xlsxwriter"),
}


def table_of(random):
    """Eighths are exact in every type, and 1.125 is what a decimal comma would misread."""
    rows, generator = random.randint(8, 14), np.random.default_rng(random.getrandbits(32))
    words = random.sample(WORDS, 3)
    frame = pd.DataFrame(
        {
            "soil": words + random.choices(words, k=rows - 3),
            "size": generator.integers(-9000, 9000, rows) / 8,
            "count": generator.integers(0, 100, rows),
            "wet": generator.random(rows) < 0.5,
            "y": generator.integers(-99, 99, rows) / 8,
        }
    )
    return Choices(frame, random)


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_each_writer_gives_the_same_table(writer, random):
    choices = table_of(random)
    table = read_table(saved(lambda file: WRITERS[writer](choices, file)), classes=False)
    features = table.features.toarray() if sparse.issparse(table.features) else table.features
    assert features.tolist() == choices.numbers().to_numpy(float).tolist()
    assert table.target.tolist() == choices.frame.y.tolist()


@settings(max_examples=2, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_each_writer_gives_scikit_learns_fit(tmp_path_factory, random):
    choices, path = table_of(random), tmp_path_factory.mktemp("writers") / "data"
    rows = choices.numbers().astype(float)
    rows = ((rows - rows.mean()) / rows.std(ddof=0)).fillna(0).assign(one=1)
    ridge = Ridge(alpha=0.1 * len(rows), fit_intercept=False)
    ridge.fit(rows, choices.frame.y - choices.frame.y.mean())
    for name, write in WRITERS.items():
        path.write_bytes(saved(lambda file, write=write: write(choices, file)).data)
        problem = {"data": path, "loss": "squared", "l2": 0.1}
        network = {"topology": {"kind": "ring", "nodes": 3}}
        result = af.run_scenario({"problem": problem, "network": network, "rounds": 1})
        assert result.optimum == pytest.approx(ridge.coef_, abs=1e-7), name
