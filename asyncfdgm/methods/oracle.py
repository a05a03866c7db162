"""A node's calls of its cost: counted, and watched for a solver that gives up."""

import math

from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.costs import Cost, Solution
from asyncfdgm.costs.solvers.work import Work

RUNAWAY = 1e10
"""A solver that fails on a question this much larger than the first ones is not to blame."""


def lone_ridges(first: float) -> list[float]:
    """The weights of the proximal steps by which a node with no link finds its own minimiser."""
    return [first * max(0.1**power, 1e-9) for power in range(20)]


class Oracle(Work):
    """A node's work since its last report. It tells a solver that gives up from divergence."""

    def __init__(self, cost: Cost, watched: Cost | None = None) -> None:
        self.cost, self.watched = cost, watched
        self.passes, self.solves, self.gradients = 0.0, 0, 0
        self.trouble = ""
        """Why the solver last stopped short of its accuracy, until that has been reported."""
        self._first_sizes: list[float] = []

    def solve(self, w: Array, near: Solution | None, ridge: float | Array = 0.0) -> Solution:
        solves = self.solves
        solution = self.cost.solve(w, near, ridge)
        self.solves = solves + 1  # whether the cost is watched or not
        if len(self._first_sizes) < 2 and (size := dnrm2(w)):
            self._first_sizes.append(size)
        if not solution.converged and self._is_fair(w):
            cause = solution.cause or "it gave no reason"
            if not math.isfinite(solution.x.sum()):
                raise RunError(f"its local solver gave up: {cause}. Check that node's cost.")
            self.trouble = cause
        return solution

    def turn_to(self, cost: Cost, near: Solution | None) -> Solution | None:
        """Go on with another cost. Return what is still of use of a solution of the old one."""
        self.cost, self.watched, self._first_sizes = cost, self.watched and cost, []
        return near and Solution(cost.project(near.x), near.conjugate)

    def _is_fair(self, w: Array) -> bool:
        return float(dnrm2(w)) <= min(RUNAWAY * max(self._first_sizes, default=0.0), 1e99)
