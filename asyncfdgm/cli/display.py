"""Summaries as text for people."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from asyncfdgm.base.escaping import printable
from asyncfdgm.report.tables import aligned, answer_tables, cells, connectivity, facts, headline

MOST_COEFFICIENTS, MOST_ROWS = 40, 12


def show_run(summary: Mapping[str, Any], *, as_json: bool) -> None:
    _show(summary, _run_lines(summary), as_json)


def show_check(description: Mapping[str, Any], *, as_json: bool) -> None:
    _show(description, _check_lines(description), as_json)


def _show(data: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    print(json.dumps(data, allow_nan=False) if as_json else printable("\n".join(lines)))


def _rows(rows: Mapping[str, object]) -> Iterator[str]:
    return aligned(cells(rows))


def _run_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    yield headline(summary)
    yield from _rows(facts(summary))
    for title, (headings, rows) in answer_tables(summary, MOST_ROWS).items():
        yield title
        yield from aligned([headings, *rows])
    from asyncfdgm.run.storage.results import flat_coefficients, leading

    if "samples" in summary and (coefficients := flat_coefficients(summary)):
        yield "coefficients, in the data's own units"
        yield from _rows(leading(coefficients, MOST_COEFFICIENTS))
        if len(coefficients) > MOST_COEFFICIENTS:
            yield f"  and {len(coefficients) - MOST_COEFFICIENTS:,} smaller ones (see --json)"
    yield from (f"note: {note}" for note in summary["notes"])


def _check_lines(description: Mapping[str, Any]) -> Iterator[str]:
    for name, notes in description["files"].items():
        yield name
        yield from (f"  {note}" for note in notes)
    yield "scenario"
    yield from _rows(
        {key: description[key] for key in ("samples", "features") if description["samples"]}
        | {key: description[key] for key in ("nodes", "links", "period", "B")}
    )
    forecast = description["connectivity"]
    yield f"forecast for {forecast['rounds']} rounds: {connectivity(forecast)}"
    if forecast["first_violation"]:
        stop = "; the run would stop there" if forecast["stops_the_run"] else ""
        yield f"  first violation: {forecast['first_violation']}{stop}"
    if forecast["separated"]:
        yield f"  at the end, failed links separate {forecast['separated']}"
