"""Metrics from the nodes' reports. Nothing flows from here back to a node."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.arrays import Array
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems import Cost, optimum
from asyncfdgm.protocol.messages import Report


class Observer:
    """Holds the latest iterates of the nodes that have not left, one a row.

    `costs` is empty where they are on other hosts. `slope` gives a node's subgradient at its `x`.
    """

    unsaved = ("costs", "_slope")

    def __init__(
        self,
        profiles: Mapping[str, Profile],
        costs: Mapping[str, Cost],
        slope: Callable[[str], Array],
    ) -> None:
        self.costs = costs
        self.row = {name: row for row, name in enumerate(profiles)}
        self.positions = np.arange(len(profiles))
        """Where each row's node stood before any had left."""
        self.x = np.zeros((len(profiles), next(iter(profiles.values())).dimension))
        self.w: Array | None = None
        self.optimum = self._optimum()
        self.distances = np.zeros(len(profiles))
        self.error: float | None = None
        self.disagreement = self.movement = self.imbalance = math.nan
        self.oracle_calls = self.gradient_calls = self.candidates = self.accepted = 0
        self._conjugates = np.zeros(len(profiles))
        self.moduli = np.array([each.modulus for each in profiles.values()])
        self.smooth = np.array([each.smooth for each in profiles.values()])
        self.smoothness = np.array([each.smoothness for each in profiles.values()], float)
        """NaN where it is not known."""
        self.accuracy = max(each.accuracy for each in profiles.values())
        self._slope = slope

    def remove(self, names: Collection[str]) -> None:
        kept = [row for name, row in self.row.items() if name not in names]
        self.row = {name: row for row, name in enumerate(n for n in self.row if n not in names)}
        self.positions, self.x = self.positions[kept], self.x[kept]
        self._conjugates, self.moduli = self._conjugates[kept], self.moduli[kept]
        self.smooth, self.smoothness = self.smooth[kept], self.smoothness[kept]
        if self.w is not None:
            self.w = self.w[kept]
        self.optimum = self._optimum()

    def observe(self, reports: Mapping[str, Report]) -> None:
        """Take in the nodes that reported. The others have not moved."""
        x, rows = self.x, self.row
        before = x.copy() if self.optimum is None else None
        for name, report in reports.items():
            row = rows[name]
            x[row] = report.x
            self.oracle_calls += report.oracle_calls
            self.gradient_calls += report.gradient_calls
            if report.w is not None:
                if self.w is None:
                    self.w = np.zeros_like(x)
                self.w[row], self._conjugates[row] = report.w, report.conjugate
                self.candidates += report.candidates
                self.accepted += report.accepted
        spread = x - np.add.reduce(x) / len(x)
        self.disagreement = float(np.vdot(spread, spread)) / len(x)
        offsets = spread if self.optimum is None else x - self.optimum
        self.distances = np.vecdot(offsets, offsets)
        if before is None:
            self.error = float(np.add.reduce(self.distances)) / len(x)
        else:
            self.error, self.movement = None, float(np.sum((x - before) ** 2)) / len(x)
        if self.w is not None:
            self.imbalance = dnrm2(np.add.reduce(self.w))

    @property
    def level(self) -> float:
        """The error or, lacking one, the disagreement."""
        return self.disagreement if self.error is None else self.error

    @property
    def iterates(self) -> dict[str, Array]:
        return ByName(zip(self.row, self.x.copy(), strict=True))

    def slopes(self) -> Array:
        return np.array([self._slope(name) for name in self.row])

    def lower_bound(self) -> float | None:
        """A bound on the optimal value that holds even while `Σ w` is not zero.

        Each cost lies above `w·z − d(w) + μ/2·‖z − x‖²`. This is the least value of their sum.
        """
        if self.w is None:
            return None
        total, moduli = self.w.sum(axis=0), self.moduli
        z = (moduli @ self.x - total) / moduli.sum()
        curvature = moduli @ np.sum((self.x - z) ** 2, axis=1) / 2
        return float(total @ z - self._conjugates.sum() + curvature)

    def _optimum(self) -> Array | None:
        return optimum({name: self.costs[name] for name in self.row}) if self.costs else None
