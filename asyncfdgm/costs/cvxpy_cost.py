"""A cost from a CVXPY model."""

import contextlib
import math
import pickle
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.costs import arguments
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.cvxpy_model import CvxpyModel, detached
from asyncfdgm.costs.solvers.cones import Program, pool
from asyncfdgm.costs.solvers.conic import INFEASIBLE, Optimum, minimise
from asyncfdgm.costs.solvers.polyhedral import EmptyError
from asyncfdgm.costs.solvers.work import WORK, metered


class CvxpyCost(Cost):
    """A convex CVXPY expression under constraints, as a function of `variable`.

    Any other variable is private to the cost, and minimised over. Parameters count at their
    current values, and in a run at those of its start.

    Args:
        variable: The `cvxpy.Variable` that the nodes must agree on.
        objective: A scalar expression to minimise, or a whole `cvxpy.Problem`.
        constraints: CVXPY constraints.
        modulus: The cost's strong-convexity modulus, or any lower bound on it.
    """

    accuracy = 1e-8

    def __init__(
        self, variable: Any, objective: Any, constraints: Iterable[Any] = (), *, modulus: float
    ) -> None:
        self._model = CvxpyModel.read(variable, objective, constraints)
        self.dimension = int(variable.size)
        self.modulus = arguments.nonnegative("modulus", modulus)
        self._parameters = self._model.parameters()
        self._latest: tuple[bytes, _Frozen] | None = None
        if not self._parameters:
            self._now()
        elif all(parameter.value is not None for parameter in self._parameters):
            # The values may be placeholders.
            with contextlib.suppress(EmptyError):
                self._now()

    def __reduce__(self) -> tuple[Any, ...]:
        # A used expression holds native state, which cannot be pickled.
        model = self._model.copied(detached)
        return _rebuild, (model.x, model.objective, model.constraints, self.modulus)

    def _defined_by(self) -> object:
        """What a resumed run compares. CVXPY's own objects differ in their serial numbers."""
        return self._now().program, self._now().offset, self.modulus

    def _now(self) -> "_Frozen":
        """The model at its parameters' current values."""
        key = pickle.dumps([parameter.value for parameter in self._parameters])
        if self._latest is None or self._latest[0] != key:
            self._latest = key, _Frozen(self._model.frozen())
        return self._latest[1]

    def pinned_for_run(self) -> Cost:
        if not self._parameters:
            return self
        frozen, pinned = self._now(), object.__new__(type(self))
        vars(pinned).update(
            vars(self), _model=frozen.model, _parameters=[], _latest=(pickle.dumps([]), frozen)
        )
        return pinned

    @property
    def smoothness(self) -> float | None:
        """Known if each term of the objective is quadratic or, like an L1 term, polyhedral."""
        return self._now().smoothness

    @metered
    def value(self, x: Array) -> float:
        """Return f(x), which is infinite outside the objective's domain."""
        return self._now().value(x) if np.isfinite(x).all() else math.nan

    @metered
    def gradient(self, x: Array) -> Array:
        return self._now().gradient(x) if np.isfinite(x).all() else np.full(self.dimension, np.nan)

    def project(self, x: Array) -> Array:
        work = WORK.get()
        passes = work.passes
        nearest = self._now().project(x) if np.isfinite(x).all() else x
        work.passes = passes  # like any projection, it touches no data
        return nearest

    def violation(self, x: Array) -> float:
        """Return the largest residual of a constraint, in that constraint's own units.

        If a constraint has an auxiliary variable, or is an exponential or power cone, return the
        distance to the feasible set.
        """
        if not np.isfinite(x).all():
            return math.nan
        frozen = self._now()
        return super().violation(x) if frozen.lifted_set else frozen.residual(x)

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        frozen = self._now()
        found = minimise(frozen.program.tilted(w, ridge))
        if isinstance(found, str):
            return self._failure(found)
        x = found.z[: self.dimension]
        if not found.exact and _origin_wins([frozen], x, float(x @ (ridge / 2 * x - w))):
            return self._answer(np.zeros(self.dimension), w, ridge)
        answer = None if frozen.lifted_value else self._answer(x, w, ridge)
        # Round-off can leave x just outside the objective's domain.
        if answer and math.isfinite(answer.conjugate):
            return answer
        return Solution(x, -found.value - frozen.offset)

    def _solve_penalised(self, w: Array, near: Solution | None, matrix: Array) -> Solution:
        frozen = self._now()
        if isinstance(found := minimise(frozen.program.tilted(w, matrix)), str):
            return self._failure(found)
        return Solution(found.z[: self.dimension], -found.value - frozen.offset)

    def program(self) -> Program:
        return self._now().program

    @staticmethod
    def pooled(costs: Sequence["CvxpyCost"]) -> Array | None:
        """Return the minimiser of the costs' sum, if the solver finds it."""
        parts = [cost._now() for cost in costs]
        found = minimise(pool([part.program for part in parts]))
        if found == INFEASIBLE:
            raise EmptyError
        if isinstance(found, str):
            return None
        x = found.z[: costs[0].dimension]
        return np.zeros(len(x)) if not found.exact and _origin_wins(parts, x, 0.0) else x


def _rebuild(variable: Any, objective: Any, constraints: list[Any], modulus: float) -> CvxpyCost:
    return CvxpyCost(variable, objective, constraints, modulus=modulus)


