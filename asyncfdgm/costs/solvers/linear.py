"""Positive definite systems, solved straight through LAPACK: wrappers cost more than the work."""

import math
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from asyncfdgm.base.arrays import Array

EPS = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)

DIGITS = 1e-13
"""The accuracy of x where a step is dear. The last two digits would take one step in five."""

SMALL = 64
"""Up to this many features, a new inverse Hessian costs hardly more than a gradient."""
DENSE = 320
"""Up to this many, the general solver's matrices of features × features are cheap."""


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
        self.upper, failed = dpotrf(matrix) if len(matrix) <= SMALL else dpotrf(matrix.T, 0, 0)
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
        """Return the R for which the inverse is R·Rᵀ. It serves a small matrix only."""
        root: Array = dtrtri(self.upper)[0]
        return root


def invert(matrix: Array) -> Inverse:
    factor = Cholesky(matrix)
    if len(matrix) > SMALL:
        return factor
    root = factor.root()
    inverse: Array = root.dot(root.T)
    return inverse


def pack(matrix: Array) -> Array:
    """The upper triangle."""
    return matrix.take(_places(len(matrix))[0])


def unpack(packed: Array) -> Array:
    """The symmetric matrix with this upper triangle."""
    return packed.take(_places(math.isqrt(2 * len(packed)))[1])


@cache
def _places(d: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where a flat matrix has its upper triangle, and where that triangle has each entry."""
    rows, columns = np.triu_indices(d)
    places = np.empty((d, d), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * d + columns, places
