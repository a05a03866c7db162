"""How a node of `admm-adaptive` learns the size and the shape of its links' penalties."""

import math
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import ddot
from scipy.linalg.lapack import dpotrf, dpotrs

from asyncfdgm.arrays import Array

SHAPE_RATE, LEVEL_RATE, SOLE_LEVEL_RATE = 0.2, 0.08, 0.2
"""The most that one round can teach. The last is for a level with no matrix beside it."""
YOUTH = 300
"""Learning slows to a quarter after this many rounds of it, and its total is finite."""
WINDOW = 20
"""The turns over which the guard adds up residuals."""
MOVE_BIAS = 1.15
"""The weight of a midpoint's move against a force's. Above 1, it holds the level down."""
LEAST_SHARE = 1e-10
"""No eigenvalue of an estimate, scaled to a diagonal of ones, falls far below this."""

Residuals: TypeAlias = tuple[Array, Array]
"""A link's gap, half the difference of its ends' `x`, and imbalance, the mean of their forces."""


class Shape:
    """A positive definite matrix, or a number that stands for a multiple of the identity."""

    unsaved = ("_factor",)

    def __init__(self, matrix: Array | float) -> None:
        self.matrix = matrix

    def times(self, vector: Array) -> Array:
        matrix = self.matrix
        product: Array = matrix.dot(vector) if isinstance(matrix, np.ndarray) else matrix * vector
        return product

    def solve(self, vector: Array) -> Array:
        if not isinstance(self.matrix, np.ndarray):
            return vector / self.matrix
        solution: Array = dpotrs(self._factor, vector)[0]
        return solution

    @cached_property
    def _factor(self) -> Any:
        return dpotrf(np.transpose(self.matrix), clean=False)[0]


class Estimate:
    """A node's view of the network's curvature. Changes to it pile up until `refresh`."""

    matrix: Array
    packed: Array
    """The upper triangle, which is what a neighbour gets."""

    def __init__(self, hessian: Array, sizes: Array, modulus: float) -> None:
        self.matrix = self._hessian = hessian
        self.sizes = sizes
        """The node's own curvature along each feature, at the start."""
        self._floor = modulus + 1e-9 * sizes
        self._change: Array | float = 0.0
        self._lessons: list[tuple[Array, Array]] = []
        self.refresh(hessian, 0.0)

    def learn(self, stiffer: Array, softer: Array) -> None:
        """Add one vector's outer product to the matrix, and the other's to its inverse."""
        self._lessons.append((stiffer, softer))

    def meet(self, packed: Array, weight: float) -> Shape:
        """Move towards a neighbour's estimate. Return the point halfway between the two."""
        theirs = unpack(packed)
        self._change = self._change + weight * (theirs - self.matrix)
        return Shape((self.matrix + theirs) / 2)

    def refresh(self, hessian: Array, share: float) -> None:
        """Take in what has piled up, and this share of the change in the node's own Hessian."""
        matrix = self._floored(self.matrix + self._change + share * (hessian - self._hessian))
        if self._lessons:
            stiffer, softer = np.transpose(self._lessons, (1, 0, 2))
            matrix = matrix + stiffer.T @ stiffer
            bent = softer @ matrix
            matrix -= bent.T @ np.linalg.solve(np.eye(len(bent)) + bent @ softer.T, bent)
            matrix = self._floored(matrix)
        self._hessian, self._change, self._lessons = hessian, 0.0, []
        upper, places = _places(len(matrix))
        self.packed = matrix.take(upper)
        self.matrix = self.packed.take(places)

    def _floored(self, matrix: Array) -> Array:
        """Raise eigenvalues that are well below the floor, whatever the features' units."""
        sizes = np.abs(matrix.diagonal()) + self._floor
        least = np.diag(self._floor + LEAST_SHARE * sizes)
        if not dpotrf((matrix - least / 2).T, clean=False, overwrite_a=True)[1]:
            return matrix
        scale = np.outer(np.sqrt(sizes), np.sqrt(sizes))
        values, vectors = np.linalg.eigh((matrix - least) / scale)
        floored: Array = (vectors * np.maximum(values, 0)) @ vectors.T * scale + least
        return floored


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


