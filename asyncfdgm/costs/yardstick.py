"""Distances from the optimum as shares of its size, in norms that no choice of units changes."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.cost import Cost

_LARGEST_MATRIX = 500


class Yardstick:
    """An optimum at 0 has no size. Its `reach` stands in: how far one node would pull x away."""

    def __init__(self, costs: Sequence[Cost], optimum: Array, bends: Array | None = None) -> None:
        """`bends` come with a minimiser that `nearest_minimiser` found, which is less exact."""
        self.optimum, self._bends = optimum, np.ones(len(optimum)) if bends is None else bends
        self._shaped = [cost for cost in costs if isinstance(cost, Composite)]
        self._modulus = sum(cost.modulus for cost in costs)
        self._zero = max(0.0 if bends is None else 1e-6, *(1e3 * cost.accuracy for cost in costs))
        pull = max((cost.gradient(optimum) for cost in costs), key=dnrm2)
        direction = pull / (dnrm2(pull) or 1.0)
        bend = sum(cost.stiffness(optimum, direction[:, None])[:, 0] for cost in self._shaped)
        curvature = float(np.sum(direction * bend)) + self._modulus
        self._reach = pull / curvature if curvature > 0 else 0 * pull

    def length_share(self, points: Array) -> float:
        """The largest distance of a row of `points`, in the plain norm."""
        return self._share(np.linalg.norm(self._moves(points), axis=0))

    def curved_share(self, points: Array) -> float:
        """The same in the predictions' norm or in the Hessian's, whichever is larger."""
        moves = self._moves(points)
        if len(moves) <= _LARGEST_MATRIX:
            bends = self._matrix @ moves
        else:
            bends = sum((cost.stiffness(self.optimum, moves) for cost in self._shaped), 0 * moves)
        fit, lengths = np.abs(np.sum(moves * bends, axis=0)), self._bends @ (moves * moves)
        # With no modulus, a move can change the cost and yet meet no curvature.
        whole = fit + self._modulus * lengths if self._modulus else lengths
        return max(self._share(np.sqrt(fit)), self._share(np.sqrt(whole)))

    @cached_property
    def _matrix(self) -> Array:
        identity = np.eye(len(self.optimum))
        return sum((cost.stiffness(self.optimum, identity) for cost in self._shaped), 0 * identity)

    def _moves(self, points: Array) -> Array:
        return np.vstack([self.optimum, self._reach, points - self.optimum]).T

    def _share(self, norms: Array) -> float:
        size, reach, farthest = float(norms[0]), float(norms[1]), float(norms[2:].max())
        size = size if size > self._zero * reach else reach
        if size:
            return farthest / size
        return math.nan if math.isnan(farthest) else 0.0  # nothing to compare with
