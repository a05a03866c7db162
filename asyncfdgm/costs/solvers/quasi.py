"""The oracle for a smooth cost with many features: L-BFGS around an earlier inverse Hessian.

Here a new inverse costs many gradients. The secant pairs of one call make up for an old one, and
it is replaced once the extra steps have cost as much as a new one would.
"""

import math
from typing import NamedTuple

from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.chord import Trail
from asyncfdgm.costs.solvers.linear import DIGITS, Inverse
from asyncfdgm.costs.solvers.newton import settled
from asyncfdgm.costs.solvers.objective import Smooth

_STEPS = 400
_MEMORY = 12
_FREE_STEPS = 3
"""Even a new inverse takes this many."""


class _Pair(NamedTuple):
    move: Array
    change: Array
    bend: float


def minimise(
    f: Smooth, w: Array, ridge: float, x: Array, trail: Trail | None, share: float = 0.0
) -> tuple[Array, Trail] | None:
    """Descend from x, which `trail` may have reached, or give up.

    With `share`, stop once the steps are that share of the way come, and not at round-off.
    """

    def residual_at(x: Array) -> Array:
        residual: Array = daxpy(w, f.smooth_gradient(x), len(x), -1.0)
        return daxpy(x, residual, len(x), ridge) if ridge else residual

    start, price, inverse, shift, spent = x, f.inverse_price, None, ridge, 0
    worn = trail and trail.spent > price > 0
    if trail and not worn and 0.5 < (f.modulus + trail.shift) / (f.modulus + ridge) < 2:
        inverse, shift, spent = trail.inverse, trail.shift, trail.spent
    known = trail.residual(x, w, ridge) if trail and not trail.pull else None
    residual = residual_at(x) if known is None else known
    pairs: list[_Pair] = []
    previous = shortest = math.inf
    age = idle = 0
    for count in range(_STEPS):
        if inverse is None or age > price:
            inverse, shift, pairs, age, spent = f.inverse_hessian(x, ridge), ridge, [], 0, 0
        step = _direction(inverse, pairs, residual)
        size, scale, fall = dnrm2(step), dnrm2(x), ddot(step, residual)
        if not math.isfinite(fall):
            return None
        idle = 0 if size < shortest / 2 else idle + 1
        shortest = min(size, shortest)
        # Round-off shows as tiny steps that have stopped shrinking.
        done = idle > 3 and size <= 1e6 * f.precision * (scale + dnrm2(start))
        done = done or settled(size, previous, scale, f.precision, 1e-8, DIGITS)
        if (count or known is None) and (done or (share and size <= share * dnrm2(x - start))):
            x, spent = x - step, spent + max(age - _FREE_STEPS, 0)
            if spent > price > 0 and not share:  # here, so that all trials from this x gain by it
                inverse, shift, spent = f.inverse_hessian(x, ridge), ridge, 0
            return x, Trail(w.copy(), ridge, 0.0, inverse, shift, spent)
        length, low, high = 1.0, (0.0, fall), None
        for _ in range(60):  # until the slope along the step has nearly vanished
            point = x - step if length == 1 else x - length * step
            after = residual_at(point)
            left = ddot(step, after)
            if (left >= -0.3 * fall and (not high or left <= 0.3 * fall)) or size <= 1e-9 * scale:
                break
            low, high = ((length, left), high) if left > 0 else (low, (length, left))
            assert high is not None
            guess = low[1] / (low[1] - high[1]) if math.isfinite(high[1]) else 0.0
            length = low[0] + (high[0] - low[0]) * min(max(guess, 0.1), 0.7)
            age += 1
        else:
            return None
        if (bend := length * (fall - left)) > 0 and price:
            pairs = [*pairs[1 - _MEMORY :], _Pair(point - x, after - residual, bend)]
        x, residual, age = point, after, age + 1
        previous = size if length == 1 else math.inf
    return None


def _direction(inverse: Inverse, pairs: list[_Pair], residual: Array) -> Array:
    """The two loops of L-BFGS."""
    size, shares = len(residual), []
    step = residual.copy() if pairs else residual
    for move, change, bend in reversed(pairs):
        shares.append(ddot(move, step) / bend)
        step = daxpy(change, step, size, -shares[-1])
    step = inverse.dot(step)
    for move, change, bend in pairs:
        step = daxpy(move, step, size, shares.pop() - ddot(change, step) / bend)
    return step
