"""The oracle for a smooth loss with fewer rows than features, in the space of its rows.

With σ for the whole ridge, the minimiser is x = w/σ + Aᵀ·α, where σ·α cancels the loss's slopes at
the scores A·x. So the search is for α, by products with A·Aᵀ, and only its two ends touch a vector
as long as x.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.blas import dsymv

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers import quasi
from asyncfdgm.costs.solvers.chord import Trail
from asyncfdgm.costs.solvers.curvature import Gram, Woodbury
from asyncfdgm.costs.solvers.designs import Design
from asyncfdgm.costs.solvers.linear import EPS
from asyncfdgm.costs.solvers.work import WORK


class Scored(Protocol):
    """A weighted loss, by its derivatives in each row's score."""

    modulus: float

    def row_slopes(self, scores: Array) -> Array: ...

    def row_curvatures(self, scores: Array) -> Array: ...


def minimise(
    f: Scored, rows: Design, w: Array, ridge: float, x: Array, trail: Trail | None, share: float
) -> tuple[Array, Trail] | None:
    """Do what `quasi.minimise` does, or give up if the ridge is too small for this way."""
    space, scores, count = _Space(f, rows, f.modulus + ridge), rows.dot(x), rows.shape[0]
    if not Gram(rows, f.row_curvatures(scores)).is_outweighed_by(space.ridge):
        return None
    WORK.get().passes += 1.5  # with the last product
    old, spent = (trail.inverse, trail.spent) if trail else (None, 0)
    if (
        isinstance(old, Woodbury)
        and spent <= space.inverse_price
        and 0.5 < old.shift / space.ridge < 2
    ):
        inverse = _Inverse(space, old)
    else:
        inverse, spent = space.inverse_hessian(scores, 0.0), 0
    # Newton's step from x. Keeping α instead would move the scores by A·Δw/σ, which can be far.
    unloaded = rows.dot(w) / space.ridge
    start = -inverse.dot(f.row_slopes(scores) + inverse.weights * (unloaded - scores))
    start[:count] += unloaded
    begun = Trail(None, 0.0, 0.0, inverse, 0.0, spent)
    if (found := quasi.minimise(space, np.zeros(2 * count), 0.0, start, begun, share)) is None:
        return None
    point, last = found
    assert isinstance(last.inverse, _Inverse)
    x = rows.combine(1 / space.unit, point[count:], 1 / space.ridge, w)
    factor = last.inverse.woodbury
    return x, Trail(w.copy(), ridge, 0.0, factor, factor.shift - f.modulus, last.spent)


class _Space:
    """The cost as a function of the scores. A point is the scores, and then α as a passenger."""

    precision = EPS

    def __init__(self, f: Scored, rows: Design, ridge: float) -> None:
        self._f, self.rows, self._count = f, rows, rows.shape[0]
        self.modulus = self.ridge = ridge
        self.unit = float(rows.lengths.mean()) or 1.0
        """The factor that gives α the size of a score."""
        self.inverse_price = 3 + self._count / 16

    def smooth_gradient(self, x: Array) -> Array:
        gradient, count = np.zeros(len(x)), self._count
        gradient[:count] = self._f.row_slopes(x[:count]) + self.ridge / self.unit * x[count:]
        return gradient

    def inverse_hessian(self, x: Array, shift: float) -> "_Inverse":
        weights = self._f.row_curvatures(x[: self._count])
        return _Inverse(self, Woodbury(self.rows, weights, self.ridge))


class _Inverse:
    """A factor that was made for another ridge is exact for this one, with weights to match."""

    def __init__(self, space: _Space, woodbury: Woodbury) -> None:
        self._space, self.woodbury = space, woodbury
        self._scale = woodbury.shift / space.ridge

    @property
    def weights(self) -> Array:
        weights: Array = self.woodbury.roots**2 / self._scale
        return weights

    def dot(self, vector: Array, /) -> Array:
        WORK.get().passes += 1.0
        roots, space = self.woodbury.roots, self._space
        change = self._scale * roots * self.woodbury.factor.dot(vector[: len(roots)] / roots)
        return np.concatenate((dsymv(1.0, space.rows.kernel.T, change), space.unit * change))
