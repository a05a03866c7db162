"""The reports of `stress` and `shrink`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from asyncfdgm.base.drawing.panels import Drawn, Panels, amount_ticks, drawable, power_ticks
from asyncfdgm.base.drawing.places import MOST_NODES, places_of, surroundings
from asyncfdgm.base.drawing.style import BLUE, GREY, VERMILION, line_style, literal, shortened
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.search.cuts import MOST_CUTS
from asyncfdgm.batch.search.findings import (
    ShrinkFindings,
    StressFindings,
    Tried,
    describe_cut,
    describe_outage,
)
from asyncfdgm.batch.search.folder import MOST_DIAGRAMS, load
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.graphs import link
from asyncfdgm.report.bands import Curve, ceiling_of
from asyncfdgm.report.network import MOST_LINKS
from asyncfdgm.report.page import render
from asyncfdgm.report.sequence import excerpt_around
from asyncfdgm.run.storage.events import EVENTS
from asyncfdgm.run.storage.results import read_scenario

MOST_ROWS = 20


def search_page(folder: Path, files: Drawn) -> str:
    stored = load(folder)
    found = stored.findings
    common: dict[str, Any] = {"scenario": read_scenario(folder), "versions": stored.versions}
    if isinstance(found, StressFindings):
        return render("stress.html", found=found, **common, **_of_stress(found, files))
    return render("shrink.html", found=found, **common, **_of_shrink(found, folder, files))


def _of_stress(found: StressFindings, files: Drawn) -> dict[str, Any]:
    def thinned() -> Iterator[str]:
        if found.trials > MOST_ROWS:
            yield f"The table has the {MOST_ROWS} worst trials. search.json has all."
        if len(found.cuts) > MOST_CUTS:
            yield f"There are more cuts than the {MOST_CUTS} listed."
        if len(found.nodes) > MOST_NODES:
            yield f"The picture shows the {MOST_NODES} nodes nearest to the failures."

    worst = sorted(found.tried, key=Tried.rank, reverse=True)[:MOST_ROWS]
    return {
        "thinned": thinned(),
        "figure": stress_figure(found).save(files, "stress"),
        "rows": [([describe_outage(Outage(*row)) for row in t.outages], t.trial) for t in worst],
        "cuts": list(map(describe_cut, found.cuts[:MOST_CUTS])),
    }


def _of_shrink(found: ShrinkFindings, folder: Path, files: Drawn) -> dict[str, Any]:
    runs = {"with all faults": found.original, "with those that remain": found.shrunk}
    runs |= {"with no fault": found.baseline} if found.baseline else {}
    log, causes = folder / EVENTS, found.causes[:MOST_DIAGRAMS]
    more = f"Only the first {MOST_DIAGRAMS} faults are shown. The test has all."
    return {
        "thinned": [more] * (len(found.causes) > MOST_DIAGRAMS),
        "runs": runs,
        "figure": shrink_figure(runs).save(files, "shrink"),
        "diagrams": [
            (each, log.is_file() and excerpt_around(log, each.nodes, each.round or 0))
            for each in causes
        ],
    }


MOST_CURVES = 200
NAMED_NODES = 40


def stress_figure(found: StressFindings) -> Panels:
    """The network with the worst failures marked, beside the curves of all runs."""
    panels = Panels("The worst failures found", 2, width=4.8, height=3.6)
    network, errors = panels.axes
    _draw_network(network, found)
    panels.explain("failed link", Line2D([], [], color=VERMILION, lw=2.5, ls=":"))
    others = found.tried[:: len(found.tried) // MOST_CURVES + 1]
    ceiling = ceiling_of(map(_curve, (found.baseline, found.worst)))
    lines = [_draw_curve(errors, t.trial, ceiling, color=GREY, lw=0.6, alpha=0.5) for t in others]
    panels.explain("baseline", _draw_curve(errors, found.baseline, ceiling, color=BLUE, lw=2))
    worst = _draw_curve(errors, found.worst, ceiling, color=VERMILION, lw=2, ls="--")
    panels.explain("worst", worst)
    if lines:
        panels.explain("other trials", lines[0])
    _label_curves(errors)
    return panels


def shrink_figure(runs: Mapping[str, Record]) -> Panels:
    panels = Panels("Error with and without the faults", 1, width=7.2, height=3.3)
    ceiling = ceiling_of(map(_curve, runs.values()))
    for index, (name, trial) in enumerate(runs.items()):
        panels.explain(name, _draw_curve(panels.axes[0], trial, ceiling, **line_style(index)))
    _label_curves(panels.axes[0])
    return panels


def _curve(trial: Record) -> Curve:
    x, y = (np.array(trial.curve.get(name, ()), float) for name in ("rounds", "level"))
    return Curve(x, y, trial.status)


def _draw_curve(ax: Axes, trial: Record, ceiling: float, **style: Any) -> Line2D:
    """A cross ends a run that blew up, where it leaves the scale of the others."""
    curve = _curve(trial)
    if len(curve.y) and not curve.tame(ceiling):
        style |= {"marker": "x", "markevery": [-1]}
    return ax.plot(*curve.below(ceiling), **style)[0]


def _label_curves(ax: Axes) -> None:
    if not any(np.any(np.greater(line.get_ydata(), 0)) for line in ax.lines):
        ax.set_ylim(1e-16, 1)  # nothing that a logarithmic axis could scale itself to
    ax.set(yscale="log", xlabel="round", ylabel="error")
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, top / 100), top)
    power_ticks(ax.yaxis)
    amount_ticks(ax.xaxis, "rounds")


def _draw_network(ax: Axes, found: StressFindings) -> None:
    failed = [link(each.u, each.v) for each in found.outages]
    ends = [end for each in failed for end in each]
    names = [found.nodes[row] for row in surroundings(found.nodes, found.links, ends)]
    row = {name: position for position, name in enumerate(names)}
    ranked = [*failed, *(each for each in found.links if each not in failed)]
    shown = [each for each in ranked if row.keys() >= set(each)][:MOST_LINKS]
    points = np.array(places_of(len(names), [(row[u], row[v]) for u, v in shown]))
    for hit, colour, width, dashes in ((False, GREY, 0.8, "-"), (True, VERMILION, 2.5, ":")):
        lines = [points[[row[u], row[v]]] for u, v in shown if ((u, v) in failed) == hit]
        ax.add_collection(LineCollection(lines, color=colour, lw=width, linestyle=dashes))
    ax.scatter(points[:, 0], points[:, 1], s=min(30, 2000 / len(names)), color=BLUE, zorder=3)
    for name in names if len(names) <= NAMED_NODES else row.keys() & set(ends):
        label = literal(shortened(drawable(name), 14))
        ax.annotate(label, tuple(points[row[name]]), (3, 3), textcoords="offset points", size=7)
    ax.set(xlabel="nodes", ylabel="links")  # the image's description
    ax.set_axis_off()
