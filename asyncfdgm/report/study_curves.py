"""A study's error against rounds, virtual time and bytes, with bands across the seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from asyncfdgm.arrays import Array
from asyncfdgm.report.panels import Panels, amount_ticks, power_ticks
from asyncfdgm.report.style import BLACK, line_style
from asyncfdgm.study.outcome import Group
from asyncfdgm.study.records import Record
from asyncfdgm.study.wording import TITLES, setbacks

SMALLEST = 1e-32
GRID_POINTS = 250
LIMIT_MARK: dict[str, Any] = {"marker": "o", "fillstyle": "none", "markersize": 4, "linestyle": ""}
DIVERGED_MARK: dict[str, Any] = {"marker": "x", "markersize": 6, "linestyle": ""}


def error_figure(title: str, lines: Mapping[str, Group], costs: Sequence[str]) -> Panels:
    """A panel for each cost, and in each a line for each group."""
    records = [record for group in lines.values() for record in group.records]
    panels, (bottom, top) = Panels(title, len(costs)), _limits(records)
    unknown = {r.numbers["error"] is None for r in records if r.curve and r.status != "diverged"}
    level = " or ".join("disagreement" if each else "error" for each in sorted(unknown)) or "error"
    for ax, cost in zip(panels.axes, costs, strict=True):
        ends = [max(_end(record, cost) for record in group.records) for group in lines.values()]
        spread = max(ends) > 20 * min((end for end in ends if end), default=np.inf)
        ax.set(xlabel=TITLES[cost], ylabel=level, yscale="log", ylim=(bottom, top))
        ax.set_xscale("log" if spread else "linear")
        for index, group in enumerate(lines.values()):
            _draw_group(ax, group.records, cost, line_style(index))
        if not spread:
            ax.set_xlim(0, 1.03 * max(ends) or 1)
        amount_ticks(ax.xaxis, cost)
        power_ticks(ax.yaxis)
    for index, (name, group) in enumerate(lines.items()):
        style, troubles = line_style(index), setbacks(group)
        text = f"{name}: {troubles}" if troubles else name
        panels.explain(text, Line2D([], [], **style), dashes=style["linestyle"])
    for status, text, mark in (
        ("round_limit", "stopped at the round limit", LIMIT_MARK),
        ("diverged", "diverged", DIVERGED_MARK),
    ):
        if any(record.status == status for record in records):
            panels.explain(text, Line2D([], [], color=BLACK, **mark))
    return panels


def band(records: Sequence[Record], cost: str, grid: Array) -> tuple[Array, Array, Array]:
    """The lowest, median and highest level at each cost of `grid`.

    A converged run rests at its last level and a diverged or failed one ranks above all others.
    The median ends where half of the runs have converged. All three end with the first run that hit
    its round limit, since nobody knows how that would have gone on.
    """
    levels = np.full((len(records), len(grid)), np.inf)
    for row, record in zip(levels, records, strict=True):
        if record.curve.get("level"):
            beyond = {"diverged": np.inf, "round_limit": np.nan}.get(record.status)
            logs = np.log(np.maximum(record.curve["level"], SMALLEST))
            row[:] = np.exp(np.interp(grid, record.curve[cost], logs, right=beyond))
    middle = np.median(levels, axis=0)
    ends = sorted(_end(r, cost) if r.status == "converged" else np.inf for r in records)
    middle[grid > ends[len(ends) // 2]] = np.nan
    return levels.min(axis=0), middle, levels.max(axis=0)


def _draw_group(ax: Axes, records: Sequence[Record], cost: str, style: dict[str, Any]) -> None:
    (bottom, top), colour = ax.get_ylim(), style["color"]
    passed = np.unique([x for record in records for x in record.curve.get(cost, ())])
    if len(passed):
        ranks = np.linspace(0, len(passed) - 1, GRID_POINTS).round().astype(int)
        early = [passed[np.argmax(passed > 0) :][:20], [_end(r, cost) for r in records if r.curve]]
        grid = np.unique(np.concatenate([passed[ranks], *early]))
        # Just past the frame, so that a line leaves the picture and does not run along its edge.
        low, middle, high = np.clip(band(records, cost, grid), bottom / 10, top * 10)
        ax.fill_between(grid, low, high, color=colour, alpha=0.16, linewidth=0)
        ax.plot(grid, middle, linewidth=1.7, **style)
    for record in records:
        if record.status in ("round_limit", "diverged"):
            x, y = record.curve[cost], np.clip(record.curve["level"], bottom, top * 10)
            ax.plot(x, y, color=colour, linewidth=0.5, alpha=0.6)
            if record.status == "diverged":
                ax.plot(_end(record, cost), top, color=colour, clip_on=False, **DIVERGED_MARK)
            else:
                ax.plot(x[-1:], np.minimum(y[-1:], top), color=colour, clip_on=False, **LIMIT_MARK)


def _end(record: Record, cost: str) -> float:
    """The cost at the last point of a run's curve, or in total if the curve has no point."""
    return (record.curve.get(cost) or [record.numbers.get(cost) or 0.0])[-1]


def _limits(records: Sequence[Record]) -> tuple[float, float]:
    """A range that a run which blows up cannot stretch until the others are flat."""
    curves = [levels for record in records if (levels := record.curve.get("level"))]
    if not curves:
        return 1e-10, 1.0
    start = float(np.median([levels[0] for levels in curves]))
    lowest = max(min(map(min, curves)), SMALLEST)
    highest = min(max(map(max, curves)), 100 * start, 1e100)
    return min(lowest, 1e98) / 4, 4 * max(highest, 10 * min(lowest, 1e98))
