"""A row of MATPOWER's `gencost`, as a convex cost."""

from itertools import pairwise

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Generator

# Points printed to a few decimals may lie this far above a convex curve, as a share of its range.
_ROUND_OFF = 1e-4


def with_cost(unit: Generator, row: list[float], where: str) -> Generator:
    model, _, _, count, *cells = row
    if model not in (1, 2):
        raise InputError(f"{where}: the cost model is {model:g}. Use 1 (piecewise) or 2.")
    size = int(count) * (2 if model == 1 else 1) if count % 1 == 0 else -1
    if not 0 <= size <= len(cells):
        raise InputError(f"{where}: n is {count:g}, which does not fit the row. Correct it.")
    if not (np.abs(cells[:size]) <= limits.MAGNITUDE).all():
        raise InputError(f"{where}: the cost has a number that is not finite. Correct it.")
    if model == 1:
        points = [*dict.fromkeys(zip(cells[:size:2], cells[1:size:2], strict=True))]
        if len(points) == 1 and unit.lower == unit.upper == points[0][0]:
            return unit._replace(pieces=((0.0, points[0][1]),))
        return unit._replace(pieces=convex_pieces(points, where))
    *higher, quadratic, linear, constant = 0.0, 0.0, 0.0, *cells[:size]
    if any(higher):
        raise InputError(f"{where}: the cost has a term above p². Fit a quadratic or pieces to it.")
    if quadratic < 0:
        raise InputError(f"{where}: the cost is not convex. Make its quadratic term 0 or more.")
    return unit._replace(quadratic=quadratic, pieces=((linear, constant),))


def convex_pieces(points: list[tuple[float, float]], where: str) -> tuple[tuple[float, float], ...]:
    """The slopes and offsets of the points' lower convex hull."""
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise InputError(f"{where}: the cost needs two points or more, by rising MW. Correct it.")
    hull: list[tuple[float, float]] = []
    for point in points:
        while hull[1:] and _slope(hull[-1], point) <= (s := _slope(*hull[-2:])) + 1e-10 * abs(s):
            hull.pop()
        hull.append(point)
    powers, costs = np.transpose(points)
    excess = costs - np.interp(powers, [p for p, _ in hull], [cost for _, cost in hull])
    if excess.max() > _ROUND_OFF * np.ptp(costs):
        raise InputError(
            f"{where}: the cost is not convex at {powers[excess.argmax()]:g} MW. "
            "Make each piece at least as steep as the one before."
        )
    return tuple((_slope(a, b), a[1] - _slope(a, b) * a[0]) for a, b in pairwise(hull))


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])
