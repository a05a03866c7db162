"""Positive definite systems, solved straight through LAPACK: wrappers cost more than the work."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri
from scipy.sparse.linalg import LinearOperator, cg

from asyncfdgm.arrays import Array
from asyncfdgm.problems.solvers.work import WORK

EPS = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)

SMALL = 64
"""Up to this many features, a new inverse Hessian costs hardly more than a gradient."""


class Inverse(Protocol):
    """The inverse of a matrix, as an array or in some cheaper form."""

    def dot(self, vector: Array, /) -> Array: ...


def shifted(matrix: Array, shift: float | Array) -> Array:
    """Return a copy with `shift` added to the diagonal."""
    result = matrix.copy()
    diagonal = result.ravel()[:: len(result) + 1]
    diagonal += shift
    return result


def is_definite(matrix: Array) -> bool:
    return not dpotrf(matrix.T, clean=False)[1]


class Cholesky:
    """The inverse of a positive definite matrix, held as a triangular factor."""

    def __init__(self, matrix: Array) -> None:
        # A large symmetric matrix is its own transpose, which LAPACK need not rearrange.
        self.upper, failed = dpotrf(matrix if len(matrix) <= SMALL else matrix.T)
        # Round-off can hide the smallest eigenvalues. Lifting them only slows Newton's method.
        lift = EPS
        while failed and lift < 1e3:
            lift *= 10
            diagonal = np.abs(matrix.diagonal())
            self.upper, failed = dpotrf(shifted(matrix, lift * (diagonal + lift * diagonal.max())))

    def dot(self, vector: Array, /) -> Array:
        upper = self.upper
        if len(upper) <= SMALL:
            solution: Array = dpotrs(upper, vector)[0]
        else:  # LAPACK's routine is meant for many vectors, and takes three times as long on one
            solution = dtrsv(upper, dtrsv(upper, vector, trans=1), overwrite_x=True)
        return solution

    def root(self) -> Array:
        """Return the R for which the inverse is R·Rᵀ."""
        root: Array = dtrtri(self.upper)[0]
        return root


class Woodbury:
    """The inverse of shift·I + Aᵀ·diag(weights)·A, by a factor as large as A has rows."""

    def __init__(self, design: Any, weights: Array, shift: float) -> None:
        self._design, self._roots, self._shift = design, np.sqrt(weights), shift
        self._factor = Cholesky(shifted(self._roots[:, None] * design.kernel * self._roots, shift))

    def dot(self, vector: Array, /) -> Array:
        WORK.get().passes += 1.0
        design, roots, scale = self._design, self._roots, 1 / self._shift
        shares = roots * self._factor.dot(roots * design.dot(vector))
        solution: Array = design.combine(-scale, shares, scale, vector)
        return solution


class ConjugateGradients:
    """An inverse, to three digits, of shift·I plus a Hessian that is known by its products."""

    unsaved = ("_cache",)

    def __init__(self, cost: Any, x: Array, shift: float) -> None:
        self._cost, self._x, self._shift = cost, x.copy(), shift
        WORK.get().passes += 1.0  # for `_cache`, which a checkpoint would make count twice

    @cached_property
    def _cache(self) -> tuple[Callable[[Array], Array], Array]:
        product, diagonal = self._cost.curvature(self._x)
        return product, diagonal + self._shift

    def dot(self, vector: Array, /) -> Array:
        shape, (product, diagonal), shift = (len(vector), len(vector)), self._cache, self._shift

        def times(vector: Array) -> Array:
            WORK.get().passes += 1.0
            return product(vector) + shift * vector

        matrix = LinearOperator(shape, times, dtype=np.float64)
        jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=np.float64)
        solution: Array = cg(matrix, vector, rtol=1e-3, maxiter=1000, M=jacobi)[0]
        return solution


def invert(matrix: Array) -> Inverse:
    factor = Cholesky(matrix)
    if len(matrix) > SMALL:
        return factor
    root = factor.root()
    inverse: Array = root.dot(root.T)
    return inverse
