"""Named arrays from NumPy, SciPy and MATLAB files. Nothing is ever unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from scipy import sparse

from asyncfdgm import limits
from asyncfdgm.errors import InputError
from asyncfdgm.readers.containers.grid import archive, cell, chosen, joined, reading
from asyncfdgm.readers.meanings import meaning_of
from asyncfdgm.readers.names import fold
from asyncfdgm.readers.text.decoding import Grid, Source
from asyncfdgm.readers.wording import listed, quoted

_TARGETS = ("y", "target", "targets", "label", "labels", "b")
_HEADERS = ("featurenames", "columns", "names")
_MATLAB_COMPRESSED = 15


@dataclass(frozen=True)
class Arrays:
    name: str
    kind: str
    found: dict[str, Any]
    """Dense or sparse arrays. None stands for one that holds objects, and was left unread."""

    def only(self, sheet: str | None, fitting: Collection[str], noun: str) -> str:
        """The array that `sheet` names, or the one that fits."""
        if sheet is None and len(fitting) != 1:
            shapes = [
                f"{quoted(k)} {getattr(v, 'shape', '')}".strip() for k, v in self.found.items()
            ]
            if not fitting:
                self.refuse_objects(self.found)
            remedy = "Name one in `sheet`." if fitting else "Save one in it."
            raise InputError(
                f"{self.name} has {len(fitting) or 'no'} {noun}: it holds "
                f"{listed(shapes) or 'nothing'}. {remedy}"
            )
        key = next(iter(fitting)) if sheet is None else chosen(self.name, sheet, self.found)
        self.refuse_objects([key])
        return key

    def refuse_objects(self, keys: Collection[str]) -> None:
        if unread := [key for key in keys if self.found[key] is None]:
            raise InputError(
                f"{self.name}: {quoted(unread[0])} holds objects, such as pickled ones, cells or "
                "structures, which are never loaded. Save it as plain numbers or text, as with "
                ".astype(float) or .astype(str)."
            )


def load_arrays(source: Source) -> Arrays | None:
    """Return the file's arrays, or None if it is of another kind."""
    name, data = source.name, source.data
    if data.startswith(b"\x93NUMPY"):
        with reading(name, "NumPy file"):
            return Arrays(name, "NumPy", {"array": _numpy(name, io.BytesIO(data))})
    if data.startswith(b"MATLAB 5.0 MAT"):
        with reading(name, "MATLAB file"):
            return Arrays(name, "MATLAB", _matlab(source))
    if not data.startswith(b"PK\x03\x04"):
        return None
    members = (packed := archive(source)).namelist()
    if not all(member.endswith(".npy") for member in members):
        return None
    with reading(name, "NumPy file"):
        found = {member[:-4]: _numpy(name, packed.open(member)) for member in members}
        if {"format", "shape", "data"} <= found.keys():
            limits.NON_ZEROS.check(max(found["shape"]), name)
            found = {"matrix": sparse.load_npz(io.BytesIO(data))}
            getattr(found["matrix"], "check_format", bool)()
    return Arrays(name, "NumPy", found)


def as_grid(arrays: Arrays, sheet: str | None, named: Collection[str]) -> Grid:
    """A matrix's columns, then the vectors that are `named`, then the one that is its target."""
    name, found = arrays.name, arrays.found
    tables = [k for k, v in found.items() if v is not None and (v.dtype.names or _is_wide(v))]
    vectors = {k: v.ravel() for k, v in found.items() if isinstance(v, np.ndarray)}
    vectors = {k: v for k, v in vectors.items() if k not in tables and v.size > 1}
    header: list[str]
    columns: list[Any]
    if sheet is None and not tables and len(vectors) > 1:
        header, columns, key = [], [], ""  # each vector is a column
        count, named = len(next(iter(vectors.values()))), [*map(fold, vectors)]
    else:
        table = found[key := arrays.only(sheet, tables, "matrices")]
        limits.CELLS.check(math.prod(table.shape), name)
        header, columns = _columns(name, key, table)
        count = len(columns[0])
        vectors.pop(key, None)
    for label in [k for k in vectors if fold(k) in _HEADERS and len(vectors[k]) == len(header)]:
        header = [str(each) for each in vectors.pop(label).astype(str)]
    arrays.refuse_objects([k for k in found if fold(k) in (*_TARGETS, *named)])
    long = [k for k, v in vectors.items() if len(v) == count]
    added = _beside(name, long, named)
    if not added and (others := [k for k in vectors if fold(k) in _TARGETS]):
        raise InputError(
            f"{name}: {quoted(key)} has {count} rows, but {quoted(others[0])} has "
            f"{len(vectors[others[0]])} values. Save one row for each sample."
        )
    notes = [f"{arrays.kind} format: read {listed([quoted(k) for k in (key, *added) if k])}."]
    if unused := [quoted(k) for k in found if k in vectors.keys() - added or found[k] is None]:
        notes.append(f"Left out {listed(unused)}.")
    columns += [vectors[k] for k in added]
    return Grid(name, joined(name, _lines(columns)), tuple(notes), (*header, *added))


