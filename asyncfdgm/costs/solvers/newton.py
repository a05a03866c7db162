"""The general oracle: Newton's method, with the L1 term and the constraints exact in every step."""

import math

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import EPS, shifted
from asyncfdgm.costs.solvers.model import Active, Model
from asyncfdgm.costs.solvers.objective import Objective

_STEPS = 1000
_PATIENCE = 6


def settled(
    size: float,
    previous: float,
    scale: float,
    precision: float,
    trusted: float = 1e-9,
    error: float = 1e-15,
) -> bool:
    """Whether a step of this size, after the `previous` one, leaves only round-off to correct.

    The next step would be about size·(size/previous), and may be `error` of the scale. Only steps
    below `trusted` of the scale are believed to say so.
    """
    if size <= 1e-14 * scale or size <= 4 * precision * scale:
        return True
    small = size <= trusted * scale and previous <= scale / 2
    return small and size * size <= error * scale * previous


def minimise(
    f: Objective, model: Model, w: Array, ridge: float, x: Array, active: Active
) -> tuple[Array, Active, bool]:
    """Descend from a feasible x. Return the last point, what presses on it, and if it settled."""
    previous = shortest = lowest = math.inf
    idle = 0
    for _ in range(_STEPS):
        gradient = f.smooth_gradient(x)
        slope = gradient + ridge * x - w
        hessian = shifted(f.hessian(x), ridge)
        if not math.isfinite(slope.sum() + hessian.sum()):
            return x * math.nan, active, False
        target, active = model.minimise(hessian, slope, x, active)
        step = target - x
        size = dnrm2(step)
        if settled(size, previous, dnrm2(target), f.precision):
            return target, active, True
        bend = step.dot(hessian.dot(step))
        if bend < 0 and bend < -1e-6 * np.abs(step).dot(np.abs(hessian).dot(np.abs(step))):
            return x, active, False  # The function is not convex.
        if bend <= 2 * f.precision * np.abs(step).dot(np.abs(gradient) + np.abs(w)):
            return target, active, True  # Round-off in the slope alone would explain this step.
        length = step_length(f, ridge, x, step, gradient, slope, bend)
        x, previous = (target, size) if length == 1 else (x + length * step, math.inf)
        # Otherwise round-off shows as steps that neither shrink nor lower the objective.
        if size > shortest / 2:
            objective = f.value(x) + (ridge / 2 * x - w).dot(x)
            idle = 0 if objective < lowest else idle + 1
            lowest = min(lowest, objective)
            if idle == _PATIENCE:
                return x, active, True
        else:
            shortest, idle = size, 0
    return x, active, False


def step_length(
    f: Objective,
    ridge: float,
    x: Array,
    step: Array,
    gradient: Array,
    slope: Array,
    bend: float,
) -> float:
    """Search along the step by slopes, which stay accurate long after values stop changing."""
    stiffness = ridge * step.dot(step)
    initial = slope.dot(step)

    def slope_at(length: float) -> float:
        point = x + length * step
        start = initial + (f.l1 * np.sign(point)).dot(step) if f.kinked else initial
        # The step minimises the model, so `start` is at most −bend but for round-off.
        rise = (f.smooth_gradient(point) - gradient).dot(step) + length * stiffness
        return float(min(start, -bend) + rise)

    end = slope_at(1.0)
    # Slopes only rise, so these two bound the change in the objective from above.
    if end <= 1e-6 * bend or end + slope_at(0.5) <= -0.1 * bend:
        return 1.0
    # Stop close to the minimum: past a kink of the loss, so that the next Hessian includes it.
    low, high = 0.0, 1.0
    for _ in range(100):
        length = (low + high) / 2 if low else high / 8
        here = slope_at(length)
        if abs(here) <= 0.01 * bend:
            return length
        low, high = (length, high) if here < 0 else (low, length)
        if high - low <= 4 * EPS * high:
            break
    return high
