"""A comparison of methods as a paper needs it: one table, one figure, and their numbers."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asyncfdgm.base.drawing.panels import Panels
from asyncfdgm.base.drawing.style import report_style
from asyncfdgm.base.wording import as_csv, number
from asyncfdgm.batch.comparison import latex
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.curves import curves_of, draw_groups, error_limits, explain_groups
from asyncfdgm.batch.measures import STATUSES, measure
from asyncfdgm.batch.sweep import label
from asyncfdgm.report.bands import band
from asyncfdgm.report.page import render, shareable_settings
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import read_scenario, versions

COLUMN_INCHES = 3.4
TEXT_POINTS = 7.5
LINE_POINTS = 1.1
PRINT_DPI = 300
CURVE_COLUMNS = ("name", "setbacks", "axis", "cost", "median", "low", "high")


def write_comparison(folder: Path, entries: Sequence[Entry], by: str) -> Path:
    """Write the table, the curves, the figure and a page, all or none. Return the page.

    `by` is the cost that tuning minimised. The page ends with the folder's `scenario.toml`, if any.
    """
    with report_style(TEXT_POINTS):
        panels = comparison_figure(entries, by)
        png, pdf = panels.files(PRINT_DPI)
        shown = panels.shown("figure", png)
    headings, cells = _cells(entries, by)
    page = render(
        "comparison.html",
        scenario=read_scenario(folder),
        versions=versions(),
        thinned=(),
        entries=entries,
        by=by.replace("_", " "),
        headings=headings,
        cells=cells,
        figure=shown,
        costs=_costs(entries, by),
        written=_written,
    )
    rows = [_table_row(entry, entries, by) for entry in entries]
    texts = {
        "table.csv": as_csv(list(rows[0]), rows),
        "table.tex": latex.tabular(*comparison_table(entries, by), words=2),
        "curves.csv": as_csv(CURVE_COLUMNS, _curve_rows(entries, by)),
        PAGE: page,
    }
    Folder(folder).write({"figure.pdf": pdf, "figure.png": png, **texts})
    return folder / PAGE


def comparison_table(entries: Sequence[Entry], by: str) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row of text for each method, with medians across the seeds."""
    headings, cells = _cells(entries, by)
    rows = [[value for value, _ in row] for row in cells]
    for row, entry in zip(rows, entries, strict=True):
        if entry.runs.count("diverged") or entry.runs.count("failed"):
            row[2] += f" ({entry.runs.setbacks})"
    return headings, rows


def comparison_figure(entries: Sequence[Entry], by: str) -> Panels:
    """A panel for each cost, one above the other, to fill a journal's column."""
    costs, groups = _costs(entries, by), {entry.name: entry.runs for entry in entries}
    panels = Panels("", 1, len(costs), width=COLUMN_INCHES, height=1.85)
    limits = error_limits(groups.values())
    for ax, cost in zip(panels.axes, costs, strict=True):
        draw_groups(ax, list(groups.values()), cost, limits, LINE_POINTS)
    explain_groups(panels, groups, limits[1], width=LINE_POINTS)
    return panels


def _costs(entries: Sequence[Entry], by: str) -> list[str]:
    records = [record for entry in entries for record in entry.runs.records]
    counted = any(record.numbers.get("gradient_passes") is not None for record in records)
    timed = by == "virtual_seconds"
    return ["rounds", "bytes", *["gradient_passes"] * counted, *["virtual_seconds"] * timed]


def _knows(entry: Entry, name: str) -> bool:
    """Runs that a release stored have no gradient passes."""
    records = entry.runs.records
    return bool(records) and all(name in r.numbers or r.status == "failed" for r in records)


def _cells(entries: Sequence[Entry], by: str) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """Each cell is a value and a remark on it."""
    measures = _costs(entries, by)
    if not measure(by).is_cost:
        measures.insert(0, by)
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


def _table_row(entry: Entry, entries: Sequence[Entry], by: str) -> dict[str, object]:
    row: dict[str, object] = {
        "name": entry.name,
        "settings": json.dumps(entry.settings, ensure_ascii=False, default=str),
        "seeds": len(entry.runs.records),
    }
    row |= {status: entry.runs.count(status) for status in STATUSES}
    row["setbacks"] = entry.runs.setbacks
    for name in (*_costs(entries, by), "error", *[by] * (not measure(by).is_cost)):
        values = entry.runs.median(name)[:3] if _knows(entry, name) else (None,) * 3
        row |= zip((name, f"{name}_low", f"{name}_high"), values, strict=True)
    row["trials"] = len(entry.tuning)
    row |= {f"tuning_{cost}": entry.spent_on_tuning(cost) for cost in _costs(entries, by)}
    return row | {"notes": " ".join(entry.notes)}


def _curve_rows(entries: Sequence[Entry], by: str) -> Iterator[dict[str, object]]:
    """The figure's lines and bands. A method with no curve has a row with no numbers."""
    _, ceiling = error_limits(entry.runs for entry in entries)
    for entry in entries:
        for cost in _costs(entries, by):
            x, low, median, high = band(curves_of(entry.runs, cost), ceiling)
            points = np.column_stack([x, median, low, high])
            drawn = points[~np.isnan(points[:, 1:]).all(axis=1)].tolist()
            for point in drawn or [[math.nan] * 4]:
                numbers = (None if math.isnan(x) else float(f"{x:.6g}") for x in point)
                cells = (entry.name, entry.runs.setbacks, cost, *numbers)
                yield dict(zip(CURVE_COLUMNS, cells, strict=True))
