"""The oracle for a set known only by its projection: accelerated projected gradient descent."""

import math
from collections.abc import Callable

from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array

_STEPS = 50_000


def minimise(
    gradient: Callable[[Array], Array],
    project: Callable[[Array], Array],
    x: Array,
    modulus: float,
    eps: float,
) -> tuple[Array, bool]:
    """Return the minimiser of a strongly convex function, and whether it was reached.

    `eps` is the gradient's relative round-off.

    The step follows the curvature seen between gradients, and the momentum restarts whenever it
    points uphill. Function values are never compared: they stop changing at half the digits.
    """
    x = ahead = project(x)
    slope, curvature = gradient(x), modulus
    shortest, shortest_at, run = math.inf, 0, 0
    floor = eps * dnrm2(x)  # Without it, a minimiser at exactly 0 would never seem close.
    for count in range(_STEPS):
        target = project(ahead - slope / curvature)
        step = target - ahead
        size = dnrm2(step)
        scale = dnrm2(target) + dnrm2(slope) / curvature + floor
        if size <= eps * scale:
            return target, True
        new_slope = gradient(target)
        if not (new_slope - slope).dot(step) <= curvature * size * size:
            curvature *= 2
            if curvature > 1e30 * modulus:
                return target * math.nan, False
            continue
        if size * curvature < shortest:
            shortest, shortest_at = size * curvature, count
        elif size < 4500 * eps * scale and count > 1.2 * shortest_at + 20:
            return target, True  # The user's functions have more round-off than one operation.
        run = 0 if step.dot(target - x) < 0 else run + 1
        ahead = target + run / (run + 3) * (target - x)
        x, slope = target, gradient(ahead) if run else new_slope
        curvature = max(0.95 * curvature, modulus)
    return x, False
