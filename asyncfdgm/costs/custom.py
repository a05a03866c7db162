"""A cost from the user's own functions."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.solvers import differences
from asyncfdgm.costs.solvers.work import VALUE, WORK, hessian_passes, metered

# Beyond this dimension, gradient steps are cheaper than a Hessian from differences.
_LARGEST_DIFFERENCED = 200


class Custom(Composite):
    """A differentiable function, defined for every x.

    Args:
        dimension: The number of entries of x.
        value: A function of x that returns the cost.
        gradient: A function of x that returns the gradient.
        modulus: The cost's strong-convexity modulus, or any lower bound on it. A convex cost needs
            one.
        hessian: A function of x that returns the Hessian, which makes solving faster.
        project: A function that returns the nearest point of a closed convex set, which confines x.
        convex: False for a cost such as a neural network's. See `docs/problems.md#not-convex`.
        samples: The number of its rows of data, for `batch_gradient`.
        batch_gradient: A function of x and of some rows' numbers that estimates the gradient. Its
            mean over random rows must be the gradient.
    """

    accuracy = 1e-14

    def __init__(
        self,
        dimension: int,
        value: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike],
        *,
        modulus: float | None = None,
        hessian: Callable[[Array], ArrayLike] | None = None,
        project: Callable[[Array], ArrayLike] | None = None,
        convex: bool = True,
        samples: int = 0,
        batch_gradient: Callable[[Array, Indices], ArrayLike] | None = None,
    ) -> None:
        d, self.convex = arguments.count("dimension", dimension), bool(convex)
        if (modulus is None) if convex else modulus:
            raise InputError("Give a modulus, which may be 0, or else convex=False and none.")
        if bool(samples) != (batch_gradient is not None):
            raise InputError("Give samples and batch_gradient together, or neither.")
        super().__init__(d, arguments.nonnegative("modulus", modulus or 0), 0.0, None)
        self.samples, self._batch = samples and arguments.count("samples", samples), batch_gradient
        self._value, self._gradient, self._hessian = value, gradient, hessian
        self.projection = project
        self.smooth = project is None
        self.has_hessian = self.smooth and (hessian is not None or d <= _LARGEST_DIFFERENCED)
        x = np.zeros(d) if project is None else _probe("project", project, np.zeros(d), (d,))
        _probe("value", value, x, ())
        _probe("gradient", gradient, x, (d,))
        if hessian is not None:
            _probe("hessian", hessian, x, (d, d))
        if batch_gradient is not None:
            _probe("batch_gradient", lambda x: batch_gradient(x, np.arange(samples)), x, (d,))
        if not convex:
            x = x + 0.1 * stream(0, "curvature").normal(size=d)  # 0 is often a saddle
            self.mean_curvature, self.has_hessian = self._largest_bend(x), False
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
        if not self.convex:
            low, high, slack = *sorted((low, high)), slack + abs(high - low)
        if after - before < low - slack or after - before > high + slack:
            warnings.warn(
                "gradient does not match value, or the cost needs convex=False: over a short step "
                f"the value changes by {after - before:.3g}, and the gradient says {low:.3g} to "
                f"{high:.3g}. A run would follow the gradient.",
                SettingsWarning,
                stacklevel=3,
            )

    def _largest_bend(self, x: Array) -> float | None:
        """Thrice the Hessian's largest eigenvalue in size, which allows for steeper places."""
        move, size, here = np.ones(len(x)) / len(x) ** 0.5, 0.0, self.smooth_gradient(x)
        for _ in range(8):
            move = (self.smooth_gradient(x + 1e-3 * move) - here) / 1e-3
            if not 0 < (size := float(np.linalg.norm(move))) < np.inf:
                return None
            move /= size
        return 3 * size

    def smooth_value(self, x: Array) -> float:
        return float(_call(self._value, x, 0, VALUE))

    def smooth_gradient(self, x: Array) -> Array:
        return _call(self._gradient, x, 1, 1.0)

    @metered
    def batch_gradient(self, x: Array, rows: Any) -> Array:
        return self.gradient(x) if self._batch is None else np.array(self._batch(x, rows), float)

    @metered
    def smooth_batch_gradient(self, x: Array, rows: Any) -> Array:
        return self.batch_gradient(x, rows)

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
