"""A load profile: a row for each period, with one factor or with one for each bus or area."""

import re
from dataclasses import dataclass, replace

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.formats import has_sheets, open_text
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.meanings import TOTALS, words_of
from asyncfdgm.files.names import fold, natural_order, whole
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.decoding import Dialect, Source
from asyncfdgm.files.text.numerals import is_number, parse_number

LARGEST = 20
"""A larger factor is likely a load in MW or a percentage."""
_TIMES = {"period", "hour", "hours", "hr", "h", "minute", "minutes", "day", "step", "interval"}
_TIMES |= {"time", "t", "timestamp", "timestep", "date", "datetime", "snapshot", "index", "unnamed"}
_FACTORS = {"factor", "load", "demand", "scale", "multiplier"}
_SHAPES = "Give each a column of its own, or all loads one column `factor`."
_WANTED = "CSV with a factor for each period"


@dataclass(frozen=True, eq=False)
class Loads:
    factors: Array
    """Periods by columns. The last column is all ones."""
    columns: Indices
    """Each bus's column."""
    notes: tuple[str, ...]

    def totals(self, grid: Grid) -> Array:
        """Each period's demand."""
        width = self.factors.shape[1]
        demands = [bus.load - bus.shunt for bus in grid.buses]
        return self.factors @ np.bincount(self.columns % width, demands, width)

    def applied(self, grid: Grid, period: int) -> Grid:
        """A shunt draws the same whatever the demand."""
        factors = self.factors[period, self.columns].tolist()
        buses = zip(grid.buses, factors, strict=True)
        scaled = (b._replace(load=f * (b.load - b.shunt) + b.shunt) for b, f in buses)
        return replace(grid, buses=tuple(scaled))


def read_loads(source: Source, grid: Grid, dialect: Dialect) -> Loads:
    if not has_sheets(source.unpacked()):
        dialect = replace(dialect, sheet=None)  # which is then the grid's
    places, text = _Places(grid), open_text(source, dialect, _WANTED)
    last_line = text.content[-200:].strip().rpartition("\n")[2]
    if dialect.delimiter is None and re.fullmatch(r"[-+.\deE]+", last_line):
        dialect = replace(dialect, delimiter=",")  # or a space would split the heading `bus 3`
    sheet = Sheet(text, dialect, places.is_header, free_names=True)
    sheet.require_rows()
    times = _time_columns(sheet)
    if not (used := _factor_columns(sheet, times)):
        raise InputError(f"{sheet.text.name} has only times. Add a column `factor`.")
    _refuse_disorder(sheet, times)
    columns, meaning = places.assign(sheet, used)
    sheet.settle_decimal(used)
    parts, count = [], 0
    for block in sheet.blocks(sheet.rows()):
        limits.PERIODS.check(count := count + len(block.lines), sheet.text.name)
        parts.append(_factors(sheet, block, used))
    factors = np.column_stack([np.vstack(parts), np.ones(count)])
    span = f"from {factors[:, :-1].min():g} to {factors[:, :-1].max():g}"
    notes = [*sheet.notes(), f"{counted(count, 'period')}, with factors {span} on {meaning}."]
    if unused := [sheet.column(column) for column in range(sheet.width) if column not in used]:
        notes.append(f"Ignored {listed(unused)}. The rows count in order.")
    return Loads(factors, columns, tuple(notes))


def _time_columns(sheet: Sheet) -> list[int]:
    name, rows = sheet.text.name, [cells for _, cells in sheet.sample]
    if sheet.header:
        return [column for column, heading in enumerate(sheet.header) if _is_time(heading)]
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


def _factor_columns(sheet: Sheet, times: list[int]) -> list[int]:
    """Those that hold no times, and no remarks beside the factors."""
    others = [column for column in range(sheet.width) if column not in times]

    def is_remark(column: int) -> bool:
        cells = (row[column] for _, row in sheet.sample if column < len(row))
        heading = sheet.header[column] if sheet.header else "0"
        return not (re.search(r"\d", heading) or any(map(is_number, cells)))

    return [column for column in others if not is_remark(column)] or others


def _refuse_disorder(sheet: Sheet, times: list[int]) -> None:
    """The rows count in order, so none may be missing, and the newest may not come first."""
    stamps = [" ".join(cells[n] for n in times if n < len(cells)) for _, cells in sheet.sample]
    if len(set(stamps)) == len(stamps) > 2 and natural_order(stamps)[::-1] == stamps:
        raise InputError(f"{sheet.text.name}: its times run backwards. Put the earliest row first.")
    if sheet.width == 1:
        lines, first = sheet.text.content.rstrip().split("\n"), sheet.sample[0][0]
        empty = [not line.strip(' \t\r"') for line in lines]
        while sheet.header and first > 1 and empty[first - 2]:
            first -= 1
        first -= bool(sheet.header)
        blanks = [n for n in range(first + 1, len(lines)) if empty[n - 1]]
        if blanks and not 1 < len(blanks) == (len(lines) - first) / 2:  # or it is double-spaced
            raise InputError(
                f"{sheet.text.at(blanks[0])}: no factor. Fill it in, or remove the line."
            )


