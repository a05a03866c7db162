"""A grid as a shared resource: one row for the balance, and one for each line with a limit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs.priced import Priced, excess_of
from asyncfdgm.costs.solvers.conic import INFEASIBLE
from asyncfdgm.files.grids.grid import Generator, Grid
from asyncfdgm.files.names import natural_order
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.coupled import reference
from asyncfdgm.problems.coupled.problem import Sharing
from asyncfdgm.problems.grid.flows import Flows
from asyncfdgm.problems.grid.supply import Block, agent, blocks_of, elasticity, fixed_cost
from asyncfdgm.problems.iterates import Iterates

UNIT = 500.0
"""The breach in MW that counts as 1 in the error. The default tolerance then allows 0.005 MW."""
AT_LIMIT = 0.01
"""A flow within this many MW of its limit is at it. So is one with a price, in the end."""
LINE_WEIGHT, START = 0.85, 0.46
"""Factors on the lines' rows and on the first penalty. `docs/grids.md` says where from."""


class Dispatch(Sharing):
    """The cheapest generation that meets the load. `owners` names each bus's agent."""

    columns = (*Sharing.columns, "surplus")
    legend = ("lines", "generators", "agents")
    instead_of_common = "Set line_limits = false."

    def __init__(self, grid: Grid, owners: Sequence[str], *, line_limits: bool) -> None:
        self.grid, self.owners = grid, owners
        self._flows = flows = None if grid.branches is None else Flows(grid)
        rated = np.isfinite(flows.lower) | np.isfinite(flows.upper) if flows else []
        self._lines = np.flatnonzero(rated) if line_limits else np.zeros(0, np.intp)
        self._loads = np.array([bus.load for bus in grid.buses])
        self._blocks: dict[str, list[Block]] = {name: [] for name in natural_order(set(owners))}
        self._fixed = np.zeros(len(grid.generators))
        """The output of units that have no choice."""
        fixed_costs = dict.fromkeys(self._blocks, 0.0)
        for row, unit in enumerate(grid.generators):
            if unit.bus is not None:
                blocks = list(blocks_of(row, unit.bus, unit))
                self._blocks[owners[unit.bus]] += blocks
                self._fixed[row] = 0.0 if blocks else unit.lower
                fixed_costs[owners[unit.bus]] += fixed_cost(unit, blocks)
        super().__init__(dict(self._agents(fixed_costs)))

    def _agents(self, fixed_costs: dict[str, float]) -> Iterator[tuple[str, Priced]]:
        """Each agent's share of a row is its own fixed load, and an equal part of the limit."""
        blocks, count = [block for own in self._blocks.values() for block in own], len(self._blocks)
        size = max(len(self._loads), len(self._lines)) * (len(blocks) + count)
        limits.COUPLING.check(size * bool(len(self._lines)), "The grid")
        places = {name: len(blocks) + place for place, name in enumerate(self._blocks)}
        # A column for each block's bus, and then one for each agent's fixed load.
        columns = [*range(len(blocks)), *map(places.__getitem__, self.owners)]
        buses = [*(block.bus for block in blocks), *range(len(self._loads))]
        amounts = np.append(np.ones(len(blocks)), self._loads - self._at_buses(self._fixed))
        injections = sparse.csr_array((amounts, (buses, columns)))
        rows, lower, upper = self._rows(injections, len(blocks))
        self.common = (lower, upper) if len(self._lines) else None
        # The more agents, the farther a price must travel, and the firmer their hold must be.
        give, first = START * elasticity(blocks, self._loads) / math.sqrt(count), 0
        for name, held in self._blocks.items():
            matrix, load = rows[:, first : first + len(held)].copy(), rows[:, places[name]]
            bounds = load + lower / count, load + upper / count
            yield name, agent(name, held, matrix, bounds, give, fixed_costs[name])
            first += len(held)

    def _rows(self, injections: sparse.csr_array, blocks: int) -> tuple[Array, Array, Array]:
        """The balance and the flows that the columns cause, with their bounds.

        Any imbalance is taken up evenly by the blocks, and not by the reference bus. That makes a
        line's row orthogonal to the balance. The rows are also brought closer in length.
        """
        balance, zero = injections.sum(axis=0)[None], np.zeros(1)
        self._means = self._scales = np.zeros(0)
        if not (self._flows and len(lines := self._lines)):
            return balance, zero, zero
        flows, factors = self._flows, self._flows.caused_by(injections.toarray())[lines]
        self._means = factors[:, :blocks].sum(axis=1) / max(blocks, 1)
        factors -= np.outer(self._means, balance)
        lengths = np.linalg.norm(factors[:, :blocks], axis=1) / math.sqrt(max(blocks, 1))
        self._scales = LINE_WEIGHT / np.sqrt(np.maximum(lengths, 0.02))
        lower, upper = (
            (e - flows.unloaded)[lines] * self._scales for e in (flows.lower, flows.upper)
        )
        rows = np.vstack([balance, factors * self._scales[:, None]])
        return rows, np.append(zero, lower), np.append(zero, upper)

    def breaches(self, used: Array, lower: Array, upper: Array) -> Array:
        """In MW, with the flows that the result gives: the reference bus takes up the surplus."""
        surplus = used[0] - upper[0]
        flows = used[1:] + surplus * self._means * self._scales
        return np.append(surplus, excess_of(flows, lower[1:], upper[1:]) / self._scales)

    def units(self, sizes: Array) -> float:
        return min(UNIT, float(sizes[0]))

    def check_among(self, names: tuple[str, ...]) -> None:
        present = np.isin(self.owners, names)
        live = [unit for unit in self.grid.generators if unit.bus is not None and present[unit.bus]]
        load = self._loads[present].sum()
        least, most = sum(unit.lower for unit in live), sum(unit.upper for unit in live)
        if load > most + AT_LIMIT / 1e3:
            raise InputError(
                f"The load cannot be met: it is {_mw(load)}, and the generators in service can "
                f"give {_mw(most)}. The shortfall is {_mw(load - most)}. Lower the load, or add "
                "generation."
            )
        if load < least - AT_LIMIT / 1e3:
            raise InputError(
                f"The load cannot be met: it is {_mw(load)}, and the generators in service must "
                f"give {_mw(least)}, which is {_mw(least - load)} too much. Take units out of "
                "service, or lower their minimum."
            )
        if not any(self._blocks[name] for name in names):
            raise InputError("No generator's output can change, so there is nothing to dispatch.")
        super().check_among(names)

    def refuse_shortfall(self, names: tuple[str, ...]) -> None:
        """The least load that must be shed is the cost of a grid in which only shedding costs."""
        free = [unit._replace(quadratic=0.0, pieces=((0.0, 0.0),)) for unit in self.grid.generators]
        loads = [(bus, load) for bus, load in enumerate(self._loads.tolist()) if load > 0]
        shed = [Generator(bus, 0.0, load, 0.0, ((1.0, 0.0),)) for bus, load in loads]
        grid = replace(self.grid, generators=(*free, *shed))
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
            raise InputError(
                f"{cause}, whatever is shed: the units' minimum outputs break them by "
                f"{_mw(abs(excess / [1, *self._scales]).sum())} in all. Raise the ratings, take "
                "units out of service, or set line_limits = false."
            )

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        if nodes is None:
            return dict.fromkeys(("generation", "prices", "flows"))
        grid, x = self.grid, nodes.answer()
        generation = self._fixed * [self.owners[u.bus or 0] in nodes.row for u in grid.generators]
        for name, decision in self.decisions(nodes).items():
            np.add.at(generation, [block.row for block in self._blocks[name]], decision)
        names, prices = [bus.name for bus in grid.buses], np.full(len(self._loads), x[0])
        found: dict[str, Any] = {"generation": generation}
        if self._flows and grid.branches is not None:
            tolls = np.zeros(len(grid.branches))
            tolls[self._lines] = x[1:] * self._scales
            prices += self._flows.spread(tolls) - tolls[self._lines] @ self._means
            loads = self._loads * [owner in nodes.row for owner in self.owners]
            flows = self._flows.unloaded + self._flows.caused_by(self._at_buses(generation) - loads)
            room = np.minimum(self._flows.upper - flows, flows - self._flows.lower)
            lines = [each.ends and [names[end] for end in each.ends] for each in grid.branches]
            nearest = np.where(
                self._flows.upper - flows == room, self._flows.upper, self._flows.lower
            )
            congested = [
                {
                    "row": row + 1,
                    "buses": lines[row],
                    "flow": flow,
                    "limit": limit,
                    "price": abs(toll),
                }
                for row, (flow, limit, toll) in enumerate(
                    np.transpose([flows, abs(nearest), tolls]).tolist()
                )
                if room[row] <= AT_LIMIT or (toll and nodes.arrived)
            ]
            found |= {"flows": flows, "congested": congested, "lines": lines}
        units = [u.name or (None if u.bus is None else names[u.bus]) for u in grid.generators]
        by_bus = ByName(zip(names, prices.tolist(), strict=True))
        owners = dict(zip(names, self.owners, strict=True))
        return found | {"prices": by_bus, "generators": units, "agents": owners}

    def _at_buses(self, generation: Array) -> Array:
        buses = [unit.bus or 0 for unit in self.grid.generators]
        return np.bincount(np.array(buses, np.intp), generation, len(self._loads)).astype(float)


def _mw(amount: float) -> str:
    return f"{amount:.6g} MW"
