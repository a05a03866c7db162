"""A trace's rows: the nodes, times, states and shares in them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, listed, quoted, skipped
from asyncfdgm.files.formats import K7_NOTE
from asyncfdgm.files.meanings import STATES, parse_share
from asyncfdgm.files.names import spellings, whole
from asyncfdgm.files.networks.trace_columns import find_parts, from_header, refuse_ignoring
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.decoding import Dialect, Text
from asyncfdgm.files.text.numerals import is_number
from asyncfdgm.files.text.rows import Row

Clock: TypeAlias = Literal["rounds", "dates", "numbers", "none"]

_DATE_THEN_TIME = re.compile(r"\d{4}[/-]\d\d[/-]\d\d \d\d?:\d\d\S*")
_MOST_VALUES = 1000
_ONE_COLUMNS = {"time": 0, "u": 2, "v": 3, "state": 4}
_ONE_MESSAGE_EVENTS = {"C", "S", "DE", "A", "DR", "R"}


@dataclass(frozen=True, eq=False)
class Contacts:
    """A trace's rows by column. `u` and `v` index `names`."""

    names: list[str]
    u: NDArray[np.intp]
    v: NDArray[np.intp]
    start: Array
    end: Array
    clock: Clock
    notes: list[str]
    state: Array | None = None
    """+1 for up and −1 for down. −2 is down however many times the link has been up."""
    weight: Array | None = None
    delivery: Array | None = None
    channel: NDArray[np.str_] | None = None


def read_contacts(
    text: Text, columns: Sequence[str] | None, timed: bool, dialect: Dialect
) -> Contacts:
    """Read the rows. `timed` prefers times to rounds where a header has both."""
    sheet = Sheet(text, dialect, lambda cells: from_header(cells, timed) is not None)
    sheet.require_rows()
    one = any(len(cells) >= 5 and cells[1].upper() == "CONN" for _, cells in sheet.sample)
    parts = _ONE_COLUMNS if one and columns is None else find_parts(sheet, columns, timed)
    messages: list[int] = []
    one = one and parts == _ONE_COLUMNS
    if one:
        sheet.width = 5
    sheet.settle_decimal([n for part, n in parts.items() if part not in ("u", "v", "state")])
    clock = _Clock(sheet)
    ids: dict[str, int] = {}
    unused: dict[int, set[str]] = {
        n: set() for n in range(len(columns or ()), sheet.width) if n not in parts.values()
    }
    pieces = []
    summaries: list[int] = []
    rows = _connections(sheet, messages) if one else sheet.rows()
    if K7_NOTE in text.notes:
        rows = _of_one_link(rows, [parts["u"], parts["v"]], summaries)
    for block in sheet.blocks(rows):
        piece: dict[str, Any] = clock.span(block, parts)
        piece |= {part: _nodes(sheet, block, parts[part], ids) for part in "uv"}
        for part in parts.keys() & _READERS.keys():
            piece[part] = _READERS[part](sheet, block, parts[part])
        pieces.append(piece)
        for column, values in unused.items():
            values.update(block.columns[column] if len(values) < _MOST_VALUES else ())
    if not pieces:
        raise InputError(f"{text.name}: no row names both ends of a link. Fill in src and dst.")
    for column, values in unused.items():
        refuse_ignoring(sheet, parts, column, values)

    found = {part: np.concatenate([piece[part] for piece in pieces]) for part in pieces[0]}
    if "loss" in found:
        found["delivery"] = 1 - found.pop("loss")
    notes = sheet.notes()
    roles = [
        f"{part} in {sheet.column(n)}" for part, n in sorted(parts.items(), key=lambda p: p[1])
    ]
    notes.append(f"Read {counted(len(found['u']), 'row')}: {', '.join(roles)}.")
    if unused and not one:
        notes.append(f"Did not use {listed([*map(sheet.column, unused)])}.")
    notes += skipped(messages, "message event") + skipped(summaries, "all-neighbour average")
    return Contacts(list(spellings(ids).values()), clock=clock.kind, notes=notes, **found)


def _connections(sheet: Sheet, messages: list[int]) -> Iterator[Row]:
    """Yield the ONE simulator's link events, less the interface that some of them name."""
    for line, cells in sheet.rows():
        kind = cells[1].upper() if len(cells) > 1 else "CONN"
        if kind in _ONE_MESSAGE_EVENTS:
            messages.append(line)
        elif kind == "CONN":
            yield line, cells[:5]
        else:
            raise InputError(f"{sheet.at(line, 1)}: {quoted(cells[1])} should be CONN.")


def _of_one_link(rows: Iterator[Row], ends: list[int], summaries: list[int]) -> Iterator[Row]:
    """K7 leaves an end empty for a figure over all neighbours, which says nothing of any one."""
    for line, cells in rows:
        if any(cells[end : end + 1] == [""] for end in ends):
            summaries.append(line)
        else:
            yield line, cells


