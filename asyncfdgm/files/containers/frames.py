"""Columns whose file says what they hold. A number is never written out and read again."""

import datetime
import io
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Matrix
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.categories import are_words, ends_in_totals, totals_row
from asyncfdgm.files.text.cells import Block, Cells
from asyncfdgm.files.text.clean import Parsed
from asyncfdgm.files.text.decoding import Flattened, normalise
from asyncfdgm.files.text.numerals import is_missing, is_number
from asyncfdgm.files.text.rows import Row
from asyncfdgm.files.text.words import Words

Value: TypeAlias = float | str
"""A number, a boolean or some text. An empty cell is "" or NaN."""
Column: TypeAlias = NDArray[Any]
"""An array of numbers or booleans, or of objects that are each a `Value`."""


@dataclass(eq=False)
class Frame(Cells):
    """A container's table. `text` has its name and notes, and no content."""

    text: Flattened
    header: list[str] | None
    lines: Sequence[int]
    """The number of each row in messages."""
    columns: list[Column]
    matrix: Matrix | None = None
    """Columns of numbers that come before the others."""
    faults: Mapping[int, str] = field(default_factory=dict)
    """Why a column cannot be used. It can still be ignored."""
    categories: Collection[int] = ()
    """The columns that the file declares to hold categories."""
    numerals: Collection[int] = ()
    """The columns of text that the file declares to hold numbers."""
    row_labels: Collection[int] = ()
    """The columns that are no features, such as an index. A key can still give them a part."""
    typed: bool = True
    """False if text may stand for anything, as in a workbook: "NA" is then a missing value."""
    decimal: str | None = None

    def __post_init__(self) -> None:
        self._leading = 0 if self.matrix is None else self.matrix.shape[1]
        self.width = self._leading + len(self.columns)

    @cached_property
    def sample(self) -> list[Row]:
        columns = [self._values(n)[:200].tolist() for n in range(self.width)]
        rows = zip(self.lines, *columns, strict=False)
        return [(line, [*map(spelled, row)]) for line, *row in rows]

    def notes(self) -> list[str]:
        return [*self.text.notes, *["Numbers have a decimal comma."] * (self.decimal == ",")]

    def require_rows(self) -> None:
        if not (self.lines and self.width):
            raise InputError(f"{self.text.name} has no rows of data.")

    def is_missing(self, cell: str) -> bool:
        return not cell if self.typed else is_missing(cell)

    def first_row_hint(self, line: int) -> str:
        first = line == self.lines[0] and not self.header
        return " If the row is a header, set `header = true`." if first else ""

    def check_size(self, features: int) -> None:
        if sparse.issparse(self.matrix):
            limits.SPARSE_FEATURES.check(features, self.text.name)
        else:
            self._check_dense_size(features)

    def _check_dense_size(self, features: int) -> None:
        limits.FEATURES.check(features, self.text.name)
        limits.CELLS.check(features * len(self.lines), self.text.name)

    def worded(self, columns: Collection[int]) -> set[int]:
        """Text of nothing but numbers is numbers, unless it is digits beside real numbers."""
        # A file with no number in it says nothing by storing one as text.
        has_numbers = self._leading or self.numerals or any(map(_is_numeric, self.columns))
        worded = set()
        for n in columns:
            if n < self._leading or n in self.numerals or _is_numeric(self._values(n)):
                continue
            present = (cell for cell in map(spelled, self._values(n)) if not is_missing(cell))
            if not (cells := [*islice(present, 200)]):
                continue
            codes = self.typed and has_numbers and all(map(str.isdecimal, cells))
            if are_words(cells) or (codes and all(isinstance(v, str) for v in self._values(n))):
                worded.add(n)
        return worded

    def settle_decimal(self, columns: Sequence[int]) -> None:
        """Only the numbers that are stored as text have a mark."""
        mixed = [n for n in columns if n >= self._leading and self._values(n).dtype == object]
        rows = zip(self.lines, *map(self._values, mixed), strict=True) if mixed else ()
        cells = (
            (line, n, value)
            for line, *row in rows
            for n, value in zip(mixed, row, strict=True)
            if isinstance(value, str) and ("," in value or "." in value) and is_number(value)
        )
        if not self.decimal:
            self.settle_decimal_by(cells, ".")

    def parse(
        self, numeric: Mapping[int, str], worded: list[int], captions: Sequence[int]
    ) -> Iterator[Parsed]:
        """Yield all rows. `numeric` has the remedy for a word in each column of numbers."""
        for n in sorted(self.faults):
            if n in numeric or n in worded:
                raise InputError(self.faults[n])
        for n in captions:
            if isinstance(last := self._values(n)[-1], str) and ends_in_totals(
                self._values(n).tolist(), n in worded
            ):
                raise totals_row(self.at(self.lines[-1], n), last)
        numbers: Any = self._matrix_of(numeric)
        rows, places = (abs(numbers) > limits.MAGNITUDE).nonzero()
        if len(rows):
            raise InputError(
                f"{self.at(self.lines[rows[0]], [*numeric][places[0]])}: the number is infinite or "
                f"beyond ±{limits.MAGNITUDE:g}. Correct it."
            )
        yield Parsed(self.lines, numbers, {n: self._words(n) for n in worded})

    def as_text(self) -> Flattened:
        self._check_dense_size(self.width)
        columns = [self._values(n).tolist() for n in range(self.width)]
        content = as_csv(self.text.name, zip(*columns, strict=True), self.lines)
        return replace(self.text, content=content, header=tuple(self.header or ()), decimal=".")

    def _values(self, column: int) -> Column:
        if self.matrix is None or column >= self._leading:
            return self.columns[column - self._leading]
        if isinstance(self.matrix, np.ndarray):
            return self.matrix[:, column]
        return self.matrix[:, [column]].toarray().ravel()

    def _matrix_of(self, numeric: Mapping[int, str]) -> Matrix:
        inside = [n for n in numeric if n < self._leading]
        beside = [n for n in numeric if n >= self._leading]
        parts: list[Any] = [np.empty((len(self.lines), 0))]
        parts += [self._numbers(n, numeric[n])[:, None] for n in beside]
        numbers: Matrix
        if self.matrix is None:
            numbers = np.hstack(parts)
        elif isinstance(self.matrix, np.ndarray):
            numbers = np.hstack([self.matrix.take(inside, axis=1), *parts], dtype=np.float64)
        else:
            parts = [self.matrix[:, inside], *map(sparse.csr_array, parts)]
            numbers = sparse.hstack(parts, "csr", np.float64)
        if inside + beside == [*numeric]:
            return numbers
        places = {n: place for place, n in enumerate(inside + beside)}
        return numbers[:, [places[n] for n in numeric]]

    def _numbers(self, column: int, remedy: str) -> Array:
        if (values := self._values(column)).dtype != object:
            return values.astype(np.float64)
        if column in self.numerals:
            return self.numbers(Block(self.lines, {column: values.tolist()}), column, remedy)
        is_text = np.array([isinstance(value, str) for value in values])
        numbers = np.where(is_text, 0, values).astype(np.float64)
        lines = np.asarray(self.lines)[is_text].tolist()
        block = Block(lines, {column: values[is_text].tolist()})
        numbers[is_text] = self.numbers(block, column, remedy)
        return numbers

    def _words(self, column: int) -> Words:
        values = Words.of(self._values(column).tolist())
        return Words.joined([values], lambda value: spelled(value, self.decimal or "."))


