"""Phrases that the readers' notes and errors share."""

from collections.abc import Sequence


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
