"""Numbers in fewer bits: IEEE single and half precision, and the top byte of the latter (E5M2)."""

from typing import Any, NamedTuple

import numpy as np

from asyncfdgm.base.arrays import Array

FULL = 64


class _Format(NamedTuple):
    digits: int
    """The significant bits."""
    least_normal: float
    largest: float


FORMATS = {
    32: _Format(24, 2.0**-126, (2 - 2.0**-23) * 2.0**127),
    16: _Format(11, 2.0**-14, 65504.0),
    8: _Format(3, 2.0**-14, 57344.0),
}


def spacing(values: Array, bits: int) -> Array:
    """The distance between the numbers of this many bits that lie around each value."""
    digits, least_normal, _ = FORMATS[bits]
    gaps: Array = np.ldexp(1.0, np.frexp(np.maximum(np.abs(values), least_normal))[1] - digits)
    return gaps


def rounded(values: Array, bits: int) -> Array:
    """The nearest numbers of this many bits. A finite one out of range becomes the largest."""
    if bits == FULL:
        return values
    largest = FORMATS[bits].largest
    within = np.where(np.isinf(values), values, np.clip(values, -largest, largest, dtype=float))
    gaps = spacing(within, bits)
    nearest: Array = np.rint(within / gaps) * gaps
    return nearest


def flipped(value: Any, bit: int, bits: int) -> Any:
    """The number with one bit flipped. The last bit is 0, and the sign is `bits − 1`."""
    width = max(bits // 8, 2)
    word = np.array(value, f"f{width}").view(f"u{width}")
    return (word ^ word.dtype.type(1 << (bit + 8 * width - bits))).view(f"f{width}")
