"""What one node of a dual method holds, and the local solves that move it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.costs import Cost, Solution
from asyncfdgm.costs.cost import Vouched
from asyncfdgm.costs.solvers.work import WORK
from asyncfdgm.methods.dual.anchor import Anchor, Stiffened
from asyncfdgm.methods.dual.metric import Metric
from asyncfdgm.methods.guess import Guess
from asyncfdgm.methods.oracle import Oracle, lone_ridges

SLACK, TRIAL_SLACK = 1e-3, 0.03
"""Under a matrix, the share of its move by which a solve may stop short where steps are dear."""


class Dual:
    """One node of a dual method, as an `Accelerated` sees it. Change only its `memory`."""

    unsaved = ("cost",)

    def __init__(
        self,
        cost: Cost,
        proximal: float = 0.0,
        learns: bool = False,
        guess: Guess | None = None,
        shaped: bool = False,
    ) -> None:
        zero = np.zeros(cost.dimension)
        self.flow: Array = sum(guess.forces.values(), zero) if guess else zero
        """What its links' steps add up to. Over all nodes, these add up to zero."""
        self.oracle = Oracle(cost)
        WORK.set(self.oracle)
        start = guess.x if guess else zero
        hessian = cost.lagrangian_hessian(cost.project(start), None) if shaped else None
        self.metric = None if hessian is None else Metric(hessian, cost.modulus)
        self._anchor = (
            Anchor(proximal, start, learns=learns, shaped=bool(self.metric)) if proximal else None
        )
        self._ridge: float | Array = 0.0
        self._weight = 0.0
        self.w = self._anchored()
        """Its dual vector: `flow`, plus ε·y if there is a proximal term."""
        near = guess and Solution(cost.project(guess.x), 0.0)
        self.solution = self.oracle.solve(self.w, near, self._ridge)
        self.x = self.solution.x
        """Its iterate, `argmax w·x − cost(x)`."""
        self.memory: Any = None
        """Whatever an accelerated method keeps."""
        self._trials: list[tuple[Array, Solution]] = []

    @cached_property
    def cost(self) -> Cost:
        """The node's `Cost` f, plus ε/2·‖x‖² if there is a proximal term."""
        return Stiffened(self.oracle.cost, self._ridge) if self._anchor else self.oracle.cost

    @property
    def modulus(self) -> float:
        """That of `cost`, in the coordinates of its metric if it has one."""
        return self._weight if self.metric else self.cost.modulus

    @property
    def oracle_calls(self) -> int:
        """The solves since the last report. A method that makes its own may add them."""
        return self.oracle.solves

    @oracle_calls.setter
    def oracle_calls(self, count: int) -> None:
        self.oracle.solves = count

    def move(self, w: Array) -> None:
        """Go to a new `flow`, or with the present one only end the round."""
        trials, self._trials = self._trials, []
        if w is self.flow:
            return
        before, self.flow, near = self.flow, w, self.solution
        if self._anchor:
            self._anchor.follow(self.x, w - before, self.metric.frame if self.metric else None)
        if self.metric and self.metric.is_due():
            hessian = self.oracle.cost.lagrangian_hessian(self.x, near)
            self.metric.renew(self.metric.matrix if hessian is None else hessian)
            self._weight = 0.0
        w = self._anchored()
        # A round's only trial is often the new point to round-off. Of several, none is chosen,
        # since the choice could depend on the order in which messages came.
        if len(trials) == 1 and dnrm2(w - trials[0][0]) < dnrm2(w - self.w):
            near = trials[0][1]
        self.oracle.slack = SLACK if self.metric else 0.0
        self.w, self.solution = w, self.oracle.solve(w, near, self._ridge)
        self.x = self.solution.x

    def turn_to(self, cost: Cost) -> None:
        """Go on with another cost. `w` stays, so the nodes' `w` still add up to zero."""
        vars(self).pop("cost", None)
        near, self._trials = self.oracle.turn_to(cost, self.solution), []
        if self._anchor:
            self._anchor.begin_pace()
            if self.metric:
                self.metric.rejuvenate()
            self.w = self._anchored()
        self.solution = self.oracle.solve(self.w, near, self._ridge)
        self.x = self.solution.x

    def _anchored(self) -> Array:
        """The `w` that goes with the present flow and anchor."""
        if not self._anchor:
            return self.flow
        if self._anchor.weight != self._weight:
            self._ridge = self._weight = self._anchor.weight
            if self.metric:
                self._ridge = (self._weight * self.metric.matrix).view(Vouched)
            vars(self).pop("cost", None)
        return self.flow + self._pull(self._anchor.y)

    def _pull(self, x: Array) -> Array:
        return np.asarray(np.dot(self._ridge, x))

    def settle_alone(self) -> None:
        """With no link left to make it move, take proximal steps to the node's own minimiser."""
        if self._anchor:
            for share in (*lone_ridges(1.0), 1.0):
                self._anchor.y, self.w = self.x, share * self._pull(self.x)
                self.solution = self.oracle.solve(self.w, self.solution, share * self._ridge)
                self.x = self.solution.x

    def slope(self) -> Array:
        """A subgradient of f at `x`, with the force of any constraint that binds."""
        if not self.solution.converged:
            return self.oracle.cost.gradient(self.x)
        return self.w - self._pull(self.x) if self._anchor else self.w

    def conjugate(self) -> float:
        """That of f itself, at `slope`."""
        conjugate = self.solution.conjugate
        return conjugate - ddot(self.x, self._pull(self.x)) / 2 if self._anchor else conjugate

    def excess(self, step: Array) -> float:
        """How far the conjugate at `w + step` lies above its tangent at `w`."""
        self.oracle.solves += 1
        here, tried = self.solution, self.w + step
        self.oracle.slack = TRIAL_SLACK if self.metric else 0.0
        trial = self.cost.trial_solution(tried, here)
        if not trial.converged:
            return math.inf  # only the candidate is lost
        self._trials.append((tried, trial))
        excess: float = trial.conjugate - here.conjugate - ddot(here.x, step)
        noise = self.cost.accuracy * (abs(here.conjugate) + abs(ddot(here.x, self.w)))
        if excess < 1e3 * noise:
            # The difference of values has drowned in round-off; the trapezoid rule has not.
            return float(ddot(trial.x - here.x, step)) / 2
        return excess


class Part:
    """A `Dual` as one link sees it that carries only some entries. It has a `memory` of its own."""

    metric = memory = None

    def __init__(self, dual: Dual, places: Indices) -> None:
        self._dual, self._places = dual, places

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        whole = getattr(self._dual, name)
        return whole[self._places] if name in ("w", "x", "flow") else whole

    def excess(self, step: Array) -> float:
        return self._dual.excess(np.bincount(self._places, step, len(self._dual.x)).astype(float))
