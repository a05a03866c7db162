"""The figures of a run that are also saved as files."""

import math

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.report.curves import mark_troubles, measure_of, plot_results
from asyncfdgm.report.network import LOOKS, Picture
from asyncfdgm.report.panels import Panels, amount_ticks, power_ticks
from asyncfdgm.report.style import literal

MOST_BARS = 100


def error_figure(result: RunRecord) -> Panels:
    """The error with the troubles marked, beside the links that were up."""
    panels = Panels(
        f"{measure_of(result).capitalize()} of {result.method}", 2, width=4.8, height=3.3
    )
    errors, links = panels.axes
    plot_results([(result.method, result)], errors)
    if result.status != "diverged":
        errors.lines[0].set_marker("")  # markers stand for node events here
    bottom, top = errors.get_ylim()
    if top > 100 * bottom:
        power_ticks(errors.yaxis)
    else:
        errors.set(yscale="linear", ylim=(0, 1.1 * top))
        errors.yaxis.set_major_formatter("{x:.2g}")
    mark_troubles(errors, result)
    samples, texts = errors.get_legend_handles_labels()
    texts[0] = texts[0].replace(literal(result.method), result.method)  # the page needs no escapes
    if legend := errors.get_legend():
        legend.remove()
    for sample, text in zip(samples, texts, strict=True):
        panels.explain(text, sample)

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
            bars = links.stairs(stacked, edges, baseline=base, fill=True, fc=(LOOKS[look], 0.8))
            panels.explain(f"{look} links", bars)
        base = stacked
    links.set(xlabel="round", ylabel="links" if width == 1 else f"links, mean of {width} rounds")
    links.set_ylim(0, 1.05 * base.max() or 1)
    amount_ticks(links.yaxis, "links")
    for ax in panels.axes:
        ax.set_xlim(-0.01 * result.rounds, 1.02 * result.rounds)
        amount_ticks(ax.xaxis, "rounds")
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
    names = [picture.link_name(index) for index in picture.listed]
    ax.set_yticks(range(rows), list(map(literal, names)), size=7)
    ax.set(xlabel="round", xlim=(0, result.rounds))
    ax.grid(False)
    amount_ticks(ax.xaxis, "rounds")
    panels.left = 0.35 + 0.062 * max(map(len, names))
    for look, colour in LOOKS.items():
        panels.explain(look, Patch(facecolor=colour))
    return panels
