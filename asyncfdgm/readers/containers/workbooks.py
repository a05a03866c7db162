"""Excel workbooks, through openpyxl."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from asyncfdgm import limits
from asyncfdgm.errors import InputError
from asyncfdgm.extras import require
from asyncfdgm.readers.containers.grid import archive, cell, chosen, joined, reading
from asyncfdgm.readers.text.decoding import Dialect, Grid, Source
from asyncfdgm.readers.wording import listed, quoted

_NEVER_COMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>|</c>)'
)


def read_workbook(source: Source, dialect: Dialect) -> Grid:
    """Read the sheet that `dialect` names, or else the first visible one with a table."""
    openpyxl = require("openpyxl", "excel")
    with reading(source.name, "workbook"):
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # many writers state them wrongly
        tables = [title for title, sheet in sheets.items() if _has_table(sheet)]
        if dialect.sheet is not None:
            title = chosen(source.name, dialect.sheet, sheets)
        elif not (title := next(iter(tables), "")):
            raise InputError(
                f"{source.name}: no visible sheet has two rows of two cells or more. "
                "Put each value in a cell of its own, or name a hidden sheet in `sheet`."
            )
        name = f"{source.name}, sheet {quoted(title)}"
        if formula := _NEVER_COMPUTED.search(archive(source).read(sheets[title]._worksheet_path)):
            raise InputError(
                f"{name}: the formula in {formula[1].decode()} has never been computed. "
                "Open the workbook in a spreadsheet and save it."
            )
        content = joined(name, _lines(name, sheets[title], dialect.decimal or "."))
    notes = [f"Excel workbook, sheet {quoted(title)}."]
    if dialect.sheet is None and tables[1:]:
        notes.append(f"Set `sheet` for another: {listed([*map(quoted, tables[1:])])}.")
    if margin := min((len(m[0]) for m in re.finditer(r"^,*(?=[^,\n])", content, re.M)), default=0):
        content = re.sub(f"^,{{{margin}}}", "", content, flags=re.M)
        notes.append(f"Columns count from the first that is filled, the sheet's {margin + 1}.")
    return Grid(name, content, tuple(notes))


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 1000)
    wide = (row for row in rows if len(row) - row.count(None) > 1)
    return sheet.sheet_state == "visible" and len([*islice(wide, 2)]) == 2


def _lines(name: str, sheet: Any, decimal: str) -> Iterator[str]:
    """A line for each row, padded to the widest so far, since a row stops at its last value."""
    cells = width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.CELLS.check(cells := cells + max(len(row), width, 1), f"{name}, row {number}")
        if decimal != ".":  # the mark of numbers stored as text must hold for the others too
            row = [repr(v).replace(".", decimal) if isinstance(v, float) else v for v in row]
        written = [*map(cell, row)]
        while written and not written[-1]:
            written.pop()
        width = max(width, len(written))
        yield ",".join(written) + "," * (width - len(written)) if written else ""
