"""A convex quadratic plus an L1 term, minimised exactly under bounds and halfspaces.

All three are *rows*. Row i adds the largest value of z·(normal_i·x − offset_i) over forces z in
[least_i, most_i]: the range is [0, ∞) for an upper bound or a halfspace, (−∞, 0] for a lower bound
and [−l1, l1] for the kink of |x_j|. The solver is the dual active-set method of Goldfarb and
Idnani, extended to forces with two limits. It needs no feasible start, and the rows it holds stay
linearly independent, so redundant constraints do no harm.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtrs

from asyncfdgm.base.arrays import Array, Indices, Mask
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs.solvers.linear import EPS, Cholesky

TOUCHING = 1e-9
"""Sets that miss each other by less than this, relative to their size, count as touching."""

_PARALLEL = 1e-11
_BULK_PASSES = 10


class EmptyError(InputError):
    """No point meets all the constraints."""

    def __init__(
        self, message: str = "The constraints have no common point. Loosen or remove one."
    ) -> None:
        super().__init__(message)


class Rows(NamedTuple):
    """First the rows that concern one of the `axes`, then those with unit `normals`."""

    axes: Indices
    normals: Array
    offsets: Array
    least: Array
    most: Array

    def with_halfspaces(self, normals: Array, offsets: Array) -> "Rows":
        return Rows(
            self.axes,
            np.concatenate((self.normals, normals)),
            np.concatenate((self.offsets, offsets)),
            np.concatenate((self.least, np.zeros(len(offsets)))),
            np.concatenate((self.most, np.full(len(offsets), math.inf))),
        )

    def gaps(self, x: Array) -> Array:
        return np.concatenate((x[self.axes], self.normals.dot(x))) - self.offsets

    def combine(self, forces: Array) -> Array:
        """Return the sum of force times normal."""
        split = len(self.axes)
        total: Array = forces[split:].dot(self.normals)
        total += np.bincount(self.axes, forces[:split], len(total))
        return total


class Face:
    """The points at which the held rows are tight, and the quadratic's curvature along them."""

    def __init__(self, hessian: Array, rows: Rows, held: Mask) -> None:
        split = len(rows.axes)
        self._rows = rows
        self._hessian = hessian
        self._pins = held[:split].nonzero()[0]
        self._planes = held[split:].nonzero()[0]
        self._pinned = rows.axes[self._pins]
        self.loose = np.ones(len(hessian), dtype=bool)
        self.loose[self._pinned] = False
        self._free = free = self.loose.nonzero()[0]
        reduced = hessian.take(free, 0).take(free, 1) if len(self._pins) else hessian
        self.tilted = planes = len(self._planes)
        if planes:
            self._normals = rows.normals.take(self._planes, 0)
            packed, scales, _, _ = dgeqrf(self._normals.take(free, 1).T)
            square = np.zeros((len(free), len(free)), order="F")
            square[:, :planes] = packed
            basis = dorgqr(square, scales)[0]
            self._triangle = packed[:planes]
            self._across, self._along = basis[:, :planes], basis[:, planes:]
            reduced = self._along.T.dot(reduced).dot(self._along)
        self._inverse = Cholesky(reduced) if len(reduced) else None

    def tangent(self, vector: Array) -> Array:
        """Return the part of `vector` along the face, in the face's own coordinates."""
        part = vector[self._free]
        return part.dot(self._along) if self.tilted else part

    def across(self, vector: Array) -> Array:
        """Return the rest of `vector`, likewise."""
        pinned = vector[self._pinned]
        return np.append(pinned, vector[self._free].dot(self._across)) if self.tilted else pinned

    def response(self, force: Array) -> Array:
        """Return how far this force moves the minimiser along the face."""
        move = np.zeros(len(force))
        if self._inverse is not None:
            part = self._inverse.dot(self.tangent(force))
            move[self._free] = self._along.dot(part) if self.tilted else part
        return move

    def compliance(self, forces: Array) -> Array:
        """Return how far each of these rows, as a force, moves the minimiser along each of them."""
        if self._inverse is None:
            return np.zeros((len(forces), len(forces)))
        parts = forces[:, self._free] @ self._along if self.tilted else forces[:, self._free]
        half = dtrtrs(self._inverse.upper, parts.T, trans=1)[0]
        return np.asarray(half.T @ half)

    def reactions(self, slope: Array) -> Array:
        """Return the held rows' forces that cancel a slope across the face, and 0 for the rest."""
        forces = np.zeros(len(self._rows.offsets))
        if self.tilted:
            part = dtrtrs(self._triangle, slope[self._free].dot(self._across))[0]
            forces[len(self._rows.axes) + self._planes] = -part
            slope = slope - part.dot(self._normals)
        forces[self._pins] = -slope[self._pinned]
        return forces

    def minimise(self, origin: Array, slope: Array) -> tuple[Array, Array]:
        """Return the minimiser and the reactions there, given the slope at `origin`."""
        rows = self._rows
        x = origin.copy()
        x[self._pinned] = rows.offsets[self._pins]
        if self.tilted:
            gaps = self._normals.dot(x) - rows.offsets[len(rows.axes) + self._planes]
            x[self._free] -= self._across.dot(dtrtrs(self._triangle, gaps, trans=1)[0])
        slope = slope + self._hessian.dot(x - origin)
        move = self.response(slope)
        return x - move, self.reactions(slope - self._hessian.dot(move))


