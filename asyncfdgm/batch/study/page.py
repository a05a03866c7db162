"""The report of a study."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from asyncfdgm.base.drawing.panels import Drawn, Shown
from asyncfdgm.base.drawing.style import shortened
from asyncfdgm.batch.curves import error_figure
from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.study.cost_figure import cost_figure
from asyncfdgm.batch.study.study import (
    SUMMARY,
    TABLE,
    Study,
    load_study,
    summary_caption,
    summary_table,
)
from asyncfdgm.batch.sweep import Label, covered, describe, label
from asyncfdgm.report.page import render, shareable_labels

MOST_LINES = 10
"""In a block: the panels, one for each cost, that share a legend."""
MOST_BLOCKS = 12
"""In a figure."""
MOST_FIGURES = 12
"""Of error curves, and again of costs."""
MOST_ROWS = 1000
COLUMNS = ("status", "rounds", "error", "virtual_seconds", "bytes", "dropped", "wall_seconds")
METHOD_KEYS = ("method", "method.name")

Lines = dict[str, list[Group]]
Facet = tuple[str, list[Lines]]
"""What one figure shows: the values of the keys that it fixes, in words, and its blocks."""


def study_page(folder: Path, files: Drawn) -> str:
    study = load_study(folder)
    sweep = {key: shareable_labels(labels) for key, labels in study.plan.sweep.items()}
    study = replace(study, plan=msgspec.structs.replace(study.plan, sweep=sweep))
    thinned: list[str] = []
    varied = [key for key, values in study.plan.sweep.items() if len(values) > 1]
    keys = [key for key in varied if key != "seed"]
    curves, costs = (
        _error_figures(study, keys, thinned, files),
        _cost_figures(study, keys or varied, thinned, files),
    )
    headings, summary = summary_table(study)
    if len(summary) > MOST_ROWS:
        thinned.append(f"The summary shows {MOST_ROWS:,} of {len(summary):,} rows of {SUMMARY}.")
    rows = study.rows
    if len(rows) > MOST_ROWS:
        thinned.append(
            f"The table shows {MOST_ROWS:,} of the {len(rows):,} rows of {TABLE}, "
            "first those that did not converge."
        )
        rows = sorted(rows, key=lambda row: row["status"] == "converged")[:MOST_ROWS]
    return render(
        "study.html",
        scenario=tomllib.loads(study.plan.scenario),
        versions=_versions(study),
        thinned=thinned,
        plan=study.plan,
        counts=study.describe(),
        headings=headings,
        summary=summary[:MOST_ROWS],
        caption=summary_caption(study),
        curves=curves,
        costs=costs,
        timeless="virtual_seconds" not in study.costs,
        swept=study.columns[: len(study.plan.sweep)],
        columns=[*COLUMNS, *study.extras],
        rows=rows,
    )


def _error_figures(
    study: Study, keys: Sequence[str], thinned: list[str], files: Drawn
) -> list[Shown]:
    """The method with all its settings, or else the first key, tells the lines apart."""
    figures, lined = [], [key for key in keys if covered(key, ["method"])] or keys[:1]
    facets = list(_facets(study.groups(keys), keys, lined))
    for number, (where, blocks) in enumerate(_some(facets, MOST_FIGURES, "error", thinned), 1):
        title = f"Error with {where}" if where else "Error"
        groups = [{name: line[0] for name, line in lines.items()} for lines in blocks]
        figure = error_figure(title, groups, study.costs)
        figures.append(figure.save(files, f"error-{number}"))
    return figures


def _cost_figures(
    study: Study, keys: Sequence[str], thinned: list[str], files: Drawn
) -> list[Shown]:
    figures = []
    for key in sorted(keys, key=lambda key: covered(key, ["method"])):
        others = [other for other in keys if other != key]
        lined = [other for other in others if other in METHOD_KEYS] or others
        facets = list(_facets(study.groups(keys), others, lined[:1]))
        most, stem = max(1, MOST_FIGURES // len(keys)), re.sub(r"[^\w.]", "_", key)
        for number, (where, blocks) in enumerate(
            _some(facets, most, f"cost against {key}", thinned), 1
        ):
            title = f"Cost against {key}" + (f", with {where}" if where else "")
            figure = cost_figure(title, key, blocks, study.costs)
            figures.append(figure.save(files, f"cost-{stem}-{number}"))
    return figures


def _facets(groups: Sequence[Group], keys: Sequence[str], lined: Sequence[str]) -> Iterator[Facet]:
    """Deal groups into figures, in which the keys `lined` tell the lines apart.

    Each combination of the other keys gets a figure of its own, so nothing but seeds is pooled.
    """
    facets: dict[str, Lines] = {}
    for group in groups:
        where = describe({key: group.labels[key] for key in keys if key not in lined})
        name = _line_name({key: group.labels[key] for key in lined})
        facets.setdefault(where, {}).setdefault(name, []).append(group)
    for where, lines in facets.items():
        blocks = [{name: lines[name] for name in names} for names in blocks_of(list(lines))]
        for first in range(0, len(blocks), MOST_BLOCKS):
            yield shortened(where, 300), blocks[first : first + MOST_BLOCKS]


def _line_name(labels: Mapping[str, Label]) -> str:
    """Such as `admm (rho=0.1)` if the method is swept, and else such as `faults.drop = 0.1`."""
    if method := next((labels[key] for key in METHOD_KEYS if key in labels), None):
        settings = {k.removeprefix("method."): v for k, v in labels.items() if k not in METHOD_KEYS}
        return str(label(settings | {"name": method}))
    return describe(labels) or "all runs"


def blocks_of(names: Sequence[str]) -> list[list[str]]:
    """Split lines that are too many for a panel, keeping the settings of a method together."""
    if len(names) <= MOST_LINES:
        return [list(names)]
    methods: dict[str, list[str]] = {}
    for name in names:
        methods.setdefault(name.partition(" (")[0], []).append(name)
    untuned = [lines[0] for lines in methods.values() if len(lines) == 1]
    blocks = []
    for lines in filter(None, [*(each for each in methods.values() if len(each) > 1), untuned]):
        size = math.ceil(len(lines) / math.ceil(len(lines) / MOST_LINES))
        blocks += [lines[first : first + size] for first in range(0, len(lines), size)]
    return blocks


def _some(facets: list[Facet], most: int, subject: str, thinned: list[str]) -> list[Facet]:
    """At most `most` figures, and fewer if they are tall. Those with a diverged run go first."""
    tallest = max((len(blocks) for _, blocks in facets), default=1)
    if len(facets) <= (most := max(1, min(most, 2 * most // tallest))):
        return facets

    def diverged(facet: Facet) -> bool:
        lines = (line for block in facet[1] for line in block.values())
        return any(group.count("diverged") for line in lines for group in line)

    ranked = sorted(facets, key=diverged, reverse=True)
    hidden = sum(map(diverged, ranked[most:]))
    thinned.append(
        f"Of {len(facets):,} figures of {subject}, {most} are drawn, first those with a diverged "
        f"run. {hidden or 'None'} of the others have one. Narrow the sweep with --set to draw them."
    )
    return ranked[:most]


def _versions(study: Study) -> dict[str, str]:
    """Workers and resumed studies may differ, so a package can have several."""
    found: dict[str, set[str]] = {}
    for record in study.records.values():
        for package, version in record.versions.items():
            found.setdefault(package, set()).add(version)
    return {package: ", ".join(sorted(versions)) for package, versions in found.items()}