def _nodes(sheet: Sheet, block: Block, column: int, ids: dict[str, int]) -> NDArray[np.intp]:
    cells = block.columns[column]
    if gaps := [cells.index(gap) for gap in ("", "?") if gap in cells]:
        where = sheet.at(block.lines[min(gaps)], column)
        raise InputError(f"{where}: the node is missing. Fill it in or delete the row.")
    if column and _DATE_THEN_TIME.fullmatch(f"{block.columns[column - 1][0]} {cells[0]}"):
        raise InputError(
            f"{sheet.at(block.lines[0], column)}: {quoted(cells[0])} is a time of day, not a "
            "node. Join it to its date with a T, as in 2024-01-31T09:00."
        )
    numbers = np.array([ids.setdefault(cell, len(ids)) for cell in cells], dtype=np.intp)
    limits.NODES.check(len(ids), sheet.text.name)
    return numbers


def _parsed(
    sheet: Sheet, block: Block, column: int, parse: Callable[[str], float | None], wanted: str
) -> Array:
    cells = block.columns[column]
    values = {cell: parse(cell) for cell in dict.fromkeys(cells)}
    for cell, value in values.items():
        if value is None:
            where = sheet.at(block.lines[cells.index(cell)], column)
            raise InputError(f"{where}: {quoted(cell)} should be {wanted}.")
    return np.array([values[cell] for cell in cells])


def _states(sheet: Sheet, block: Block, column: int) -> Array:
    """`up` and `down` are events, which nest. Other words, and 1 and 0, are readings."""
    known = {word: 1.0 if up else -2.0 for word, up in STATES.items()} | {"down": -1.0}
    if any(cell.casefold() in ("up", "down") for _, row in sheet.sample for cell in row):
        known = {"up": 1.0, "down": -1.0}
    return _parsed(sheet, block, column, lambda cell: known.get(cell.casefold()), "up or down")


def _shares(most: float, wanted: str, sheet: Sheet, block: Block, column: int) -> Array:
    def parse(cell: str) -> float | None:
        share = parse_share(cell, sheet.decimal or ("," if "," in cell else "."))
        return share if share is not None and 0 <= share <= most else None

    return _parsed(sheet, block, column, parse, wanted)


_SHARE = "a share from 0 to 1, or a percentage with its % sign"
_READERS: dict[str, Callable[[Sheet, Block, int], Any]] = {
    "state": _states,
    "delivery": partial(_shares, 1, _SHARE),
    "loss": partial(_shares, 1, _SHARE),
    "weight": partial(_shares, np.inf, 'a weight of 0 or more. To skip it, write "-" in `columns`'),
    "channel": lambda sheet, block, column: np.array(
        [whole(c)[:40] for c in block.columns[column]]
    ),
}


class _Clock:
    """Reads times, which must all be of one kind: numbers, or dates with or without a zone."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._dated: bool | None = None
        self._zoned: bool | None = None
        self.kind: Clock = "none"

    def span(self, block: Block, parts: Mapping[str, int]) -> dict[str, Array]:
        """Return when each row starts and ends. With no times, all are in round 0."""
        clocks = [part for part in ("start", "time", "round", "end", "duration") if part in parts]
        times = {part: self._read(block, parts[part], part) for part in clocks}
        start = next(iter(times.values()), np.zeros(len(block.lines)))
        end = times["end"] if "end" in times else start + times.get("duration", 0.0)
        if (end < start).any():
            where = self._sheet.at(block.lines[int(np.argmax(end < start))], parts.get("end", 0))
            raise InputError(f"{where}: the contact ends before it starts. Check `columns`.")
        if clocks:
            self.kind = "rounds" if "round" in parts else "dates" if self._dated else "numbers"
        return {"start": start, "end": end}

    def _read(self, block: Block, column: int, part: str) -> Array:
        cells = block.columns[column]
        if part not in ("round", "duration"):
            if self._dated is None:
                self._dated = not is_number(cells[0])
            if self._dated:
                pairs = zip(block.lines, cells, strict=True)
                return np.array([self._seconds(line, column, cell) for line, cell in pairs])
        values = self._sheet.numbers(block, column, "Correct it, or check `columns`.")
        wrong, kind = np.isnan(values), "a time"
        if part == "round":
            wrong, kind = (values < 0) | (values != np.floor(values)), "a whole number from 0"
        elif part == "duration":
            wrong, kind = ~(values >= 0), "a duration"
        if wrong.any():
            row = int(wrong.argmax())
            where = self._sheet.at(block.lines[row], column)
            raise InputError(f"{where}: {quoted(cells[row])} is not {kind}. Correct it.")
        return values

    def _seconds(self, line: int, column: int, cell: str) -> float:
        try:
            if cell.isdecimal():  # Python would take 20240131 for a date
                raise ValueError(cell)
            moment = datetime.fromisoformat(cell.replace("/", "-").replace(" UTC", "Z"))
        except ValueError:
            raise InputError(
                f"{self._sheet.at(line, column)}: {quoted(cell)} is not an ISO date. Write all "
                "times like 2024-01-31T09:00:00, or all as numbers, and check `columns`."
                + self._sheet.first_row_hint(line)
            ) from None
        if self._zoned is None:
            self._zoned = moment.tzinfo is not None
        if self._zoned != (moment.tzinfo is not None):
            raise InputError(
                f"{self._sheet.at(line, column)}: at {quoted(cell)}, dates with and without a "
                "time zone are mixed. Give one to all of them or to none."
            )
        # Dates with no zone must not depend on this machine's daylight saving.
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
