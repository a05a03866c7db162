"""Excel workbooks, through openpyxl."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError, require
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.containers.frames import Frame, Value, as_csv, spelled, value_of
from asyncfdgm.files.containers.opening import archive, chosen, reading
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.decoding import Dialect, Flattened, Source
from asyncfdgm.files.text.headers import Recogniser
from asyncfdgm.files.text.rows import SAMPLE_ROWS

# When it streams a sheet, openpyxl tells nothing of these.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*</[\w:]+>)"
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) [^<>]*hidden="(?:1|true)"')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F)_")
"""How Excel stores a control character, such as a carriage return."""


@dataclass(frozen=True)
class Worksheet:
    """The rows that are not empty, by number. Unlike a `Frame`, they may begin with titles."""

    text: Flattened
    rows: dict[int, list[Value]]
    uncomputed: dict[int, str]
    """The error for each column with a formula that has no value."""

    def as_text(self, decimal: str | None) -> Flattened:
        for fault in self.uncomputed.values():
            raise InputError(fault)
        if any(isinstance(value, float) for row in self.rows.values() for value in row):
            decimal = decimal or "."  # or one cell of text could change what the numbers mean
        content = as_csv(self.text.name, self.rows.values(), self.rows, decimal or ".")
        return replace(self.text, content=content, decimal=decimal)

    def as_frame(self, dialect: Dialect, known: Recogniser) -> Frame:
        """Find the titles and the header as in a text file, and keep the other cells' types."""
        top = Worksheet(self.text, dict(islice(self.rows.items(), SAMPLE_ROWS)), {})
        sheet = Sheet(top.as_text(None), replace(dialect, decimal=None), known, free_names=True)
        for column, fault in self.uncomputed.items():
            if column >= sheet.width or not sheet.sample:
                raise InputError(fault)
        sheet.require_rows()
        lines = [line for line in self.rows if line >= sheet.sample[0][0]]
        cells = np.full((len(lines), sheet.width), "", object)
        for place, line in enumerate(lines):
            row = self.rows[line]
            if any(value != "" for value in row[sheet.width :]):
                raise InputError(
                    f"{sheet.at(line, sheet.width)}: the row goes on past the table's last column, "
                    f"with {quoted(' '.join(map(spelled, row[sheet.width :])).strip())}. "
                    "Delete that, or give its column a name in the header."
                )
            cells[place, : len(row)] = row[: sheet.width]
        return Frame(
            replace(self.text, notes=tuple(sheet.notes())),
            sheet.header,
            lines,
            list(cells.T),
            faults=self.uncomputed,
            typed=False,
            decimal=dialect.decimal,
        )


def read_workbook(source: Source, wanted: str | None) -> Worksheet:
    """Read the sheet that is `wanted`, or else the first visible one with a table."""
    openpyxl = require("openpyxl", "excel")
    with reading(source.name, "workbook"):
        source = _transitional(source)
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # many writers state them wrongly
        tables = [title for title, sheet in sheets.items() if _has_table(sheet)]
        if wanted is not None:
            title = chosen(source.name, wanted, sheets)
        elif not (title := next(iter(tables), "")):
            raise InputError(
                f"{source.name}: no visible sheet has two rows of two cells or more. "
                "Put each value in a cell of its own, or name a hidden sheet in `sheet`."
            )
        name, files = f"{source.name}, sheet {quoted(title)}", archive(source)
        xml = files.read(sheets[title]._worksheet_path)
        rows = dict(_rows(name, sheets[title]))
        column_number = openpyxl.utils.column_index_from_string
        for letters, top, bottom in _MERGED_DOWN.findall(xml):
            _fill_down(rows, column_number(letters.decode()) - 1, int(top), int(bottom))
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', files.read("xl/workbook.xml"))
        formulas = {
            column_number(letters) - 1: f"{letters}{row}"
            for letters, row in _uncomputed(xml, bool(stale))
        }
    notes = [f"Excel workbook, sheet {quoted(title)}."]
    if wanted is None and tables[1:]:
        notes.append(f"Set `sheet` for another: {listed([*map(quoted, tables[1:])])}.")
    hidden = _HIDDEN.findall(xml) if b'hidden="' in xml else []
    if b"row" in hidden:
        notes.append(f"Read {counted(hidden.count(b'row'), 'hidden row')} with the others.")
    if b"col" in hidden:
        notes.append("Read the hidden columns with the others.")
    starts = (next(n for n, value in enumerate(row) if value != "") for row in rows.values())
    if margin := min([*starts, *formulas], default=0):
        notes.append(f"Columns count from the first that is filled, the sheet's {margin + 1}.")
    faults = {
        column - margin: f"{name}: the formula in {cell} has never been computed. "
        "Open the workbook in a spreadsheet, recalculate it and save it."
        for column, cell in formulas.items()
    }
    rows = {line: row[margin:] for line, row in rows.items()}
    return Worksheet(Flattened(name, "", tuple(notes)), rows, faults)


def _transitional(source: Source) -> Source:
    """A "strict" workbook differs in its namespaces, under which openpyxl finds no sheet."""
    files = archive(source)
    if not _STRICT.search(files.read("xl/workbook.xml")):
        return source
    with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
        for member in files.namelist():
            usual = rb"http://schemas.openxmlformats.org/\1/2006"
            copy.writestr(member, _STRICT.sub(usual, files.read(member)))
    return replace(source, data=data.getvalue())


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 1000)
    wide = (row for row in rows if len(row) - row.count(None) > 1)
    return sheet.sheet_state == "visible" and len([*islice(wide, 2)]) == 2


def _rows(name: str, sheet: Any) -> Iterator[tuple[int, list[Value]]]:
    """Pad each row to the widest so far, since a row stops at its last value."""
    cells = width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.CELLS.check(cells := cells + max(len(row), width, 1), f"{name}, row {number}")
        values = [value_of(_unescaped(cell) if isinstance(cell, str) else cell) for cell in row]
        while values and values[-1] == "":
            values.pop()
        if values:
            width = max(width, len(values))
            yield number, values + [""] * (width - len(values))


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)


def _fill_down(rows: dict[int, list[Value]], column: int, top: int, bottom: int) -> None:
    """A merged cell shows its value in each of its rows, but stores it only in the first."""
    if column < len(rows.get(top, ())):
        for line in range(top + 1, min(bottom, next(reversed(rows))) + 1):
            if line in rows:
                rows[line][column] = rows[top][column]


def _uncomputed(xml: bytes, stale: bool) -> Iterator[tuple[str, int]]:
    """Yield the column and row of each column's first formula that has no true value.

    XlsxWriter stores 0 for every formula, and marks the workbook as `stale`.
    """
    columns: dict[str, list[tuple[int, bytes]]] = {}
    for attributes, value in _FORMULA.findall(xml):
        cell = re.search(rb'r="([A-Z]+)(\d+)"', attributes)
        if cell and (value or stale or b't="str"' not in attributes):  # text may be empty
            columns.setdefault(cell[1].decode(), []).append((int(cell[2]), value))
    for letters, formulas in columns.items():
        zeros = stale and all(value == b"0" for _, value in formulas)
        if rows := [row for row, value in formulas if zeros or not value]:
            yield letters, rows[0]
