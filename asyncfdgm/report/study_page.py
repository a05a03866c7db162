"""The report of a study."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from asyncfdgm.report.page import render
from asyncfdgm.report.panels import FIGURES, Shown
from asyncfdgm.report.paths import shareable_labels
from asyncfdgm.report.study_costs import cost_figure
from asyncfdgm.report.study_curves import error_figure
from asyncfdgm.report.style import shortened
from asyncfdgm.study.folder import SUMMARY, TABLE, load_study
from asyncfdgm.study.outcome import Group, Study
from asyncfdgm.study.records import HELD_OUT
from asyncfdgm.study.sweep import covered, describe
from asyncfdgm.study.wording import costs_of, summary_caption, summary_table

MOST_LINES = 10
MOST_FIGURES = 12
"""Of error curves, and again of costs."""
MOST_ROWS = 1000
COLUMNS = ("status", "rounds", "error", "virtual_seconds", "bytes", "dropped", "wall_seconds")

Lines = dict[str, list[Group]]


def study_page(folder: Path) -> str:
    study = load_study(folder)
    sweep = {key: shareable_labels(labels) for key, labels in study.plan.sweep.items()}
    study = replace(study, plan=msgspec.structs.replace(study.plan, sweep=sweep))
    thinned: list[str] = []
    varied = [key for key, values in study.plan.sweep.items() if len(values) > 1]
    keys = [key for key in varied if key != "seed"]
    curves, costs = (
        _error_figures(study, keys, thinned),
        _cost_figures(study, keys or varied, thinned),
    )
    _remove_stale(folder, {Path(figure.path).name for figure in (*curves, *costs)})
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
        timeless="virtual_seconds" not in costs_of(study),
        swept=study.columns[: len(study.plan.sweep)],
        columns=[*COLUMNS, *(name for name in HELD_OUT if name in study.columns)],
        rows=rows,
    )


def _error_figures(study: Study, keys: Sequence[str], thinned: list[str]) -> list[Shown]:
    figures = []
    facets = list(_facets(study.groups(keys), keys))
    for number, (where, lines) in enumerate(_some(facets, MOST_FIGURES, "error", thinned), 1):
        title = f"Error with {where}" if where else "Error"
        groups = {name: line[0] for name, line in lines.items()}
        figure = error_figure(title, groups, costs_of(study))
        figures.append(figure.save(study.folder, f"error-{number}"))
    return figures


def _cost_figures(study: Study, keys: Sequence[str], thinned: list[str]) -> list[Shown]:
    figures = []
    for key in sorted(keys, key=lambda key: covered(key, ["method"])):
        facets = list(_facets(study.groups(keys), [other for other in keys if other != key]))
        most, stem = max(1, MOST_FIGURES // len(keys)), re.sub(r"[^\w.]", "_", key)
        for number, (where, lines) in enumerate(
            _some(facets, most, f"cost against {key}", thinned), 1
        ):
            title = f"Cost against {key}" + (f", with {where}" if where else "")
            figure = cost_figure(title, key, lines, costs_of(study))
            figures.append(figure.save(study.folder, f"cost-{stem}-{number}"))
    return figures


def _facets(groups: Sequence[Group], keys: Sequence[str]) -> Iterator[tuple[str, Lines]]:
    """Deal groups into figures. One key, the method if it is swept, tells the lines apart.

    Each combination of the other keys gets a figure of its own, so nothing but seeds is pooled.
    """
    methods = [key for key in keys if key in ("method", "method.name")]
    lined = (methods or list(keys))[:1]
    facets: dict[str, Lines] = {}
    for group in groups:
        where = describe({key: group.labels[key] for key in keys if key not in lined})
        own = {key: group.labels[key] for key in lined}
        name = str(own[lined[0]]) if methods else describe(own) or "all runs"
        facets.setdefault(where, {}).setdefault(name, []).append(group)
    for where, lines in facets.items():
        items = list(lines.items())
        for first in range(0, len(items), MOST_LINES):
            yield shortened(where, 300), dict(items[first : first + MOST_LINES])


def _some(
    facets: list[tuple[str, Lines]], most: int, subject: str, thinned: list[str]
) -> list[tuple[str, Lines]]:
    """At most `most` figures. Those with a diverged run go first."""
    if len(facets) <= most:
        return facets

    def diverged(facet: tuple[str, Lines]) -> bool:
        return any(group.count("diverged") for line in facet[1].values() for group in line)

    ranked = sorted(facets, key=diverged, reverse=True)
    hidden = sum(map(diverged, ranked[most:]))
    thinned.append(
        f"Of {len(facets):,} figures of {subject}, {most} are drawn, first those with a diverged "
        f"run. {hidden or 'None'} of the others have one. Narrow the sweep with --set to draw them."
    )
    return ranked[:most]


def _remove_stale(folder: Path, names: set[str]) -> None:
    """Remove the figures of an earlier report that had more of them."""
    for path in (folder / FIGURES).glob("*"):
        if re.fullmatch(r"(error|cost-.+)-\d+\.(png|pdf)", path.name) and path.stem not in names:
            path.unlink()


def _versions(study: Study) -> dict[str, str]:
    """Workers and resumed studies may differ, so a package can have several."""
    found: dict[str, set[str]] = {}
    for record in study.records.values():
        for package, version in record.versions.items():
            found.setdefault(package, set()).add(version)
    return {package: ", ".join(sorted(versions)) for package, versions in found.items()}
