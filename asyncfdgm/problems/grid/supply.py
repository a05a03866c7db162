"""An agent's generators, as blocks of output with one slope each."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Box, Quadratic, Solution
from asyncfdgm.costs.priced import Priced
from asyncfdgm.files.grids.grid import Generator

MOST_IN_ORDER = 500
"""The blocks up to which a merit order is kept. Its table grows with their square."""


class Segment(NamedTuple):
    """A stretch of a generator's output. The first of a unit includes all below it."""

    row: int
    lower: float
    upper: float
    slope: float
    quadratic: float


def blocks_of(row: int, unit: Generator) -> Iterator[Segment]:
    """A convex cost fills its cheap stretches first, so they can be decided one by one."""
    kinks = [(a[1] - b[1]) / (b[0] - a[0]) for a, b in pairwise(unit.pieces)]
    edges = np.clip([unit.lower, *kinks, unit.upper], unit.lower, unit.upper).tolist()
    first = True
    for (slope, _), (low, high) in zip(unit.pieces, pairwise(edges), strict=True):
        if low < high:
            start, first = 0.0 if first else low, False
            yield Segment(row, low - start, high - start, slope, unit.quadratic)


def fixed_cost(unit: Generator, blocks: Sequence[Segment]) -> float:
    """The part of a unit's cost that its blocks leave out."""
    if blocks:
        return dict(unit.pieces)[blocks[0].slope]
    return unit.quadratic * unit.lower**2 + max(a * unit.lower + b for a, b in unit.pieces)


def elasticity(blocks: Sequence[Segment], loads: Array) -> float:
    """The output that can be moved, over the span of the marginal costs."""
    if not blocks:
        return 1.0
    _, lower, upper, slopes, quadratics = np.transpose(blocks)
    most = float(np.abs(loads).sum()) or 1.0
    lower, upper = lower.clip(-most, most), upper.clip(-most, most)
    marginal = slopes + 2 * quadratics * np.array([lower, upper])
    return float((upper - lower).sum() or most) / float(np.ptp(marginal) or abs(slopes[0]) or 1.0)


def agent(
    name: str,
    blocks: Sequence[Segment],
    matrix: Array,
    bounds: tuple[Array, Array],
    give: float,
    fixed: float,
) -> Priced:
    if not blocks:
        return Priced(None, matrix, *bounds, give, fixed)
    limits.DECISIONS.check(len(blocks), f"The generators of agent {name!r}")
    lower, upper, slopes, quadratics = terms = np.transpose(blocks)[1:]
    cost = Quadratic(np.diag(2 * quadratics), slopes, constraint=Box(lower, upper))
    is_plain = len(matrix) == 1 and (matrix == 1).all()
    if not is_plain or len(blocks) > MOST_IN_ORDER or not np.isfinite(terms).all():
        return Priced(cost, matrix, *bounds, give, fixed)
    ordered = _MeritOrder(cost, matrix, *bounds, give, fixed)
    ordered.blocks = terms
    return ordered


class _MeritOrder(Priced):
    """With the balance as its only row, outputs are linear in the price between its breakpoints."""

    blocks: Array
    """Four rows: each block's finite lower and upper limit, its slope, and its quadratic term."""

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Each breakpoint's price twice, with the outputs just below it and just above it."""
        lower, upper, slopes, quadratics = self.blocks
        first, last = slopes + 2 * quadratics * lower, slopes + 2 * quadratics * upper
        prices = np.repeat(np.unique([first, last]), 2)[:, None]
        above, spans = np.arange(len(prices))[:, None] % 2 == 1, last - first
        filled = np.where(above, prices >= last, prices > last).astype(float)
        np.divide(prices - first, spans, out=filled, where=spans > 0)
        outputs = np.where(filled >= 1, upper, lower + np.maximum(filled, 0) * (upper - lower))
        return prices[:, 0], outputs, outputs.sum(axis=1)

    def decide(self, w: Array, last: Solution | None, ridge: float) -> Solution:
        prices, outputs, totals = self._table
        place = np.interp(self.lower[0] + w[0], totals + ridge * prices, np.arange(len(prices)))
        row = min(int(place), len(prices) - 2)
        return Solution(outputs[row] + (place - row) * (outputs[row + 1] - outputs[row]), 0.0)
