"""How a node of `admm-adaptive` learns the size and the shape of its links' penalties."""

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dgemv, dscal
from scipy.linalg.lapack import dgesv, dpotrf

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import Cholesky, pack, shifted, unpack

SHAPE_RATE, LEVEL_RATE, SOLE_LEVEL_RATE = 0.2, 0.08, 0.2
"""The most that one round can teach. The last is for a level with no matrix beside it."""
YOUTH = 300
"""Learning slows to a quarter after this many rounds of it, and its total is finite."""
WINDOW = 20
"""The turns over which the guard adds up residuals."""
MOVE_BIAS = 1.15
"""The weight of a midpoint's move against a force's. Above 1, it holds the level down."""
FIRMER = 0.4
"""What a new cost adds to a scalar penalty's level, so that `x` does not jump too far."""
LEAST_SHARE = 1e-10
"""No eigenvalue of an estimate, scaled to a diagonal of ones, falls far below this."""
FLATTEST = 1e-3
"""Nor does it fall below this share of the Hessian at the origin. A loss with no minimiser flattens
as `x` runs off, and a penalty that followed it would let `x` run ever faster."""
_MOST_LEAD = math.e**2

Residuals: TypeAlias = tuple[Array, Array]
"""A link's gap, the difference of its ends' `x`, and its imbalance, the sum of their forces."""


class Shape:
    """A positive definite matrix, or a number that stands for a multiple of the identity."""

    unsaved = ("_inverse",)

    def __init__(self, matrix: Array | float) -> None:
        self.matrix: Any = matrix
        self.is_number = not isinstance(matrix, np.ndarray)

    def add_times(self, factor: float, vector: Array, to: Array) -> Array:
        """Add the factor times its product with the vector to `to`, in place, and return that."""
        if self.is_number:
            total: Array = daxpy(vector, to, len(to), factor * self.matrix)
        else:
            total = dgemv(factor, self.matrix.T, vector, 1.0, to, 0, 1, 0, 1, 0, True)
        return total

    def times(self, vector: Array) -> Array:
        product: Array = self.matrix * vector if self.is_number else self.matrix.dot(vector)
        return product

    def solve(self, vector: Array) -> Array:
        return vector / self.matrix if self.is_number else self._inverse.dot(vector)

    @cached_property
    def _inverse(self) -> Cholesky:
        return Cholesky(self.matrix)


