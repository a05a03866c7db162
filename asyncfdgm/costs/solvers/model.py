"""A convex quadratic minimised exactly under rows and any number of balls.

One ball, the *lead*, is enforced by adding pull/2·‖x − center‖² and searching for the pull that
brings x to its surface. On that surface every other ball is the same as a halfspace, bounded by the
plane through the two spheres' intersection, so the others become rows. A ball that the minimiser
violates must be tight once it is enforced, which makes it the next lead.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array, Mask
from asyncfdgm.costs.solvers import polyhedral
from asyncfdgm.costs.solvers.linear import EPS, shifted
from asyncfdgm.costs.solvers.polyhedral import TOUCHING, EmptyError, Face, Rows


class Active(NamedTuple):
    """What presses on a minimiser. `balls` starts with the lead; the rest have the last rows."""

    held: Mask
    forces: Array
    balls: tuple[int, ...] = ()
    pull: float = 0.0


class Model:
    """The part of a problem that is not smooth: rows, and balls with distinct centers."""

    def __init__(self, rows: Rows, centers: Array, radii: Array) -> None:
        self.rows = rows
        self._centers = centers
        self._radii = radii
        self._sizes = radii + np.linalg.norm(centers, axis=1)
        # Starting with every L1 kink held keeps the systems small when the answer is sparse.
        self.start = Active(np.isfinite(rows.most - rows.least), np.zeros(len(rows.offsets)))

    def minimise(
        self, hessian: Array, slope: Array, origin: Array, guess: Active
    ) -> tuple[Array, Active]:
        """Minimise the quadratic that has this slope at `origin`."""
        x, active, shares = self._with_lead(hessian, slope, origin, guess)
        if shares.sum() > active.pull:  # The guessed lead would have to push outwards.
            x, active, shares = self._with_lead(hessian, slope, origin, self._led(active, ()))
        for _ in range(2 * len(self._radii)):
            lead = self._next_lead(x, active.balls, shares)
            if lead is None:
                break
            balls = (lead, *(ball for ball in active.balls if ball != lead))
            x, active, shares = self._with_lead(hessian, slope, origin, self._led(active, balls))
        return x, active

    def _next_lead(self, x: Array, balls: tuple[int, ...], shares: Array) -> int | None:
        if len(balls) == len(self._radii) == 1:
            return None
        excess = np.linalg.norm(x - self._centers, axis=1) - self._radii - 8 * EPS * self._sizes
        outside = excess > 0
        excess[list(balls)] = 0
        if excess.max() > 0:
            return int(excess.argmax())
        # A small ball's plane is only as exact as the lead's surface, so let the small one lead.
        for ball, share in zip(balls[1:], shares, strict=True):
            if (share or outside[ball]) and 4 * self._radii[ball] < self._radii[balls[0]]:
                return ball
        return None

    def _led(self, active: Active, balls: tuple[int, ...]) -> Active:
        """Carry a guess over to other balls, whose planes all start released."""
        own, planes = len(self.rows.offsets), (0, len(balls[1:]))
        held, forces = np.pad(active.held[:own], planes), np.pad(active.forces[:own], planes)
        return Active(held, forces, balls, active.pull)

    def _with_lead(
        self, hessian: Array, slope: Array, origin: Array, guess: Active
    ) -> tuple[Array, Active, Array]:
        """Minimise under the guess's balls. Also return the shares of the pull that others bear."""
        rows, held, forces = self.rows, guess.held.copy(), guess.forces.copy()
        shares = np.zeros(0)
        if not guess.balls:
            x, _ = polyhedral.minimise(hessian, slope, origin, rows, held, forces)
            return x, Active(held, forces), shares
        lead, *others = guess.balls
        center, radius = self._centers[lead], float(self._radii[lead])
        if others:
            arms, radii = center - self._centers[others], self._radii[others]
            spans = np.linalg.norm(arms, axis=1)
            normals = arms / spans[:, None]
            heights = ((radii - spans) * (radii + spans) - radius**2) / (2 * spans)
            rows = rows.with_halfspaces(normals, normals.dot(center) + heights)
        x, pull = _on_ball(hessian, slope, origin, rows, held, forces, center, radius, guess.pull)
        if others:
            shares = forces[-len(others) :] / spans
        return x, Active(held, forces, guess.balls if pull or others else (), pull), shares


def _on_ball(
    hessian: Array,
    slope: Array,
    origin: Array,
    rows: Rows,
    held: Mask,
    forces: Array,
    center: Array,
    radius: float,
    pull: float,
) -> tuple[Array, float]:
    """Find the least pull that keeps the minimiser in the ball, by Newton's method in a bracket."""
    size = radius + dnrm2(center)
    offset = origin - center
    typical = dnrm2(slope) / radius + hessian.trace()
    if pull > 1e3 * typical:  # Left over from a far-off problem, and no guide to this one.
        pull = typical
    weak, strong = -1.0, math.inf  # Pulls known to be too weak and too strong.
    for _ in range(200):
        x, face = polyhedral.minimise(
            shifted(hessian, pull), slope + pull * offset, origin, rows, held, forces
        )
        excess = dnrm2(x - center) - radius
        if not abs(excess) > 2 * EPS * size or (excess < 0 and pull == 0):
            break
        if excess > 0:
            weak = pull
        else:
            strong = pull
        trial = max(pull + _pull_change(face, x - center, radius, excess), 0.0)
        if not weak < trial < strong:
            if abs(excess) < 1e3 * EPS * size:
                break
            if strong == math.inf:
                trial = max(10 * pull, typical)
            else:
                trial = math.sqrt(weak * strong) if weak > 0 else strong / 100
        if trial > 1e40 * typical:
            if excess > TOUCHING * size:
                raise EmptyError
            break
        if not weak < trial < strong:
            break
        pull = trial
    if excess > 1e3 * EPS * size and strong < math.inf:  # Noise closed the bracket.
        x = center + (x - center) * (radius / (radius + excess))
    return x, pull


def _pull_change(face: Face, arm: Array, radius: float, excess: float) -> float:
    """Return Newton's step for 1/distance, which is nearly linear in the pull.

    Only the part of the arm along the face can change, so distances are measured within the face.
    """
    tangent = face.tangent(arm)
    length = tangent.dot(tangent)
    surplus = excess * (2 * radius + excess)
    if dnrm2(arm) > 2 * radius:  # From afar, the difference of squares would lose every digit.
        across = face.across(arm)
        target = radius**2 - across.dot(across)
    else:
        target = length - surplus
    give = arm.dot(face.response(arm))
    if target <= 0 or give <= 0:
        return math.copysign(math.inf, excess)
    return float(surplus / (target + math.sqrt(target * length)) * length / give)
