"""Hessians too large to write down, which are known by their products and their structure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.costs.solvers.designs import Design
from asyncfdgm.costs.solvers.linear import SMALL, Cholesky, Inverse, invert, shifted
from asyncfdgm.costs.solvers.work import WORK, hessian_passes

_MOST_PRODUCTS = 1000


class Curvature(ABC):
    """A positive semidefinite matrix: a cost's Hessian, less its modulus times the identity."""

    @abstractmethod
    def dot(self, vector: Array, /) -> Array: ...

    @abstractmethod
    def diagonal(self) -> Array: ...

    def within(self, free: Indices, dimension: int) -> "Curvature":
        """Return its rows and columns of these indices."""
        return _Part(self, free, dimension)

    def inverse(self, shift: float) -> Inverse:
        """Return the inverse of it plus shift·I."""
        return ConjugateGradients(self, shift)

    def guess(self, shift: float) -> Callable[[Array], Array]:
        """Return a cheap stand-in for `inverse`, to precondition with."""
        diagonal = self.diagonal() + shift
        return lambda vector: vector / diagonal


class Written(Curvature):
    """One that is written down after all."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def dot(self, vector: Array, /) -> Array:
        return self._matrix @ vector

    def diagonal(self) -> Array:
        return self._matrix.diagonal()

    def within(self, free: Indices, dimension: int) -> Curvature:
        return Written(self._matrix[np.ix_(free, free)])

    def inverse(self, shift: float) -> Inverse:
        return invert(shifted(self._matrix, shift))


class Gram(Curvature):
    """Aᵀ·diag(weights)·A. A product takes `passes`."""

    def __init__(self, design: Design, weights: Array, passes: float = 1.0) -> None:
        self._design, self._weights, self._passes = design, weights, passes

    def dot(self, vector: Array, /) -> Array:
        WORK.get().passes += self._passes
        return self._design.back(self._weights * self._design.dot(vector))

    def diagonal(self) -> Array:
        return self._design.gram_diagonal(self._weights)

    def within(self, free: Indices, dimension: int) -> Curvature:
        part = self._design.narrowed(free)
        return Gram(
            part, self._weights, math.ceil(4 * part.stored / (self._design.stored or 1)) / 4
        )

    def inverse(self, shift: float) -> Inverse:
        """Factor the smaller of features × features and rows × rows, if that is not too large."""
        design, (count, d) = self._design, self._design.shape
        if d > SMALL and not is_worth_factoring(design):
            return ConjugateGradients(self, shift)
        if d > max(SMALL, count) and (d > 2000 or self.is_outweighed_by(shift)):
            return Woodbury(design, self._weights, shift, self._passes)
        WORK.get().passes += self._passes * hessian_passes(design.stored / count)
        return invert(shifted(design.gram(self._weights), shift))

    def is_outweighed_by(self, shift: float) -> bool:
        """Whether the shift keeps its digits in the space of the rows, where terms cancel."""
        return bool(shift > 1e-10 * self._weights.dot(self._design.lengths))


class Summed(Curvature):
    def __init__(self, parts: Sequence[Curvature]) -> None:
        self._parts = parts

    def dot(self, vector: Array, /) -> Array:
        return np.asarray(sum(part.dot(vector) for part in self._parts))

    def diagonal(self) -> Array:
        return np.asarray(sum(part.diagonal() for part in self._parts))

    def within(self, free: Indices, dimension: int) -> Curvature:
        parts = [part.within(free, dimension) for part in self._parts]
        if len(free) > 400:
            return Summed(parts)
        return Written(np.array([*map(Summed(parts).dot, np.eye(len(free)))]))


class _Part(Curvature):
    def __init__(self, whole: Curvature, free: Indices, dimension: int) -> None:
        self._whole, self._free, self._dimension = whole, free, dimension

    def dot(self, vector: Array, /) -> Array:
        padded = np.zeros(self._dimension)
        padded[self._free] = vector
        return self._whole.dot(padded)[self._free]

    def diagonal(self) -> Array:
        return self._whole.diagonal()[self._free]


def is_worth_factoring(design: Design) -> bool:
    """It is not where even the smaller factor would dwarf the data."""
    side = min(design.shape)
    return bool(side <= 400 or side**2 <= 16 * (design.stored + design.shape[1]))


class Woodbury:
    """The inverse of shift·I + Aᵀ·diag(weights)·A, by a factor as large as A has rows."""

    def __init__(self, design: Design, weights: Array, shift: float, passes: float = 1.0) -> None:
        count = design.shape[0]
        WORK.get().passes += passes * hessian_passes(min(design.stored / count, count))
        self._design, self._passes, self.shift = design, passes, shift
        self.roots = np.sqrt(np.maximum(weights, 1e-100))  # `rowspace` divides by them
        scaled = design.kernel * self.roots
        scaled *= self.roots[:, None]
        scaled.ravel()[:: len(scaled) + 1] += shift
        self.factor = Cholesky(scaled)

    def dot(self, vector: Array, /) -> Array:
        WORK.get().passes += self._passes
        design, roots, scale = self._design, self.roots, 1 / self.shift
        shares = roots * self.factor.dot(roots * design.dot(vector))
        return design.combine(-scale, shares, scale, vector)


class ConjugateGradients:
    """An inverse that is applied by products with the matrix, to three digits unless told."""

    unsaved = ("_guess",)

    def __init__(self, matrix: Curvature, shift: float) -> None:
        self._matrix, self._shift = matrix, shift
        WORK.get().passes += 1.0  # for `_guess`, which a checkpoint would make count twice

    @cached_property
    def _guess(self) -> Callable[[Array], Array]:
        return self._matrix.guess(self._shift)

    def dot(self, vector: Array, /, leftover: float | None = None) -> Array:
        """`leftover` is the length of the residual that may remain."""
        size, residual = len(vector), vector.copy()
        leftover = 1e-3 * dnrm2(vector) if leftover is None else leftover
        solution, direction, before = np.zeros(size), np.zeros(size), 1.0
        for _ in range(_MOST_PRODUCTS):
            if not dnrm2(residual) > leftover:
                break
            guessed = self._guess(residual)
            fall = ddot(guessed, residual)
            direction, before = daxpy(direction, guessed, size, fall / before), fall
            product = daxpy(direction, self._matrix.dot(direction), size, self._shift)
            if not (bend := ddot(direction, product)) > 0 or not fall > 0:
                break
            solution = daxpy(direction, solution, size, fall / bend)
            residual = daxpy(product, residual, size, -fall / bend)
        return solution
