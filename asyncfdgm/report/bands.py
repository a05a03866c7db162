"""Several seeds of one method as a median in a band, on a scale that no blown-up run can set."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from asyncfdgm.base.arrays import Array

SMALLEST, LARGEST = 1e-32, 1e100
"""A logarithmic axis overflows well before the numbers on it do."""
HEADROOM, BLOWN_UP = 100, 1e4
"""How far above the start a passing peak may set the scale, and how far the end of a run."""
GRID_POINTS = 250
ENDINGS = {
    "round_limit": ("|", "stopped: round limit"),
    "blew_up": ("^", "stopped off the scale"),
    "diverged": ("x", "diverged"),
}
"""The marker and the words for each way in which a run can fall short."""


@dataclass(frozen=True, eq=False)
class Curve:
    """One run. A failed one has no points."""

    x: Array
    y: Array
    status: str

    def ending(self, ceiling: float) -> str:
        """Its status, or `blew_up` if it met its round limit on the way to diverging."""
        above = self.status != "diverged" and len(self.y) and self.y[-1] > ceiling
        return "blew_up" if above else self.status

    def tame(self, ceiling: float) -> bool:
        """Whether it may set the scale."""
        return len(self.y) > 0 and self.ending(ceiling) not in ("diverged", "blew_up")

    def below(self, ceiling: float) -> tuple[Array, Array]:
        """Its points, up to where it passes the ceiling for good."""
        if self.tame(ceiling) or math.isinf(ceiling):
            return self.x, np.minimum(self.y, LARGEST)
        inside = np.flatnonzero(self.y <= ceiling)
        kept = inside[-1] + 1 if len(inside) else 0
        x, y = self.x[: kept + 1].astype(float), np.minimum(self.y[: kept + 1], LARGEST)
        if kept < len(self.y):
            if kept and y[-2] > 0 and np.isfinite(y[-1]):
                x[-1] = np.interp(math.log(ceiling), np.log(y[-2:]), x[-2:])
            y[-1] = ceiling
        return x, y


class Band(NamedTuple):
    x: Array
    low: Array
    median: Array
    high: Array


def ceiling_of(curves: Iterable[Curve]) -> float:
    """The top of a logarithmic scale: above where the runs start that get anywhere."""
    # A disagreement is zero until the nodes have moved.
    moved = [(c.status, np.minimum(c.y[c.y > SMALLEST], LARGEST)) for c in curves]
    runs = [(status, y) for status, y in moved if len(y)]
    lasting = [y for status, y in runs if status != "diverged"]
    converged = [y for status, y in runs if status == "converged"]
    falling = [y[0] for y in lasting if y[-1] <= y[0]]
    lowest = min((y[0] for y in lasting or [y for _, y in runs]), default=1.0)
    start = statistics.median_high(falling) if falling else lowest
    start = max([start, *(y[0] for y in converged)])
    tame = [*converged, *(y for y in lasting if y[-1] <= BLOWN_UP * start)]
    peaks = (max(min(y.max(), HEADROOM * start), y[-1]) for y in tame)
    return float(4 * min(max(peaks, default=HEADROOM * start), LARGEST / 4))


def band(curves: Sequence[Curve], ceiling: float = math.inf) -> Band:
    """The median across runs, between the lowest and the highest of the tame ones.

    With a ceiling, the values are errors: they are interpolated in the logarithm, and a run that
    diverged or failed ranks above all others. Without one, such a run is left out.

    A converged run rests at its last value, and the median ends where half of the runs have
    converged. All three end with the first run that was stopped, since nobody knows how it would
    have gone on.
    """
    errors = math.isfinite(ceiling)
    curves = curves if errors else [curve for curve in curves if curve.tame(ceiling)]
    if not len(grid := _grid(curves)):
        return Band(grid, grid, grid, grid)
    values = np.array([_values_at(grid, curve, ceiling) for curve in curves])
    median = np.median(values, axis=0)
    ends = sorted(c.x[-1] if c.status == "converged" and len(c.x) else math.inf for c in curves)
    median[(grid > ends[len(ends) // 2]) | np.isinf(median)] = np.nan
    tame = values[[curve.tame(ceiling) for curve in curves]]
    if not len(tame):
        tame = np.full_like(values, np.nan)
    return Band(grid, tame.min(axis=0), median, tame.max(axis=0))


def draw_seeds(
    ax: Axes,
    curves: Sequence[Curve],
    middle: Band,
    style: dict[str, Any],
    ceiling: float = math.inf,
) -> None:
    """Draw a band with its median, and mark the end of each run that fell short.

    A run that the median does not speak for is a thin line of its own. A mark that would lie
    outside fixed limits is moved to the frame.
    """
    colour, endings = style["color"], [curve.ending(ceiling) for curve in curves]
    ax.fill_between(middle.x, middle.low, middle.high, color=colour, alpha=0.15, linewidth=0)
    known = ~np.isnan(middle.median)
    x, y = Curve(middle.x[known], middle.median[known], "median").below(ceiling)
    ax.plot(x, y, **style)
    mostly_converged = 2 * endings.count("converged") > len(endings)
    alone = [
        np.column_stack(curve.below(ceiling))
        for curve, ending in zip(curves, endings, strict=True)
        if len(set(endings)) > 1 and not (ending == "converged" and mostly_converged)
    ]
    if alone:
        ax.add_collection(LineCollection(alone, color=colour, linewidth=0.5, alpha=0.6))
    for kind, (marker, _) in ENDINGS.items():
        if ends := [_end(c, ceiling) for c, e in zip(curves, endings, strict=True) if e == kind]:
            x, y = np.transpose(ends)
            if not ax.get_autoscalex_on():
                x = np.clip(x, *ax.get_xbound())
            ax.scatter(x, y, 30, colour, marker=marker, linewidths=1.2, clip_on=False, zorder=3)


def _end(curve: Curve, ceiling: float) -> tuple[float, float]:
    x, y = curve.below(ceiling)
    if curve.status == "diverged" and math.isfinite(ceiling):
        return x[-1] if len(x) else 0.0, ceiling
    return (x[-1], y[-1]) if len(x) else (math.nan, math.nan)


def _grid(curves: Sequence[Curve]) -> Array:
    """Some of the runs' own points, with all their ends, and early ones for a logarithmic axis."""
    passed = np.unique(np.concatenate([[], *(curve.x for curve in curves)]))
    if len(passed) <= GRID_POINTS:
        return passed
    even = np.linspace(0, len(passed) - 1, GRID_POINTS).round().astype(int)
    ends = [curve.x[-1] for curve in curves if len(curve.x)]
    return np.unique(np.concatenate([passed[:20], passed[even], ends]))


def _values_at(grid: Array, curve: Curve, ceiling: float) -> Array:
    if not len(curve.y):
        return np.full(len(grid), np.inf)
    beyond = None if curve.status == "converged" else np.nan if curve.tame(ceiling) else np.inf
    if math.isinf(ceiling):
        return np.interp(grid, curve.x, curve.y, right=beyond)
    levels = curve.y if curve.tame(ceiling) else np.nan_to_num(curve.y, nan=LARGEST)
    logs = np.log(np.clip(levels, SMALLEST, LARGEST))
    return np.exp(np.interp(grid, curve.x, logs, right=beyond))
