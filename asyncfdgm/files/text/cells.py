"""A text file as a grid of cells: the layer under tables, traces, edge lists and failures."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count, dropwhile, islice

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import counted, on_lines, quoted, skipped
from asyncfdgm.files.text.clean import Parsed, first_marked_line
from asyncfdgm.files.text.decoding import DELIMITERS, Dialect, Flattened, Text
from asyncfdgm.files.text.headers import Recogniser, find_start, lacks_row_names
from asyncfdgm.files.text.numerals import is_missing, is_number, parse_number, parse_numbers
from asyncfdgm.files.text.rows import Row, find_delimiter, first_rows, split_line, split_rows

_BLOCK_CELLS = 20_000


@dataclass(frozen=True)
class Block:
    """Some consecutive rows, by column."""

    lines: Sequence[int]
    columns: Mapping[int, Sequence[str]]


class Cells:
    """A table's shape, the names of its places in messages, and the numbers in its text.

    Columns count from 0 here and from 1 in messages.
    """

    text: Text
    header: list[str] | None
    width: int
    decimal: str | None

    def column(self, column: int) -> str:
        """Name a column in a message."""
        name = self.header[column] if self.header and column < self.width else ""
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def at(self, line: int, column: int) -> str:
        """Name a cell in a message."""
        return f"{self.text.at(line)}, {self.column(column)}"

    def settle_decimal_by(self, cells: Iterable[tuple[int, int, str]], usual: str) -> None:
        """Take the decimal mark from the first line, column and cell that reads only one way.

        If every mark has three digits after it, only the `usual` one passes for a decimal mark.
        """
        doubts: dict[str, str] = {}
        for line, column, cell in cells:
            if not (mark := "," if "," in cell else "." if "." in cell else ""):
                continue
            readable = [each for each in ".," if parse_number(cell, each) is not None]
            if len(readable) == 1:
                self.decimal = readable[0]
                return
            if readable and mark not in doubts:
                doubts[mark] = f"{self.at(line, column)}: {quoted(cell)}"
        other = "," if usual == "." else "."
        if other in doubts and usual not in doubts:
            raise InputError(
                f"{doubts[other]} may have decimals or thousands after its {other!r}. "
                f'Set `decimal` to "{other}" for decimals or to "{usual}" for thousands.'
            )
        self.decimal = usual if doubts else "."

    def numbers(self, block: Block, column: int, remedy: str = "Correct it.") -> Array:
        """Return a column's numbers, with NaN for the missing ones, and refuse anything else."""
        cells, decimal = block.columns[column], self.decimal or "."
        values = parse_numbers(cells, decimal)
        for row in np.flatnonzero(~(np.abs(values) <= limits.MAGNITUDE)).tolist():
            cell = cells[row]
            if is_missing(cell):
                continue
            if not math.isnan(values[row]):
                fault = f"is infinite or beyond ±{limits.MAGNITUDE:g}. Correct it."
            elif parse_number(cell, "," if decimal == "." else ".") is not None:
                fault = f"lacks the file's decimal mark {decimal!r}. Correct it, or set `decimal`."
            else:
                fault = f"is not a number. {remedy}{self.first_row_hint(block.lines[row])}"
            raise InputError(f"{self.at(block.lines[row], column)}: {quoted(cell)} {fault}")
        return values

    def first_row_hint(self, line: int) -> str:
        """Offer the other remedy for a word where a number belongs, if it is in the first row."""
        return ""


