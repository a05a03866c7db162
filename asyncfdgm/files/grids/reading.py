"""Power grids in any format, told apart by content, and tables of their areas."""

import re
from collections.abc import Sequence

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.categories import lookalikes
from asyncfdgm.files.containers.arrays import Arrays
from asyncfdgm.files.formats import as_text, open_file, open_text
from asyncfdgm.files.grids.generators import read_generators
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.matlab import RESAVE, is_case
from asyncfdgm.files.grids.matpower import Case
from asyncfdgm.files.names import find_node, fold, whole
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.decoding import DETECT, Dialect, Source, Text

_WANTED = "a MATPOWER case, or CSV with a row for each generator"
_NAMED = ("name", "generator", "unit", "area")  # MATLAB keeps these in cell arrays


def read_grid(source: Source, dialect: Dialect = DETECT, ignore: Sequence[str | int] = ()) -> Grid:
    """Read a MATPOWER case, or a table of generators."""
    opened = open_file(source, dialect, _WANTED, _NAMED, cases=True)
    if isinstance(opened, Text) and is_case(opened):
        if ignore:
            raise InputError(
                f"`ignore` is for a table, but {opened.name} is a case. Remove the key."
            )
        return Case(opened).grid()
    if isinstance(opened, Arrays) and opened.found.keys() & {"mpc", "baseMVA"}:
        raise InputError(f"{opened.name} holds a case, which is read only from a .m file. {RESAVE}")
    return read_generators(as_text(opened, dialect), dialect, ignore)


def read_areas(source: Source, grid: Grid, dialect: Dialect) -> list[str]:
    """Each bus's area, from a table with a row for each bus."""
    text = open_text(source, dialect, "CSV with the columns bus and area")
    sheet = Sheet(
        text, dialect, lambda cells: any("bus" in fold(c) for c in cells), free_names=True
    )
    sheet.require_rows()
    words, buses = [*map(fold, sheet.header or ())], {bus.name: bus for bus in grid.buses}
    found = [
        [n for n, word in enumerate(words) if re.search(part, word)]
        for part in ("bus|node", "area|agent|region|zone|owner")
    ]
    columns = [each[0] for each in found if len(each) == 1] if words else [*range(sheet.width)]
    if len({*columns}) != 2:
        raise InputError(f"{text.name} needs one column `bus` and one `area`. Head them so.")
    areas: dict[str, str] = {}
    for block in sheet.blocks(sheet.rows()):
        for line, cell, area in zip(block.lines, *(block.columns[n] for n in columns), strict=True):
            if (bus := find_node(cell, buses, {})) is None:
                raise InputError(
                    f"{text.at(line)}: {quoted(cell)} is no bus in service. Remove it."
                )
            if not (area := whole(" ".join(area.split()))) or areas.setdefault(bus, area) != area:
                raise InputError(f"{text.at(line)}: bus {bus} needs one area. Give it that.")
    if missing := [name for name in buses if name not in areas]:
        raise InputError(f"{text.name} lacks the buses {listed(missing)}. Give each its area.")
    if twins := lookalikes({*areas.values()}):
        raise InputError(f"{text.name} has the areas {listed(sorted(twins))}. Spell them alike.")
    return [areas[name] for name in buses]