class Estimate:
    """A node's view of the network's curvature. Changes to it pile up until `refresh`."""

    matrix: Array
    packed: Array
    """The upper triangle, which is what a neighbour gets."""

    def __init__(self, hessian: Array, sizes: Array, modulus: float, central: Array) -> None:
        self.matrix = self._hessian = hessian
        self.sizes = sizes
        """The node's own curvature along each feature, at the start."""
        self._floor, self._base = modulus + 1e-9 * sizes, FLATTEST * central
        self._met: list[tuple[float, Array]] = []
        self._stiffer: list[Array] = []
        self._softer: list[Array] = []
        self.refresh(hessian, 0.0)

    def learn(self, stiffer: Array, softer: Array) -> None:
        """Add one vector's outer product to the matrix, and the other's to its inverse."""
        self._stiffer.append(stiffer)
        self._softer.append(softer)

    def follow(self, packed: Array, weight: float) -> None:
        """Move this share of the way to a neighbour's estimate."""
        self._met.append((weight, packed))

    def halfway(self, packed: Array) -> Shape:
        return Shape(unpack(dscal(0.5, self.packed + packed)))

    def refresh(self, hessian: Array, share: float) -> None:
        """Take in what has piled up, and this share of the change in the node's own Hessian."""
        flat = dscal(share, (hessian - self._hessian).ravel())
        flat = daxpy(self.matrix.ravel(), flat, len(flat), 1 - sum([w for w, _ in self._met]))
        matrix = flat.reshape(hessian.shape)
        if self._met:
            theirs = np.zeros(len(self.packed))
            for weight, packed in self._met:
                theirs = daxpy(packed, theirs, len(theirs), weight)
            matrix += unpack(theirs)
        matrix = self._floored(matrix)
        if self._stiffer:
            stiffer, softer = np.array(self._stiffer), np.array(self._softer)
            matrix += stiffer.T.dot(stiffer)
            bent = softer.dot(matrix)
            matrix -= bent.T.dot(dgesv(shifted(bent.dot(softer.T), 1.0), bent)[2])
            matrix = self._floored(matrix)
        self._hessian, self._met, self._stiffer, self._softer = hessian, [], [], []
        self.packed = pack(matrix)
        self.matrix = unpack(self.packed)

    def _floored(self, matrix: Array) -> Array:
        """Raise eigenvalues that are well below the floor, whatever the features' units."""
        d, lowered = len(matrix), daxpy(self._base.ravel(), matrix.flatten(), matrix.size, -0.5)
        sizes = np.abs(matrix.diagonal()) + self._floor
        least = daxpy(sizes, self._floor.copy(), d, LEAST_SHARE)
        lowered = daxpy(least, lowered, d, -0.5, 0, 1, 0, d + 1)  # on the diagonal
        if not dpotrf(lowered.reshape(d, d).T, False, False, True)[1]:
            return matrix
        scale = np.outer(np.sqrt(sizes), np.sqrt(sizes))
        values, vectors = np.linalg.eigh(shifted(matrix - self._base, -least) / scale)
        return shifted((vectors * np.maximum(values, 0)) @ vectors.T * scale + self._base, least)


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
        self.young_at = 0.0
        """The turn at which the cost last changed."""
        self.wary = False
        """Whether it has heard of a missed message or a restart, here or at any other node."""
        self._age = 0.0
        self._climb = self._lowest = self._unevenness = 0.0
        self._sums = self._last_sums = 0.0, 0.0, 0.0

    @property
    def gain(self) -> float:
        return self.trust / (1 + self._age / YOUTH) ** 2

    def rejuvenate(self) -> None:
        """Learn at the full rate again, for a new cost. Its jump in the residuals is no trouble.

        The level that suited the last digits of the old problem is only half a guide to the new.
        """
        self.level = self._lowest = self.level / 2 + (0.0 if self.estimate else FIRMER)
        self.trust, self._age, self.young_at = 1.0, 0.0, self.turns
        self._sums = self._last_sums = 0.0, 0.0, 0.0

    def follow(self, level: float, weight: float) -> None:
        """Move towards a neighbour's level, when the round closes."""
        if self.wary and not self.estimate:
            # Or once learning has slowed, many light nodes would drag down the few that need more.
            weight *= self.gain
        self._climb += weight * (level - self.level)

    def watch(self, gap: float, imbalance: Array, before: Array, absence: float) -> None:
        """Note a link's squared gap, and its imbalances at two contacts `absence` turns apart."""
        self._unevenness += (min(abs(absence - 1), 1) - self._unevenness) / 10
        gaps, imbalances, echo = self._sums
        imbalances += ddot(imbalance, imbalance)
        self._sums = gaps + gap, imbalances, echo + ddot(imbalance, before)

    def weigh(
        self, latest: Residuals, earlier: Residuals, shape: Shape, scale: float, share: float
    ) -> None:
        """Learn from the sum of two contacts, in which the ringing of over-relaxation cancels.

        It overwrites the earlier residuals.
        """
        # Under far too stiff a penalty the two residuals keep a fixed ratio, which is larger when
        # contacts are uneven. The imbalance must count for more than that, or the level runs away.
        bias = min(0.7 + 0.6 * self._unevenness + 0.3 * (self.level - self._lowest), 1.6) / scale
        gap, push = daxpy(latest[0], earlier[0]), daxpy(latest[1], earlier[1])
        if shape.is_number:  # spare two long vectors
            primal, dual = ddot(gap, gap) * shape.matrix, ddot(push, push) / shape.matrix
            self._learn(primal, bias * bias * dual, share)
        else:
            strain, drift = shape.times(gap), dscal(bias, shape.solve(push))
            self._learn(ddot(gap, strain), bias * ddot(drift, push), share, strain, drift)

    def weigh_moves(self, moves: Array, shape: Shape, scale: float, share: float) -> None:
        """Learn from how far a link's force and its ends' midpoint have moved of late.

        Lost messages leave residuals even under far too stiff a penalty. In the moves they cancel.
        """
        strain, drift = moves[0] / scale, MOVE_BIAS * moves[1]
        primal, dual = ddot(strain, shape.solve(strain)), ddot(drift, shape.times(drift))
        self._learn(primal, dual, share, strain, drift)

    def _learn(self, primal: float, dual: float, share: float, *directions: Array) -> None:
        """`primal` is the case for a stiffer penalty, and `dual` the case for a softer one."""
        if not 1e-290 < primal + dual < math.inf:
            return
        pace, self._age = share * self.gain, self._age + share
        lead = math.log(max(primal, dual / _MOST_LEAD) / max(dual, primal / _MOST_LEAD)) / 2
        self._climb += (LEVEL_RATE if self.estimate else SOLE_LEVEL_RATE) * pace * lead
        if self.estimate:
            root, (strain, drift) = math.sqrt(SHAPE_RATE * pace / (primal + dual)), directions
            self.estimate.learn(dscal(root, strain), dscal(root, drift))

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
        self._last_sums, self._sums = self._sums, (0.0, 0.0, 0.0)
