"""What a gradient function alone tells of its Hessian and of its own round-off."""

import math
from collections.abc import Callable

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs.solvers.linear import EPS, SINGLE, shifted

Gradient = Callable[[Array], Array]

_AGREEMENT = 0.2


def hessian(gradient: Gradient, x: Array, modulus: float) -> Array:
    here = gradient(x)
    columns = np.array([bend(gradient, x, here, axis) for axis in np.eye(len(x))])
    curved = columns.diagonal() > 0
    columns = np.where(np.outer(curved, curved), columns, modulus * np.eye(len(x)))
    matrix = shifted((columns + columns.T) / 2, -modulus)
    if not np.isfinite(matrix).all():
        return matrix
    # Round-off, or steps that straddle a kink, can leave it less convex than the function is.
    scale = np.sqrt(np.maximum(columns.diagonal(), max(modulus, 1e-300)))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    root = scale[:, None] * vectors * np.sqrt(np.abs(values))
    return shifted(root @ root.T, modulus)


def bend(gradient: Gradient, x: Array, here: Array, direction: Array) -> Array:
    """The Hessian times a unit vector, given the gradient `here` at x.

    The right step depends on the units, the precision and the distance from the origin. So it grows
    from far too short until two steps in a row agree, and stops once their agreement worsens.
    If no two agree, the function is flat here.
    """
    step = 1e-12 * (float(np.abs(x).dot(np.abs(direction))) or float(np.abs(x).max()) or 1e-12)
    best, least, before = np.zeros(len(x)), _AGREEMENT, 0.0
    for _ in range(24):
        column = (gradient(x + step * direction) - here) / step
        if not math.isfinite(curvature := float(column.dot(direction))):
            break
        doubt = abs(curvature - before) / curvature if curvature > 0 else math.inf
        if least < _AGREEMENT and doubt > least:
            break
        if doubt < least:
            best, least = column, doubt
        if least < 1e-5:
            break
        step, before = 100 * step, curvature
    return best


def precision(gradient: Gradient, x: Array) -> float:
    """The relative round-off of a gradient: that of single precision if any part uses that."""
    votes = 0
    for point in x + stream(0, "precision").normal(size=(3, len(x))):
        middle, move = gradient(point), 1e-6 * point
        rough = gradient(point + 2 * move) - 2 * gradient(point + move) + middle
        short = np.all(middle == middle.astype(np.float32)) and np.any(middle != np.float16(middle))
        votes += bool(short or np.abs(rough).max() > 3e-10 * np.abs(middle).max())
    return SINGLE if votes > 1 else EPS
