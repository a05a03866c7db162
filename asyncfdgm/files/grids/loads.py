"""A load profile: for each period, the whole load or that of each bus or area."""

import re
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.formats import has_sheets, open_text
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.places import NAMES_PLACES, Places
from asyncfdgm.files.grids.times import Times, is_time
from asyncfdgm.files.layout import find_column
from asyncfdgm.files.meanings import TOTALS
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.decoding import Dialect, Source
from asyncfdgm.files.text.numerals import is_number, parse_number

LoadAs: TypeAlias = Literal["factors", "MW", "shape"]

LARGEST = 20
"""A larger factor is likely a load in MW or a percentage."""
_UNIT = re.compile(r"(?i)(?<![a-z])([kmg])w(h?)(?![a-z])")
_AS = 'Set load_as = "shape" to make its peak the case\'s own load, or "MW" to take it as it is.'
_WANTED = "CSV with a load for each period"


@dataclass(frozen=True, eq=False)
class Loads:
    """A bus's demand is its weight times its column's factor."""

    factors: Array
    """Periods by columns. The last column is all ones."""
    columns: Indices
    weights: Array
    times: list[str | None]
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    def totals(self) -> Array:
        width = self.factors.shape[1]
        return self.factors @ np.bincount(self.columns % width, self.weights, width)

    def applied(self, grid: Grid, period: int) -> Grid:
        """A shunt draws the same whatever the demand."""
        demands = (self.factors[period, self.columns] * self.weights).tolist()
        buses = (b._replace(load=d + b.shunt) for b, d in zip(grid.buses, demands, strict=True))
        return replace(grid, buses=(*buses,), doubts=grid.doubts + self.doubts)


def read_loads(
    source: Source,
    grid: Grid,
    dialect: Dialect,
    column: str | None = None,
    form: LoadAs = "factors",
) -> Loads:
    places = Places(grid)
    sheet, table = _open(source, dialect, places)
    header, timed, file = sheet.header or [""] * sheet.width, _time_columns(sheet), sheet.text.name
    times, others = Times(sheet, table, timed), [n for n in range(sheet.width) if n not in timed]
    used = _load_columns(sheet, table, others, column, places)
    unused = [n for n in others if n not in used]
    zones = places.of_rows([(header[n], table.columns[n]) for n in unused], times)
    names = [*dict.fromkeys(zones)] or [header[n] for n in used]
    known = [*map(places.has if zones else places.is_meant, names)]
    by_place = any(known) if column is None else zones and all(known)
    if used[1:] and (zones or not by_place):
        choices = listed([quoted(header[n]) for n in used])
        raise InputError(f"{file}: {choices} could each be the load. Set load_column to one.")
    values, labels = times.arranged(_numbers(sheet, table, used, form, times), zones)
    columns, meaning = np.zeros(len(grid.buses), np.intp), "all loads"
    if by_place:
        columns, meaning = places.assign(names, file)
    elif zones:
        if form == "factors":
            raise InputError(f"{file} names no bus or area of the case, so it is added up. {_AS}")
        total = [name for name in names if TOTALS.fullmatch(name) or name == "RTO"][:1]  # PJM's
        values = values[:, np.isin(names, total or names)].sum(axis=1, keepdims=True)
        meaning += f", from {listed(total or names)}"
    if form == "shape" and values.max(axis=0).min() <= 0:
        raise InputError(f"{file}: a load that is never above 0 has no shape. Remove its column.")
    span = f"from {values.min():g} to {values.max():g}"
    notes = [*sheet.notes(), f"{counted(len(values), 'period')}, {span} as {form} for {meaning}."]
    notes += [f"Took no load from {listed([*map(sheet.column, unused)])}."] * bool(unused)
    weights = _weights(grid, values, columns, form)
    doubts = times.doubts
    if (rest := weights[columns < 0].sum()) and all(map(is_number, names)):
        doubts.append(
            f"{file}: took {listed(names)} for buses, so the other {rest:g} MW never change."
        )
    values = np.c_[values, np.ones(len(values))]
    return Loads(values, columns, weights, labels, (*notes, *times.notes), (*doubts,))


def _weights(grid: Grid, values: Array, columns: Indices, form: LoadAs) -> Array:
    """A column's MW are shared as the case shares its demand, or evenly if it has none there."""
    weights = np.array([bus.load - bus.shunt for bus in grid.buses], float)
    for column, peak in enumerate(values.max(axis=0)):
        own = columns == column
        if form == "MW" and not weights[own].sum():
            weights[own] = 1
        weights[own] /= {"factors": 1, "shape": peak, "MW": weights[own].sum()}[form]
    return weights


