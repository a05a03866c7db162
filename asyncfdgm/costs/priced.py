"""A node's part in a shared resource, as a cost of the prices. See `docs/internals/methods.md`."""

import math
from functools import cached_property

import numpy as np
from msgspec.structs import replace
from scipy import sparse
from scipy.linalg.blas import ddot

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.cvxpy_cost import CvxpyCost
from asyncfdgm.costs.solvers import conic
from asyncfdgm.costs.solvers.chord import Trail
from asyncfdgm.costs.solvers.cones import assemble, couple

TIE = 1e-8
"""The weight that ties a decision to the last one, as a share of the curvature of the rows.

It picks one among equally good decisions, and has no force once they have come to rest.
"""


def excess_of(values: Array, lower: Array, upper: Array) -> Array:
    """How far each value is above its upper bound, or below its lower one."""
    excess: Array = values - np.minimum(np.maximum(values, lower), upper)
    return excess


class Priced(Cost):
    """The most that a node can gain by trading at the prices x.

    It decides on `p` at the cost `own(p)`, and uses `matrix·p` of the resources. Its share of them
    lies between `lower` and `upper`. A node with no `own` cost has nothing to decide.
    """

    decides: int
    modulus = 0.0
    accuracy = 1e-9

    def __init__(
        self,
        own: Composite | CvxpyCost | None,
        matrix: Array,
        lower: Array,
        upper: Array,
        mean_curvature: float,
        fixed_cost: float = 0.0,
    ) -> None:
        self.own, self.matrix, self.lower, self.upper = own, matrix, lower, upper
        self.dimension, self.decides = matrix.shape
        self.mean_curvature, self._fixed_cost = mean_curvature, fixed_cost
        self._stiffness = float(np.sum(matrix**2)) / max(self.decides, 1) or 1.0
        self.has_proximal_step = own is None or own.modulus > 0

    @cached_property
    def smoothness(self) -> float | None:
        if self.own is None:
            return 0.0
        return float(np.linalg.norm(self.matrix, 2) ** 2 / m) if (m := self.own.modulus) else None

    @property
    def dense_width(self) -> int:
        return self.decides

    def cost_of(self, decision: Array) -> float:
        return self._fixed_cost + (self.own.value(decision) if self.own else 0.0)

    def response(self, x: Array) -> Array:
        """The best decision at these prices. Where a cost is linear it is one of several."""
        if self.own is None:
            return np.zeros(0)
        tie = 0.0 if self.own.modulus else TIE * self._stiffness / (self.mean_curvature or 1.0)
        return self.own.solve(x @ self.matrix, None, tie).x

    def value(self, x: Array) -> float:
        return self._gain(x, self.response(x))

    def smooth_gradient(self, x: Array) -> Array:
        return self.matrix @ self.response(x)

    def gradient(self, x: Array) -> Array:
        used = self.smooth_gradient(x)
        return used - np.where(x == 0, used.clip(self.lower, self.upper), self._edge(x))

    def project(self, x: Array) -> Array:
        """A row with no lower bound has no price above 0, and the other way round."""
        return np.where(np.isinf(np.where(x > 0, self.lower, self.upper)), 0.0, x)

    def proximal_step(self, point: Array, step: float) -> Array:
        return -step * self._excess(-point / step)

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        found = self.decide(w, near and near.hint, ridge)
        x = -self._excess(self.matrix @ found.x - w) / ridge + 0.0
        if not np.isfinite(x).all():
            return self._failure(found.cause)
        conjugate = ddot(w - ridge / 2 * x, x) - self._gain(x, found.x)
        return Solution(x, conjugate, found.converged, found, found.cause, found.x)

    def decide(self, w: Array, last: Solution | None, ridge: float) -> Solution:
        """Minimise its own cost, plus the square of what it uses beyond its share and `w`.

        That starts from the last decision, and from the limits that pressed on it.
        """
        if not isinstance(own := self.own, Composite):
            return self._decide_by_cones(own, w, ridge) if own else Solution(np.zeros(0), 0.0)
        tie = max(TIE * self._stiffness / ridge - own.modulus, 0.0)
        if last and type(last.hint) is Trail:  # it belongs to another function
            last = replace(last, hint=Trail(None, 0.0, last.hint.pull))
        fined = _Fined(own, self.matrix, self.lower + w, self.upper + w, 1 / ridge)
        return fined.solve(tie * (last.x if last else own.region.anchor), last, tie)

    def _decide_by_cones(self, own: CvxpyCost, w: Array, ridge: float) -> Solution:
        rows = sparse.eye_array(count := self.dimension)
        fine = assemble(rows / ridge, np.zeros(count), np.zeros((0, count)), np.zeros(0), (), count)
        both = couple([own.program(), fine], [self.matrix, -rows], self.lower + w, self.upper + w)
        if isinstance(found := conic.minimise(both), str):
            return own._failure(found)
        return Solution(found.z[: self.decides], 0.0)

    def _excess(self, used: Array) -> Array:
        return excess_of(used, self.lower, self.upper)

    def _edge(self, x: Array) -> Array:
        """The end of its share that each price speaks for."""
        at_upper = np.isinf(self.lower) | ((x < 0) & np.isfinite(self.upper))
        return np.where(at_upper, self.upper, self.lower)

    def _gain(self, x: Array, decision: Array) -> float:
        if not np.isfinite(decision).all():
            return math.nan
        return float(ddot(x, self.matrix @ decision - self._edge(x)) - self.cost_of(decision))


class _Fined(Composite):
    """A cost plus rate/2 times the squared distance of matrix·p from its bounds."""

    def __init__(
        self, cost: Composite, matrix: Array, lower: Array, upper: Array, rate: float
    ) -> None:
        self._stand_in_for(cost)
        self._cost, self._matrix, self._bounds, self._rate = cost, matrix, (lower, upper), rate

    def _excess(self, x: Array) -> Array:
        return excess_of(self._matrix @ x, *self._bounds)

    def smooth_value(self, x: Array) -> float:
        excess = self._excess(x)
        return self._cost.smooth_value(x) + self._rate / 2 * float(ddot(excess, excess))

    def smooth_gradient(self, x: Array) -> Array:
        fine: Array = self._rate * (self._excess(x) @ self._matrix)
        fine += self._cost.smooth_gradient(x)
        return fine

    def hessian(self, x: Array) -> Array:
        used = self._matrix @ x
        rows = self._matrix[(used <= self._bounds[0]) | (used >= self._bounds[1])]
        return np.asarray(self._cost.hessian(x) + self._rate * rows.T.dot(rows))
