"""A MATPOWER case's tables, as a grid or as a bare network. Columns count from 1, as there."""

import math
from dataclasses import dataclass

import networkx as nx

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, listed
from asyncfdgm.files.grids.costs import with_cost
from asyncfdgm.files.grids.grid import Branch, Bus, Generator, Grid
from asyncfdgm.files.grids.matlab import RESAVE, read_fields
from asyncfdgm.files.networks.drawings import Drawing
from asyncfdgm.files.text.decoding import Text

_WIDTHS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3}
_NOT_MODELLED = {
    "DC lines in service": "dcline",
    "a DC network": "busdc convdc branchdc dcbus dcconv dcbranch",
    "interface limits": "if",
    "reserves": "reserves",
    "user constraints": "A l u z0 zl zu user_constraints userfcn",
    "user costs": "N Cw H fparm",
    "soft limits": "softlims",
    "storage": "storage",
    "switches": "switch",
    "loads or shunts outside `bus`": "load shunt",
    "three-phase parts": "bus3p gen3p load3p line3p xfmr3p buslink",
}


@dataclass(frozen=True)
class _Row:
    where: str
    line: int
    cells: list[float]

    def number(self, column: int, infinity: float = 0.0) -> float:
        """A finite number, or the one `infinity` that makes sense in the column."""
        if not (abs(value := self.cells[column - 1]) <= limits.MAGNITUDE or value == infinity):
            raise self.error(f"column {column} cannot be {value:g}. Correct it.")
        return value

    def name(self, column: int) -> str:
        return f"{self.number(column):.17g}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")


class Case:
    def __init__(self, text: Text) -> None:
        self._text, self._fields = text, read_fields(text)
        self.notes = [*text.notes, "MATPOWER case."]
        if version := self._fields.get("version"):
            if (stated := version.value.strip("'")) != "2":
                where = text.at(version.line)
                raise InputError(f"{where}: this is case format {stated}, not 2. {RESAVE}")
        elif "gen" in self._fields and any(len(row.cells) < 21 for row in self._table("gen")):
            raise InputError(
                f"{text.name} has no `version`, so MATPOWER takes it for case format 1. "
                "Add mpc.version = '2'; if its columns are those of format 2."
            )
        self._all: dict[str, _Row] = {}
        for row in self._table("bus"):
            if (first := self._all.setdefault(name := row.name(1), row)) is not row:
                raise row.error(f"bus {name} is on line {first.line} too. Renumber one.")
            if not name.isdecimal() or row.number(2) not in (1, 2, 3, 4):
                raise row.error("a bus needs a whole number and a type from 1 to 4. Correct it.")
        self._buses = {name: row for name, row in self._all.items() if row.number(2) != 4}
        if not self._buses:
            raise InputError(f"{text.name} has no bus in service. Add one whose type is not 4.")
        self._branches = [(row, self._live(row, 11, 1, 2)) for row in self._table("branch")]

    def drawing(self) -> Drawing:
        links = [(row.line, ends[0], ends[1]) for row, ends in self._branches if ends]
        return Drawing(self._text, dict.fromkeys(self._buses, ""), links)

    def grid(self) -> Grid:
        self._refuse_extensions()
        bases = self._table("baseMVA")
        if [len(row.cells) for row in bases] != [1] or (base := bases[0].number(1)) <= 0:
            where = self._text.at(self._fields["baseMVA"].line)
            raise InputError(f"{where}: `baseMVA` must be one positive number. Correct it.")
        units = [(row, self._live(row, 8, 1)) for row in self._table("gen")]
        costs = self._table("gencost")
        if len(costs) not in (len(units), 2 * len(units)):
            raise InputError(
                f"{self._text.at(self._fields['gencost'].line)}: `gencost` has "
                f"{counted(len(costs), 'row')} and `gen` has {len(units)}. Give each unit one."
            )
        if len(costs) > len(units):
            self.notes.append("Ignored the costs of reactive power.")
        buses = [
            Bus(n, r.number(3) + r.number(5), r.name(7), r.number(5))
            for n, r in self._buses.items()
        ]
        island = self._island({b.name for b in buses if b.load} | {at[0] for _, at in units if at})
        buses = [bus for bus in buses if bus.name in island]
        places = {bus.name: place for place, bus in enumerate(buses)}
        generators = [
            _generator(row, cost, places[at[0]]) if at else Generator(None)
            for (row, at), cost in zip(units, costs, strict=False)
        ]
        branches = [
            _branch(row, (places[ends[0]], places[ends[1]]), base)
            if ends and ends[0] in places
            else Branch(None)
            for row, ends in self._branches
        ]
        reference = next((places[n] for n in places if self._buses[n].number(2) == 3), 0)
        return Grid((*buses,), (*generators,), (*branches,), reference, (*self.notes,))

    def _table(self, key: str) -> list[_Row]:
        if key not in self._fields:
            raise InputError(f"{self._text.name}: the case has no `{key}`. Add it.")
        rows: list[_Row] = []
        for line, cells in self._fields[key].rows(self._text):
            rows.append(row := _Row(self._text.at(line), line, cells))
            (limits.BUSES if key == "bus" else limits.CASE_ROWS).check(len(rows), row.where)
            if len(cells) != (width := max(len(rows[0].cells), _WIDTHS[key])):
                basis = f"line {rows[0].line} has" if rows[1:] else "the format needs"
                raise row.error(
                    f"the row of `{key}` has {counted(len(cells), 'number')}, but {basis} "
                    f"{width}. Mend the one that is wrong."
                )
        return rows

    def _live(self, row: _Row, status: int, *columns: int) -> list[str]:
        """The buses of a unit or a line, or none if it is out of service."""
        for name in (names := [*map(row.name, columns)]):
            if name not in self._all:
                raise row.error(f"there is no bus {name}. Correct it, or add the bus.")
        return names if row.number(status) > 0 and all(n in self._buses for n in names) else []

    def _refuse_extensions(self) -> None:
        kinds = {key: kind for kind, keys in _NOT_MODELLED.items() for key in keys.split()}
        for key, (line, value) in self._fields.items():
            if key == "dcline":
                line = next((r.line for r in self._table(key) if self._live(r, 3, 1, 2)), 0)
            if (kind := kinds.get(key.split(".")[0])) and line and value.strip("[]{}; \t\r\n"):
                raise InputError(
                    f"{self._text.at(line)}: `{key}` holds {kind}, which the model leaves out. "
                    "Remove it to solve the case without."
                )
        if unused := [key for key in self._fields if key not in (*_WIDTHS, "version")]:
            self.notes.append(f"Ignored {listed(unused)}.")

    def _island(self, active: set[str]) -> set[str]:
        """The one connected group of buses that has the `active` ones."""
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self._buses)
        graph.add_edges_from((ends[0], ends[1]) for _, ends in self._branches if ends)
        islands = sorted(nx.connected_components(graph), key=len, reverse=True)
        main, *others = [island for island in islands if island & active] or islands[:1]
        if others:
            raise InputError(
                f"{self._text.name} has {len(others) + 1} islands with load or generation. No "
                f"branch in service joins the largest to bus "
                f"{listed(sorted(set().union(*others), key=int))}. Connect them, or give those "
                "buses type 4."
            )
        if idle := [name for name in self._buses if name not in main]:
            self.notes.append(f"Left out bus {listed(idle)}: cut off, with no load and no unit.")
        return main


