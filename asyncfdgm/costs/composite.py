"""Costs made of a smooth part, an L1 term and constraints, which share one oracle."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum, daxpy, ddot, dgemv

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import arguments, multipliers
from asyncfdgm.costs.constraints import Ball, Box, Constraint, Halfspace
from asyncfdgm.costs.cost import LARGEST_SQUARE, Cost, Solution
from asyncfdgm.costs.region import Region
from asyncfdgm.costs.solvers import chord, faces, newton, quasi
from asyncfdgm.costs.solvers.chord import Trail
from asyncfdgm.costs.solvers.curvature import Curvature, Written
from asyncfdgm.costs.solvers.linear import DENSE, EPS, SMALL, Cholesky, Inverse, invert, shifted
from asyncfdgm.costs.solvers.model import Active, Model
from asyncfdgm.costs.solvers.objective import GaveUp
from asyncfdgm.costs.solvers.polyhedral import EmptyError, Face
from asyncfdgm.costs.solvers.work import WORK

Constraints: TypeAlias = Constraint | Iterable[Constraint] | None

TRIAL_SHARE = 1e-4
"""A trial point stops this share of its move short. The conjugate's error is the square of it."""


class Pressed(NamedTuple):
    """Says of an answer of the wide solver that a kink or a constraint shaped it."""

    pull: float


