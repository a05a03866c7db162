"""A run's error curve, and the marks of what happened on the way."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from asyncfdgm.checks import check_choice
from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.errors import InputError, SettingsWarning
from asyncfdgm.report.bands import LARGEST
from asyncfdgm.report.style import BLACK, GREY, ORANGE, VERMILION, line_style, literal, shortened

MOST_MARKS = 400
NAMED_EVENTS = 8
AXES = {
    "rounds": "round",
    "virtual_seconds": "virtual_seconds",
    "bytes": "bytes",
    "messages": "sent",
    "oracle_calls": "oracle_calls",
}
"""What a curve can be drawn against, and its column in the history."""
EVENT_MARKERS = {"pause": "s", "leave": "v", "restart": "o"}


def measure_of(result: RunRecord) -> str:
    """Not told by `error`, which is also None in a diverged run that was saved and loaded."""
    return "disagreement" if result.optimum is None else "error"


def plot_results(
    runs: Sequence[tuple[str, RunRecord]], ax: Axes | None, x: str = "rounds", y: str = "error"
) -> Axes:
    """Draw a curve for each labelled run. A cross ends one that diverged."""
    if not runs:
        raise InputError("There are no results to plot.")
    x, y = ("rounds" if x == "round" else x.replace(" ", "_")), y.replace(" ", "_")
    check_choice("x", x, AXES)
    check_choice("y", y, runs[0][1].history)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    measures: dict[str, None] = {}
    positive = False
    for label, result in runs:
        measures[measure := measure_of(result) if y == "error" else y] = None
        costs, levels = result.history[AXES[x]], result.history[measure]
        if len(beyond := np.flatnonzero(~(levels < LARGEST))) and result.status == "diverged":
            costs, levels = costs[: beyond[0] + 1], np.append(levels[: beyond[0]], LARGEST)
        style = line_style(len(ax.lines))
        if result.status == "diverged":
            label, style = f"{label} (diverged)", style | {"marker": "x", "markevery": [-1]}
        ax.plot(costs, np.minimum(levels, LARGEST), label=literal(label), **style)
        positive |= bool(np.any(levels > 0))
    if x == "virtual_seconds" and not any(result.virtual_seconds for _, result in runs):
        message = "No virtual time has passed: the runs had no delay, loss or deadline."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    if y in ("error", "disagreement", "imbalance"):
        if not positive:
            ax.set_ylim(1e-16, 1)  # nothing that a logarithmic axis could scale itself to
        ax.set_yscale("log")
    ax.set_xlabel("round" if x == "rounds" else x.replace("_", " "))
    if x == "bytes":
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.set_ylabel(" or ".join(measures).replace("_", " "))
    ax.legend()
    return ax


def mark_troubles(ax: Axes, result: RunRecord) -> None:
    """Shade the outages, tick the violations of B-connectivity and flag the node events."""
    history, events, across = result.history, result.node_events, ax.get_xaxis_transform()
    if spans := list(_spans(history["failed"] > 0)):
        ax.broken_barh(spans, (0, 1), transform=across, label="outage", fc=(ORANGE, 0.22))
    if spans := list(_spans(history["violations"] > 0)):
        ax.broken_barh(spans, (0, 0.03), transform=across, label="B violated", color=VERMILION)
    for kind, marker in EVENT_MARKERS.items():
        if rounds := sorted({event.round for event in events if event.event == kind}):
            ax.vlines(rounds, 0, 0.97, transform=across, color=GREY, linewidth=0.7)
            heights = [0.97] * len(rounds)
            ax.plot(rounds, heights, marker, transform=across, label=kind, color=BLACK, ms=5)
    for index in sorted({event.round for event in events}) if len(events) <= NAMED_EVENTS else ():
        names = ", ".join(event.node for event in events if event.round == index)
        name = literal(shortened(names, 24))
        ax.text(index, 0.93, name, transform=across, rotation=90, ha="right", va="top", size=8)


def _spans(flags: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The start and length of each flagged stretch. Those too close to tell apart are joined."""
    flagged = np.flatnonzero(flags)
    gaps = np.flatnonzero(np.diff(flagged) > 1 + len(flags) // MOST_MARKS)
    for stretch in np.split(flagged, gaps + 1):
        if len(stretch):
            yield int(stretch[0]), int(stretch[-1] - stretch[0]) + 1