class Learner:
    """Stiffens where a link's ends disagree, and softens where their forces do not cancel.

    Its clock counts turns. A turn is as many messages heard as the node has neighbours.
    """

    def __init__(self, estimate: Estimate | None) -> None:
        self.estimate = estimate
        self.level = 0.0
        """The logarithm of the penalties' size."""
        self.trust = 1.0
        self.turns = 0.0
        self.wary = False
        """Whether it has heard of a missed message or a restart, here or at any other node."""
        self._age = 0.0
        self._climb = self._lowest = self._unevenness = 0.0
        self._sums, self._last_sums = np.zeros((2, 3))

    @property
    def gain(self) -> float:
        return self.trust / (1 + self._age / YOUTH) ** 2

    def follow(self, level: float, weight: float) -> None:
        """Move towards a neighbour's level, when the round closes."""
        if self.wary and not self.estimate:
            # Or once learning has slowed, many light nodes would drag down the few that need more.
            weight *= self.gain
        self._climb += weight * (level - self.level)

    def watch(self, latest: Residuals, earlier: Residuals, absence: float) -> None:
        """Note a link's last two contacts, which were `absence` turns apart."""
        (gap, imbalance), before = latest, earlier[1]
        self._unevenness += (min(abs(absence - 1), 1) - self._unevenness) / 10
        self._sums += ddot(gap, gap), ddot(imbalance, imbalance), ddot(imbalance, before)

    def weigh(
        self, latest: Residuals, earlier: Residuals, shape: Shape, scale: float, share: float
    ) -> None:
        """Learn from the mean of two contacts, in which the ringing of over-relaxation cancels."""
        # Under far too stiff a penalty the two residuals keep a fixed ratio, which is larger when
        # contacts are uneven. The imbalance must count for more than that, or the level runs away.
        bias = min(0.7 + 0.6 * self._unevenness + 0.3 * (self.level - self._lowest), 1.6)
        gap, push = (latest[0] + earlier[0]) / 2, bias / scale / 2 * (latest[1] + earlier[1])
        strain, drift = shape.times(gap), shape.solve(push)
        self._learn(strain, ddot(gap, strain), drift, ddot(drift, push), share)

    def weigh_moves(self, moves: Array, shape: Shape, scale: float, share: float) -> None:
        """Learn from how far a link's force and its ends' midpoint have moved of late.

        Lost messages leave residuals even under far too stiff a penalty. In the moves they cancel.
        """
        strain, drift = moves[0] / scale, MOVE_BIAS * moves[1]
        primal, dual = ddot(strain, shape.solve(strain)), ddot(drift, shape.times(drift))
        self._learn(strain, primal, drift, dual, share)

    def _learn(self, strain: Array, primal: float, drift: Array, dual: float, share: float) -> None:
        """`primal` is the case for a stiffer penalty, and `dual` the case for a softer one."""
        if not 1e-290 < primal + dual < math.inf:
            return
        pace, self._age = share * self.gain, self._age + share
        lead = math.log(max(primal, dual / math.e**2) / max(dual, primal / math.e**2)) / 2
        self._climb += (LEVEL_RATE if self.estimate else SOLE_LEVEL_RATE) * pace * lead
        if self.estimate:
            root = math.sqrt(SHAPE_RATE * pace / (primal + dual))
            self.estimate.learn(root * strain, root * drift)

    def close(self, turns: float) -> None:
        """End a round, and with it perhaps a window."""
        self.level, self._climb = self.level + self._climb, 0.0
        self._lowest = min(self._lowest, self.level)
        if (self.turns + turns) // WINDOW > self.turns // WINDOW:
            self._guard()
        self.turns += turns

    def _guard(self) -> None:
        """Halve the trust if both residuals grew, or the forces swing to and fro and barely fade.

        One residual alone also grows while the level is on its way to a better value.
        """
        (gaps, imbalances, echo), (old_gaps, old_imbalances, _) = self._sums, self._last_sums
        margin = 10 if self.wary else 1  # chance losses alone make the sums vary
        growing = gaps > margin * old_gaps and imbalances > margin * old_imbalances
        ringing = echo < -imbalances / 2 and imbalances > old_imbalances / 4
        if old_imbalances and (growing or ringing):
            self.trust /= 2
        elif gaps < old_gaps / 100 and imbalances < old_imbalances / 100:
            self.trust = min(2 * self.trust, 1.0)
        self._last_sums, self._sums = self._sums, np.zeros(3)