def _is_numeric(column: Column) -> bool:
    return column.dtype.kind in "fiu"


def value_of(cell: object) -> Value:
    """A span of time becomes its seconds, and a moment its ISO text."""
    if isinstance(cell, int | float):
        return cell
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else tidy(cell)


def tidy(text: object) -> str:
    """Spell text as a cell of a text file would be."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return normalise(" ".join(text.replace("\0", "").splitlines())).strip()


def column_of(cells: Iterable[Any]) -> Column:
    """Make a column of cells of one type. Equal ones share their memory."""
    distinct = Words.of(cells)
    return np.array([*map(value_of, distinct.spellings)], object)[distinct.places]


def spelled(value: Value, decimal: str = ".") -> str:
    if isinstance(value, str):
        return value
    return "" if value != value else str(value).replace(".", decimal)


def as_csv(
    name: str, rows: Iterable[Sequence[Value]], lines: Iterable[int], decimal: str = "."
) -> str:
    """Write each row on its line."""
    text, last = io.StringIO(), 0
    for line, row in zip(lines, rows, strict=True):
        cells = (_csv_cell(spelled(value, decimal), isinstance(value, str)) for value in row)
        text.write("\n" * (line - last - 1) + ",".join(cells) + "\n")
        last = line
        # A few bytes of a container can stand for a great many.
        limits.BYTES.check(text.tell(), f"{name}, written out as text")
    return text.getvalue()


def _csv_cell(cell: str, is_text: bool) -> str:
    """Quotes keep text from being taken for a comment."""
    return '"{}"'.format(cell.replace('"', '""')) if (is_text and cell) or "," in cell else cell
