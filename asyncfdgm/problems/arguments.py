"""Arguments turned into numbers and arrays, or refused by name."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from asyncfdgm.arrays import Array
from asyncfdgm.checks import check_count, check_number
from asyncfdgm.errors import InputError

_SHAPES = ("a number", "a vector", "a matrix")


def array(name: str, given: ArrayLike, *ndims: int, infinite: bool = False) -> Array:
    """Return a private copy of `given`, which must have one of these numbers of axes."""
    if issparse(given):
        raise InputError(f"{name} is sparse. Pass {name}.toarray().")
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


def nonnegative(name: str, given: float) -> float:
    check_number(name, given, least=0)
    return float(given)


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
