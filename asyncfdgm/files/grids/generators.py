"""A plain table with a row for each generator, which also holds a share of the load."""

import math
from collections.abc import Callable, Sequence

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, on_lines, quoted
from asyncfdgm.files.grids.grid import Bus, Generator, Grid
from asyncfdgm.files.grids.headings import (
    COSTS,
    LETTERS,
    RENAME,
    doubts_about,
    find_columns,
    part_of,
)
from asyncfdgm.files.grids.matpower import convex_pieces
from asyncfdgm.files.layout import find_column
from asyncfdgm.files.meanings import STATES, TOTALS
from asyncfdgm.files.names import lookalike_notes, spellings, whole
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.decoding import Dialect, Text
from asyncfdgm.files.text.numerals import is_missing, parse_number

_NUMERIC = ("pmin", "pmax", *COSTS, "load")
_STANDS_FOR = {"p_min_pu": "pmin", "heat0": "c1"}
_UNBOUNDED = {"pmin": -math.inf, "pmax": math.inf}


def read_generators(text: Text, dialect: Dialect, ignore: Sequence[str | int]) -> Grid:
    sheet = Sheet(
        text, dialect, lambda cells: len({part_of(c)[0] for c in cells}) > 2, free_names=True
    )
    sheet.require_rows()
    ignored = {find_column(sheet, "ignore", key) for key in ignore}
    columns = find_columns(sheet, ignored)
    sheet.settle_decimal([n for role, n in columns.items() if role not in ("name", "area")])
    unread = {n: set[str]() for n in range(sheet.width) if n not in {*columns.values(), *ignored}}
    lines: dict[str, int] = {}
    rows: list[tuple[float, str, Generator]] = []
    for block in sheet.blocks(sheet.rows()):
        limits.BUSES.check(len(rows) + len(block.lines), text.name)
        for n, seen in unread.items():
            seen.update(block.columns[n])
        for line, *cells in zip(block.lines, *block.columns.values(), strict=True):
            own = {role: " ".join(cells[n].split()) for role, n in columns.items()}
            name = own.get("name", str(len(rows) + 1))
            for caption in filter(TOTALS.fullmatch, (name, cells[0])):
                raise InputError(
                    f"{text.at(line)}: {quoted(caption)} marks totals. Remove the row."
                )
            if not name:
                where = sheet.at(line, columns["name"])
                raise InputError(f"{where}: no name. Add one, or remove a row of units or totals.")
            if (first := lines.setdefault(name, line)) != line:
                raise InputError(
                    f"{sheet.at(line, columns['name'])}: {quoted(name)} is on line {first} too. "
                    "Give each row its own name, in a column `name`."
                )
            load = _number(sheet, line, columns["load"], own["load"], "load")
            rows.append((load, own.get("area", ""), _unit(sheet, line, columns, own, len(rows))))
    names = [*spellings(lines).values()]
    if len(set(names)) < len(names):  # such as 1 and 1.0
        names = [*lines]
    buses, units = [], []
    for name, (load, area, unit) in zip(names, rows, strict=True):
        buses.append(Bus(name, 0.0 if math.isnan(load) else load, whole(area)))
        units.append(unit._replace(name=name))
    empty = [line for line, row in zip(lines.values(), rows, strict=True) if math.isnan(row[0])]
    if len(empty) == len(rows):
        raise InputError(f"{text.name}: {sheet.column(columns['load'])} is empty. Fill it in.")
    used = ", ".join(f"{role} in {sheet.column(n)}" for role, n in columns.items())
    notes = [*sheet.notes(), f"Generators: {used}.", *_letters(sheet, columns, units)]
    notes.append(f"The rows' loads add up to {sum(bus.load for bus in buses):g} MW.")
    notes += lookalike_notes(names) + lookalike_notes(sorted({bus.area for bus in buses} - {""}))
    if empty:
        notes.append(f"No load is given on {on_lines(empty)}, so it is 0 there.")
    given = {*columns} | {role for other, role in _STANDS_FOR.items() if other in columns}
    if absent := [role for role in _NUMERIC if role not in given]:
        notes.append(f"Took 0 for {listed(absent)}, which no column gives.")
    if unused := [sheet.column(n) for n in range(sheet.width) if n not in columns.values()]:
        notes.append(f"Ignored {listed(unused)}.")
    return Grid((*buses,), (*units,), None, (0,), (*notes,), (*doubts_about(sheet, unread),))