def _is_wide(array: Any) -> bool:
    return bool(array.ndim > 1 and min(array.shape[:2]) > 1)


def _columns(name: str, key: str, table: Any) -> tuple[list[str], list[Any]]:
    if fields := table.dtype.names:
        return list(fields), [table[field].ravel() for field in fields]
    if table.ndim != 2 or not table.size:
        raise InputError(f"{name}: {quoted(key)} has the shape {table.shape}. Make it a matrix.")
    limits.FEATURES.check(table.shape[1] - 1, name)
    dense = table if isinstance(table, np.ndarray) else table.toarray()
    return [f"column {n + 1}" for n in range(table.shape[1])], list(dense.T)


def _beside(name: str, vectors: list[str], named: Collection[str]) -> list[str]:
    """Choose the vectors that join the matrix as columns. The last is the default target."""
    added = [key for key in vectors if fold(key) in named]
    aims = [key for key in vectors if fold(key) in _TARGETS]
    rest = [key for key in vectors if key not in added and key not in aims[:1]]
    if weights := [key for key in rest if meaning_of(key) == "weight"]:
        raise InputError(
            f"{name}: {quoted(weights[0])} may be weights. Put it in `weight_column` or `ignore`."
        )
    if not aims and not added and len(rest) > 1:
        raise InputError(f"{name}: name the `target`, one of {listed([*map(quoted, rest)])}.")
    aims = aims[:1] or (rest if len(rest) == 1 else [])
    return [key for key in added if key not in aims] + aims


def _lines(columns: list[Any]) -> Iterator[str]:
    step = max(16, 100_000 // len(columns))
    for first in range(0, len(columns[0]), step):
        parts = [column[first : first + step] for column in columns]
        plain = [part.astype(str) if part.dtype.kind == "M" else part for part in parts]
        cells = [map(repr if p.dtype.kind in "fiu" else cell, p.tolist()) for p in plain]
        yield "\n".join(map(",".join, zip(*cells, strict=True)))


def _numpy(name: str, file: IO[bytes]) -> Any:
    form = np.lib.format
    read = (
        form.read_array_header_1_0 if form.read_magic(file)[0] == 1 else form.read_array_header_2_0
    )
    shape, _, kind = read(file)
    limits.BYTES.check(math.prod(shape) * max(kind.itemsize, 1), name)
    file.seek(0)
    if kind.hasobject:
        return None
    array = form.read_array(file, allow_pickle=False)
    for part in [array[field] for field in kind.names] if kind.names else [array]:
        if part.dtype.kind == "U":  # NumPy would make strings of numbers that are no characters
            part.tobytes().decode("utf-32-le" if part.dtype.str[0] == "<" else "utf-32-be")
    return array


def _matlab(source: Source) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat  # slow to import

    _check_unpacked_size(source)
    file: Any = io.BytesIO(source.data)
    kinds = {key: kind for key, _, kind in whosmat(file)}
    objects = ("cell", "struct", "object", "function", "opaque", "unknown")
    plain = [key for key, kind in kinds.items() if kind not in objects and key[:2] != "__"]
    loaded = loadmat(file, variable_names=plain) if plain else {}
    return {key: loaded.get(key) for key in kinds if key[:2] != "__"}


def _check_unpacked_size(source: Source) -> None:
    """Each variable of a MATLAB file is a kind, a length and its bytes, which may be packed."""
    data, place, size = source.data, 128, 0
    order = "<" if data[126:128] == b"IM" else ">"
    while place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        inflater = zlib.decompressobj()
        if kind == _MATLAB_COMPRESSED:
            for start in range(place + 8, min(end := place + 8 + length, len(data)), 1 << 14):
                size += len(inflater.decompress(data[start : min(start + (1 << 14), end)]))
                limits.BYTES.check(size, source.name)
        place += 8 + length
