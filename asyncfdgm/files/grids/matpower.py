"""A MATPOWER case's tables, as a grid or as a bare network. Columns count from 1, as there."""

import math
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, listed, on_lines
from asyncfdgm.files.grids.grid import Branch, Bus, Generator, Grid
from asyncfdgm.files.grids.matlab import RESAVE, read_fields
from asyncfdgm.files.networks.drawings import Drawing
from asyncfdgm.files.text.decoding import Text

_WIDTHS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_WIDTHS |= {"dcline": 17, "dclinecost": 4}
_NOT_MODELLED = {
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
        self._text, self._fields = text, read_fields(text, _WIDTHS)
        self.notes = [*text.notes, "MATPOWER case."]
        self._doubts: list[str] = []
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
            limits.BUSES.check(len(self._all) + 1, row.where)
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
        links = [(row, self._live(row, 3, 1, 2)) for row in self._table("dcline", needed=False)]
        buses, references = self._islands({name for _, at in units + links for name in at})
        places = {bus.name: place for place, bus in enumerate(buses)}
        generators = [
            _generator(row, places[at[0]]) if at else Generator(None) for row, at in units
        ]
        dc_lines = [Generator(None)] * len(links)
        for n, (row, at) in enumerate(links):
            if at:
                dc_lines[n] = _dc_line(row, places[at[0]], end := places[at[1]])
                bus, loss = buses[end], row.number(16)  # a fixed loss is drawn like a shunt
                buses[end] = bus._replace(load=bus.load + loss, shunt=bus.shunt + loss)
        if self._table("dclinecost", needed=False):
            dc_lines = self._with_costs(dc_lines, "dcline")
        generators = self._with_costs(generators, "gen")
        branches = [
            _branch(row, (places[ends[0]], places[ends[1]]), base)
            if ends and ends[0] in places
            else Branch(None)
            for row, ends in self._branches
        ]
        said = (*self.notes,), (*self._doubts,)
        return Grid((*buses,), (*generators,), (*branches,), references, *said, (*dc_lines,))

    def _table(self, key: str, *, needed: bool = True) -> list[_Row]:
        if key not in self._fields:
            if needed:
                raise InputError(f"{self._text.name}: the case has no `{key}`. Add it.")
            return []
        _, _, lines, cells = self._fields[key]
        rows = [
            _Row(self._text.at(n), n, row) for n, row in zip(lines, cells.tolist(), strict=False)
        ]
        if rows and (width := cells.shape[1]) < _WIDTHS[key]:
            raise rows[0].error(f"`{key}` has {counted(width, 'column')}. Give it {_WIDTHS[key]}.")
        return rows

    def _with_costs(self, units: list[Generator], key: str) -> list[Generator]:
        costs = self._table(f"{key}cost")
        if len(costs) not in (len(units), 2 * len(units)):
            raise InputError(
                f"{self._text.at(self._fields[f'{key}cost'].line)}: `{key}cost` has "
                f"{counted(len(costs), 'row')} and `{key}` has {len(units)}. Give each unit one."
            )
        if len(costs) > len(units):
            self.notes.append("Ignored the costs of reactive power.")
        spare = []
        for n, (unit, row) in enumerate(zip(units, costs, strict=False)):
            if unit.bus is not None:
                units[n] = with_cost(unit, row.cells, row.where)
                model, _, _, count, *cells = row.cells
                spare += [row.line] * any(abs(c) > 0 for c in cells[int(count * (3 - model)) :])
        if spare:
            self._doubts.append(f"Ignored the numbers past a cost's n terms, on {on_lines(spare)}.")
        return units

    def _live(self, row: _Row, status: int, *columns: int) -> list[str]:
        """The buses of a unit or a line, or none if it is out of service."""
        for name in (names := [*map(row.name, columns)]):
            if name not in self._all:
                raise row.error(f"there is no bus {name}. Correct it, or add the bus.")
        return names if row.number(status) > 0 and all(n in self._buses for n in names) else []

    def _refuse_extensions(self) -> None:
        kinds = {key: kind for kind, keys in _NOT_MODELLED.items() for key in keys.split()}
        for key, (line, value, *_) in self._fields.items():
            if (kind := kinds.get(key.split(".")[0])) and value.strip("[]{}; \t\r\n"):
                raise InputError(
                    f"{self._text.at(line)}: `{key}` holds {kind}, which the model leaves out. "
                    "Remove it to solve the case without."
                )
        if unused := [key for key in self._fields if key not in (*_WIDTHS, "version")]:
            self.notes.append(f"Ignored {listed(unused)}.")

    def _islands(self, supplied: set[str]) -> tuple[list[Bus], tuple[int, ...]]:
        """The buses of the islands that have load or a supply, and each island's reference bus."""
        rows = self._buses
        loads = {name: row.number(3) + row.number(5) for name, row in self._all.items()}
        graph: nx.Graph[str] = nx.empty_graph(rows)
        graph.add_edges_from((ends[0], ends[1]) for _, ends in self._branches if ends)
        groups = [*nx.connected_components(graph)]
        groups = [g for g in groups if any(loads[n] or n in supplied for n in g)] or groups[:1]
        islands = {name: island for island, group in enumerate(groups) for name in group}
        buses = [
            Bus(name, loads[name], row.name(7), row.number(5), islands[name], row.name(11))
            for name, row in rows.items()
            if name in islands
        ]
        chosen: dict[int, int] = {}
        marked = [place for place, bus in enumerate(buses) if rows[bus.name].number(2) == 3]
        for place in (*marked, *range(len(buses))):
            chosen.setdefault(buses[place].island, place)
        if further := [buses[n].name for n in marked if chosen[buses[n].island] != n]:
            self._doubts.append(
                f"Only an island's first reference bus has a fixed angle, so bus {listed(further)} "
                "has none. MATPOWER would fix that too."
            )
        running = {row.name(1) for row in self._table("gen") if row.number(8) > 0}
        if off := [n for n in self._all if n not in rows and (loads[n] or n in running)]:
            self._doubts.append(
                f"Left out bus {listed(off)}, of type 4 (isolated), with any generators there and "
                f"{sum(loads[name] for name in off):g} MW of load."
            )
        if idle := [name for name in rows if name not in islands]:
            self.notes.append(f"Left out bus {listed(idle)}: cut off, with no load and no unit.")
        if groups[1:]:
            self.notes.append(f"{len(groups)} islands, each with a balance of its own.")
        return buses, tuple(chosen[island] for island in range(len(groups)))


def _generator(row: _Row, bus: int, columns: tuple[int, int] = (10, 9)) -> Generator:
    lower, upper = row.number(columns[0], -math.inf), row.number(columns[1], math.inf)
    if lower > upper:
        raise row.error(f"Pmin is {lower:g}, above Pmax of {upper:g}. Correct one.")
    return Generator(bus, lower, upper)


def _dc_line(row: _Row, start: int, end: int) -> Generator:
    """As in MATPOWER, a negative limit holds at the far end, where such a flow enters."""
    line, loss, share = _generator(row, start, (10, 11)), row.number(16), 1 - row.number(17)
    if share <= 0:
        raise row.error("loss1 is a share of the flow. Make it less than 1.")
    lower, upper = (p if p >= 0 else (p + loss) / share for p in (line.lower, line.upper))
    if lower > upper:
        raise row.error("the losses leave no flow between Pmin and Pmax. Correct them.")
    return line._replace(lower=lower, upper=upper, delivery=(end, share))


def _branch(row: _Row, ends: tuple[int, int], base: float) -> Branch:
    reactance, limit = row.number(4) * (row.number(9) or 1.0), row.number(6, math.inf)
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
    susceptance = base / reactance if reactance else math.inf
    return Branch(ends, susceptance, math.radians(row.number(10)), limit or math.inf, angles)


# Points printed to a few decimals may lie this far above a convex curve, as a share of its range.
_ROUND_OFF = 1e-4


def with_cost(unit: Generator, row: list[float], where: str) -> Generator:
    model, _, _, count, *cells = row
    if model not in (1, 2):
        raise InputError(f"{where}: the cost model is {model:g}. Use 1 (piecewise) or 2.")
    size = int(count) * (2 if model == 1 else 1) if count % 1 == 0 else -1
    if not 0 <= size <= len(cells):
        raise InputError(f"{where}: n is {count:g}, which does not fit the row. Correct it.")
    if not (np.abs(cells[:size]) <= limits.MAGNITUDE).all():
        raise InputError(f"{where}: the cost has a number that is not finite. Correct it.")
    if model == 1:
        points = [*dict.fromkeys(zip(cells[:size:2], cells[1:size:2], strict=True))]
        if len(points) == 1 and unit.lower == unit.upper == points[0][0]:
            return unit._replace(pieces=((0.0, points[0][1]),))
        return unit._replace(pieces=convex_pieces(points, where))
    *higher, quadratic, linear, constant = 0.0, 0.0, 0.0, *cells[:size]
    if any(higher):
        raise InputError(f"{where}: the cost has a term above p². Fit a quadratic or pieces to it.")
    if quadratic < 0:
        raise InputError(f"{where}: the cost is not convex. Make its quadratic term 0 or more.")
    return unit._replace(quadratic=quadratic, pieces=((linear, constant),))


def convex_pieces(points: list[tuple[float, float]], where: str) -> tuple[tuple[float, float], ...]:
    """The slopes and offsets of the points' lower convex hull."""
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise InputError(f"{where}: the cost needs two points or more, by rising MW. Correct it.")
    hull: list[tuple[float, float]] = []
    for point in points:
        while hull[1:] and _slope(hull[-1], point) <= (s := _slope(*hull[-2:])) + 1e-10 * abs(s):
            hull.pop()
        hull.append(point)
    powers, costs = np.transpose(points)
    excess = costs - np.interp(powers, [p for p, _ in hull], [cost for _, cost in hull])
    if excess.max() > _ROUND_OFF * np.ptp(costs):
        raise InputError(
            f"{where}: the cost is not convex at {powers[excess.argmax()]:g} MW. "
            "Make each piece at least as steep as the one before."
        )
    return tuple((_slope(a, b), a[1] - _slope(a, b) * a[0]) for a, b in pairwise(hull))


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])