class Sheet(Cells):
    """A text file's rows below its header."""

    def __init__(
        self, text: Text, dialect: Dialect, known: Recogniser, *, free_names: bool = False
    ) -> None:
        self.text = text
        self.decimal = (text.decimal if isinstance(text, Flattened) else None) or dialect.decimal
        excel = re.match(r'"?sep=(.)', text.content, re.IGNORECASE)
        self.delimiter = ("," if isinstance(text, Flattened) else dialect.delimiter) or (
            excel[1] if excel and excel[1] != '"' else find_delimiter(text)
        )
        self._comments: list[Row] = []
        self._skip = 1 if excel else 0
        rows = first_rows(self.rows())
        self._first_comments = self._comments
        self.header, self.width = None, 0
        self._header_line = 0
        self._titles: list[Row] = []
        if isinstance(text, Flattened) and text.header is not None:
            self.header, self.width = list(text.header), len(text.header)
        elif rows:
            quotes = text.content.startswith('"') and not isinstance(text, Flattened)
            if dialect.header is not False and lacks_row_names(
                rows, self.delimiter, quotes, free_names
            ):
                rows[0][1].insert(0, "")
            start = find_start(
                rows, self._comments, self.delimiter, dialect.header, known, free_names
            )
            self.width, self._titles = start.width, start.titles
            if start.header:
                self._header_line, names = start.header
                if len(names) < self.width:
                    raise self.ragged(self._header_line, names)
                self.header = names[: self.width]
            self._skip = max(self._skip, self._header_line, *(line for line, _ in self._titles))
        self.sample = [row for row in rows if row[0] > self._skip]

    def rows(self) -> Iterator[Row]:
        """Yield the data rows, whatever their width."""
        return dropwhile(lambda row: row[0] <= self._skip, self.all_rows())

    def all_rows(self) -> Iterator[Row]:
        """Yield the titles and the header too."""
        self._comments = []
        rows = split_rows(self.text, self.delimiter, self._comments)
        return dropwhile(lambda row: row[0] == 1 and row[1][0].lower().startswith("sep="), rows)

    def blocks(self, rows: Iterator[Row]) -> Iterator[Block]:
        """Yield the rows a few thousand at a time, and refuse a ragged one."""
        while block := self._next_block(rows):
            yield block
        self._warn_of_hidden_rows()

    def blocks_unless(
        self, shortcut: Callable[[int, list[str]], Parsed | None]
    ) -> Iterator[Block | Parsed]:
        """Yield the same blocks, but first offer each one's line number and lines to `shortcut`."""
        text, first = self.text, self.sample[0][0]
        comments = [row for row in self._first_comments if row[0] < first]
        lines = chain.from_iterable(batch for _, batch in text.batches(first))
        while batch := list(islice(lines, self._block_rows)):
            if parsed := shortcut(first, batch):
                first += len(batch)
                yield parsed
                continue
            # Comments, blank rows and cells with line breaks make a block reach past the batch.
            numbers = count(first)
            numbered = zip(numbers, chain(batch, lines), strict=False)
            if block := self._next_block(split_rows(text, self.delimiter, comments, numbered)):
                yield block
            first = next(numbers)
        self._comments = comments
        self._warn_of_hidden_rows()

    @property
    def _block_rows(self) -> int:
        return max(16, _BLOCK_CELLS // max(self.width, 1))

    def _next_block(self, rows: Iterator[Row]) -> Block | None:
        if not (block := list(islice(rows, self._block_rows))):
            return None
        for line, cells in block:
            if len(cells) < self.width or any(cells[self.width :]):
                raise self.ragged(line, cells)
        lines, grid = zip(*block, strict=True)
        return Block(lines, dict(enumerate(zip(*grid, strict=False))))

    def _warn_of_hidden_rows(self) -> None:
        if hidden := [line for line, (text,) in self._comments if self._is_like_a_row(line, text)]:
            warnings.warn(
                f"{self.text.name}: skipped what may be data as a comment, on {on_lines(hidden)}. "
                "To keep such a row, put its first cell in quotes.",
                SettingsWarning,
                stacklevel=2,
            )

    def _is_like_a_row(self, line: int, comment: str) -> bool:
        """Tell a row such as `#12,3.5,1` from a remark, or a row struck out as `# 12,3.5,1`."""
        if line <= self._skip or not re.match(r"\s*[#%/]+\w", comment):
            return False
        cells = split_line(comment, self.delimiter)
        return len(cells) == self.width and any(map(is_number, cells[1:]))

    def require_rows(self) -> None:
        """Refuse a file with no data."""
        if not self.sample:
            found = "only a header" if self.header else "nothing"
            if self._comments:
                found += f" besides comments ({on_lines([line for line, _ in self._comments])})"
            raise InputError(f"{self.text.name} has no rows of data: it holds {found}.")

    def ragged(self, line: int, cells: list[str]) -> InputError:
        """Return the error for a row with too few or too many cells."""
        return InputError(
            f"{self.text.at(line)}, column {min(len(cells), self.width) + 1}: the row has "
            f"{counted(len(cells), 'cell')} where {self.width} are expected: "
            f"{quoted(self.delimiter.join(cells))}. Mend it, start it with # if it is not data, "
            f"or set `delimiter` if that is not {self.delimiter!r}."
        )

    def settle_decimal(self, columns: Sequence[int]) -> None:
        """Take the decimal mark from the first number in `columns` that reads only one way."""
        content = self.text.content
        commas = "," in content and (self.delimiter != "," or '"' in content)
        if self.decimal or not (commas or self.delimiter == ";"):
            return
        first = first_marked_line(self.text, self.sample[0][0], self.delimiter, columns)
        rows = split_rows(self.text, self.delimiter, [], self.text.lines(first))
        cells = ((line, n, row[n]) for line, row in rows for n in columns if n < len(row))
        self.settle_decimal_by(cells, "," if self.delimiter == ";" else ".")

    def first_row_hint(self, line: int) -> str:
        first, cells = self.sample[0]
        if line == first and not self.header:
            return " If the line is a header, set `header = true`."
        if line == first and not any(map(is_number, cells)):
            return " If the line holds units, start it with #."
        return ""

    def notes(self, *, layout: bool = True) -> list[str]:
        """Say how the file was understood, once read. `layout` adds the titles and the header."""
        words = {mark: word for word, mark in DELIMITERS.items()}
        notes = [*self.text.notes]
        if not isinstance(self.text, Flattened):
            notes.append(f"Delimiter: {words.get(self.delimiter, self.delimiter)}.")
        elif self.text.header is not None:
            return notes
        if layout:
            notes += map(title_note, self._titles)
            notes.append(f"Header on line {self._header_line}." if self.header else "No header.")
        notes += skipped([n for n, _ in self._comments if n != self._header_line], "comment")
        if self.decimal == ",":
            notes.append("Numbers have a decimal comma.")
        return notes


def title_note(row: Row) -> str:
    return f"Skipped line {row[0]} as a title: {quoted(' '.join(filter(None, row[1])))}."