def _is_time(heading: str) -> bool:
    words = set(words_of(heading))
    return not heading or bool(words & _TIMES and not words & {*_FACTORS, "bus", "area"})


def _factors(sheet: Sheet, block: Block, used: list[int]) -> Array:
    for line, caption in zip(block.lines, block.columns[0], strict=True):
        if TOTALS.fullmatch(caption):
            raise InputError(f"{sheet.text.at(line)}: {quoted(caption)} marks totals. Remove it.")
    values = np.transpose([sheet.numbers(block, n, "Write a factor such as 0.85.") for n in used])
    for row, place in np.argwhere(~(np.abs(values) <= LARGEST))[:1].tolist():
        where, value = sheet.at(block.lines[row], used[place]), values[row, place]
        if np.isnan(value):
            raise InputError(f"{where}: the factor is missing. Fill it in.")
        raise InputError(
            f"{where}: {value:g} is above {LARGEST}, so it looks like MW or a percentage. Divide "
            "the column by the case's own load, or by 100."
        )
    return values


class _Places:
    """The buses that a heading can stand for."""

    def __init__(self, grid: Grid) -> None:
        self._count = len(grid.buses)
        self._named: dict[str, dict[str, list[int]]] = {"bus": {}, "area": {}}
        for place, bus in enumerate(grid.buses):
            self._named["bus"].setdefault(fold(bus.name), []).append(place)
            if bus.area:
                self._named["area"].setdefault(fold(bus.area), []).append(place)

    def is_header(self, cells: list[str]) -> bool:
        """Names can be numbers, but no two are the same, and none has decimals."""
        cells = cells[:1] + [cell for cell in cells[1:] if cell]
        names = {fold(cell) for cell in cells}
        known = any(len(cells) == len(names & named.keys()) > 1 for named in self._named.values())
        if len(cells) == 1:  # and not a title
            heading = re.fullmatch(r"(bus|area|zone)\W?\d+", fold(cells[0]))
            return bool(heading) or _FACTORS.issuperset(words_of(cells[0])[:2] or [""])
        return known or (_is_time(cells[0]) and _is_word(cells[0]))

    def assign(self, sheet: Sheet, used: list[int]) -> tuple[Indices, str]:
        """Each bus's place among the used columns, or −1, and what those stand for."""
        headings = [fold(whole(sheet.header[n])) if sheet.header else "" for n in used]
        areas = self._named["area"].keys()
        bare = "area" if len(areas) > 1 and set(headings) == areas else "bus"
        found = [self._find(heading, bare) for heading in headings]
        named = re.fullmatch(r"\D*[1-9]\d{0,2}|(bus)?[1-9]\d*", headings[0])  # pandas calls it 0
        if len(used) == 1 and not (found[0] or named):
            return np.zeros(self._count, np.intp), "all loads"
        columns = np.full(self._count, -1, np.intp)
        for place, (column, each) in enumerate(zip(used, found, strict=True)):
            where = f"{sheet.text.name}, {sheet.column(column)}"
            if each is None:
                known = [f"{kind} {name}" for kind, named in self._named.items() for name in named]
                raise InputError(
                    f"{where} is no bus or area. {suggest(headings[place], known)} {_SHAPES}"
                )
            if headings[place] in areas & self._named["bus"].keys() and len(areas) > 1:
                self._refuse_doubt(where, headings, bare)
            if (taken := columns[each[1]].max()) >= 0:
                other = sheet.column(used[taken])
                raise InputError(f"{where} and {other} cover the same bus. Keep one of them.")
            columns[each[1]] = place
        kinds = sorted({each[0] for each in found if each})
        others = f". The other {(columns < 0).sum()} buses keep theirs" * bool((columns < 0).any())
        return columns, f"the load of each {' or '.join(kinds)} that heads a column{others}"

    def _refuse_doubt(self, where: str, headings: list[str], bare: str) -> None:
        if bare == "bus" and set(headings) <= self._named["area"].keys():
            raise InputError(f"{where} may be a bus or an area. Write `bus` or `area` before it.")

    def _find(self, heading: str, bare: str) -> tuple[str, list[int]] | None:
        for kind in (bare, "area"):
            if heading in self._named[kind]:
                return kind, self._named[kind][heading]
        if marked := re.fullmatch(r"(?:load)?(bus|area|zone)[-:#]?(.+)", heading):
            kind = "bus" if marked[1] == "bus" else "area"
            return (kind, buses) if (buses := self._named[kind].get(marked[2])) else None
        return None


def _is_word(cell: str) -> bool:
    return not re.search(r"\d", cell.removeprefix("Unnamed: 0"))
