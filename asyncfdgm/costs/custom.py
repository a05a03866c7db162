"""A cost from the user's own functions."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.solvers import differences
from asyncfdgm.costs.solvers.work import VALUE, WORK, hessian_passes

# Beyond this dimension, gradient steps are cheaper than a Hessian from differences.
_LARGEST_DIFFERENCED = 200


class Custom(Composite):
    """A differentiable convex function, defined for every x.

    Args:
        dimension: The number of entries of x.
        value: A function of x that returns the cost.
        gradient: A function of x that returns the gradient.
        modulus: The cost's strong-convexity modulus, or any lower bound on it.
        hessian: A function of x that returns the Hessian, which makes solving faster.
        project: A function that returns the nearest point of a closed convex set, which confines x.
    """

    accuracy = 1e-14

    def __init__(
        self,
        dimension: int,
        value: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike],
        *,
        modulus: float,
        hessian: Callable[[Array], ArrayLike] | None = None,
        project: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        d = arguments.count("dimension", dimension)
        super().__init__(d, arguments.nonnegative("modulus", modulus), 0.0, None)
        self._value, self._gradient, self._hessian = value, gradient, hessian
        self.projection = project
        self.smooth = project is None
        self.has_hessian = self.smooth and (hessian is not None or d <= _LARGEST_DIFFERENCED)
        x = np.zeros(d) if project is None else _probe("project", project, np.zeros(d), (d,))
        _probe("value", value, x, ())
        _probe("gradient", gradient, x, (d,))
        if hessian is not None:
            _probe("hessian", hessian, x, (d, d))
        self._check_gradient(x)
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            self.precision = differences.precision(self.smooth_gradient, x)
        self.accuracy = max(self.accuracy, self.precision)

    def _check_gradient(self, x: Array) -> None:
        """Along any line, a convex function's rise lies between its slopes at the two ends."""
        move = 1e-3 * stream(0, "gradient check").normal(size=len(x))
        before, after = self.smooth_value(x), self.smooth_value(x + move)
        low, high = self.smooth_gradient(x) @ move, self.smooth_gradient(x + move) @ move
        slack = 1e-6 * (abs(before) + abs(after)) + 1e-3 * (abs(low) + abs(high))
        if after - before < low - slack or after - before > high + slack:
            warnings.warn(
                "gradient does not match value, or the function is not convex: over a short step "
                f"the value changes by {after - before:.3g}, and the gradient says {low:.3g} to "
                f"{high:.3g}. A run would follow the gradient.",
                SettingsWarning,
                stacklevel=3,
            )

    def smooth_value(self, x: Array) -> float:
        return float(_call(self._value, x, 0, VALUE))

    def smooth_gradient(self, x: Array) -> Array:
        return _call(self._gradient, x, 1, 1.0)

    def hessian(self, x: Array) -> Array:
        if self._hessian is not None:
            return _call(self._hessian, x, 2, hessian_passes(len(x)))
        return differences.hessian(self.smooth_gradient, x, self.modulus)

    @property
    def inverse_price(self) -> float:
        return super().inverse_price + (0 if self._hessian else 3 * self.dimension)

    def stiffness(self, x: Array, moves: Array) -> Array:
        if self._hessian is not None:
            return super().stiffness(x, moves)
        gradient, here = self.smooth_gradient, self.smooth_gradient(x)
        bends = np.zeros_like(moves)
        for column, move in enumerate(moves.T):
            if length := float(np.linalg.norm(move)):
                bends[:, column] = length * differences.bend(gradient, x, here, move / length)
        return bends

    def project(self, x: Array) -> Array:
        if self.projection is None:
            return x
        # The copy keeps x safe from a projection that works in place.
        nearest = np.array(self.projection(x.copy()), dtype=np.float64)
        return x if np.array_equal(nearest, x) else nearest

    def violation(self, x: Array) -> float:
        return Cost.violation(self, x)

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        if not self.has_hessian:
            return self._descend_by_gradients(w, near, ridge, self.precision)
        with np.errstate(all="ignore"):
            return super().tilted_minimiser(w, near, ridge)


def _call(function: Callable[[Array], ArrayLike], x: Array, ndim: int, passes: float) -> Array:
    """The function costs these passes, even if it calls a built-in cost that counts its own."""
    work = WORK.get()
    passes += work.passes
    try:
        return np.array(function(x), dtype=np.float64)
    except OverflowError:  # The math module raises on a trial point that is too far out.
        return np.full(x.shape * ndim, np.nan)
    finally:
        work.passes = passes


def _probe(name: str, function: Callable[[Array], Any], x: Array, shape: tuple[int, ...]) -> Array:
    """Call one of the user's functions once, so that a wrong shape is not broadcast in silence."""
    if not callable(function):
        raise InputError(f"{name} must be a function of x, not {function!r}.")
    result = arguments.array(f"{name}(x)", function(x.copy()), len(shape))
    if result.shape != shape:
        raise InputError(f"{name}(x) must have shape {shape}, but has shape {result.shape}.")
    return result
