"""Sensors' positions, joined within a radio range."""

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.meanings import TOTALS, words_of
from asyncfdgm.files.names import lookalike_notes, spellings, whole
from asyncfdgm.files.networks.drawings import Drawing
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.decoding import Dialect, Text
from asyncfdgm.files.text.numerals import is_number

_EARTH_METRES = 6_371_009.0
_AXES = {
    "x": {"x", "easting", "east", "posx", "xpos", "xcoord", "xloc"},
    "y": {"y", "northing", "north", "posy", "ypos", "ycoord", "yloc"},
    "z": {"z", "height", "altitude", "alt", "elevation", "posz", "zpos", "zcoord", "zloc"},
    "latitude": {"lat", "latitude"},
    "longitude": {"lon", "lng", "long", "longitude"},
}
_NAME_THEM = "Head the columns id, x and y, with z if there is one, or id, latitude and longitude."


def read_positions(text: Text, dialect: Dialect, radius: float) -> tuple[Drawing, list[str]]:
    """Link the nodes that are at most `radius` apart, in metres if they are on the globe."""
    from scipy.spatial import KDTree  # slow to import

    sheet = Sheet(text, dialect, lambda cells: len(_axes(cells)) > 1, free_names=True)
    sheet.require_rows()
    named, axes = _find_columns(sheet)
    sheet.settle_decimal(list(axes.values()))
    lines: dict[str, int] = {}
    parts = []
    for block in sheet.blocks(sheet.rows()):
        parts.append(np.column_stack([sheet.numbers(block, n) for n in axes.values()]))
        for row, line in enumerate(block.lines):
            name = str(len(lines)) if named is None else block.columns[named][row]
            if not name or np.isnan(parts[-1][row]).any():
                raise InputError(f"{text.at(line)}: a name or a coordinate is missing. Fill it in.")
            if lines.setdefault(name, line) != line:
                raise InputError(
                    f"{text.at(line)}: {quoted(name)} has a position on line {lines[name]} too. "
                    "Keep one row for each node."
                )
        limits.NODES.check(len(lines), text.name)
    if TOTALS.fullmatch(name):
        raise InputError(f"{text.at(line)}: {quoted(name)} marks a row of totals. Remove it.")
    points, reach, unit = np.concatenate(parts), radius, "in the file's unit"
    if "latitude" in axes:
        if len(off := np.flatnonzero((abs(points) > (90, 360)).any(axis=1))):
            raise InputError(f"{text.at([*lines.values()][off[0]])}: give degrees, on the globe.")
        points, unit = _on_the_globe(*np.radians(points.T)), "metres over the ground"
        reach = 2 * _EARTH_METRES * np.sin(min(radius / _EARTH_METRES, np.pi) / 2)
    reach += 8 * np.spacing(abs(points).max() + reach)  # round-off must not break a grid's links
    tree = KDTree(points)
    pairs = (tree.count_neighbors(tree, reach) - len(points)) / 2
    limits.LINKS.check(float(pairs), f"{text.name}, with radius {radius:g}")
    names = list(spellings(lines).values())
    links = [(0, names[a], names[b]) for a, b in sorted(tree.query_pairs(reach))]
    roles = {"names": named, **axes}
    used = ", ".join(f"{role} in {sheet.column(n)}" for role, n in roles.items() if n is not None)
    notes = [*sheet.notes(), f"Positions: {used}.", f"Links reach {radius:g} {unit}."]
    return Drawing(text, dict.fromkeys(names, ""), links), notes + lookalike_notes(names)


def _axes(header: list[str]) -> dict[str, int]:
    words = [set(words_of(heading)) for heading in header]
    found = {axis: [n for n, own in enumerate(words) if own & _AXES[axis]] for axis in _AXES}
    return {axis: columns[0] for axis, columns in found.items() if len(columns) == 1}


def _find_columns(sheet: Sheet) -> tuple[int | None, dict[str, int]]:
    """Return the column of names, if there is one, and that of each axis."""
    name, header = sheet.text.name, sheet.header
    firsts = [whole(cells[0]) for _, cells in sheet.sample]
    if header and header[0] != "column 1":
        found = _axes(header)
        wanted = ("x", "y", "z") if {"x", "y"} <= found.keys() else ("latitude", "longitude")
        if not found.keys() >= set(wanted[:2]):
            raise InputError(
                f"{name}: the header is {listed([*map(quoted, header)])}. {_NAME_THEM}"
            )
        others = [n for n in range(sheet.width) if n not in found.values()]
        naming = {"id", "name", "node", "mote", "moteid", "nodeid", "sensor", "label", "station"}
        named = [n for n in others if naming.intersection(words_of(header[n]))]
        first = [0] if 0 in others else []
        return next(iter(named + first), None), {a: found[a] for a in wanted if a in found}
    worded = not any(map(is_number, firsts))
    counting = all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    if sheet.width == 3 and counting and firsts != sorted(firsts, key=lambda n: (len(n), n)):
        raise InputError(f"{name}: the first of three columns may be an id or x. {_NAME_THEM}")
    has_names = worded or sheet.width == 4 or (sheet.width == 3 and _mostly_ids(firsts))
    if sheet.width - has_names not in (2, 3):
        raise InputError(f"{name}: a position needs two or three coordinates. {_NAME_THEM}")
    return 0 if has_names else None, dict(zip("xyz", range(has_names, sheet.width), strict=False))


def _mostly_ids(cells: list[str]) -> bool:
    """An id that is there twice is an error to report, and no sign of a coordinate."""
    return all(map(str.isdecimal, cells)) and len(set(cells)) > 0.7 * len(cells)


def _on_the_globe(latitude: Array, longitude: Array) -> Array:
    around = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
    points: Array = _EARTH_METRES * np.column_stack([*around, np.sin(latitude)])
    return points