def _number(sheet: Sheet, line: int, column: int, cell: str, role: str) -> float:
    if role in _UNBOUNDED and parse_number(cell) == _UNBOUNDED[role]:
        return _UNBOUNDED[role]
    if role != "load" and is_missing(cell):
        raise InputError(f"{sheet.at(line, column)}: the number is missing. Fill it in.")
    return float(sheet.numbers(Block([line], {column: [cell]}), column)[0])


def _unit(
    sheet: Sheet, line: int, columns: dict[str, int], cells: dict[str, str], bus: int
) -> Generator:
    def number(role: str, default: float = 0.0) -> float:
        return _number(sheet, line, columns[role], cells[role], role) if role in cells else default

    def is_on(role: str) -> bool:
        if (state := STATES.get(cells.get(role, "1").casefold())) is None:
            raise InputError(f"{sheet.at(line, columns[role])}: write 1 for yes, or 0 for no.")
        return state

    where = sheet.text.at(line)
    if not is_on("status"):
        return Generator(None)
    constant, linear, quadratic = map(number, COSTS)
    if is_on("controllable"):
        lower, upper = number("pmin"), number("pmax")
    elif math.isnan(lower := (upper := number("p_mw", math.nan))):
        raise InputError(f"{where}: the unit is not controllable. Add its `p_mw`.")
    if least := number("p_min_pu"):
        lower = least * upper
    fuel = _fuel_cost(number, cells, upper, where)
    upper = share * upper if (share := number("p_max_pu", 1.0)) else 0.0
    if lower > upper or lower == math.inf:
        raise InputError(f"{where}: pmin is {lower:g}, above pmax of {upper:g}. Correct one.")
    if quadratic < 0:
        where = sheet.at(line, columns["c2"])
        raise InputError(f"{where}: the cost is not convex. Make its quadratic term 0 or more.")
    pieces = tuple((linear + slope, constant + offset) for slope, offset in fuel)
    return Generator(bus, lower, upper, quadratic, pieces)


def _fuel_cost(
    number: Callable[[str], float], cells: dict[str, str], most: float, where: str
) -> Sequence[tuple[float, float]]:
    """In RTS-GMLC, each heat rate in BTU/kWh holds up to its share of the `most` output."""
    points = [(power := 0.0, cost := 0.0)]
    for n in range(10):
        if is_missing(cells.get(f"heat{n}", "")) or (end := number(f"share{n}") * most) <= power:
            break
        cost += (end - power) * number(f"heat{n}") * number("fuel_price") / 1e3
        points.append((power := end, cost))
    # The first rate is an average from 0, and no part of the curve if others follow.
    return convex_pieces(points[len(points) > 2 :], where) if cost else [(0, 0)]


def _letters(sheet: Sheet, columns: dict[str, int], units: list[Generator]) -> list[str]:
    """Textbooks letter the terms in either order. A quadratic term is the smallest, as a rule."""
    words = [part_of((sheet.header or [])[columns[role]])[1] for role in COSTS if role in columns]
    letters = [word for word in reversed(words) if LETTERS.fullmatch(word)]
    if not letters:
        return []
    if len(letters) < 3:
        raise InputError(f"{sheet.text.name}: {listed(letters)} could be any term. {RENAME}")
    terms = ((unit.quadratic, *unit.pieces[0]) for unit in units)
    a, b, c = (max(map(abs, column)) for column in zip(*terms, strict=True))
    if a > (c or b or math.inf) or a == 0 < c < 1:
        other = "{} + {}·p + {}·p²".format(*letters)
        raise InputError(f"{sheet.text.name}: the numbers suggest the cost {other}. {RENAME}")
    return ["Read the cost as {}·p² + {}·p + {}.".format(*letters)]
