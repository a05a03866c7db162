"""What `check` found, as text for people."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from asyncfdgm.base.escaping import printable
from asyncfdgm.report.tables import aligned, cells, connectivity


def show_check(description: Mapping[str, Any], *, as_json: bool) -> None:
    lines = _check_lines(description)
    print(json.dumps(description, allow_nan=False) if as_json else printable("\n".join(lines)))


def _rows(rows: Mapping[str, object]) -> Iterator[str]:
    return aligned(cells(rows))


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
