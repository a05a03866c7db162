"""Showing users' text as it was written."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence


def printable(text: str) -> str:
    """Escape control characters, which could steer a terminal and which no font can draw."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def inert(cell: str) -> str:
    """A CSV cell on one line, with an apostrophe before what a spreadsheet would calculate."""
    cell = " ".join(cell.splitlines())
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (columns, *(row.values() for row in rows)):
        writer.writerow(inert(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()
