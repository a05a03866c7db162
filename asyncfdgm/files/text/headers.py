"""Where a table starts: titles, then perhaps a header, then the data."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from asyncfdgm.files.text.numerals import is_missing, is_number
from asyncfdgm.files.text.rows import Row, split_line, usual_width

Recogniser: TypeAlias = Callable[[list[str]], bool]
"""Tells whether a row has column names that a reader expects."""


@dataclass(frozen=True)
class Start:
    """The lines above a table's data, and how many columns the table has."""

    titles: list[Row]
    header: Row | None
    width: int


def lacks_row_names(rows: list[Row], delimiter: str, quoted: bool, free_names: bool) -> bool:
    """Whether the first row is a header as R writes it, with no cell above the rows' names."""
    (_, names), *below = rows
    labels = [cells[0] for _, cells in below]
    short = len(names) + 1 == usual_width(below) > 2 and all(names)
    if not short or any(map(_is_value, names)) or len(set(labels)) < len(labels):
        return False
    counted = labels == [str(n + 1) for n in range(len(labels))]
    if not free_names:  # a list of links may well leave its last column without a name
        return quoted and counted
    worded = not any(map(_is_value, labels)) and any(map(_is_value, below[0][1]))
    return quoted or (delimiter != " " and (counted or worded))


def find_start(
    rows: list[Row],
    comments: list[Row],
    delimiter: str,
    header: bool | None,
    known: Recogniser,
    free_names: bool,
) -> Start:
    """Judge by a file's first rows and comments. `header` is the user's word on the matter.

    With `free_names`, any words may name the columns, even in a comment.
    """
    body = _Body(rows, free_names)
    first = next((n for n, (_, cells) in enumerate(rows) if body.has(cells)), len(rows))
    titles = 0
    while titles < min(first, len(rows) - 1) and body.has_title(rows[titles][1], delimiter):
        titles += 1
    if header is False:
        return Start(rows[:titles], None, body.width)

    found = _header_row(rows, first, body, delimiter, known)
    above = [row for row in comments if row[0] < rows[titles][0]]
    if found is None and above:
        # NumPy's savetxt and the SNAP data sets put the header in the last comment.
        line, (comment,) = above[-1]
        cells = split_line(comment.lstrip("#%/ ")[:100_000], delimiter)
        if cells and not cells[0]:
            cells[0] = "#"  # the name of a column of row numbers
        fits = len(cells) == body.width or (len(cells) > body.width and delimiter != " ")
        named = known(cells) or (
            free_names and len(cells) == body.width and body.has_heading(cells)
        )
        if fits and named and not any(map(_is_value, cells)):
            return Start(rows[:titles], (line, cells), len(cells))
    if found is None and header:
        found = titles
    if found is None:
        return Start(rows[:titles], None, body.width)
    return Start(rows[:found], rows[found], max(_filled_width(rows[found][1]), body.width))


def _header_row(
    rows: list[Row], first: int, body: "_Body", delimiter: str, known: Recogniser
) -> int | None:
    # Names that a reader expects count even below a title that passed for data.
    for index, (_, cells) in enumerate(rows[: first + 2]):
        if len(cells) >= max(2, body.width) and known(cells):
            only_words = body.numeric and not any(map(_is_value, cells))
            if only_words or not body.shares_word(cells):
                return index
    # Of several rows of words, group names have gaps and units repeat themselves.
    names = {
        index: len(set(cells) - {""})
        for index, (_, cells) in enumerate(rows[:first])
        if (len(cells) == body.width if delimiter == " " else len(cells) >= body.width)
        and body.has_heading(cells)
    }
    order = reversed(names) if delimiter == " " else names  # there, a title may fit by chance
    best = max(order, key=names.__getitem__, default=None)
    if best is None or names[best] < min(2, body.width - 1):
        return None
    return best


class _Body:
    """What a table's data rows look like."""

    def __init__(self, rows: list[Row], free_names: bool) -> None:
        self._free_names = free_names
        usual = usual_width(rows)
        self.rows = [cells for _, cells in rows if len(cells) == usual]
        self.width = max(map(_filled_width, self.rows))
        self.numeric = [
            column
            for column in range(self.width)
            if _mostly_values([cells[column] for cells in self.rows[-9:]])
        ]

    def has(self, cells: list[str]) -> bool:
        """Tell whether a row is plainly data."""
        filled = len(cells) >= self.width and 2 * sum(map(bool, cells)) > self.width
        caption = _filled_width(cells) == 2 < self.width and not _is_value(cells[0])  # Date,2024,
        return filled and not caption and not self.has_heading(cells)

    def has_heading(self, cells: list[str]) -> bool:
        """Tell whether a row has words where the data has numbers, or words all its own."""
        if self._free_names and not self.numeric:
            return self._stands_out(cells)
        above = [cells[column] for column in self.numeric if column < len(cells)]
        worded = any(not is_missing(cell) for cell in above)
        return worded and not any(map(_is_value, above)) and not self.repeats(cells)

    def _stands_out(self, cells: list[str]) -> bool:
        """In a table of only words, a sample shares its class with others in that column."""
        others = [row for row in self.rows[-100:] if row is not cells and all(row[: self.width])]
        columns = [set(column) for column in zip(*others, strict=True)][: self.width]
        repeating = any(len(column) < len(others) for column in columns)
        return repeating and not any(map(set.__contains__, columns, cells))

    def has_title(self, cells: list[str], delimiter: str) -> bool:
        """Tell whether a row is a line of prose, rather than a row with cells missing."""
        if delimiter == " ":
            wordy = 2 * sum(map(_is_value, cells)) < len(cells) and not _is_value(cells[0])
            return wordy and len(cells) != self.width and not self.repeats(cells)
        return _filled_width(cells) == 1 and not _is_value(cells[0]) and not self.repeats(cells)

    def shares_word(self, cells: list[str]) -> bool:
        """Tell whether one of a row's words is in another row too."""
        words = _words(cells)
        return any(not words.isdisjoint(other) for other in self.rows if other != cells)

    def repeats(self, cells: list[str]) -> bool:
        """Tell whether a row of words is given away as data by a node or a label in it."""
        if not self.numeric:
            return self.shares_word(cells)
        data = [row for row in self.rows if any(_is_value(row[n]) for n in self.numeric)]
        words = _words(cells)
        if any(row[n] in words for row in data if row != cells for n in self.numeric):
            return True  # nodes, of which only some are numbers
        # A single word over the only column of numbers may be a slip in a row of data.
        rest = _words([cell for n, cell in enumerate(cells) if n != self.numeric[0]])
        return len(self.numeric) == 1 and any(not rest.isdisjoint(row) for row in data)


def _words(cells: list[str]) -> set[str]:
    return {cell for cell in cells if not is_missing(cell) and not _is_value(cell)}


def _is_value(cell: str) -> bool:
    return is_number(cell) or re.match(r"\d+[-/.:]\d+[-/.:]\d", cell) is not None


def _mostly_values(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    values = sum(map(_is_value, present))
    return values > 0 and (2 * values >= len(present) or _is_value(present[-1]))


def _filled_width(cells: list[str]) -> int:
    return max((number for number, cell in enumerate(cells, 1) if cell), default=0)
