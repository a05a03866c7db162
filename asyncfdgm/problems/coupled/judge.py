"""When the nodes have shared a resource out. `docs/resources.md` states what is tested."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.costs.priced import Priced
from asyncfdgm.problems.coupled.reference import Reference, bounds
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Appraisal, Assessment, Judge

LEEWAY = 10
"""Prices and decisions may be off by this many times the share to which the cost must be right."""
BLOWN_UP = 1e12


class Shared(Protocol):
    """What the judge asks of the problem."""

    columns: tuple[str, ...]
    """The objective, the violation and perhaps the first row's excess."""
    scale: Array | float

    @property
    def costs(self) -> Mapping[str, Priced]: ...

    def reference_of(self, names: Collection[str], near: Array | None) -> Reference | str: ...

    def check_among(self, names: tuple[str, ...]) -> None: ...

    def decisions(self, nodes: Iterates) -> dict[str, Array]: ...

    def breaches(self, used: Array, lower: Array, upper: Array) -> Array: ...

    def units(self, sizes: Array) -> Array | float: ...


class CoupledJudge(Judge):
    """`error` is the square of the worst of several shares, each of which is 0 at every optimum."""

    unsaved = ("_problem",)

    def __init__(self, nodes: Iterates, problem: Shared) -> None:
        super().__init__(nodes)
        self._problem = problem
        self._objective = self._violation = math.nan

    def aim(self, near: Array | None = None) -> None:
        problem = self._problem
        self._names = [name for name in problem.costs if name in self.nodes.row]
        costs = [problem.costs[name] for name in self._names]
        self._lower, self._upper = bounds(costs)
        if isinstance(found := problem.reference_of(self.nodes.row, near), str):
            problem.check_among(tuple(self.nodes.row))  # which names the shortfall, if there is one
            raise RunError(f"The nodes that take part have no optimum: {found}.")
        self.optimum, self._least = found.prices * problem.scale, found.objective
        self._prices, self._best = found.prices, np.concatenate(found.decisions)
        matrix, counts = np.hstack([cost.matrix for cost in costs]), [c.decides for c in costs]
        sizes, self.price = _scales(costs, matrix, found)
        self._units = problem.units(sizes)
        turnover = sum(abs(c.cost_of(p)) for c, p in zip(costs, found.decisions, strict=True))
        self._money = max(abs(self._least), 1e-3 * turnover, 1e-6 * self.price * sizes.max())

        used, gross = matrix @ self._best, np.abs(matrix) @ np.abs(self._best)
        noise = found.noise * np.maximum(gross, sizes)
        self._room = self._upper - used > noise, used - self._lower > noise
        self._owners = np.repeat(np.arange(len(costs)), counts)
        self._lengths = np.abs(matrix).max(axis=0, initial=1e-300)
        weights = np.max(np.abs(matrix) / sizes[:, None], axis=0)
        self._unique = weights * np.repeat([bool(c.own and c.own.modulus) for c in costs], counts)
        """The share of a row that each entry makes, if it is the same at every optimum."""
        accuracy = np.repeat([cost.own.accuracy if cost.own else 0.0 for cost in costs], counts)
        self._still = np.maximum(found.noise, 100 * accuracy) * (
            np.abs(self._best) + 1 / np.maximum(weights, 1e-100)
        )
        """A decision this close to the reference may be the same."""

    def measure(self) -> None:
        nodes, problem = self.nodes, self._problem
        self.distances = np.vecdot(nodes.spread, nodes.spread)
        decisions, errors = problem.decisions(nodes), nodes.x - self._prices
        parts = [(problem.costs[n], decisions[n], errors[nodes.row[n]]) for n in self._names]
        used = np.sum([cost.matrix @ p for cost, p, _ in parts], axis=0)
        self._objective = sum(cost.cost_of(p) for cost, p, _ in parts)
        breaches = np.abs(excess := problem.breaches(used, self._lower, self._upper))
        self._violation = float(breaches.max())
        misses = np.concatenate([p for _, p, _ in parts]) - self._best
        pushes = np.concatenate([error @ cost.matrix for cost, _, error in parts])
        mean = nodes.mean()
        needless = np.abs(mean[np.where(mean < 0, *self._room)])  # the prices of rows with room
        off = (math.sqrt(self.distances.max()), *needless, self._mispricing(misses, pushes))
        shares = (
            (self._objective - self._least) / self._money,
            np.max(breaches / self._units),
            np.max(self._unique * np.abs(misses), initial=0.0) / LEEWAY,
            np.max(off) / (LEEWAY * self.price),
        )
        self.error = float(np.max(np.square(shares)))
        self.recorded = (self._objective, self._violation, excess[0])[: len(problem.columns)]

    def _mispricing(self, misses: Array, pushes: Array) -> float:
        """The largest error in a price that has pushed a decision away from the reference.

        Any optimal prices go with any optimal decisions. So a node's `pushes·misses` is 0 at every
        optimum, and otherwise above 0. It is taken as a share of its terms, since even a tiny miss
        proves a price wrong: a unit may have only that much room.
        """
        moved = np.abs(misses) > self._still
        owners, terms = self._owners[moved], (pushes * misses)[moved]
        gains = np.bincount(owners, terms) / np.maximum(np.bincount(owners, np.abs(terms)), 1e-300)
        return float(np.max(gains[owners] * (np.abs(pushes) / self._lengths)[moved], initial=0.0))

    def has_blown_up(self) -> bool:
        return self.level > BLOWN_UP

    def excuse(self) -> str | None:
        if self.level < 1e-15:
            return "That is so close that the solvers' own precision is the likely limit."
        return None

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        return Assessment(self._objective, self._violation)


def _scales(costs: Sequence[Priced], matrix: Array, found: Reference) -> tuple[Array, float]:
    """The size of each row, and of the prices, in what the nodes have a choice about.

    Both are read from the way back to half of each decision. So an output that is fixed adds
    nothing to the first, and a surcharge that all pay adds nothing to the second.
    """
    ways, savings = [], []
    for cost, p in zip(costs, found.decisions, strict=True):
        if cost.own:
            half = cost.own.project(p / 2)
            saving = np.zeros(len(p))
            with contextlib.suppress(RunError):  # on the edge of its domain
                saving = found.prices @ cost.matrix - cost.own.gradient(half)
            ways.append(2 * (p - half))
            savings.append(saving)
    entries, length = np.abs(matrix), float(np.linalg.norm(found.prices))
    least = found.noise * float(np.max(entries * np.abs(np.concatenate(found.decisions))))
    terms = (row[row > least] for row in entries * np.abs(np.concatenate(ways)))
    # A giant that runs at its limit must not hide the small units either.
    sizes = np.array([min(t.sum(), 100 * np.sort(t)[len(t) // 10]) if len(t) else 0 for t in terms])
    # A row or a price that comes to 0 has no size of its own, and borrows one.
    give = len(costs) * (costs[0].mean_curvature or 1.0)
    amount = float(sizes.max()) or max(1e-3 * give * length, 1e5 * least) or 1.0
    gaps = np.abs(np.concatenate(savings)) / entries.max(axis=0, initial=1e-300)
    known = (row[row > 100 * found.noise * length] for row in gaps * (entries > 0))
    spread = min((float(np.median(each)) for each in known if len(each)), default=math.inf)
    price = min(max(length, 1e-3 * amount / give), max(spread, 1e4 * found.noise * length))
    return np.where(sizes > 0, sizes, 1e-3 * amount), price
