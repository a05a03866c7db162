"""The array types used throughout, and arrays as JSON."""

import json
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Array | csr_array
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


def as_json(value: object) -> str:
    """Strict JSON, in which an array is a list and a number that is not finite is null."""
    return msgspec.json.encode(value, enc_hook=lambda array: array.tolist()).decode()


def plain(value: object) -> Any:
    """Reduce a value to what strict JSON holds."""
    return json.loads(as_json(value))
