"""Failure schedules: a table `first_round,last_round,u,v` of outages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import networkx as nx

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import counted, inert, listed, quoted
from asyncfdgm.files.formats import open_text
from asyncfdgm.files.names import find_ends, find_node, fold, natural_order, whole
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.decoding import DETECT, Dialect, Source
from asyncfdgm.files.text.numerals import parse_number

_FIRST = ("firstround", "first", "startround", "start")
_LAST = ("lastround", "last", "endround", "end")


@dataclass(frozen=True)
class Failures:
    """Rows `(first_round, last_round, u, v)`, both rounds included.

    A `last_round` of None means for good, and a `v` of None means all of `u`'s links.
    """

    rows: tuple[tuple[int, int | None, str, str | None], ...]
    notes: tuple[str, ...]


def read_failures(
    source: Source,
    graph: nx.Graph[str] | None,
    *,
    aliases: Mapping[str, str] | None = None,
    dialect: Dialect = DETECT,
) -> Failures:
    """Read the outages of `graph`'s links, or of any. Nodes go by name or by `aliases`."""
    text = open_text(source, dialect, "CSV with the columns first_round, last_round, u and v")
    sheet = Sheet(text, dialect, lambda cells: any(fold(cell) in _FIRST for cell in cells))
    if not sheet.header:
        sheet.require_rows()
    columns = _find_columns(sheet)
    sheet.width = max(sheet.width, 4)
    sheet.settle_decimal(columns[:2])
    rows = []
    for line, cells in sheet.rows():
        if len(cells) <= columns[2] or any(cells[sheet.width :]):
            raise sheet.ragged(line, cells)
        # People leave off the delimiter before an empty last cell.
        first, last, u, v = (cells[n] if n < len(cells) else "" for n in columns)
        at = [sheet.at(line, column) for column in columns]
        start = _round(at[0], first, sheet)
        end = _round(at[1], last, sheet) if last else None
        if end is not None and end < start:
            raise InputError(f"{at[1]}: the last round, {end}, is before the first, {start}.")
        node = _node(at[2], u, graph, aliases or {})
        other = _node(at[3], v, graph, aliases or {}) if v else None
        if graph is not None and other is not None and not graph.has_edge(node, other):
            raise InputError(
                f"{text.at(line)}: the network has no link between {node!r} and {other!r}. "
                f"The neighbours of {node!r} are {listed([repr(n) for n in graph[node]])}."
            )
        rows.append((start, end, node, other))
    return Failures(tuple(rows), (*sheet.notes(), f"Read {counted(len(rows), 'outage')}."))


def _find_columns(sheet: Sheet) -> list[int]:
    if not sheet.header:
        return [0, 1, 2, 3]
    words = [fold(name) for name in sheet.header]
    rounds = [n for names in (_FIRST, _LAST) for n, word in enumerate(words) if word in names]
    ends = find_ends(sheet.header)
    if ends is None or len(rounds) != 2 or words[rounds[0]] in _LAST or words[rounds[1]] in _FIRST:
        raise InputError(
            f"{sheet.text.name}: the header is {listed([quoted(name) for name in sheet.header])}. "
            "Name the columns first_round, last_round, u and v."
        )
    return [*rounds, *ends]


def _round(where: str, cell: str, sheet: Sheet) -> int:
    number = parse_number(cell, sheet.decimal or ".")
    if number is None or number < 0 or not number.is_integer():
        raise InputError(
            f"{where}: {quoted(cell)} is not a round. Write a whole number from 0, or leave "
            "last_round empty for an outage that never ends."
        )
    return int(number)


def _node(where: str, cell: str, graph: nx.Graph[str] | None, aliases: Mapping[str, str]) -> str:
    if graph is None:
        if not cell:
            raise InputError(f"{where}: the node is missing. Name it.")
        return whole(cell)
    if (node := find_node(cell, graph, aliases)) is None:
        node = next((name for name in graph if inert(name).strip() == cell), None)
    if node is None:
        names = natural_order(graph)
        hint = suggest(cell, names)
        if all(map(str.isdigit, names)):  # where the nearest spelling means nothing
            hint = f"Its nodes run from {names[0]} to {names[-1]}, and each end has its own cell."
        raise InputError(f"{where}: {quoted(cell)} is not a node of the network. {hint}")
    return node
