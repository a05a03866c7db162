"""The error of groups of runs against their costs, with bands across the seeds."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from asyncfdgm.base.drawing.panels import Panels, amount_ticks, drawable, grid_for, power_ticks
from asyncfdgm.base.drawing.style import BLACK, line_style, literal
from asyncfdgm.batch.measures import SETBACKS, Group, measure
from asyncfdgm.batch.records import Record
from asyncfdgm.report.bands import ENDINGS, SMALLEST, Curve, band, ceiling_of, draw_seeds


def error_figure(title: str, blocks: Sequence[Mapping[str, Group]], costs: Sequence[str]) -> Panels:
    """For each block of lines, a panel for each cost and a legend. All share the errors' scale."""
    columns, rows = grid_for(len(costs))
    panels = Panels(title, columns, rows * len(blocks))
    panels.left += panels.em  # for a label of two lines
    limits = error_limits(group for lines in blocks for group in lines.values())
    for block, lines in enumerate(blocks):
        draw_groups(panels.take(len(costs), block * rows), list(lines.values()), costs, limits)
        explain_groups(panels, lines, limits[1], (block + 1) * rows - 1)
    return panels


def curves_of(group: Group, cost: str, column: str = "level") -> list[Curve]:
    """A run is left out if it was stored without this cost."""
    known = (r for r in group.records if cost in r.curve or not r.curve.get("level"))
    return [_curve(record, cost, column) for record in known]


def error_limits(groups: Iterable[Group]) -> tuple[float, float]:
    curves = [curve for group in groups for curve in curves_of(group, "rounds")]
    ceiling = ceiling_of(curves)
    scaling = [c for c in curves if c.tame(ceiling)] or [c for c in curves if len(c.y)]
    lowest = max(min((c.y.min() for c in scaling), default=1e-10), SMALLEST)
    return min(lowest / 4, ceiling / 100), ceiling


def draw_groups(
    axes: Sequence[Axes],
    groups: Sequence[Group],
    costs: Sequence[str],
    limits: tuple[float, float],
    width: float = 1.6,
    column: str = "level",
) -> None:
    """Fill a panel for each cost with a line of this width for each group."""
    reaches = [_reaches([curves_of(group, cost) for group in groups], limits[1]) for cost in costs]
    # All are logarithmic if in any of them one method goes on for far longer than another.
    logarithmic = any(max(ends) > 20 * min(ends) for _, ends in reaches)
    ceiling = limits[1] if column == "level" else math.inf
    for ax, cost, (first, ends) in zip(axes, costs, reaches, strict=True):
        if logarithmic:
            ax.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(first)), linscale=0.6)
        ax.set(xlabel=measure(cost).title, xlim=(0, (1.2 if logarithmic else 1.03) * max(ends)))
        bundles = [curves_of(group, cost, column) for group in groups]
        if column == "level":
            ax.set(ylabel=level_of(groups), yscale="log", ylim=limits)
            power_ticks(ax.yaxis)
        else:
            y = np.concatenate([[1.0][: not any(bundles)], *(c.y for cs in bundles for c in cs)])
            spread = len(y) and 0 < 100 * y.min() < y.max()
            ax.set(
                ylabel=literal(drawable(measure(column).title)),
                yscale="log" if spread else "linear",
            )
        for index, curves in enumerate(bundles):
            style = line_style(index) | {"linewidth": width}
            draw_seeds(ax, curves, band(curves, ceiling), style, ceiling)
        amount_ticks(ax.xaxis, cost)


def level_of(groups: Iterable[Group]) -> str:
    """What the runs' `level` is, as an axis says it."""
    records = [r for group in groups for r in group.records if r.curve and r.status != "diverged"]
    unknown = sorted({record.numbers["error"] is None for record in records} or {False})
    return "squared distance\nto " + " or ".join(
        "the mean" if u else "the optimum" for u in unknown
    )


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


def _curve(record: Record, cost: str, column: str) -> Curve:
    x, y = (np.array(record.curve.get(name, ()), float) for name in (cost, column))
    y = np.maximum(y, SMALLEST) if column == "level" else y
    return Curve(x, y, "spent" if record.spent else record.status)


def _reaches(bundles: Sequence[Sequence[Curve]], ceiling: float) -> tuple[float, list[float]]:
    """The least cost above 0, and how far each bundle goes."""
    reaches = [[c.x for c in curves if c.tame(ceiling)] for curves in bundles]
    if not any(reaches):
        reaches = [[c.below(ceiling)[0] for curves in bundles for c in curves if len(c.x)]]
    ends = [end for each in reaches if (end := max((x[-1] for x in each), default=0)) > 0] or [1.0]
    return min((x[x > 0][0] for x in itertools.chain(*reaches) if x[-1] > 0), default=1.0), ends
