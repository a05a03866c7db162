"""When the nodes have shared a resource out: by the cost and the broken limits, not the prices."""

import math
from collections.abc import Collection, Mapping
from typing import Protocol

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.costs.priced import Priced
from asyncfdgm.problems.coupled.reference import Reference, bounds
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Appraisal, Assessment, Judge

AGREEMENT = 10
"""The prices may differ by this many times the share to which the cost must be right."""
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
    """`error` is the square of the worst of three shares: cost, broken limits, unequal prices."""

    unsaved = ("_problem",)

    def __init__(self, nodes: Iterates, problem: Shared) -> None:
        super().__init__(nodes)
        self._problem = problem
        self._objective = self._violation = math.nan

    def aim(self, near: Array | None = None) -> None:
        problem = self._problem
        costs = [cost for name, cost in problem.costs.items() if name in self.nodes.row]
        self._lower, self._upper = bounds(costs)
        if isinstance(found := problem.reference_of(self.nodes.row, near), str):
            problem.check_among(tuple(self.nodes.row))  # which names the shortfall, if there is one
            raise RunError(f"The nodes that take part have no optimum: {found}.")
        self.optimum = found.prices * problem.scale
        # A row, a cost or a price that comes to 0 has no size of its own, and borrows one.
        parts = [*zip(costs, found.decisions, strict=True)]
        sizes = np.sum([np.abs(cost.matrix) @ np.abs(p) for cost, p in parts], axis=0)
        give = len(costs) * (costs[0].mean_curvature or 1.0)
        amount = float(sizes.max())
        amount = max(amount, 1e-6 * give * float(np.linalg.norm(found.prices))) or 1.0
        self._units = problem.units(np.maximum(sizes, 1e-3 * amount))
        self._price = max(float(np.linalg.norm(found.prices)), 1e-3 * amount / give)
        turnover = sum(abs(cost.cost_of(p)) for cost, p in parts)
        self._least = found.objective
        self._money = max(abs(self._least), 1e-3 * turnover, 1e-6 * self._price * amount)

    def measure(self) -> None:
        nodes, problem = self.nodes, self._problem
        self.distances = np.vecdot(nodes.spread, nodes.spread)
        decided = [(problem.costs[name], p) for name, p in problem.decisions(nodes).items()]
        used = np.sum([cost.matrix @ p for cost, p in decided], axis=0)
        self._objective = sum(cost.cost_of(p) for cost, p in decided)
        breaches = np.abs(excess := problem.breaches(used, self._lower, self._upper))
        self._violation = float(breaches.max())
        shares = (
            (self._objective - self._least) / self._money,
            np.max(breaches / self._units),
            math.sqrt(self.distances.max()) / (AGREEMENT * self._price),
        )
        self.error = float(np.max(np.square(shares)))
        self.recorded = (self._objective, self._violation, excess[0])[: len(problem.columns)]

    def has_blown_up(self) -> bool:
        return self.level > BLOWN_UP

    def excuse(self) -> str | None:
        if self.level < 1e-15:
            return "That is so close that the solvers' own precision is the likely limit."
        return None

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        return Assessment(self._objective, self._violation)
