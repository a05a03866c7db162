"""The table among a file's named arrays: a matrix, and the vectors that go with it."""

import math
import re
from collections.abc import Collection, Iterator
from statistics import mode
from typing import Any

import numpy as np
from scipy import sparse

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.containers.arrays import Arrays
from asyncfdgm.files.containers.frames import Column, Frame, column_of, tidy
from asyncfdgm.files.meanings import meaning_of
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.decoding import Flattened

_HEADERS = ("featurenames", "columns", "names")
_TARGET = "y|targets?|labels?|b"
_FEATURES = "x|data|features?|inputs?|a"
_HELD_OUT = re.compile("val|test|dev|holdout|^(t|te|ts|tst)$")


def may_join(key: str, named: Collection[str]) -> bool:
    """Tell whether an array's name could give it a part in a table."""
    return fold(key) in (*named, *_HEADERS) or bool(re.search("^y|y$|target|label", fold(key)))


def as_frame(
    arrays: Arrays, sheet: str | None, named: Collection[str], target: str | int | None
) -> Frame:
    """A matrix's columns, then the vectors that are `named`, then the one that is its target."""
    name, found = arrays.name, arrays.found
    tables = [key for key, array in found.items() if array is not None and _is_table(array)]
    vectors = {
        key: (array if isinstance(array, np.ndarray) else array.toarray()).ravel()
        for key, array in found.items()
        if array is not None and key not in tables and math.prod(array.shape) > 1
    }
    matrix = None
    fields: list[tuple[str, Any]] = []
    if sheet is None and not tables and len(vectors) > 1:
        key, count = "", mode(map(len, vectors.values()))  # each vector is a column
        named = [*named, *(fold(key) for key in vectors if len(vectors[key]) == count)]
    else:
        key = arrays.only(sheet, tables, "matrices")
        matrix, fields = _split(name, key, found[key])
        count = len(fields[0][1]) if matrix is None else matrix.shape[0]
        vectors.pop(key, None)
    leading = 0 if matrix is None else matrix.shape[1]
    header = [f"column {n + 1}" for n in range(leading)] + [field for field, _ in fields]
    for label in [k for k in vectors if fold(k) in _HEADERS and len(vectors[k]) == len(header)]:
        header = vectors.pop(label).astype(str).tolist()

    arrays.refuse_objects([other for other in found if fold(other) in named])
    long = [other for other, vector in vectors.items() if len(vector) == count]
    aim = _find_target(arrays, key, count, long, named, required=target is None)
    added = [other for other in long if fold(other) in named and other != aim] + [aim] * bool(aim)
    notes = [f"{arrays.kind} format: read {listed([quoted(k) for k in (key, *added) if k])}."]
    if unused := [quoted(k) for k in found if k in vectors.keys() - added or found[k] is None]:
        notes.append(f"Left out {listed(unused)}.")
    fields += [(other, vectors[other]) for other in added]
    header = [*header, *added]
    # Beside another target, the vector that would have been it must not pass for a feature.
    row_labels = [len(header) - 1] if aim and key and target is not None else []
    if header[0] == "index" and key and found[key].dtype.names:
        row_labels.append(0)  # as pandas' to_records adds it
    faults = {
        n: f"{name}: {quoted(header[n])} holds {vector.dtype}. Save real numbers or words."
        for n, (_, vector) in enumerate(fields, leading)
        if vector.dtype.kind in "cV"
    }
    return Frame(
        Flattened(name, "", (*arrays.notes, *notes)),
        [*map(tidy, header)],
        range(1, count + 1),
        [_column(vector) for _, vector in fields],
        matrix,
        faults=faults,
        row_labels=row_labels,
        typed=not key or found[key].dtype.kind not in "US",
    )


def _is_table(array: Any) -> bool:
    return bool(array.dtype.names) or sum(length > 1 for length in array.shape) > 1


