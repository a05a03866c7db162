"""The oracle for an L1 term and a box at any width: Newton's method on the entries that are free.

Each step minimises a quadratic model, with the L1 term and the box exact. Let H be the model's
curvature and σ its ridge. Given the force H·z of some move z, the model splits by entry, and has a
minimiser in closed form. The step is the z that equals that minimiser's move. It minimises the
model's dual, which is smooth and made of quadratic pieces, so Newton's method finds it in a few
solves on the free entries.

The pieces are small where σ is small against H. The model is then damped, until they are not.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.base.arrays import Array, Mask
from asyncfdgm.costs.solvers.curvature import ConjugateGradients, Curvature
from asyncfdgm.costs.solvers.linear import DIGITS, EPS
from asyncfdgm.costs.solvers.newton import settled, step_length
from asyncfdgm.costs.solvers.objective import GaveUp, Objective

_STEPS = 300
_SOLVES = 25
"""The most that one model may take. A model that took a fifth of them was easy."""
_SLACK = 1e-6
"""The share of a step by which a face may be wrong, as it is where an entry only just binds."""


class Curved(Objective, Protocol):
    def curvature(self, x: Array) -> Curvature: ...


class Kinks(NamedTuple):
    """The term l1·|x|, and bounds on the entries."""

    l1: Array
    """A weight for each entry."""
    bounds: tuple[Array, Array] | None

    def clip(self, x: Array) -> Array:
        if self.bounds is None:
            return x
        return np.minimum(np.maximum(x, self.bounds[0]), self.bounds[1])

    def shrink(self, point: Array, step: float) -> Array:
        """Minimise them plus ‖x − point‖²/(2·step)."""
        return self.clip(point - point.clip(-step * self.l1, step * self.l1))

    def hold(self, x: Array) -> Mask:
        """Return which entries sit on a kink or on a bound."""
        held: Mask = (x == 0) & (self.l1 > 0)
        return held if self.bounds is None else held | (x <= self.bounds[0]) | (x >= self.bounds[1])


def minimise(
    f: Curved, kinks: Kinks, w: Array, ridge: float, x: Array, share: float, *, cold: bool
) -> Array:
    """Descend from an x within the bounds, or raise `GaveUp`. `share` is as in `quasi.minimise`."""
    start, least, previous, shortest, idle = x, f.modulus + ridge, math.inf, math.inf, 0
    damping = float(f.curvature(x).diagonal().mean()) if cold else 0.0
    for _ in range(_STEPS):
        gradient = f.smooth_gradient(x)
        slope = gradient + ridge * x - w
        if not math.isfinite(ddot(slope, slope)):
            raise GaveUp("a gradient was not finite")
        # Curvature could only shorten this step, so it bounds the distance to the minimiser.
        distance = dnrm2(kinks.shrink(x - slope / least, 1 / least) - x)
        if distance <= max(DIGITS * dnrm2(x), share * dnrm2(x - start)):
            return x
        curvature = f.curvature(x)
        noise = f.precision * (np.abs(gradient) + np.abs(w))
        target, solves = _Model(curvature, least + damping, slope, x, kinks).minimise(dnrm2(noise))
        if target is None:
            damping = max(30 * (least + damping), 1e-4 * float(curvature.diagonal().mean()))
            continue
        step = target - x
        size, scale = dnrm2(step), dnrm2(target)
        bend = ddot(step, curvature.dot(step)) + (least + damping) * size * size
        idle, shortest = (0, size) if size < shortest / 2 else (idle + 1, shortest)
        # Round-off shows as tiny steps that have stopped shrinking, or explains this one.
        done = (idle > 2 and size <= 1e-9 * scale) or bend <= 2 * ddot(np.abs(step), noise)
        if not damping and (done or settled(size, previous, scale, f.precision, 1e-8, DIGITS)):
            return target
        length = 1.0 if done else step_length(f, ridge + damping, x, step, gradient, slope, bend)
        x, previous = (target, size) if length == 1 else (kinks.clip(x + length * step), math.inf)
        if damping:
            damping /= 100 if solves == 1 else 10 if solves <= _SOLVES / 5 else 3
            damping, previous, shortest = damping * (damping > least), math.inf, math.inf
    raise GaveUp("its steps did not settle")


class _Model(NamedTuple):
    """slope·z + z·(H + ridge·I)·z/2, plus the kinks at x + z."""

    H: Curvature
    ridge: float
    slope: Array
    x: Array
    kinks: Kinks

    def minimise(self, noise: float) -> tuple[Array | None, int]:
        """Return the minimiser x + z if it was found, and the solves that it took."""
        x, kinks = self.x, self.kinks
        point, pressure = x, self.slope  # x + z, and the slope plus H·z
        # The first guess is the face of x, less the entries that are pulled off it.
        face = np.where(kinks.hold(x), self._answer(pressure), x)
        for solves in range(1, _SOLVES + 1):
            held = kinks.hold(face)
            step = self._step_to(face, held, point, pressure)
            push = self.H.dot(step)
            reached, answer = np.where(held, face, point + step), self._answer(pressure + push)
            kept = kinks.clip(np.where((reached * face < 0) & (kinks.l1 > 0), 0.0, reached))
            moved = dnrm2(reached - x)
            force = dnrm2(pressure + push - self.slope) + self.ridge * moved
            if (
                dnrm2(kept - reached) <= _SLACK * moved + 4 * EPS * dnrm2(x)
                and self.ridge * dnrm2((answer - face) * held) <= _SLACK * force + 4 * noise
            ):
                return kept, solves
            length = 1.0 if solves == 1 else self._length(point, step, pressure, push)
            point, pressure = point + length * step, pressure + length * push
            face = answer if length == 1 else self._answer(pressure)
        return None, _SOLVES

    def _answer(self, pressure: Array) -> Array:
        return self.kinks.shrink(self.x - pressure / self.ridge, 1 / self.ridge)

    def _step_to(self, face: Array, held: Mask, point: Array, pressure: Array) -> Array:
        """From `point` to the minimiser with the held entries, and the signs, of `face`."""
        step, free = (face - point) * held, np.flatnonzero(~held)
        if not len(free):
            return step
        pull = pressure[free] + self.ridge * (point - self.x)[free]
        pull += self.kinks.l1[free] * np.sign(face[free])
        # What a solve leaves over, divided by the ridge, is the next answer's distance.
        leftover = 1e-3 * (dnrm2(pull) + self.ridge * dnrm2(step))
        if step.any():
            pull += self.H.dot(step)[free]
        part = self.H if len(free) == len(step) else self.H.within(free, len(step))
        if isinstance(inverse := part.inverse(self.ridge), ConjugateGradients):
            step[free] = -inverse.dot(pull, max(leftover, 1e-10 * dnrm2(pull)))
        else:
            step[free] = -inverse.dot(pull)
        return step

    def _length(self, point: Array, step: Array, pressure: Array, push: Array) -> float:
        """Go to the dual's least value along the step."""
        from scipy.optimize import brentq  # slow to import

        here, along = ddot(push, point), ddot(push, step)

        def slope(length: float) -> float:
            return float(here + length * along - ddot(push, self._answer(pressure + length * push)))

        if not slope(1.0) > 0 > slope(0.0):
            return 1.0
        return float(brentq(slope, 0.0, 1.0, xtol=1e-15, rtol=0.01, disp=False))
