"""Named arrays from NumPy, SciPy, MATLAB and Matrix Market files. Nothing is ever unpickled."""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from scipy import sparse

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.containers.opening import archive, chosen, reading
from asyncfdgm.files.text.decoding import Source, Text

_SPARSE_PARTS = re.compile("format|shape|data|indices|indptr|row|col|coords|offsets|_is_array")
_NUMPY_HEADER = 1_000_000  # NumPy's own limit refuses records of a few hundred fields
_MATLAB_COMPRESSED, _MATLAB_OPAQUE = 15, 17


@dataclass(frozen=True)
class Arrays:
    name: str
    kind: str
    found: dict[str, Any]
    """Dense or sparse arrays. None stands for one that holds objects, and was left unread."""
    notes: tuple[str, ...] = ()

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
            remedy = ".astype(float) or .astype(str)"
            if self.kind == "MATLAB":
                remedy = "double, table2array or cellstr"
            raise InputError(
                f"{self.name}: {quoted(unread[0])} holds objects, such as pickled ones, tables or "
                f"structures, which are never loaded. Save it as plain numbers or text, as with "
                f"{remedy}."
            )


def load_arrays(source: Source, is_wanted: Callable[[str], bool]) -> Arrays | None:
    """Return the file's arrays, or None if it is of another kind.

    MATLAB's cells of text are loaded only under a name that `is_wanted`.
    """
    name, data = source.name, source.data
    if data.startswith(b"\x93NUMPY"):
        with reading(name, "NumPy file"):
            return Arrays(name, "NumPy", {"array": _numpy(name, io.BytesIO(data))}, source.notes)
    if data.startswith(b"MATLAB 5.0 MAT"):
        with reading(name, "MATLAB file"):
            return Arrays(name, "MATLAB", _matlab(source, is_wanted), source.notes)
    if not data.startswith(b"PK\x03\x04"):
        return None
    members = (packed := archive(source)).namelist()
    if not all(member.endswith(".npy") for member in members):
        return None
    with reading(name, "NumPy file"):
        found = {member[:-4]: _numpy(name, packed.open(member)) for member in members}
        if {"format", "shape", "data"} <= found.keys() or {"indptr", "indices"} <= found.keys():
            limits.NON_ZEROS.check(max(shape := tuple(found["shape"])), name)
            if "format" in found:
                matrix = sparse.load_npz(io.BytesIO(data))
            else:  # the parts of a CSR matrix, saved by hand so that a target can go with them
                matrix = sparse.csr_array((found["data"], found["indices"], found["indptr"]), shape)
            others = {key: found[key] for key in found if not _SPARSE_PARTS.fullmatch(key)}
            found = {"matrix": _checked(name, matrix), **others}
    return Arrays(name, "NumPy", found, source.notes)


def load_matrix_market(text: Text) -> Arrays:
    from scipy.io import mminfo, mmread  # slow to import

    data = text.content.lstrip().encode() + b"\n"
    with reading(text.name, "Matrix Market file"):
        limits.NON_ZEROS.check(max(mminfo(io.BytesIO(data))[:3]), text.name)
        return Arrays(text.name, "Matrix Market", {"matrix": mmread(io.BytesIO(data))}, text.notes)


def _checked(name: str, array: Any) -> Any:
    """SciPy trusts a sparse matrix's indices, and would read outside its memory."""
    limits.NON_ZEROS.check(max(array.shape, default=0), name)
    if hasattr(array, "check_format"):
        array.check_format()
    return array


def _numpy(name: str, file: IO[bytes]) -> Any:
    form = np.lib.format
    read = (
        form.read_array_header_1_0 if form.read_magic(file)[0] == 1 else form.read_array_header_2_0
    )
    shape, _, kind = read(file, max_header_size=_NUMPY_HEADER)
    limits.BYTES.check(math.prod(shape) * max(kind.itemsize, 1), name)
    file.seek(0)
    if kind.hasobject:
        return None
    array = form.read_array(file, allow_pickle=False, max_header_size=_NUMPY_HEADER)
    for part in [array[field] for field in array.dtype.names or ()] or [array]:
        if part.dtype.kind == "U":  # NumPy would make strings of numbers that are no characters
            part.tobytes().decode("utf-32-le" if part.dtype.str[0] == "<" else "utf-32-be")
    return array


def _matlab(source: Source, is_wanted: Callable[[str], bool]) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat  # slow to import

    found: dict[str, Any] = {}
    for opaque, variable in _variables(source):
        if opaque:
            found[opaque] = None
            continue
        file: Any = io.BytesIO(source.data[:128] + variable)
        [(key, shape, kind)] = whosmat(file)
        if kind == "cell" and is_wanted(key):
            limits.BYTES.check(8 * math.prod(shape), source.name)
            found[key] = _cells_of_text(loadmat(file)[key])
        elif kind in ("cell", "struct", "object", "function", "opaque", "unknown"):
            found[key] = None
        elif not key.startswith("__"):
            found[key] = _checked(source.name, loadmat(file)[key])
    return found


def _cells_of_text(cells: Any) -> Any:
    if all(cell.size == 0 or (cell.size == 1 and cell.dtype.kind == "U") for cell in cells.flat):
        return np.array(["".join(cell.flat) for cell in cells.flat], str).reshape(cells.shape)
    return None


def _variables(source: Source) -> Iterator[tuple[str, bytes]]:
    """Yield each variable's bytes, and its name if it is opaque: a table or a categorical, say.

    SciPy can neither list nor name those. A variable is a kind, a length and perhaps packed bytes.
    """
    data, place, size = source.data, 128, 0
    order = "<" if data[126:128] == b"IM" else ">"
    while place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        opening = variable = data[place : place + 8 + length]
        if kind == _MATLAB_COMPRESSED:
            opening, inflater = (
                zlib.decompressobj().decompress(variable[8:], 128),
                zlib.decompressobj(),
            )
            for start in range(8, len(variable), 1 << 14):
                size += len(inflater.decompress(variable[start : start + (1 << 14)]))
                limits.BYTES.check(size, source.name)
        opaque = struct.unpack_from(f"{order}I", opening, 16)[0] & 0xFF == _MATLAB_OPAQUE
        yield re.findall(rb"[A-Za-z]\w*", opening[24:128])[0].decode() if opaque else "", variable
        place += 8 + length