def _generator(row: _Row, cost: _Row, bus: int) -> Generator:
    lower, upper = row.number(10, -math.inf), row.number(9, math.inf)
    if lower > upper:
        raise row.error(f"Pmin is {lower:g}, above Pmax of {upper:g}. Correct one.")
    cells = [cost.number(n + 1) for n in range(len(cost.cells))]
    return with_cost(Generator(bus, lower, upper), cells, cost.where)


def _branch(row: _Row, ends: tuple[int, int], base: float) -> Branch:
    reactance, limit = row.number(4) * (row.number(9) or 1.0), row.number(6, math.inf)
    if abs(reactance) * limits.MAGNITUDE < base:
        raise row.error("the branch has x = 0. Give it a small reactance, or merge its buses.")
    if ends[0] == ends[1]:
        raise row.error("the branch has one bus at both ends. Correct it, or remove it.")
    if limit < 0:
        raise row.error("rateA is negative. Correct it, or write 0 for no limit.")
    if len(row.cells) == 12:
        raise row.error("the branch has angmin and no angmax. Give both or neither.")
    low, high = (row.number(12, -math.inf), row.number(13, math.inf)) if row.cells[11:] else (0, 0)
    if low > high:
        raise row.error(f"angmin is {low:g}, above angmax of {high:g}. Correct one.")
    angles = (
        math.radians(low) if low > -360 and (low or high) else -math.inf,
        math.radians(high) if high < 360 and (low or high) else math.inf,
    )
    return Branch(ends, base / reactance, math.radians(row.number(10)), limit or math.inf, angles)
