"""A grid whose areas share only the angles at the ends of their tie lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Branch, Generator
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.coupled.judge import LEEWAY, CoupledJudge
from asyncfdgm.problems.grid.area import Area, Territory
from asyncfdgm.problems.grid.dispatch import Dispatch
from asyncfdgm.problems.grid.flows import STIFF
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.overlapping.sharing import Copies
from asyncfdgm.problems.problem import Appraisal, Assessment, Judge, Problem


class Borders(Problem):
    """The `whole` grid serves only the onlooker, who judges and explains as under prices."""

    kind, columns, legend = Dispatch.kind, Dispatch.columns, Dispatch.legend
    default_method, remedy = Dispatch.default_method, "fewer areas"

    def __init__(self, whole: Dispatch) -> None:
        self.whole, self.variables, self._places = whole, {}, {}
        areas = {}
        for name in whole.costs:
            own, self.variables[name], self._places[name] = _territory(whole, name)
            areas[name] = Area(own)
        super().__init__(areas)

    def judge(self, nodes: Iterates) -> Judge:
        assert isinstance(nodes, Copies)
        return _Judge(nodes, self)

    def check(self, casts: Mapping[int, Cast]) -> None:
        if any(len(cast.honest) < len(self.costs) for cast in casts.values()):
            raise InputError(
                'Under model = "borders" no area can leave, join or lie, since its lines stay in '
                'the grid. Use a pause, or model = "prices".'
            )
        self.whole.check(casts)

    def doubts(self) -> list[str]:
        return self.whole.doubts()

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        if nodes is None:
            return self.whole.explain(None)
        prices, _ = self.translate(nodes, priced := self.priced())
        names = (bus.name for bus in self.whole.grid.buses)
        return self.whole.explain(priced) | {
            "prices": ByName(zip(names, prices.tolist(), strict=True))
        }

    def priced(self) -> Iterates:
        """Room for the agents' standing under prices."""
        priced = Iterates(self.whole.profiles, lambda name: np.zeros(0))
        priced.seat(self.whole.profiles, list(self.costs), 1.0)
        return priced

    def translate(self, nodes: Iterates, priced: Iterates) -> tuple[Array, float]:
        """Fill `priced` in. Return the buses' own prices, and the most by which one is at odds."""
        grid = self.whole.grid
        prices, tolls = np.zeros(len(grid.buses)), np.zeros(len(grid.branches or ()))
        for name, (buses, lines) in self._places.items():
            blocks, decision = self.whole.costs[name].decides, nodes.decisions.get(name)
            decision = np.zeros(blocks + len(buses) + len(lines)) if decision is None else decision
            priced.decisions[name], prices[buses], own = np.split(
                decision, [blocks, blocks + len(buses)]
            )
            tolls[lines] += own
        priced.x[:], priced.arrived = self.whole.rows_prices(prices, tolls), nodes.arrived
        return prices, float(np.abs(prices - self.whole.bus_prices(priced.x[0])[0]).max())


def _territory(
    whole: Dispatch, name: str
) -> tuple[Territory, tuple[str, ...], tuple[list[int], list[int]]]:
    """What an area knows, the names of its variables, and its buses and lines in the grid."""
    grid, owners = whole.grid, whole.owners
    buses = [bus for bus, owner in enumerate(owners) if owner == name]
    place, shared, lines, rows = {bus: n for n, bus in enumerate(buses)}, {}, [], []
    for row, line in enumerate(grid.branches or ()):
        if line.ends and name in (sides := sorted({owners[bus] for bus in line.ends})):
            u, v = (place.setdefault(bus, len(place)) for bus in line.ends)
            if sides[1:] and abs(line.susceptance) > STIFF:
                raise InputError(
                    f"Branch {row + 1} is a coupler between areas. Put both its buses in one."
                )
            for bus in line.ends if sides[1:] else ():
                shared[f"angle at bus {grid.buses[bus].name} between {sides[0]} and {sides[1]}"] = (
                    "angle",
                    place[bus],
                )
            # One end answers for a limit, or its price would not be unique.
            answers = owners[line.ends[0]] == name and whole.line_limits
            lines.append(
                (line if answers else Branch(None, line.susceptance, line.shift))._replace(
                    ends=(u, v)
                )
            )
            rows.append(row)
    units: list[Generator] = []
    imports: list[tuple[int, float]] = []
    for row, unit in enumerate((*grid.generators, *grid.dc_lines)):
        if unit.bus is None:
            continue
        end, share = unit.delivery or (unit.bus, 0.0)
        flow = f"flow on DC line {row - len(grid.generators) + 1}"
        if owners[unit.bus] == name:
            if owners[end] != name:
                shared[flow], end, share = ("export", len(units)), unit.bus, 0.0
            units.append(
                unit._replace(bus=place[unit.bus], delivery=unit.delivery and (place[end], share))
            )
        elif owners[end] == name:
            shared[flow] = "import", len(imports)
            imports.append((place[end], share))
    own = Territory([grid.buses[bus] for bus in buses], units, imports, lines, [*shared.values()])
    return own, tuple(shared) or (f"nothing of {name}",), (buses, rows)


class _Judge(Judge):
    """As under prices, where the areas' own prices must also fit those of their lines."""

    unsaved = ("_problem", "_inner")
    nodes: Copies

    def __init__(self, nodes: Copies, problem: Borders) -> None:
        super().__init__(nodes)
        self._problem, self._inner = problem, CoupledJudge(problem.priced(), problem.whole)

    def aim(self, near: Array | None = None) -> None:
        self._inner.aim(near)
        self.optimum = self._inner.optimum

    def measure(self) -> None:
        inner, nodes = self._inner, self.nodes
        prices, odds = self._problem.translate(nodes, inner.nodes)
        inner.measure()
        share = odds / (LEEWAY * max(np.abs(prices).mean(), inner.price))
        self.error, self.recorded = float(np.max([inner.level, share**2])), inner.recorded
        self.distances, nodes.instead = (
            np.vecdot(nodes.spread, nodes.spread),
            inner.nodes.x[0].copy(),
        )

    def has_blown_up(self) -> bool:
        return self.level > 1e12

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        return Assessment(*self.recorded[:2])
