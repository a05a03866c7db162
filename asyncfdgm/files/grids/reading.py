"""Power grids in any format, told apart by content."""

from collections.abc import Sequence

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.containers.arrays import Arrays
from asyncfdgm.files.formats import as_text, open_file
from asyncfdgm.files.grids.generators import read_generators
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.matlab import RESAVE, is_case
from asyncfdgm.files.grids.matpower import Case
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
