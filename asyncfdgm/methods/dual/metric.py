"""The proximal term's shape: the curvature around a node. See `docs/internals/methods.md`.

One number cannot suit both the stiff and the flat directions of a cost, but a matrix can.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import pack, shifted, unpack

OWN_SHARE = 0.25
"""The share of a new matrix that is the node's own Hessian. The rest is its neighbourhood's."""
SOONEST, LATEST, GROWTH = 3, 40, 16
"""The steps between two matrices are the steps so far over `GROWTH`, within these bounds."""
FIRST_RIDGE = 0.1
"""The share of its diagonal that the first matrix adds, where the node's own rows say nothing."""
LEAST_SHARE = 1e-9
"""The same for every matrix, against round-off."""
FLATTEST = 1e-4
"""With no modulus, each Hessian gains this share of the first matrix. A loss with no minimiser
flattens as `x` runs off, and a term that followed it would let `x` run ever faster."""


class Frame(NamedTuple):
    """Coordinates in which a matrix `rootᵀ·root` is the identity."""

    root: Array
    inverse: Array

    @classmethod
    def of(cls, matrix: Array) -> "Frame":
        """Only its upper triangle is read."""
        root = dpotrf(matrix)[0]
        return cls(root, dtrtri(root)[0])

    def of_x(self, rows: Array) -> Array:
        return rows @ self.root.T

    def of_w(self, rows: Array) -> Array:
        return rows @ self.inverse

    def back(self, w: Array) -> Array:
        return w @ self.root


class Metric:
    """A node's matrix, and the latest that it has of each neighbour's."""

    def __init__(self, hessian: Array, modulus: float) -> None:
        sizes = hessian.diagonal()
        sizes = np.where(sizes > 0, sizes, sizes.mean() or 1.0)
        self._heard: dict[str, tuple[Array, Array]] = {}
        self._set(shifted(hessian, FIRST_RIDGE * sizes))
        self._floor = 0.0 if modulus else FLATTEST * self.matrix
        self.rejuvenate()

    def rejuvenate(self) -> None:
        self._steps, self._due = 0, SOONEST

    def is_due(self) -> bool:
        """Count a step, and say whether to `renew` after it."""
        self._steps += 1
        return self._steps >= self._due

    def renew(self, hessian: Array) -> None:
        self._due = self._steps + min(max(self._steps // GROWTH, SOONEST), LATEST)
        around = sum((each for each, _ in self._heard.values()), self.matrix) / (
            1 + len(self._heard)
        )
        self._set(around + OWN_SHARE * (hessian + self._floor - around))

    def news(self, peer: str) -> Array | None:
        """The matrix to send, unless this neighbour has been `told`."""
        return None if peer in self.told else self._packed

    def hear(self, peer: str, packed: Array | None) -> None:
        if packed is not None:
            self._heard[peer] = _with_inverse(packed)
            self._links.pop(peer, None)

    def forget(self, peer: str) -> None:
        self._heard.pop(peer, None)
        self._links.pop(peer, None)
        self.told.discard(peer)

    def of_link(self, peer: str) -> Frame | None:
        """That of the ends' harmonic mean, in which the plain step is the longest that is safe."""
        if peer not in self._links and peer in self._heard:
            root, inverse = Frame.of((self._inverse + self._heard[peer][1]) / 2)
            self._links[peer] = Frame(inverse.T, root.T)
        return self._links.get(peer)

    def _set(self, matrix: Array) -> None:
        self._packed = pack(shifted(matrix, LEAST_SHARE * matrix.diagonal()))
        self.matrix, self._inverse = _with_inverse(self._packed)
        self.frame = Frame.of(self.matrix)
        self.told: set[str] = set()
        self._links: dict[str, Frame] = {}


def _with_inverse(packed: Array) -> tuple[Array, Array]:
    """Only the upper triangle of the inverse is filled."""
    matrix = unpack(packed)
    return matrix, dpotri(dpotrf(matrix)[0], overwrite_c=True)[0]
