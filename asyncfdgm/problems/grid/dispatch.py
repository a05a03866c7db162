"""A grid as a shared resource: a row for each island's balance and each line with a limit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.costs.priced import Priced, excess_of
from asyncfdgm.costs.solvers.conic import INFEASIBLE
from asyncfdgm.files.grids.grid import Branch, Generator, Grid
from asyncfdgm.files.names import natural_order
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.coupled import reference
from asyncfdgm.problems.coupled.problem import Sharing
from asyncfdgm.problems.grid.flows import Flows
from asyncfdgm.problems.grid.supply import Segment, agent, blocks_of, elasticity, fixed_cost
from asyncfdgm.problems.iterates import Iterates

UNIT = 500.0
"""The breach in MW that counts as 1 in the error. The default tolerance then allows 0.005 MW."""
AT_LIMIT = 0.01
"""A flow within this many MW of its limit is at it. So is one with a price, in the end."""
LINE_WEIGHT, START = 0.85, 0.46
"""Factors on the lines' rows and on the first penalty. `docs/grids.md` says where from."""


class Dispatch(Sharing):
    """The cheapest generation that meets the load. `owners` names each bus's agent."""

    kind = "grid"
    columns = (*Sharing.columns, "surplus")
    legend = ("lines", "generators", "agents")
    instead_of_common = "Set line_limits = false."

    def __init__(
        self, grid: Grid, owners: Sequence[str], *, line_limits: bool, time: str | None = None
    ) -> None:
        self.grid, self.owners, self._time, self.line_limits = grid, owners, time, line_limits
        self._flows = flows = None if grid.branches is None else Flows(grid)
        rated = np.isfinite(flows.lower) | np.isfinite(flows.upper) if flows else []
        self._lines = np.flatnonzero(rated) if line_limits else np.zeros(0, np.intp)
        self._loads = np.array([bus.load for bus in grid.buses])
        self._islands = np.array([bus.island for bus in grid.buses])
        self._units = units = (*grid.generators, *grid.dc_lines)
        self._feeds = _feeds(units, len(grid.buses))
        self._blocks: dict[str, list[Segment]] = {name: [] for name in natural_order(set(owners))}
        self._fixed = np.zeros(len(units))
        """The output of units that have no choice."""
        fixed_costs = dict.fromkeys(self._blocks, 0.0)
        for row, unit in enumerate(units):
            if unit.bus is not None:
                blocks = list(blocks_of(row, unit))
                self._blocks[owners[unit.bus]] += blocks
                self._fixed[row] = 0.0 if blocks else unit.lower
                fixed_costs[owners[unit.bus]] += fixed_cost(unit, blocks)
        super().__init__(dict(self._agents(fixed_costs)))

    def _agents(self, fixed_costs: dict[str, float]) -> Iterator[tuple[str, Priced]]:
        """Each agent's share of a row is its own fixed load, and an equal part of the limit."""
        blocks, count = [block for own in self._blocks.values() for block in own], len(self._blocks)
        height = max(len(self._loads), len(self._lines)) if len(self._lines) else 0
        limits.COUPLING.check(
            max(height, len(self.grid.references)) * (len(blocks) + count), "The grid"
        )
        places = {name: place for place, name in enumerate(self._blocks)}
        of_buses = np.array([places[owner] for owner in self.owners])
        of_units = of_buses[[unit.bus or 0 for unit in self._units]]
        loads = _sorted_into(of_buses, count, self._loads)
        loads -= self._feeds @ _sorted_into(of_units, count, self._fixed)
        # A column for each block, and then one for each agent's fixed load.
        injections = sparse.hstack([self._feeds[:, [block.row for block in blocks]], loads], "csr")
        rows, lower, upper = self._rows(injections, len(blocks))
        self.common = (lower, upper) if len(self._lines) else None
        # The more agents, the farther a price must travel, and the firmer their hold must be.
        supply = [block for block in blocks if block.row < len(self.grid.generators)]
        give, first = START * elasticity(supply, self._loads) / math.sqrt(count), 0
        for place, (name, held) in enumerate(self._blocks.items()):
            matrix, load = rows[:, first : first + len(held)].copy(), rows[:, len(blocks) + place]
            bounds = load + lower / count, load + upper / count
            yield name, agent(name, held, matrix, bounds, give, fixed_costs[name])
            first += len(held)

    def _rows(self, injections: sparse.csr_array, blocks: int) -> tuple[Array, Array, Array]:
        """The balances and the flows that the columns cause, with their bounds.

        Any imbalance is taken up evenly by the blocks, and not by the reference bus. That makes a
        line's row orthogonal to its island's balance. The rows are also brought closer in length.
        """
        balances, zero = self._by_island(injections).toarray(), np.zeros(len(self.grid.references))
        self._means, self._scales = sparse.csr_array((0, len(zero))), np.zeros(0)
        if not (self._flows and len(lines := self._lines)):
            return balances, zero, zero
        flows, factors = self._flows, self._flows.caused_by(injections.toarray())[lines]
        islands = self._islands[flows.starts[lines]]
        own = balances[islands, :blocks]
        means = np.vecdot(factors[:, :blocks], own) / np.maximum(np.vecdot(own, own), 1)
        self._means = _sorted_into(islands, len(zero), means)
        factors -= self._means @ balances
        lengths = np.linalg.norm(factors[:, :blocks], axis=1) / math.sqrt(max(blocks, 1))
        self._scales = LINE_WEIGHT / np.sqrt(np.maximum(lengths, 0.02))
        lower, upper = (
            (e - flows.unloaded)[lines] * self._scales for e in (flows.lower, flows.upper)
        )
        rows = np.vstack([balances, factors * self._scales[:, None]])
        return rows, np.append(zero, lower), np.append(zero, upper)

    def _by_island(self, by_bus: sparse.csr_array) -> sparse.csr_array:
        members = _sorted_into(self._islands, len(self.grid.references), 1.0)
        return sparse.csr_array(members.T @ by_bus)

    def breaches(self, used: Array, lower: Array, upper: Array) -> Array:
        """In MW, with the flows that the result gives: a reference bus takes up the surplus.

        The first, which the history records, is the surplus of the island that is farthest out.
        """
        count = len(self.grid.references)
        surplus = used[:count] - upper[:count]
        flows = used[count:] + self._means @ surplus * self._scales
        overloads = excess_of(flows, lower[count:], upper[count:]) / self._scales
        return np.append(surplus[np.abs(surplus).argmax()], overloads)

    def units(self, sizes: Array) -> float:
        return min(UNIT, float(sizes[: len(self.grid.references)].max()))

    def bus_prices(self, x: Array) -> tuple[Array, Array]:
        """The price at each bus and of each branch, from those of the rows."""
        by_island, by_line = np.split(x, [len(self.grid.references)])
        tolls = np.zeros(len(self.grid.branches or ()))
        tolls[self._lines] = by_line * self._scales
        prices = (by_island - self._means.T @ tolls[self._lines])[self._islands]
        return prices + (self._flows.spread(tolls) if self._flows else 0), tolls

    def rows_prices(self, prices: Array, tolls: Array) -> Array:
        """The reverse, as nearly as they fit."""
        x = np.append(np.zeros(len(self.grid.references)), tolls[self._lines] / self._scales)
        rest = np.bincount(self._islands, prices - self.bus_prices(x)[0]) / np.bincount(
            self._islands
        )
        return np.append(rest, x[len(rest) :])

    def doubts(self) -> list[str]:
        return [*self.grid.doubts]

    def advice(self) -> list[str]:
        slow = 'Where many lines bind, problem.model = "borders" mostly takes far fewer rounds.'
        return [slow] * bool(len(self._lines))

    def check_among(self, names: tuple[str, ...]) -> None:
        present, shares = np.isin(self.owners, names), self._by_island(self._feeds).toarray()
        loads = np.bincount(self._islands, self._loads * present)
        for load, first, row in zip(loads, self.grid.references, shares, strict=True):
            held = (each for each in zip(self._units, row, strict=True) if each[1])
            spans = [sorted((s * u.lower, s * u.upper)) for u, s in held if present[u.bus]]
            with blaming(f"The island of bus {self.grid.buses[first].name}" * (len(loads) > 1)):
                _check_balance(load, *np.sum([(0, 0), *spans], axis=0))
        if not any(self._blocks[name] for name in names):
            raise InputError("No generator's output can change, so there is nothing to dispatch.")
        super().check_among(names)

    def refuse_shortfall(self, names: tuple[str, ...]) -> None:
        """The least load that must be shed is the cost of a grid in which only shedding costs."""
        free = [unit._replace(quadratic=0.0, pieces=((0.0, 0.0),)) for unit in self._units]
        loads = [(bus, load) for bus, load in enumerate(self._loads.tolist()) if load > 0]
        shed = [Generator(bus, 0.0, load, 0.0, ((1.0, 0.0),)) for bus, load in loads]
        grid = replace(self.grid, generators=(*free, *shed), dc_lines=())
        owners = [str(bus // 200) for bus in range(len(self._loads))]
        found = Dispatch(grid, owners, line_limits=bool(len(self._lines))).reference_of(owners)
        cause = "The load cannot be met within the lines' limits"
        if not isinstance(found, str) and found.objective > AT_LIMIT / 1e3:
            raise InputError(
                f"{cause}. The shortfall is {_mw(found.objective)}, the least that must be shed. "
                "Lower the load, raise the ratings, or set line_limits = false."
            )
        excess = reference.least_excess([*self.costs.values()]) if found == INFEASIBLE else None
        if excess is not None:
            excess[len(self.grid.references) :] /= self._scales
            raise InputError(
                f"{cause}, whatever is shed: the units' minimum outputs break them by "
                f"{_mw(abs(excess).sum())} in all. Raise the ratings, take "
                "units out of service, or set line_limits = false."
            )

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        if nodes is None:
            return dict.fromkeys(("generation", "prices", "flows"))
        grid, names = self.grid, [bus.name for bus in self.grid.buses]
        outputs = self._fixed * [self.owners[unit.bus or 0] in nodes.row for unit in self._units]
        for name, decision in self.decisions(nodes).items():
            np.add.at(outputs, [block.row for block in self._blocks[name]], decision)
        generation, sent = np.split(outputs, [len(grid.generators)])
        found: dict[str, Any] = {"generation": generation} | (
            {"dc_flows": sent} if len(sent) else {}
        )
        found |= {"time": self._time} if self._time else {}
        prices, tolls = self.bus_prices(nodes.answer())
        if self._flows and grid.branches is not None:
            loads = self._loads * [owner in nodes.row for owner in self.owners]
            flows = self._flows.unloaded + self._flows.caused_by(self._feeds @ outputs - loads)
            lines = [each.ends and [names[end] for end in each.ends] for each in grid.branches]
            above, below = flows - self._flows.upper, self._flows.lower - flows
            nearest = np.where(above >= below, self._flows.upper, self._flows.lower)
            tight = (np.maximum(above, below) >= -AT_LIMIT) | ((tolls != 0) & nodes.arrived)
            congested = [
                {"row": row + 1, "buses": lines[row], "flow": float(flows[row])}
                | _limit(grid.branches[row], float(nearest[row]), abs(float(tolls[row])))
                for row in np.flatnonzero(tight).tolist()
            ]
            found |= {"flows": flows, "congested": congested, "lines": lines}
        units = [u.name or (None if u.bus is None else names[u.bus]) for u in grid.generators]
        by_bus = ByName(zip(names, prices.tolist(), strict=True))
        owners = dict(zip(names, self.owners, strict=True))
        return found | {"prices": by_bus, "generators": units, "agents": owners}


def _limit(line: Branch, flow: float, price: float) -> dict[str, float]:
    """Where it is the angle that holds a line at `flow`, more rating is worth nothing."""
    if abs(flow) == line.limit:
        return {"limit": line.limit, "price": price}
    angle = math.degrees(flow / line.susceptance + line.shift)
    saving = price * math.radians(abs(line.susceptance))
    return {"limit": abs(flow), "price": 0.0, "angle": angle, "angle_price": saving}


def _feeds(units: Sequence[Generator], buses: int) -> sparse.csr_array:
    """What each bus gets for one MW of each unit."""
    starts = np.array([unit.bus or 0 for unit in units], np.intp)
    signs = np.array([(u.bus is not None) * (-1.0 if u.delivery else 1.0) for u in units])
    ends, shares = np.reshape([unit.delivery or (0, 0.0) for unit in units], (-1, 2)).T
    both = _sorted_into(starts, buses, signs) + _sorted_into(ends.astype(np.intp), buses, shares)
    return sparse.csr_array(both.T)


def _sorted_into(columns: Indices, width: int, amounts: Array | float) -> sparse.csr_array:
    """A row for each amount, which stands in its own column."""
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(rows)) * amounts, (rows, columns)), (len(rows), width))


def _check_balance(load: float, least: float, most: float) -> None:
    if load > most + AT_LIMIT / 1e3:
        raise InputError(
            f"The load cannot be met: it is {_mw(load)}, and the generators in service can give "
            f"{_mw(most)}. The shortfall is {_mw(load - most)}. Lower the load, or add generation."
        )
    if load < least - AT_LIMIT / 1e3:
        raise InputError(
            f"The load cannot be met: it is {_mw(load)}, and the generators in service must give "
            f"{_mw(least)}, which is {_mw(least - load)} too much. Take units out of service, or "
            "lower their minimum."
        )


def _mw(amount: float) -> str:
    return f"{amount:.6g} MW"