def _open(source: Source, dialect: Dialect, places: Places) -> tuple[Sheet, Block]:
    if not has_sheets(source.unpacked()):
        dialect = replace(dialect, sheet=None)  # which is then the grid's
    text = open_text(source, dialect, _WANTED)
    last_line = text.content[-200:].strip().rpartition("\n")[2]
    if dialect.delimiter is None and re.fullmatch(r"[-+.\deE]+", last_line):
        dialect = replace(dialect, delimiter=",")  # or a space would split the heading `bus 3`
    sheet = Sheet(text, dialect, places.is_header, free_names=True)
    sheet.require_rows()
    if sheet.width == 1:
        _refuse_blanks(sheet)
    lines, columns = list[int](), {n: list[str]() for n in range(sheet.width)}
    for block in sheet.blocks(sheet.rows()):
        lines += block.lines
        limits.PERIODS.check(len(lines), text.name)
        for n, cells in columns.items():
            cells += block.columns[n]
    for line, caption in zip(lines, columns[0], strict=True):
        if TOTALS.fullmatch(caption):
            raise InputError(f"{text.at(line)}: {quoted(caption)} marks totals. Remove it.")
    return sheet, Block(lines, columns)


def _refuse_blanks(sheet: Sheet) -> None:
    """With no times beside it, an empty line is a period that is missing."""
    lines, first = sheet.text.content.rstrip().split("\n"), sheet.sample[0][0]
    empty = [not line.strip(' \t\r"') for line in lines]
    while sheet.header and first > 1 and empty[first - 2]:
        first -= 1
    first -= bool(sheet.header)
    blanks = [n for n in range(first + 1, len(lines)) if empty[n - 1]]
    if blanks and not 1 < len(blanks) == (len(lines) - first) / 2:  # or it is double-spaced
        raise InputError(f"{sheet.text.at(blanks[0])}: no factor. Fill it in, or remove the line.")


def _time_columns(sheet: Sheet) -> list[int]:
    name, rows = sheet.text.name, [cells for _, cells in sheet.sample]
    if sheet.header:
        return [n for n, heading in enumerate(sheet.header) if is_time(heading, rows[0][n])]
    if sheet.width == 1 and rows[0] == ["0"]:
        raise InputError(
            f"{sheet.at(sheet.sample[0][0], 0)}: 0 may be a factor, or the name that pandas gives "
            "a column. Head the column `factor`."
        )
    if sheet.width == 1:
        return []
    firsts = [parse_number(cells[0]) for cells in rows]
    steps = np.diff([each for each in firsts if each is not None])
    counts = None not in firsts and len(steps) and steps[0] >= 1 and np.all(steps == steps[0])
    # In 0,9 and 1,1 the comma may as well be a decimal mark.
    counts = counts and (sheet.delimiter != "," or not all(cells[-1].isdecimal() for cells in rows))
    if sheet.width == 2 and (counts or not any(is_number(cells[0]) for cells in rows)):
        return [0]
    raise InputError(
        f"{name} has {sheet.width} columns and no header. Head them `hour` and `factor`, or as "
        "`bus 3` or `area 1`. If a comma is its decimal mark, head its one column `factor` and "
        'set delimiter = ";".'
    )


def _load_columns(
    sheet: Sheet, table: Block, others: list[int], wanted: str | None, places: Places
) -> list[int]:
    """Those that hold numbers, and not the numbers of places."""
    header = sheet.header or [""] * sheet.width
    if wanted is not None:
        alike = [n for n in others if fold(wanted) in fold(header[n]) and not is_number(wanted)]
        return alike if len(alike) == 1 else [find_column(sheet, "load_column", wanted)]
    if not others:
        raise InputError(f"{sheet.text.name} has only times. Add a column `factor`.")
    numeric = [
        n for n in others if any(map(is_number, {*table.columns[n]})) or places.is_meant(header[n])
    ]
    return [n for n in numeric if not NAMES_PLACES.fullmatch(fold(header[n]))] or others[-1:]


def _numbers(sheet: Sheet, table: Block, used: list[int], form: LoadAs, times: Times) -> Array:
    """The rows' loads in MW, or their factors. ENTSO-E has its own marks for a missing one."""
    sheet.settle_decimal(used)
    cells = {n: [c * (c not in ("-", "n/e")) for c in table.columns[n]] for n in used}
    values = np.transpose([sheet.numbers(Block(table.lines, cells), n) for n in used])
    for own, n in zip(values.T, used, strict=True):
        heading = sheet.header[n] if sheet.header else ""
        where = f"{sheet.text.name}, {sheet.column(n)}"
        unit = _UNIT.search(heading)
        if "%" in heading and form == "factors":
            own /= 100
        elif form == "factors" and (unit or (np.abs(own) > LARGEST).any()):
            raise InputError(f"{where} looks like MW or a percentage, and not like factors. {_AS}")
        elif unit and form == "MW":
            if unit[2] and not times.hourly:
                raise InputError(f'{where} is energy, and not by the hour. Set load_as = "shape".')
            own *= 1000.0 ** ("kmg".index(unit[1].lower()) - 1)
    return values
