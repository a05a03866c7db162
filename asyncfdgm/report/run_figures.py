"""The figures of a run that are also saved as files."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from asyncfdgm.base.drawing.panels import (
    Panels,
    amount_ticks,
    drawable,
    grid_for,
    power_ticks,
    text_width,
)
from asyncfdgm.base.drawing.style import BLACK, BLUE, GREY, VERMILION, literal, shortened
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.problems.kinds import view_of
from asyncfdgm.report.curves import measure_of, plot_results
from asyncfdgm.report.network import LOOKS, Picture

MOST_BARS = 100
MOST_MARKS = 400
MOST_ENTRIES = 4
NAMED_EVENTS = 8
EVENT_MARKERS = {"pause": "s", "leave": "v", "restart": "o", "join": "^", "lie": "X"}
STRIPS = (("outage", "failed", VERMILION), ("B violated", "violations", BLACK))
"""Each strip's name, its column in the history and its colour."""
SHADES = {"failed": 1.0, "live": 0.25, "incomplete": 0.9}
"""Opacities that keep the links' states apart in grey."""


def error_figure(result: RunRecord) -> Panels:
    """The error with the troubles marked, beside the links that were up."""
    panels = Panels(
        f"{measure_of(result).capitalize()} of {result.method}", 2, width=4.8, height=3.3
    )
    errors, links = panels.axes
    _draw_column(errors, result, "error")
    panels.top += 1.1 * panels.em * _mark_strips(errors, result)
    _mark_events(errors, result)
    curve, *events = errors.lines
    panels.explain(result.method + " (diverged)" * (result.status == "diverged"), curve)
    thinning = 1 + len(result.periods) // MOST_MARKS
    if ends := [(p["round"], p["error"]) for p in result.periods[::thinning] if p["error"]]:
        events += errors.plot(*zip(*ends, strict=True), ".", color=BLACK, label="end of a period")
    for marks in events:
        panels.explain(str(marks.get_label()), marks)

    history, width = result.history, math.ceil(result.rounds / MOST_BARS)
    edges = np.append(np.arange(0, result.rounds, width), result.rounds)
    counts = {
        "failed": history["failed"],
        "live": history["completed"],
        "incomplete": history["links"] - history["completed"],
    }
    base = np.zeros(len(edges) - 1)
    for look, count in counts.items():
        stacked = base + np.add.reduceat(count, edges[:-1]) / np.diff(edges)
        if count.any():
            bars = links.stairs(
                stacked, edges, baseline=base, fill=True, fc=(LOOKS[look], SHADES[look])
            )
            panels.explain(f"{look} links", bars)
        base = stacked
    links.set(xlabel="round", ylabel="links" if width == 1 else f"links, mean of {width} rounds")
    links.set_ylim(0, 1.05 * base.max() or 1)
    amount_ticks(links.yaxis, "links")
    links.set_xlim(errors.get_xlim())
    amount_ticks(links.xaxis, "rounds")
    return panels


def timeline_figure(result: RunRecord, picture: Picture) -> Panels:
    """A row for each link, coloured by its state."""
    rows = len(picture.listed)
    panels = Panels("Links over time", 1, width=9.6, height=1 + 0.13 * rows)
    ax = panels.axes[0]
    ax.imshow(
        picture.looks[:, picture.listed].T,
        cmap=ListedColormap(list(LOOKS.values())),
        vmin=0,
        vmax=len(LOOKS) - 1,
        aspect="auto",
        interpolation="none",
        extent=(0, len(picture.looks) * result.timeline.stride, rows - 0.5, -0.5),
    )
    names = [drawable(picture.link_name(index)) for index in picture.listed]
    ax.set_yticks(range(rows), list(map(literal, names)), size=7)
    ax.set(xlabel="round", xlim=(0, result.rounds))
    ax.grid(False)
    amount_ticks(ax.xaxis, "rounds")
    panels.left = min(0.25 + max(text_width(name, 7) for name in names), 5)
    for look, colour in LOOKS.items():
        panels.explain(look, Patch(facecolor=colour))
    return panels


