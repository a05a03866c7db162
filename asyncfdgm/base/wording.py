"""Phrases that notes and errors share, and users' text shown as it was written."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence


def quoted(text: str) -> str:
    """Quote a piece of a file, cut short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object]) -> str:
    """Join the first few items with commas."""
    more = f" and {len(items) - 8:,} more" if len(items) > 8 else ""
    return ", ".join(map(str, items[:8])) + more


def on_lines(lines: Sequence[int]) -> str:
    """Return "line 4" or "lines 4, 9"."""
    return f"line{'' if len(lines) == 1 else 's'} {listed(lines)}"


def skipped(lines: Sequence[int], noun: str) -> list[str]:
    """Return the note on some skipped lines, or no note if there are none."""
    return [f"Skipped {counted(len(lines), noun)}: {on_lines(lines)}."] if lines else []


def number(value: float) -> str:
    """Whole numbers in full, others to three digits."""
    if 100 <= abs(value) < 1e15:
        return f"{value:,.1f}".removesuffix(".0") if abs(value) < 1e4 else f"{value:,.0f}"
    return f"{value:.3g}"


def size(count: float) -> str:
    """Bytes in decimal units."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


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