def _split(name: str, key: str, table: Any) -> tuple[Any, list[tuple[str, Any]]]:
    """Return a matrix of numbers whole, and any other table as named vectors."""
    if table.dtype.names and math.prod(table.shape):
        return None, list(_fields(table.ravel()))
    if table.ndim != 2 or not math.prod(table.shape):
        raise InputError(f"{name}: {quoted(key)} has the shape {table.shape}. Make it a matrix.")
    if table.dtype.kind in "cV":
        raise InputError(f"{name}: {quoted(key)} holds {table.dtype}. Save real numbers or words.")
    if not isinstance(table, np.ndarray):
        rows = sparse.csr_array(table)
        rows.sum_duplicates()
        return rows, []
    if table.dtype.kind in "fiu":
        return table, []
    return None, [(f"column {n + 1}", column) for n, column in enumerate(table.T)]


def _fields(records: Any) -> Iterator[tuple[str, Any]]:
    """A field that is a vector gives a column for each of its entries."""
    for name in records.dtype.names:
        entries = records[name].reshape(len(records), -1).T
        for n, entry in enumerate(entries):
            yield name if len(entries) == 1 else f"{name}[{n}]", entry


def _column(vector: Any) -> Column:
    kind = vector.dtype.kind
    if kind in "fiub":
        return np.asarray(vector)
    if kind == "m":
        return np.asarray(vector / np.timedelta64(1, "s"))
    if kind in "cV":
        return np.full(len(vector), np.nan)
    # NumPy has no missing text. These are what astype(str) makes of a missing value.
    column = column_of((vector.astype(str) if kind == "M" else vector).tolist())
    column[(column == "nan") | (column == "<NA>") | (column == "NaT")] = ""
    return column


def _part(key: str) -> str:
    """The part of a data set that a matrix's name gives: "val" for X_val, and "" for X."""
    return re.sub(f"^({_FEATURES})|({_FEATURES})$", "", fold(key), count=1)


def _targets_of(part: str, found: dict[str, Any]) -> list[str]:
    """The arrays with a name such as y_val or val_labels. A `b` may be anything, so it is last."""
    pattern = f"({_TARGET}){re.escape(part)}|{re.escape(part)}({_TARGET})"
    targets = []
    for key, array in found.items():
        scalar = array is not None and math.prod(array.shape) < 2 and fold(key) != "y"
        matrix = array is not None and _is_table(array) and fold(key) == "b"
        if re.fullmatch(pattern, fold(key)) and not (scalar or matrix):
            targets.append(key)
    return sorted(targets, key=lambda key: fold(key) == "b")


def _find_target(
    arrays: Arrays, key: str, count: int, long: list[str], named: Collection[str], required: bool
) -> str:
    """Choose among the `long` vectors, which have a value for each row of the matrix `key`.

    Return "" if the matrix's last column is the target, or if none is `required`.
    """
    name, part = arrays.name, _part(key)
    found = {other: array for other, array in arrays.found.items() if other != key}
    parts = {_part(k) for k, array in found.items() if array is not None and _is_table(array)}
    # Xscaled shares y with X, but Xval has a target of its own.
    parts -= {part} if _HELD_OUT.search(part) else {part, ""}
    foreign = {target for other in parts for target in _targets_of(other, found)}
    aims = [k for k in _targets_of(part, found) or _targets_of("", found) if k not in foreign]
    rest = [k for k in long if fold(k) not in named and k not in aims[:1]]
    if weights := [other for other in rest if meaning_of(other) == "weight"]:
        raise InputError(
            f"{name}: {quoted(weights[0])} may be weights. Put it in `weight_column` or `ignore`."
        )
    if fitting := [other for other in aims if other in long]:
        return fitting[0]
    if required and aims:
        arrays.refuse_objects(aims[:1])
        shape = " × ".join(str(n) for n in found[aims[0]].shape if n != 1) or "1"
        raise InputError(
            f"{name}: {quoted(key or long[0])} has {count} rows, but {quoted(aims[0])} has {shape} "
            "values. Save one row and one target for each sample."
        )
    if required and (len(rest) > 1 or (foreign and foreign.issuperset(rest))):
        choice = f"one of {listed([*map(quoted, rest)])}" if rest else "a column's number"
        raise InputError(f"{name}: name the `target` of {quoted(key)}, {choice}.")
    return rest[0] if len(rest) == 1 else ""
