"""The report of a single run."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from asyncfdgm.batch.study.wording import number, size
from asyncfdgm.engine.history import STANDARD
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.problems.grid.dispatch import Dispatch
from asyncfdgm.report import network, tables
from asyncfdgm.report.curves import measure_of
from asyncfdgm.report.grid_figures import balance_figure, grid_figure
from asyncfdgm.report.network import Picture
from asyncfdgm.report.page import render
from asyncfdgm.report.panels import FIGURES
from asyncfdgm.report.run_figures import (
    course_figure,
    error_figure,
    metrics_figure,
    timeline_figure,
)
from asyncfdgm.report.sequence import read_excerpt
from asyncfdgm.report.style import shortened
from asyncfdgm.run.storage.results import (
    EVENTS,
    flat_coefficients,
    leading,
    load_record,
    read_scenario,
    read_summary,
)

MOST_ROWS = 100
MOST_METRICS = 12
LONGEST_NAME = 80


def run_page(folder: Path) -> str:
    result, summary, scenario = load_record(folder), read_summary(folder), read_scenario(folder)
    picture = Picture.of(result)
    logged = (folder / EVENTS).is_file()
    excerpt = read_excerpt(folder / EVENTS) if logged else None
    drawn = (*STANDARD, *(Dispatch.columns if "generation" in summary else ()))
    drawn += ("period",) * bool(result.timeline.course)
    recorded = [name for name in result.history if name not in drawn]
    error = timeline = metrics = course = None
    if result.rounds:
        error = error_figure(result).save(folder, "error")
        if picture.links:
            timeline = timeline_figure(result, picture).save(folder, "links")
        if result.timeline.course:
            course = course_figure(result).save(folder, "optimum")
        if recorded:
            metrics = metrics_figure(result, recorded[:MOST_METRICS]).save(folder, "metrics")
    grid = [grid_figure(result).save(folder, "grid")] if summary.get("lines") else []
    if "generation" in summary and result.rounds:
        grid.append(balance_figure(result).save(folder, "balance"))
    fresh = [shown.path for shown in (metrics, course, *grid) if shown]
    for name in ("metrics", "optimum", "grid", "balance"):  # those of an earlier run in this folder
        for suffix in ("png", "pdf") if f"{FIGURES}/{name}" not in fresh else ():
            (folder / FIGURES / f"{name}.{suffix}").unlink(missing_ok=True)
    coefficients = flat_coefficients(summary)
    return render(
        "run.html",
        scenario=scenario,
        versions=summary.get("versions", {}),
        thinned=_thinned(result, picture, len(coefficients), len(recorded)),
        result=result,
        measure=measure_of(result),
        facts=_facts(result, summary),
        error=error,
        timeline=timeline,
        metrics=metrics,
        course=course,
        cuts=result.cuts[:MOST_ROWS],
        priced="decisions" in summary or "generation" in summary,
        answer_figures=grid,
        answer_tables=tables.answer_tables(summary, MOST_ROWS),
        classes=tables.signed_classes(summary),
        picture=picture,
        box=(network.WIDTH, network.HEIGHT),
        looks=network.LOOKS,
        frames=_frames(result, picture),
        logged=logged,
        excerpt=excerpt,
        events=result.node_events[:MOST_ROWS],
        coefficients=list(leading(coefficients, MOST_ROWS).items()),
    )


def _facts(result: RunRecord, summary: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """A name, a value and a remark for each tile at the top of the page."""
    sent, held, line = result.messages, result.connectivity, result.timeline
    level = summary[measure_of(result)]
    yield measure_of(result), "not finite" if level is None else number(level), "at the end"
    if result.tracking_error is not None:
        yield "tracking error", number(result.tracking_error), f"in {len(result.periods):,} periods"
    if result.suspects:
        yield "suspects", number(len(result.suspects)), shortened(", ".join(result.suspects), 40)
    if result.optimum is None and result.distance_bound is not None:
        yield "distance bound", number(result.distance_bound), "from the optimum, at most"
    for name, text in tables.grid_facts(summary).items():
        value, _, unit = text.rpartition(" ")
        yield name, number(summary["objective"]) if name == "cost" else value, unit
    yield "nodes", number(len(line.nodes)), f"{len(line.links):,} links"
    yield "messages", number(sent.sent), f"{sent.dropped:,} dropped, {size(sent.bytes)}"
    wall = f"{number(result.wall_seconds)} s on the clock"
    yield "virtual time", f"{number(result.virtual_seconds)} s", wall
    repairs = f"{held.repairs:,} repairs, {held.violations:,} violations"
    yield "rounds to connect all (B)", "none" if held.B is None else number(held.B), repairs
    if zeros := summary.get("zeros"):
        yield "zeros", number(zeros), f"of {len(result.x):,} entries of x"
    for prefix, rows in (("", "on the training rows"), ("test_", "on the held-out rows")):
        if (accuracy := summary.get(f"{prefix}accuracy")) is not None:
            yield "accuracy", f"{accuracy:.1%}", rows
        if (rmse := summary.get(f"{prefix}rmse")) is not None:
            yield "rmse", number(rmse), rows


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


def _thinned(result: RunRecord, picture: Picture, coefficients: int, metrics: int) -> Iterator[str]:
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
        (len(result.node_events), "node events, the first"),
        (len(result.cuts), "cuts, the first"),
        (coefficients, "coefficients, the largest"),
    ):
        if count > MOST_ROWS:
            yield f"Of {count:,} {what} {MOST_ROWS} are listed. summary.json has all."
