"""What a primal method may send: an array, dictionaries and tuples of them, or nothing."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

DOUBLE = np.dtype(np.float64)


def freeze(sent: object) -> Any:
    """Return a read-only copy, which keeps a method from reaching another node through it."""
    if type(sent) is np.ndarray and sent.ndim and sent.dtype.kind == "f":  # nearly always
        (copy := sent.copy()).setflags(write=False)
        return copy
    frozen = _frozen(sent)
    if type(frozen) is np.ndarray and not frozen.ndim:
        raise TypeError(f"send must return an array, a dictionary or tuple of them, not {sent!r}")
    if isinstance(frozen, tuple) and all(getattr(part, "dtype", "") == "d" for part in frozen):
        return thaw(frozen)
    return frozen


def thaw(payload: Any) -> Any:
    """What the receiver sees. An array, or a tuple that can be stacked, becomes doubles."""
    if type(payload) is dict or _stacked_shape(payload) is None:
        return payload
    doubles = np.array(payload, np.float64)
    doubles.setflags(write=False)
    return doubles


def _stacked_shape(payload: Any) -> tuple[int, ...] | None:
    if not isinstance(payload, tuple):
        return getattr(payload, "shape", None)
    shape, *others = {_stacked_shape(part) for part in payload} or {None}
    return None if others or shape is None else (len(payload), *shape)


def _frozen(part: object) -> Any:
    if type(part) is not np.ndarray:
        if part is None:
            return None
        if isinstance(part, Mapping) and all(isinstance(key, str) for key in part):
            return {key: _frozen(each) for key, each in part.items()}
        if isinstance(part, tuple | list) and not all(map(np.isscalar, part)):
            return tuple(map(_frozen, part))
    array = np.array(part)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"send can pass on real numbers under names, not {part!r}")
    array.setflags(write=False)
    return array


def each_array(function: Callable[[Any], object], payload: Any) -> Any:
    """The same structure with the function's answers in place of its arrays."""
    if isinstance(payload, dict):
        return {key: each_array(function, part) for key, part in payload.items()}
    if isinstance(payload, tuple):
        return tuple(each_array(function, part) for part in payload)
    return None if payload is None else function(payload)


def changed(change: Callable[[Any], Any], values: Any) -> Any:
    """What `change` makes of an array, in its shape and type. Whole numbers stay as they are."""
    if values.dtype.kind != "f" or (new := change(values)) is values:
        return values
    if new is None:
        raise TypeError("the function given to altered must return the changed array")
    fitted = np.empty_like(values)
    fitted[...] = new
    fitted.setflags(write=False)
    return fitted


def like(old: Any, new: Any) -> Any:
    """A payload to take another's place. Whole numbers in place of real ones become real."""
    if isinstance(old, dict) and isinstance(new, Mapping) and old.keys() == new.keys():
        return {key: like(part, new[key]) for key, part in old.items()}
    if isinstance(old, tuple) and isinstance(new, tuple | list) and len(old) == len(new):
        return tuple(map(like, old, new))
    return _frozen(np.asarray(new, old.dtype) if type(old) is np.ndarray else new)


def all_finite(payload: Any) -> bool:
    """Every message is asked, so doubles first try a sum, which takes a tenth of the time."""
    if type(payload) is np.ndarray:
        payload = (payload,)
    for part in payload.values() if type(payload) is dict else payload or ():
        if type(part) is not np.ndarray:
            if part is not None and not all_finite(part):
                return False
        elif (
            part.dtype is DOUBLE
            and part.size
            and dasum(part if part.ndim == 1 else part.ravel()) < math.inf
        ):
            continue
        elif part.dtype.kind == "f" and not np.isfinite(part).all():
            return False
    return True


def byte_count(payload: Any, bits: int) -> int:
    """The names of a dictionary are part of the method, and cost nothing."""
    count = 0
    for part in payload.values() if isinstance(payload, dict) else payload or ():
        if type(part) is not np.ndarray:
            count += byte_count(part, bits)
        elif bits < 8 * part.itemsize and part.dtype.kind == "f":
            count += part.size * bits // 8
        else:
            count += part.nbytes
    return count
