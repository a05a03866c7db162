"""The error of groups of runs against their costs, with bands across the seeds."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from asyncfdgm.base.drawing.panels import Panels, amount_ticks, grid_for, power_ticks
from asyncfdgm.base.drawing.style import BLACK, line_style
from asyncfdgm.batch.measures import SETBACKS, Group
from asyncfdgm.batch.records import Record
from asyncfdgm.report.bands import ENDINGS, SMALLEST, Curve, band, ceiling_of, draw_seeds


def error_figure(title: str, blocks: Sequence[Mapping[str, Group]], costs: Sequence[str]) -> Panels:
    """For each block of lines, a panel for each cost and a legend. All share the errors' scale."""
    columns, rows = grid_for(len(costs))
    panels = Panels(title, columns, rows * len(blocks))
    limits = error_limits(group for lines in blocks for group in lines.values())
    for block, lines in enumerate(blocks):
        for ax, cost in zip(panels.take(len(costs), block * rows), costs, strict=True):
            draw_groups(ax, list(lines.values()), cost, limits)
        explain_groups(panels, lines, limits[1], (block + 1) * rows - 1)
    return panels


def curves_of(group: Group, cost: str) -> list[Curve]:
    """A run is left out if it was stored without this cost."""
    return [_curve(r, cost) for r in group.records if cost in r.curve or not r.curve.get("level")]


def error_limits(groups: Iterable[Group]) -> tuple[float, float]:
    curves = [curve for group in groups for curve in curves_of(group, "rounds")]
    ceiling = ceiling_of(curves)
    scaling = [c for c in curves if c.tame(ceiling)] or [c for c in curves if len(c.y)]
    lowest = max(min((c.y.min() for c in scaling), default=1e-10), SMALLEST)
    return min(lowest / 4, ceiling / 100), ceiling


def draw_groups(
    ax: Axes, groups: Sequence[Group], cost: str, limits: tuple[float, float], width: float = 1.6
) -> None:
    """Fill a panel with a line of this width for each group."""
    bundles, ceiling = [curves_of(group, cost) for group in groups], limits[1]
    _scale_costs(ax, bundles, ceiling)
    records = [record for group in groups for record in group.records]
    unknown = {r.numbers["error"] is None for r in records if r.curve and r.status != "diverged"}
    level = " or ".join("disagreement" if each else "error" for each in sorted(unknown)) or "error"
    ax.set(xlabel=cost.replace("_", " "), ylabel=level, yscale="log", ylim=limits)
    for index, curves in enumerate(bundles):
        style = line_style(index) | {"linewidth": width}
        draw_seeds(ax, curves, band(curves, ceiling), style, ceiling)
    amount_ticks(ax.xaxis, cost)
    power_ticks(ax.yaxis)


def explain_groups(
    panels: Panels, groups: Mapping[str, Group], ceiling: float, row: int = -1, width: float = 1.6
) -> None:
    for index, (name, group) in enumerate(groups.items()):
        troubles = group.setbacks.replace(SETBACKS["round_limit"], "stopped")  # shorter
        text = f"{name}: {troubles}" if troubles else name
        panels.explain(text, Line2D([], [], linewidth=width, **line_style(index)), row)
    endings = {c.ending(ceiling) for group in groups.values() for c in curves_of(group, "rounds")}
    for ending, (marker, words) in ENDINGS.items():
        if ending in endings:
            panels.explain(words, Line2D([], [], color=BLACK, marker=marker, ls="", ms=5), row)


def _curve(record: Record, cost: str) -> Curve:
    x, y = (np.array(record.curve.get(name, ()), float) for name in (cost, "level"))
    return Curve(x, np.maximum(y, SMALLEST), record.status)


def _scale_costs(ax: Axes, bundles: Sequence[Sequence[Curve]], ceiling: float) -> None:
    """Logarithmic if one method goes on for far longer than another."""
    reaches = [[c.x for c in curves if c.tame(ceiling)] for curves in bundles]
    if not any(reaches):
        reaches = [[c.below(ceiling)[0] for curves in bundles for c in curves if len(c.x)]]
    ends = [end for each in reaches if (end := max((x[-1] for x in each), default=0)) > 0] or [1.0]
    if max(ends) > 20 * min(ends):
        first = min(x[x > 0][0] for x in itertools.chain(*reaches) if x[-1] > 0)
        ax.set(xscale="log", xlim=(first / 1.2, 1.2 * max(ends)))
    else:
        ax.set_xlim(0, 1.03 * max(ends))
