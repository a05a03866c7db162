"""The report of a single run."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from asyncfdgm.base.drawing import places
from asyncfdgm.base.drawing.panels import Drawn
from asyncfdgm.base.drawing.style import shortened
from asyncfdgm.base.wording import number, size
from asyncfdgm.engine.history import STANDARD
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.problems.kinds import view_of
from asyncfdgm.problems.view import View
from asyncfdgm.report import network, tables
from asyncfdgm.report.curves import measure_of
from asyncfdgm.report.network import Picture
from asyncfdgm.report.page import render
from asyncfdgm.report.run_figures import (
    course_figure,
    error_figure,
    metrics_figure,
    timeline_figure,
)
from asyncfdgm.report.sequence import read_excerpt

MOST_ROWS = 100
MOST_METRICS = 12
LONGEST_NAME = 80


def run_page(
    result: RunRecord,
    scenario: Mapping[str, Any] | None,
    versions: Mapping[str, str],
    log: Path | None,
    files: Drawn,
) -> str:
    picture = Picture.of(result)
    view = view_of(result.kind)(result)
    drawn = (*STANDARD, *view.drawn, *["period"] * bool(result.timeline.course))
    recorded = [name for name in result.history if name not in drawn]
    error = timeline = metrics = course = None
    if result.rounds:
        error = error_figure(result).save(files, "error")
        if picture.links:
            timeline = timeline_figure(result, picture).save(files, "links")
        if result.timeline.course:
            course = course_figure(result).save(files, "optimum")
        if recorded:
            figure = metrics_figure(result, recorded[:MOST_METRICS])
            metrics = figure.save(files, "metrics")
    return render(
        "run.html",
        scenario=scenario,
        versions=versions,
        thinned=_thinned(result, picture, len(recorded)),
        result=result,
        measure=measure_of(result),
        facts=_facts(result, view),
        error=error,
        timeline=timeline,
        metrics=metrics,
        course=course,
        cuts=result.cuts[:MOST_ROWS],
        error_means=view.error_means,
        answer_figures=[figure.save(files, name) for name, figure in view.figures()],
        answer_tables=[table.cut(MOST_ROWS) for table in view.tables()],
        picture=picture,
        box=(places.WIDTH, places.HEIGHT),
        looks=network.LOOKS,
        frames=_frames(result, picture),
        logged=bool(log),
        excerpt=log and read_excerpt(log),
        events=result.node_events[:MOST_ROWS],
    )


def _facts(result: RunRecord, view: View) -> Iterator[tuple[str, str, str]]:
    """A name, a value and a remark for each tile at the top of the page."""
    sent, held, line = result.messages, result.connectivity, result.timeline
    level = getattr(result, measure_of(result))
    finite = level is not None and np.isfinite(level)
    yield measure_of(result), number(level) if finite else "not finite", "at the end"
    yield from tables.of_periods(result)
    if result.suspects:
        yield "suspects", number(len(result.suspects)), shortened(", ".join(result.suspects), 40)
    if result.optimum is None and result.distance_bound is not None:
        yield "distance bound", number(result.distance_bound), "from the optimum, at most"
    for name, value, remark in view.facts():
        yield name, shortened(value, LONGEST_NAME), shortened(remark, LONGEST_NAME)
    yield "nodes", number(len(line.nodes)), f"{len(line.links):,} links"
    yield "messages", number(sent.sent), f"{sent.dropped:,} dropped, {size(sent.bytes)}"
    wall = f"{number(result.wall_seconds)} s on the clock"
    yield "virtual time", f"{number(result.virtual_seconds)} s", wall
    repairs = f"{held.repairs:,} repairs, {held.violations:,} violations"
    yield "rounds to connect all (B)", "none" if held.B is None else number(held.B), repairs


def _frames(result: RunRecord, picture: Picture) -> dict[str, Any]:
    """What the page's script needs to draw any frame."""
    distances = picture.distances
    known = np.log10(distances[np.isfinite(distances) & (distances > 0)])
    low, high = (np.floor(known.min()), np.ceil(known.max())) if len(known) else (-1, 0)
    return {
        "rounds": result.rounds,
        "stride": result.timeline.stride,
        "names": [shortened(name, LONGEST_NAME) for name in picture.nodes],
        "listed": picture.listed,
        "looks": list(network.LOOKS.items()),
        "states": base64.b64encode(picture.looks.tobytes()).decode(),
        "distances": base64.b64encode(distances.astype("<f4").tobytes()).decode(),
        # The very smallest distances are accidents, and would waste most of the colours.
        "decades": [int(min(max(low, high - 16), high - 1)), int(high)],
        "ramp": [to_hex(colour) for colour in colormaps["viridis_r"](np.linspace(0, 1, 48))],
    }


def _thinned(result: RunRecord, picture: Picture, metrics: int) -> Iterator[str]:
    line = result.timeline
    if metrics > MOST_METRICS:
        yield f"Of {metrics:,} recorded columns, the first {MOST_METRICS} are drawn."
    if len(picture.nodes) < len(line.nodes) or len(picture.links) < len(line.links):
        yield (
            f"The picture shows {len(picture.nodes):,} of {len(line.nodes):,} nodes and "
            f"{len(picture.links):,} of {len(line.links):,} links: those nearest to the node "
            "events and to the link that fared worst."
        )
    if len(picture.listed) < len(line.links):
        yield (
            f"The timeline shows {len(picture.listed):,} of {len(line.links):,} links: those in "
            "the picture that fared worst."
        )
    if line.stride > 1:
        yield (
            f"A step of the slider and of the timeline covers {line.stride:,} rounds, and shows "
            "the worst that happened to each link in them."
        )
    for count, what in (
        (len(result.node_events), "node events"),
        (len(result.cuts), "cuts"),
    ):
        if count > MOST_ROWS:
            yield f"Of {count:,} {what}, the first {MOST_ROWS} are listed. summary.json has all."
