"""The search for one setting's best value, in its logarithm.

Against the logarithm of a setting, that of a method's cost looks like a V with slopes near 1. Often
one arm is a cliff instead, past which the method diverges.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from asyncfdgm.methods.tuning import Range

STRIDE = math.log(3)
REACH = 1000
"""A range that is not given goes this factor either way from the start."""
DIGITS = 3
"""Values are tried as a paper would print them."""


class Standing(NamedTuple):
    """How a trial did. Less is better."""

    rank: tuple[float, ...]
    height: float
    """The logarithm of its cost to converge, which is a guess if it did not."""


class Line:
    """The trials that differ only in this setting."""

    def __init__(self, start: float, within: Range) -> None:
        self.start, self._whole = start, within.whole
        self.low = min(within.low or start / REACH, start)
        self.high = max(within.high or start * REACH, start)
        self.trials: dict[float, Standing] = {}

    @property
    def best(self) -> float:
        """Of equals, the one tried first."""
        return min(self.trials, key=lambda value: self.trials[value].rank)

    def propose(self) -> float | None:
        """The value that promises most, or None if there is nothing left to try."""
        offers = [offer for side in (1, -1) for offer in self._offers(side)]
        fresh = [(gain, value) for gain, value in offers if value not in self.trials]
        return max(fresh, key=lambda offer: offer[0])[1] if fresh else None

    def cliff(self) -> int:
        """The side of the best value on which the method breaks down close by, or else 0."""
        best = self.best
        near = (value for value in self.trials if 0 < abs(math.log(value / best)) < 2 * STRIDE)
        nearest = min(
            filter(self._is_cliff, near), key=lambda v: abs(math.log(v / best)), default=0
        )
        return 0 if not nearest else 1 if nearest > best else -1

    def edge(self) -> int:
        """The side of the best value on which no trial was worse, or else 0."""
        for side, end in ((1, self.high), (-1, self.low)):
            unbracketed = self._beside(side) is None and self._beside(-side) is not None
            if unbracketed and (self.best != self.start or self.best == self.rounded(end)):
                return side
        return 0

    def beyond(self, side: int) -> float:
        """A value a little past the best."""
        return self.best + side if self._whole else self.best * 1.1**side

    def rounded(self, value: float) -> float:
        value = min(max(float(f"{value:.{DIGITS}g}"), self.low), self.high)
        return max(round(value), 1) if self._whole else value

    def _offers(self, side: int) -> Iterator[tuple[float, float]]:
        """Values on one side of the best, each with the fall in `height` that it might bring."""
        best, beside = self.best, self._beside(side)
        if beside is None or self.trials[best].height == math.inf:
            # Until some trial gives a lead, go on from the outermost on either side in turn.
            outermost = max(self.trials, key=lambda value: side * value)
            gone = max(side * math.log(outermost / self.start), 0.0)
            stride = min(STRIDE, math.log(self.high / self.low) / 4) + gone / 4
            further = self.rounded(outermost * math.exp(side * stride))
            if self._whole and further == outermost:
                further = self.rounded(outermost + side)
            yield self._urgency(side) - gone, further
        if beside is None:
            return
        width = abs(math.log(beside / best))
        if self._is_cliff(beside):
            gain, move = width / 2, width / 2
        else:
            bottom = max(width - self._rise(beside), 0.0) / 2  # of a V through both
            gain, move = bottom + width / 10, min(max(bottom, width / 4), width / 2)
        yield gain, self.rounded(best * math.exp(side * move))
        yield 0.0, self.rounded(math.sqrt(best * beside))  # in case that rounds to the best

    def _urgency(self, side: int) -> float:
        """Going further out comes first, unless a far cliff on the other side offers more."""
        if self.trials[self.best].height == math.inf:
            return 100 - 2 * side  # it is mostly too large a value that diverges
        other = self._beside(-side)
        far = other is not None and self._is_cliff(other) and abs(math.log(other / self.best)) > 0.7
        return 0 if far else 100

    def _beside(self, side: int) -> float | None:
        best = self.best
        beyond = [value for value in self.trials if side * (value - best) > 0]
        return min(beyond, key=lambda value: side * value, default=None)

    def _rise(self, value: float) -> float:
        there, here = self.trials[value].height, self.trials[self.best].height
        return math.inf if there == math.inf else max(there - here, 0.0)

    def _is_cliff(self, value: float) -> bool:
        return self._rise(value) > 0.3 + 2 * abs(math.log(value / self.best))
