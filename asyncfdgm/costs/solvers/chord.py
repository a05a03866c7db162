"""The oracle's fast path: Newton steps that reuse an earlier inverse Hessian.

It serves a smooth cost on which at most one ball presses, from a nearby answer. It has no line
search, and gives up as soon as its steps stop shrinking.
"""

import math
from typing import Protocol

import msgspec
from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import DIGITS, Inverse
from asyncfdgm.costs.solvers.newton import settled
from asyncfdgm.costs.solvers.objective import Objective
from asyncfdgm.costs.solvers.work import WORK

# A new inverse costs several steps, so it is due once that many extra steps have been spent.
_PATIENCE = 12
_STEPS = 30
_DRIFT = 0.05


class Sphere(Protocol):
    center: Array
    radius: float


class Trail(msgspec.Struct, frozen=True):
    """How an answer was reached. `inverse` is that of some nearby Hessian plus shift·I."""

    w: Array | None
    """None if x is no answer, but only a start."""
    ridge: float
    pull: float
    inverse: Inverse | None = None
    shift: float = 0.0
    spent: int = 0
    hessian: Array | None = None
    """After a matrix ridge, which seldom comes twice: a nearby Hessian, without it."""

    def residual(self, x: Array, w: Array, ridge: float) -> Array | None:
        """The answer x left next to no residual, so that in another problem needs no gradient."""
        if self.w is None:
            return None
        residual = self.w - w
        if ridge != self.ridge:
            residual += (ridge - self.ridge) * x
        return residual


def follow(
    f: Objective, ball: Sphere | None, w: Array, ridge: float, x: Array, trail: Trail
) -> tuple[Array, Trail] | None:
    """Move the answer x, reached by `trail`, to the answer for this w and ridge, or give up."""
    gradient, modulus, precision, d = f.smooth_gradient, f.modulus, f.precision, len(x)
    pull, inverse, shift, spent = trail.pull, trail.inverse, trail.shift, trail.spent
    pressing = ball if pull else None
    if (residual := trail.residual(x, w, ridge)) is None:
        return None
    arm = x - pressing.center if pressing else x
    previous, slow = math.inf, 0
    trusted, error = (1e-7, DIGITS) if WORK.get().slack else (1e-9, 1e-15)
    # An inverse made for a much larger shift gives tiny steps that would pass for convergence.
    stale = abs(ridge + pull - shift) > _DRIFT * (modulus + ridge + pull)
    for count in range(_STEPS):
        if inverse is None or stale or spent > _PATIENCE:
            shift, spent, stale = ridge + pull, 0, False
            inverse = f.inverse_hessian(x, shift)
        step = inverse.dot(residual)
        if pressing is not None:
            give = inverse.dot(arm)
            if not (softness := ddot(arm, give)) > 0:
                return None
            gap = (ddot(arm, arm) - pressing.radius**2) / 2
            change = max((gap - ddot(arm, step)) / softness, -pull)
            pull += change
            stale = abs(ridge + pull - shift) > _DRIFT * (modulus + ridge + pull)
            step = daxpy(give, step, d, change)
        x = x - step
        size = dnrm2(step)
        if count and not stale and settled(size, previous, dnrm2(x), precision, trusted, error):
            if pressing is not None or ball is None or dnrm2(x - ball.center) <= ball.radius:
                break
            pressing, size = ball, math.inf
        elif not size <= 0.1 * previous:
            slow += 1
            # Steps that grow, and are more than round-off, need a line search.
            if slow > 3 or not size <= max(previous, 1e-9 * dnrm2(x)):
                return None
            inverse = None
        elif count:
            spent += 1
        previous = size
        residual = gradient(x) - w
        if ridge:
            residual = daxpy(x, residual, d, ridge)
        if pressing is not None:
            arm = x - pressing.center
            residual = daxpy(arm, residual, d, pull)
    else:
        return None
    return x, Trail(w.copy(), ridge, pull, inverse, shift, spent)