def course_figure(result: RunRecord) -> Panels:
    """A panel for each of the recorded entries of `x` that moved most."""
    line, course = result.timeline, result.timeline.course
    assert course is not None
    known, name_of = np.isfinite(course.optimum).any(), view_of(result.kind)(result).entry_name
    moving = np.nan_to_num(course.optimum if known else course.values[:, 0], posinf=0, neginf=0)
    shown = np.sort(np.argsort(-np.ptp(moving, axis=0), kind="stable")[:MOST_ENTRIES])
    panels = Panels("The optimum and the nodes", *grid_for(len(shown), 2), width=4.8, height=2.6)
    panels.left += panels.em
    rounds = np.minimum(line.stride * np.arange(1, len(moving) + 1), result.rounds)
    for ax, place in zip(panels.take(len(shown)), shown, strict=True):
        goal, values = course.optimum[:, place], course.values[:, :, place]
        ax.step(rounds, goal, where="pre", color=BLACK, lw=2.2, alpha=0.75)
        ax.plot(rounds, values, color=BLUE, lw=0.6, alpha=0.8)
        # The first rounds' swings would flatten all that follows.
        later = np.append(goal, np.quantile(values[len(values) // 8 :], [0.02, 0.98]))
        if len(later := later[np.isfinite(later)]) and (margin := 0.15 * float(np.ptp(later))):
            ax.set_ylim(later.min() - margin, later.max() + margin)
        ax.set(xlabel="round", ylabel=literal(name_of(int(course.entries[place]))))
        ax.set_xlim(0, 1.02 * result.rounds)
        amount_ticks(ax.xaxis, "rounds")
    if known:
        panels.explain("the period's optimum", Line2D([], [], color=BLACK, lw=2.2, alpha=0.75))
    count = course.values.shape[1]
    nodes = "the nodes" if count == len(line.nodes) else f"{count} of the {len(line.nodes):,} nodes"
    panels.explain(nodes, Line2D([], [], color=BLUE, lw=0.8))
    return panels


def metrics_figure(result: RunRecord, names: Sequence[str]) -> Panels:
    """A panel for each of these columns of the history."""
    panels = Panels(f"What was recorded of {result.method}", *grid_for(len(names)))
    panels.left += panels.em
    for ax, name in zip(panels.take(len(names)), names, strict=True):
        _draw_column(ax, result, name)
        ax.set_ylabel(literal(shortened(drawable(name.replace("_", " ")), 36)))
    return panels


def _draw_column(ax: Axes, result: RunRecord, name: str) -> None:
    plot_results([(result.method, [result])], ax, y=name)
    if legend := ax.get_legend():
        legend.remove()
    if result.status != "diverged":
        ax.lines[0].set_marker("" if result.rounds > 1 else ".")  # markers stand for node events
    bottom, top = ax.get_ylim()
    if ax.get_yscale() == "log" and top > 100 * bottom:
        power_ticks(ax.yaxis)
    elif ax.get_yscale() == "log":
        ax.set(yscale="linear", ylim=(0, 1.1 * top))
        ax.yaxis.set_major_formatter("{x:.2g}")
    ax.set_xlim(-0.01 * result.rounds, 1.02 * result.rounds)
    amount_ticks(ax.xaxis, "rounds")


def _mark_strips(ax: Axes, result: RunRecord) -> int:
    """Show outages and violations of B-connectivity in named strips above the curve. Count them."""
    count, across = 0, ax.get_xaxis_transform()
    for name, column, colour in STRIPS:
        if spans := list(_spans(result.history[column] > 0)):
            height = 1.03 + 0.06 * count
            bars = ax.broken_barh(spans, (height, 0.035), transform=across, color=colour, lw=0.5)
            bars.set(clip_on=False, gid=name)
            ax.text(-0.01, height, name, transform=ax.transAxes, ha="right", size="small")
            count += 1
    return count


def _mark_events(ax: Axes, result: RunRecord) -> None:
    events, across = result.node_events, ax.get_xaxis_transform()
    for kind, marker in EVENT_MARKERS.items():
        if rounds := sorted({event.round for event in events if event.event == kind}):
            ax.vlines(rounds, 0, 0.97, transform=across, color=GREY, linewidth=0.7)
            heights = [0.97] * len(rounds)
            ax.plot(rounds, heights, marker, transform=across, label=kind, color=BLACK, ms=5)
    for index in sorted({event.round for event in events}) if len(events) <= NAMED_EVENTS else ():
        names = ", ".join(event.node for event in events if event.round == index)
        name = literal(shortened(drawable(names), 24))
        ax.text(index, 0.93, name, transform=across, rotation=90, ha="right", va="top", size=8)


def _spans(flags: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The start and length of each flagged stretch. Those too close to tell apart are joined."""
    flagged = np.flatnonzero(flags)
    gaps = np.flatnonzero(np.diff(flagged) > 1 + len(flags) // MOST_MARKS)
    for stretch in np.split(flagged, gaps + 1):
        if len(stretch):
            yield int(stretch[0]), int(stretch[-1] - stretch[0]) + 1
