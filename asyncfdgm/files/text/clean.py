"""Lines that hold no surprise, parsed many at a time.

Nothing here refuses a file. Whatever is in doubt is left to the careful parser in `cells.py`,
which alone decides what a cell means and words the errors.
"""

import csv
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Matrix
from asyncfdgm.files.text.decoding import DELIMITERS, Text, is_comment
from asyncfdgm.files.text.rows import split_line
from asyncfdgm.files.text.words import Words, numbering

_OPENINGS = ("#", "%", "//", "```")
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Parsed:
    """Some consecutive rows: their columns of numbers side by side, and their columns of words."""

    lines: Sequence[int]
    numbers: Matrix
    words: dict[int, Words]


class CleanRows:
    """Parses rows of `width` cells, of which `numeric` ones are numbers and `worded` ones words."""

    def __init__(
        self, delimiter: str, decimal: str, width: int, numeric: Sequence[int], worded: list[int]
    ) -> None:
        self._delimiter, self._commas, self._worded = delimiter, decimal == ",", worded
        # Unused columns are read too, cut to a letter, since `usecols` would let a long row pass.
        kinds = dict.fromkeys(range(width), "U1")
        kinds |= dict.fromkeys(numeric, "f8") | dict.fromkeys(worded, "intp")
        runs = [[*run] for _, run in groupby(kinds, lambda n: n if n in worded else kinds[n])]
        self._type = np.dtype([(str(run[0]), kinds[run[0]], (len(run),)) for run in runs])
        self._numeric = [str(run[0]) for run in runs if kinds[run[0]] == "f8"]
        self._order = None if sorted(numeric) == numeric else np.argsort(np.argsort(numeric))

    def parse(self, first: int, lines: list[str]) -> Parsed | None:
        """Return a row for each line, the `first` of which has that number, or else None."""
        text, delimiter = "\n".join(lines), self._delimiter
        if not (lines[0].strip() and _is_plain(text, delimiter)) or self._has_comment(text, lines):
            return None
        if self._commas:
            lines = text.translate(_SWAP_MARKS).split("\n")
            delimiter = delimiter.translate(_SWAP_MARKS)
        seen = {column: numbering() for column in self._worded}
        try:
            rows = np.loadtxt(
                lines,
                self._type,
                comments=None,
                delimiter=None if delimiter == " " else delimiter,
                converters={column: seen[column].__getitem__ for column in seen},
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        numbers = np.hstack([np.empty((len(rows), 0)), *(rows[run] for run in self._numeric)])
        if len(rows) < len(lines) or not np.abs(numbers).max(initial=0) <= limits.MAGNITUDE:
            return None
        return Parsed(
            range(first, first + len(lines)),
            numbers if self._order is None else numbers[:, self._order],
            {n: Words(self._tidy(seen[n]), rows[str(n)][:, 0].copy()) for n in seen},
        )

    def _has_comment(self, text: str, lines: list[str]) -> bool:
        if self._delimiter == " " and "#" in text:
            return True  # there, a remark may follow the cells
        # A comment cannot pass for a number, only for a word.
        possible = "0" not in self._numeric and any(s[0] in text and s in text for s in _OPENINGS)
        return possible and any(map(is_comment, lines))

    def _tidy(self, cells: Iterable[str]) -> list[str]:
        return [(cell.translate(_SWAP_MARKS) if self._commas else cell).strip() for cell in cells]


def first_marked_line(text: Text, first: int, delimiter: str, columns: Collection[int]) -> int:
    """Return a row's line above which, from line `first`, `columns` hold no point and no comma."""
    others = bytes(set(range(256)) - set(f'{delimiter}\n".,'.encode()))
    for piece in text.pieces(first):
        if not _is_plain(piece, delimiter):
            break
        if any(mark in piece for mark in '".,' if mark != delimiter):
            if delimiter == " ":
                break
            # With only their punctuation left, thousands of rows have a few shapes.
            shapes = set(piece.encode(errors="replace").translate(None, others).split(b"\n"))
            rows = (split_line(shape.decode(), delimiter) for shape in shapes)
            if any(cells[n] for cells in rows for n in columns if n < len(cells)):
                break
        first += piece.count("\n") + 1
    return first


def _is_plain(text: str, delimiter: str) -> bool:
    """Tell whether the delimiter is a usual one, and quotes only wrap whole cells on one line."""
    if delimiter not in DELIMITERS.values():
        return False
    if '"' not in text:
        return True
    data = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
    quotes, ends = np.flatnonzero(data == ord('"')), np.flatnonzero(data == ord("\n"))
    if delimiter == " " or (np.searchsorted(quotes, ends) & 1).any():
        return False
    around = data[np.append(quotes[::2] - 1, quotes[1::2] + 1)]
    whole = ((around == ord(delimiter)) | (around == ord("\n"))).all()
    return bool(whole and np.diff(ends).max() < csv.field_size_limit())
