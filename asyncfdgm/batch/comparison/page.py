"""A comparison of methods as a paper needs it: one table, one figure, and their numbers."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asyncfdgm.base.drawing.panels import Panels, grid_for
from asyncfdgm.base.drawing.style import report_style
from asyncfdgm.base.wording import as_csv, number
from asyncfdgm.batch.comparison import latex
from asyncfdgm.batch.comparison.entries import Entries, Entry
from asyncfdgm.batch.curves import curves_of, draw_groups, error_limits, explain_groups
from asyncfdgm.batch.measures import STATUSES, measure
from asyncfdgm.batch.sweep import label
from asyncfdgm.report.bands import band
from asyncfdgm.report.page import render, shareable_settings
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import read_scenario, versions

COLUMN_INCHES, PAGE_INCHES = 3.4, 7.0
TEXT_POINTS = 7.5
LINE_POINTS = 1.1
PRINT_DPI = 300
CURVE_COLUMNS = ("name", "setbacks", "axis", "cost", "median", "low", "high", "measure")


def write_comparison(folder: Path, found: Entries) -> Path:
    """Write the table, the curves, the figure and a page, all or none. Return the page."""
    with report_style(TEXT_POINTS):
        panels = comparison_figure(found)
        png, pdf = panels.files(PRINT_DPI)
        shown = panels.shown("figure", png)
    headings, cells = _cells(found)
    page = render(
        "comparison.html",
        scenario=read_scenario(folder),
        versions=versions(),
        thinned=(),
        found=found,
        to_converge=measure(found.by).is_cost,
        headings=headings,
        cells=cells,
        figure=shown,
        measure=measure,
        written=_written,
    )
    rows = [_table_row(entry, found) for entry in found.entries]
    headings, printed = comparison_table(found)
    printed = [[entry.title, *row[1:]] for entry, row in zip(found.entries, printed, strict=True)]
    texts = {
        "table.csv": as_csv(list(rows[0]), rows),
        "table.tex": latex.tabular(headings, printed, words=2),
        "curves.csv": as_csv(CURVE_COLUMNS, _curve_rows(found)),
        PAGE: page,
    }
    Folder(folder).write({"figure.pdf": pdf, "figure.png": png, **texts})
    return folder / PAGE


def comparison_table(found: Entries) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row of text for each method, with medians across the seeds."""
    headings, cells = _cells(found)
    rows = [[value for value, _ in row] for row in cells]
    for row, entry in zip(rows, found.entries, strict=True):
        if entry.runs.count("diverged") or entry.runs.count("failed"):
            row[2] += f" ({entry.runs.setbacks})"
    return headings, rows


def comparison_figure(found: Entries) -> Panels:
    """One or two panels fill a journal's column, and more fill the width of its page."""
    steps = "hops" if "hops" in found.costs else "rounds"
    usual = [steps, "bytes" if found.by in ("rounds", "hops") else found.by]
    costs = found.axes or [*found.budget] or [cost for cost in usual if cost in found.costs]
    groups = {entry.title: entry.runs for entry in found.entries}
    columns = [*found.recorded]
    if not columns or any(record.numbers.get("error") is not None for record in found.records):
        columns.insert(found.by in columns, "level")
    count = len(costs) * len(columns)
    across = 1 if count < 3 else len(costs) if 1 < len(costs) < 4 else grid_for(count)[0]
    width = COLUMN_INCHES if across == 1 else PAGE_INCHES / across
    panels = Panels("", across, math.ceil(count / across), width=width, height=1.85)
    panels.left += panels.em  # for a label of two lines
    axes, limits = panels.take(count), error_limits(groups.values())
    for place, column in enumerate(columns):
        own = axes[place * len(costs) :][: len(costs)]
        draw_groups(own, list(groups.values()), costs, limits, LINE_POINTS, column)
    explain_groups(panels, groups, limits[1], width=LINE_POINTS)
    return panels


def _knows(entry: Entry, name: str) -> bool:
    """Runs that a release stored have no gradient passes."""
    records = entry.runs.records
    return bool(records) and all(name in r.numbers or r.status == "failed" for r in records)


def _cells(found: Entries) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """Each cell is a value and a remark on it."""
    entries, by, measures = found.entries, found.by, [*found.costs, *found.recorded]
    if not measure(by).is_cost:
        measures = [*dict.fromkeys([by, *measures])]
    elif any(entry.runs.count("round_limit") for entry in entries):
        measures.append("error")  # where there is no cost to converge, show how far the runs got
    rows = [
        [
            (entry.name, ""),
            (_written(entry.settings), ""),
            (entry.runs.finished, entry.runs.setbacks),
            *(entry.runs.cell(m) if _knows(entry, m) else ("–", "") for m in measures),
            (number(len(entry.tuning)), ""),
        ]
        for entry in entries
    ]
    titles = [measure(name).title for name in measures]
    outcome = "converged" if measure(by).is_cost else "finished"
    return ["method", "settings", outcome, *titles, "tuning runs"], rows


def _written(settings: Mapping[str, Any]) -> str:
    """Settings for a reader. `table.csv` has all digits."""
    values = shareable_settings(dict(settings))
    short = {k: f"{v:.4g}" if isinstance(v, float) else label(v) for k, v in values.items()}
    return ", ".join(f"{key} = {value}" for key, value in short.items()) or "–"


def _table_row(entry: Entry, found: Entries) -> dict[str, object]:
    row: dict[str, object] = {
        "name": entry.name,
        "settings": json.dumps(entry.settings, ensure_ascii=False, default=str),
        "seeds": len(entry.runs.records),
    }
    row |= {status: entry.runs.count(status) for status in STATUSES}
    row["setbacks"] = entry.runs.setbacks
    for name in dict.fromkeys((*found.costs, "error", found.by, *found.recorded)):
        values = entry.runs.median(name)[:3] if _knows(entry, name) else (None,) * 3
        row |= zip((name, f"{name}_low", f"{name}_high"), values, strict=True)
    row["trials"] = len(entry.tuning)
    row |= {f"tuning_{cost}": entry.spent_on_tuning(cost) for cost in found.costs}
    return row | {"notes": " ".join(entry.notes)}


def _curve_rows(found: Entries) -> Iterator[dict[str, object]]:
    """The figure's lines and bands. A method with no curve has a row with no numbers."""
    _, top = error_limits(entry.runs for entry in found.entries)
    ceilings = {"level": top} | dict.fromkeys(found.recorded, math.inf)
    for column, entry, cost in itertools.product(ceilings, found.entries, found.costs):
        x, low, median, high = band(curves_of(entry.runs, cost, column), ceilings[column])
        points = np.column_stack([x, median, low, high])
        drawn = points[~np.isnan(points[:, 1:]).all(axis=1)].tolist()
        for point in drawn or [[math.nan] * 4]:
            numbers = (None if math.isnan(x) else float(f"{x:.6g}") for x in point)
            what = "error" if column == "level" else column
            cells = (entry.name, entry.runs.setbacks, cost, *numbers, what)
            yield dict(zip(CURVE_COLUMNS, cells, strict=True))
