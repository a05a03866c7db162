"""Arguments turned into numbers and arrays, or refused by name."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, issparse

from asyncfdgm.base.arrays import Array, Indices, Matrix
from asyncfdgm.base.errors import InputError, check_count, check_number

Names: TypeAlias = tuple[str, ...] | None

_SHAPES = ("a number", "a vector", "a matrix")


def array(name: str, given: ArrayLike, *ndims: int, infinite: bool = False) -> Array:
    """Return a private copy of `given`, which must have one of these numbers of axes."""
    if issparse(given):
        raise InputError(f"{name} is sparse. Pass {name}.toarray().")
    parts = given if isinstance(given, list | tuple) else [given]
    if any(map(np.ma.is_masked, parts)):
        raise InputError(
            f"{name} has masked entries, whose hidden values would be read as data. "
            "Drop those rows, or fill them in."
        )
    try:
        if given is None or np.iscomplexobj(given):
            raise TypeError("found None or a complex number")
        values = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers only: {error}.") from error
    if values.ndim not in ndims:
        wanted = " or ".join(_SHAPES[ndim] for ndim in ndims)
        raise InputError(f"{name} must be {wanted}, but has shape {values.shape}.")
    bad = np.isnan(values) if infinite else ~np.isfinite(values)
    if bad.any():
        place = str(np.argwhere(bad)[0].tolist()) if values.ndim else ""
        raise InputError(f"{name}{place} is {values[bad][0]}. Give a finite number.")
    return values


def matrix(name: str, given: Any) -> Matrix:
    """Like `array`, for a matrix that may be sparse."""
    if not bool(issparse(given)):
        return array(name, given, 2)
    if given.ndim != 2 or np.iscomplexobj(given):
        raise InputError(f"{name} must be a matrix of real numbers, but is {given!r}.")
    values: csr_array = csr_array(given, dtype=np.float64, copy=True)
    values.sum_duplicates()
    if len(bad := np.flatnonzero(~np.isfinite(values.data))):
        place = [int(axis[bad[0]]) for axis in values.tocoo().coords]
        raise InputError(f"{name}{place} is {values.data[bad[0]]}. Give a finite number.")
    return values


def labels(name: str, given: Any) -> NDArray[Any]:
    """Return a vector of class labels: all text, all truth values or all numbers."""
    cells = np.asarray(given, object) if not issparse(given) else np.zeros((0, 0))
    if cells.ndim == 1 and len(cells) and not np.ma.is_masked(given):
        is_text = [isinstance(cell, str) for cell in cells]
        if all(is_text) or all(isinstance(cell, bool | np.bool_) for cell in cells):
            return np.array(cells.tolist())
        if any(is_text):
            place = is_text.index(False)
            raise InputError(f"{name}[{place}] is {cells[place]!r}, among text. Give it a label.")
    numbers = array(name, given, 1)
    return numbers if np.any(numbers % 1) or np.any(abs(numbers) > 2**53) else numbers.astype(int)


def row_weights(given: ArrayLike | None, count: int) -> Array:
    shares = np.ones(count) if given is None else weights("sample_weight", given)
    if shares.shape != (count,):
        raise InputError(f"sample_weight has {shares.size} entries and y {count}.")
    return shares


def balancing(class_weight: object, codes: Indices, weights: Array) -> Array:
    """Return the factor on each row that gives all classes with any weight the same total."""
    if class_weight != "balanced":
        raise InputError(f'class_weight must be "balanced" or a dictionary, not {class_weight!r}.')
    totals = np.bincount(codes, weights)
    each = totals.sum() / max(np.count_nonzero(totals), 1)
    factors: Array = each / np.where(totals > 0, totals, 1.0)
    return factors[codes]


def nonnegative(name: str, given: float) -> float:
    check_number(name, given, least=0)
    return float(given)


def weights(name: str, given: ArrayLike) -> Array:
    """Return a number or a vector with nothing negative in it."""
    if np.isscalar(given):
        return np.array(nonnegative(name, given))  # type: ignore[arg-type]
    if ((values := array(name, given, 0, 1)) < 0).any():
        raise InputError(f"{name}[{values.argmin()}] is negative. Give 0 or more.")
    return values


def count(name: str, given: int) -> int:
    check_count(name, given, least=1)
    return int(given)


def stretch(name: str, values: Array, dimension: int) -> Array:
    """Return a vector of this dimension, of which a number is the constant one."""
    if values.ndim == 0:
        return np.full(dimension, values)
    if len(values) != dimension:
        raise InputError(
            f"{name} has {len(values)} entries, but x has {dimension}. "
            "Give one entry for each, or a single number."
        )
    return values


def column_names(given: object) -> Names:
    """The names that a data frame gives its columns."""
    names = getattr(given, "column_names", getattr(given, "columns", None))
    return None if names is None else tuple(map(str, names))


def row_names(given: object) -> Names:
    """The index of a data frame or a series."""
    index = getattr(given, "index", None)
    return tuple(map(str, index)) if isinstance(index, Iterable) else None


def check_order(name: str, names: Names, other: str, wanted: Names, noun: str = "columns") -> None:
    """Refuse the same labels in another order, since entries are matched by position."""
    if names and wanted and names != wanted and sorted(names) == sorted(wanted):
        own, usual = next(pair for pair in zip(names, wanted, strict=True) if pair[0] != pair[1])
        raise InputError(
            f"{name} has the {noun} of {other} in another order: {own!r} stands where {usual!r} "
            "should. Reorder them, or pass plain arrays to match them by position."
        )