class Composite(Cost):
    """A smooth part, which a subclass defines, plus l1·|x|, on a region.

    The subclass adds to `WORK` what its smooth value, its gradient and its Hessian take.
    """

    has_hessian = has_proximal_step = True
    precision = EPS
    """The relative round-off of `smooth_gradient`."""
    _outputs = 1
    """The scores of a row of data, each with coefficients of its own."""
    _is_written = True
    """Whether its Hessian is only known as a matrix, which the general solver then suits best."""

    def __init__(
        self, dimension: int, modulus: float, l1: ArrayLike, constraint: Constraints
    ) -> None:
        self.modulus = modulus
        arguments.check_order("l1", arguments.row_names(l1), "the data", self._columns)
        self.l1 = arguments.weights("l1", l1)
        """One weight for all entries, or one for each."""
        if self.l1.ndim:
            self.l1 = np.tile(
                arguments.stretch("l1", self.l1, dimension // self._outputs), self._outputs
            )
        self.kinked = bool(self.l1.any())
        self._constraints = _listed(constraint)
        for each in self._constraints:
            arguments.check_order("A constraint", each.columns, "the data", self._columns)
        self._size(dimension)

    def _size(self, dimension: int) -> None:
        self.dimension = dimension
        self.region = Region(dimension, (c.sized(dimension) for c in self._constraints))
        self.smooth = not self.kinked and not self.region.pieces
        self.sole_ball = self.region.balls[0] if len(self.region.balls) == 1 else None
        self._others = [piece for piece in self.region.pieces if piece is not self.sole_ball]

    def _stand_in_for(self, cost: "Composite") -> None:
        """Take over all but the smooth part of another cost, in place of `__init__`."""
        self.dimension, self.l1, self.precision = cost.dimension, cost.l1, cost.precision
        self.region, self.sole_ball, self._others = cost.region, cost.sole_ball, cost._others
        self.model, self.modulus, self.kinked = cost.model, cost.modulus, cost.kinked

    @abstractmethod
    def smooth_value(self, x: Array) -> float: ...

    @abstractmethod
    def smooth_gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def hessian(self, x: Array) -> Array: ...

    def inverse_hessian(self, x: Array, shift: float) -> Inverse:
        return invert(shifted(self.hessian(x), shift))

    @property
    def inverse_price(self) -> float:
        return 10 + self.dimension / 20

    @property
    def most_factored(self) -> int:
        """The dimension up to which the general solver may take over where the others give up."""
        return limits.FACTORED_FEATURES

    def curvature(self, x: Array) -> Curvature:
        return Written(shifted(self.hessian(x), -self.modulus))

    def stiffness(self, x: Array, moves: Array) -> Array:
        """Multiply columns by the matrix whose norm says how much a move from x changes the fit."""
        return self.hessian(x) @ moves

    @property
    def kind(self) -> Hashable:
        """Costs of equal kind can be merged."""
        return id(self)

    def merge(self, group: Sequence[Self]) -> Sequence["Composite"]:
        """Return as few costs as possible whose smooth parts add up to those of the group."""
        return group

    def value(self, x: Array) -> float:
        if self.kinked:
            return self.smooth_value(x) + float(dasum(self.l1 * x))
        return self.smooth_value(x)

    def gradient(self, x: Array) -> Array:
        if (work := WORK.get()).watched is self:
            work.gradients += 1
        if self.kinked:
            return self.smooth_gradient(x) + self.l1 * np.sign(x)
        return self.smooth_gradient(x)

    def proximal_step(self, point: Array, step: float) -> Array:
        if self.kinked or len(self.region.pieces) > 1:
            return self.region.shrink(point, step * self.l1)
        return self.project(point)

    def project(self, x: Array) -> Array:
        return self.region.project(x)

    def violation(self, x: Array) -> float:
        return self.region.violation(x)

    @cached_property
    def model(self) -> Model:
        return self.region.model(self.l1)

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        return self._follow(w, near, ridge) or self._solve_exactly(w, near, ridge)

    def trial_solution(self, w: Array, near: Solution) -> Solution:
        rough = self.dimension > SMALL and type(near.hint) in (Trail, Pressed)
        if rough and ddot(w, w) < LARGEST_SQUARE:
            found = self._follow(w, near, 0.0, TRIAL_SHARE)
            return found or self._solve_exactly(w, near, 0.0, TRIAL_SHARE)
        return self.solve(w, near)

    def _solve_penalised(self, w: Array, near: Solution | None, matrix: Array) -> Solution:
        if not self.has_hessian:
            return super()._solve_penalised(w, near, matrix)
        total = _Penalised(self, matrix)
        if near and type(old := near.hint) is Trail:
            known = inverse = None
            if old.w is not None:
                known = dgemv(1.0, matrix.T, near.x, 1.0, old.w)
                known = daxpy(near.x, known, len(w), -old.ridge) if old.ridge else known
            if old.hessian is not None:
                total.own_hessian, whole = old.hessian, old.hessian + matrix
                inverse = Cholesky(shifted(whole, old.pull) if old.pull else whole)
            start = Trail(known, 0.0, old.pull, inverse, old.pull, old.spent)
            near = Solution(near.x, near.conjugate, near.converged, start)
        found = total.tilted_minimiser(w, near, 0.0)
        if type(new := found.hint) is not Trail:
            return found
        known = dgemv(-1.0, matrix.T, found.x, 1.0, w)
        trail = Trail(known, 0.0, new.pull, None, 0.0, new.spent, total.own_hessian)
        return Solution(found.x, found.conjugate, True, trail)

    def lagrangian_hessian(self, x: Array, near: Solution | None) -> Array | None:
        if not self.has_hessian:
            return None
        return shifted(self.hessian(x), near.hint.pull if near and near.hint else 0.0)

    def sensitivity(self, solution: Solution, ridge: Array) -> Array | None:
        if (
            self.dimension > DENSE
            or (hessian := self.lagrangian_hessian(solution.x, solution)) is None
        ):
            return None
        rows, hint = self.model.rows, solution.hint
        held = hint.held if isinstance(hint, Active) else self.model.start.held
        return Face(hessian + ridge, rows, held[: len(rows.offsets)]).compliance(np.eye(len(ridge)))

    def _follow(
        self, w: Array, near: Solution | None, ridge: float, share: float = 0.0
    ) -> Solution | None:
        """The fast paths, for a smooth cost on which at most one ball presses."""
        hint, large, found = near and near.hint, self.dimension > SMALL, None
        if near and type(hint) is Trail and (hint.pull or not large):
            found = chord.follow(self, self.sole_ball, w, ridge, near.x, hint)
        if found is None and large and not self.kinked and not isinstance(hint, Active | Pressed):
            share = share or (WORK.get().slack if near and not self.region.pieces else 0.0)
            with np.errstate(all="ignore"):
                found = self._descend(w, near, ridge, share)
        if found and (not self._others or all(p.excess(found[0]) <= 0 for p in self._others)):
            return self._answer(found[0], w, ridge, True, found[1])
        return None

    def _descend(
        self, w: Array, near: Solution | None, ridge: float, share: float
    ) -> tuple[Array, Trail] | None:
        x, trail = (near.x, near.hint) if near else (self.region.anchor, None)
        found = self._descend_freely(w, ridge, x, trail, share)
        if not found or not (ball := self.sole_ball) or ball.excess(found[0]) <= 0:
            return found
        if pressed := chord.follow(self, ball, w, ridge, *found):
            return pressed
        last = found

        def solve(w: Array, ridge: float) -> Array:
            nonlocal last
            if (found := self._descend_freely(w, ridge, *last, 0.0)) is None:
                raise GaveUp
            last = found
            return found[0]

        try:
            x, pull = multipliers.minimise(solve, [ball], w, ridge, self.modulus)
        except GaveUp:
            return None
        return ball.project(x), Trail(w.copy(), ridge, pull, last[1].inverse, last[1].shift)

    def _descend_freely(
        self, w: Array, ridge: float, x: Array, trail: Trail | None, share: float
    ) -> tuple[Array, Trail] | None:
        return quasi.minimise(self, w, ridge, x, trail, share)

    def _solve_exactly(
        self, w: Array, near: Solution | None, ridge: float, share: float = 0.0
    ) -> Solution:
        """Any cost under any constraints: on its free entries if wide, or else by matrices."""
        if self.dimension > DENSE and not self._is_written:
            try:
                with np.errstate(all="ignore"):
                    return self._solve_on_faces(w, near, ridge, share)
            except GaveUp as cause:
                if self.dimension > self.most_factored:
                    return self._failure(f"{cause}, with too many entries for the general solver")
        with np.errstate(all="ignore"):
            try:
                start = self._start(w, near, ridge)
                x, active, converged = newton.minimise(self, self.model, w, ridge, *start)
            except EmptyError:  # The region has a point, so the arithmetic must have broken down.
                return self._failure("round-off hid the feasible points")
            easy = converged and not self.kinked and not active.held.any()
            easy = easy and (self.sole_ball is not None or not active.balls)
            hint = Trail(w.copy(), ridge, active.pull) if easy else active
            return self._answer(self.region.clip(x), w, ridge, converged, hint)

    def _solve_on_faces(
        self, w: Array, near: Solution | None, ridge: float, share: float
    ) -> Solution:
        kinks, joint = self.region.kinks(self.l1), self.region.joint
        x, cold = kinks.clip(near.x if near else self.region.anchor), near is None
        share *= not joint  # the search for a multiplier needs exact answers

        def solve(w: Array, ridge: float) -> Array:
            nonlocal x, cold
            x, cold = faces.minimise(self, kinks, w, ridge, x, share, cold=cold), False
            return x

        x, pull = multipliers.minimise(solve, joint, w, ridge, self.modulus)
        free = not (self.kinked or kinks.hold(x).any() or self.region.is_touched_by(x))
        hint = Trail(w.copy(), ridge, 0.0) if free else Pressed(pull)
        return self._answer(x, w, ridge, True, hint)

    def _start(self, w: Array, near: Solution | None, ridge: float) -> tuple[Array, Active]:
        """Choose between the earlier answer and a cold start, which beats a far-off one."""
        if near is None or near.hint is None:
            return self.region.anchor, self.model.start
        x = max(near.x, self.region.anchor, key=lambda x: self._answer(x, w, ridge).conjugate)
        if isinstance(near.hint, Active):
            return x, near.hint
        pull = near.hint.pull
        return x, self.model.start._replace(balls=(0,) if pull else (), pull=pull)


class _Penalised(Composite):
    """A cost plus x·matrix·x/2."""

    own_hessian: Array | None = None
    """The latest of the cost alone."""

    def __init__(self, cost: Composite, matrix: Array) -> None:
        self._cost, self._matrix = cost, matrix
        self._stand_in_for(cost)
        trace = dasum(matrix.ravel(), len(matrix), 0, len(matrix) + 1)
        self.modulus = cost.modulus + EPS * trace  # the solvers only need it above 0

    def smooth_value(self, x: Array) -> float:
        return self._cost.smooth_value(x) + float(ddot(x, self._matrix.dot(x))) / 2

    def smooth_gradient(self, x: Array) -> Array:
        gradient: Array = dgemv(1.0, self._matrix.T, x, 1.0, self._cost.smooth_gradient(x))
        return gradient

    def hessian(self, x: Array) -> Array:
        self.own_hessian = self._cost.hessian(x)
        return self.own_hessian + self._matrix

    def inverse_hessian(self, x: Array, shift: float) -> Inverse:
        return Cholesky(shifted(self.hessian(x), shift) if shift else self.hessian(x))

    @property
    def inverse_price(self) -> float:
        return self._cost.inverse_price or super().inverse_price


def knowing(solution: Solution, lagrangian_hessian: Array) -> Solution:
    """Spare the next solve with a matrix ridge a Hessian that has been worked out anyway."""
    if type(trail := solution.hint) is not Trail or trail.hessian is None:
        return solution
    hessian = shifted(lagrangian_hessian, -trail.pull) if trail.pull else lagrangian_hessian.copy()
    return Solution(solution.x, solution.conjugate, True, replace(trail, hessian=hessian, spent=0))


def _listed(constraint: Constraints) -> list[Constraint]:
    if constraint is None:
        return []
    listed = list(constraint) if isinstance(constraint, Iterable) else [constraint]
    for item in listed:
        if not isinstance(item, Ball | Box | Halfspace):
            raise InputError(
                f"constraint must be a Ball, a Box, a Halfspace or a list of them, not {item!r}. "
                "For another set, use Custom with a projection, or CvxpyCost."
            )
    return listed
