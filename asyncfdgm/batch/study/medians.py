"""Medians with confidence intervals, for samples in which some runs never finished."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import bdtr

CONFIDENCE = 0.95


class Median(NamedTuple):
    """A value is infinite where the run at that rank never finished."""

    value: float
    low: float
    high: float
    confidence: float
    """How often such an interval holds the true median. Under six samples it is below 95%."""


def median(samples: Iterable[float]) -> Median:
    """The median, and the narrowest pair of ranks that brackets it with 95% confidence.

    Only ranks are used, so an infinite sample counts as worse than all others without any guess at
    what it would have cost.
    """
    ordered = sorted(samples)
    count = len(ordered)
    if not count:
        return Median(math.nan, math.nan, math.nan, 0.0)

    def coverage(outside: int) -> float:
        return 1 - 2 * float(bdtr(outside, count, 0.5))

    outside = 0
    while coverage(outside + 1) >= CONFIDENCE:
        outside += 1
    middle = ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2
    return Median(middle, ordered[outside], ordered[-1 - outside], coverage(outside))