def minimise(
    hessian: Array, slope: Array, origin: Array, rows: Rows, held: Mask, forces: Array
) -> tuple[Array, Face]:
    """Minimise the quadratic with this slope at `origin`, plus the rows.

    `held` and `forces` are a guess, and are updated in place. Rows not held have a force at one of
    its limits.
    """
    excused = np.zeros(len(held))  # The gap that is put down to round-off, row by row.
    for attempt in range(100 + 10 * len(origin) + min(len(held), 1000)):
        face = Face(hessian, rows, held)
        forces[held] = 0
        x, reactions = face.minimise(origin, slope + rows.combine(forces))
        wanted = forces + reactions
        np.minimum(np.maximum(wanted, rows.least), rows.most, out=forces)
        if np.count_nonzero(overloaded := forces != wanted):
            held[overloaded] = False
            continue
        gaps = rows.gaps(x)
        misses = np.abs(gaps)
        misses[held | (forces == np.where(gaps > 0, rows.most, rows.least))] = 0
        misses[misses <= excused] = 0
        size = dnrm2(x) + dnrm2(origin)
        wrong = (misses > 4 * EPS * size).nonzero()[0]
        if not len(wrong):
            break
        if attempt < _BULK_PASSES and not face.tilted and _pin_all(wrong, rows, face, held):
            continue
        row = int(misses.argmax())
        before = held.copy(), forces.copy()
        if not _enforce(row, gaps[row], hessian, rows, face, held, forces):
            if misses[row] > TOUCHING * size:
                raise EmptyError
            held[:], forces[:] = before
            excused[row] = TOUCHING * size
        elif misses[row] < 1e3 * EPS * size:
            # Round-off may release this row again, and two such rows could take turns for ever.
            excused[row] = 1e3 * EPS * size
    return x, face


def _pin_all(wrong: Indices, rows: Rows, face: Face, held: Mask) -> bool:
    """Hold one wrong row on every loose axis. This usually saves passes, but may cycle."""
    pins = wrong[wrong < len(rows.axes)]
    pins = pins[face.loose[rows.axes[pins]]]
    held[pins[np.unique(rows.axes[pins], return_index=True)[1]]] = True
    return len(pins) > 0


def _enforce(
    row: int, gap: float, hessian: Array, rows: Rows, face: Face, held: Mask, forces: Array
) -> bool:
    """Raise a row's force until its gap closes or the force reaches its limit.

    Held rows whose forces reach a limit on the way are released. Return False if no force helps.
    """
    unit = np.zeros(len(held))
    unit[row] = math.copysign(1, gap)
    normal = rows.combine(unit)
    gap = abs(gap)
    while True:
        tangent = face.tangent(normal)
        movable = tangent.dot(tangent) > _PARALLEL**2
        move = face.response(normal) if movable else np.zeros(len(normal))
        rates = face.reactions(normal - hessian.dot(move)) + unit
        changing = (np.abs(rates) > (0 if movable else _PARALLEL)).nonzero()[0]
        limits = np.where(rates > 0, rows.most, rows.least)
        room = (limits[changing] - forces[changing]) / rates[changing]
        first, length = changing[room.argmin()], room.min()
        closing = normal.dot(move)
        if closing > 0 and gap <= closing * length:
            held[row] = True
            return True
        if not length < math.inf:
            return False
        forces[changing] += length * rates[changing]
        forces[first] = limits[first]
        if first == row:
            return True
        gap -= closing * length
        held[first] = False
        face = Face(hessian, rows, held)