def _origin_wins(parts: list["_Frozen"], x: Array, tilt: float) -> bool:
    """Whether 0 is feasible and no worse than x, which is then only the solver's noise."""
    zero = np.zeros(len(x))
    try:
        return all(part.holds_origin for part in parts) and (
            sum(part.value(zero) for part in parts)
            <= sum(part.value(x) for part in parts) + tilt
            < math.inf
        )
    except RunError:
        return False


class _Frozen:
    """A model without parameters, and the conic programs that answer for it.

    The value or the feasible set is lifted if only a solver can evaluate it at x.
    """

    def __init__(self, model: CvxpyModel) -> None:
        self.model = model
        self.lifted_value = bool(model.auxiliaries(model.objective))
        self.lifted_set = not all(map(model.is_explicit, model.constraints))
        self.program, self.offset = model.canonical()
        self._region = CvxpyModel(model.x, 0, model.constraints).canonical()[0]
        origin = np.zeros(model.x.size)
        nearest = minimise(self._region.tilted(origin, 1.0)) if model.constraints else None
        if nearest == INFEASIBLE:
            raise EmptyError
        if self.lifted_set:
            self.holds_origin = isinstance(nearest, Optimum) and not nearest.z[: len(origin)].any()
        else:
            self.holds_origin = self.residual(origin) == 0

    @cached_property
    def smoothness(self) -> float | None:
        objective = None if self.lifted_value else self.model.curved_part()
        if objective is None or not objective.is_quadratic():
            return None
        return CvxpyModel(self.model.x, objective, []).canonical()[0].largest_curvature()

    @cached_property
    def _unconstrained(self) -> tuple[Program, float]:
        return CvxpyModel(self.model.x, self.model.objective, self.model.coupled()).canonical()

    @cached_property
    def _domain(self) -> list[Any]:
        try:
            return list(self.model.objective.domain)
        except TypeError:
            # CVXPY cannot list the domain of an indicator, which is infinite outside it anyway.
            return []

    @np.errstate(all="ignore")
    def residual(self, x: Array, constraints: list[Any] | None = None) -> float:
        self.model.x.value = x
        chosen = self.model.constraints if constraints is None else constraints
        worst = np.max([0.0, *(np.max(constraint.violation()) for constraint in chosen)])
        return math.inf if np.isnan(worst) else float(worst)

    @np.errstate(all="ignore")
    def value(self, x: Array) -> float:
        if not self.lifted_value:
            # Outside its domain an atom may give any number: inv_pos(−1) is −1.
            if self.residual(x, self._domain) > 1e-12 * np.abs(x).max():
                return math.inf
            value = float(np.asarray(self.model.objective.value).item())
            return math.inf if math.isnan(value) else value
        program, offset = self._unconstrained
        found = minimise(program.fixed(x))
        if found == INFEASIBLE:
            return math.inf
        if isinstance(found, str):
            raise RunError(f"The CVXPY cost has no value at x = {_brief(x)}: {found}.")
        return found.value + offset

    def gradient(self, x: Array) -> Array:
        if not self.lifted_value:
            if self.value(x) == math.inf:
                raise _no_gradient(x, "x is outside the objective's domain")
            if (slope := self._slope(x)) is not None and np.isfinite(slope).all():
                return slope
        found = minimise(self._unconstrained[0].fixed(x))
        if isinstance(found, str):
            raise _no_gradient(x, "the cost is infinite there" if found == INFEASIBLE else found)
        dual = -found.duals[: len(x)]
        if not self.lifted_value and self._domain and dual.any():
            # On the edge of the domain, an infinite slope gives multipliers that are merely large.
            # They show themselves by being less steep than the cost just inside.
            step = max(1e-100, 4e-16 * np.abs(x[np.abs(dual).argmax()]))
            inside = self._slope(x - step * dual / np.abs(dual).max())
            if inside is not None and not np.sum(inside * dual) <= (1 + 1e-6) * (dual @ dual):
                raise _no_gradient(x, "the slope is infinite on this edge of the domain")
        return dual

    @np.errstate(all="ignore")
    def _slope(self, x: Array) -> Array | None:
        """CVXPY's gradient: NaN on the edge of the domain, and None if it has no working rule."""
        self.model.x.value = x
        try:
            slope = self.model.objective.grad[self.model.x]
        except (NotImplementedError, ValueError, TypeError, IndexError):
            return None
        return np.array(slope.toarray() if hasattr(slope, "toarray") else slope, np.float64).ravel()

    def project(self, x: Array) -> Array:
        if not self.lifted_set and self.residual(x) == 0:
            return x
        found = minimise(self._region.tilted(x, 1.0))
        if isinstance(found, str):
            raise RunError(f"The CVXPY cost cannot project x = {_brief(x)}: {found}.")
        nearest = found.z[: len(x)]
        noise = (1e-13 if found.exact else 1e-8) * np.linalg.norm(x)
        if self.lifted_set and np.linalg.norm(nearest - x) <= noise:
            return x
        if not found.exact and self.holds_origin and nearest @ (nearest - 2 * x) >= 0:
            return np.zeros(len(x))
        return nearest


def _no_gradient(x: Array, cause: str) -> RunError:
    return RunError(f"The CVXPY cost has no gradient at x = {_brief(x)}: {cause}.")


def _brief(x: Array) -> str:
    return np.array2string(np.asarray(x), precision=3, threshold=6)
