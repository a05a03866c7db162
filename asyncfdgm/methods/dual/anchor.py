"""The proximal term of the dual methods, which stands in for strong convexity.

`docs/internals/methods.md` gives the rules and their reasons.
"""

import math

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost, Solution
from asyncfdgm.methods.dual.metric import Frame

PACE = 0.5
"""The share of the way that `y` moves to `x`. At 1, nodes with linear costs circle for ever."""
SPAN = 15
"""The moves after which a weight is reviewed. It doubles whenever the weight turns back."""
LIGHTER, HEAVIER = 0.06, 3.0
"""The weight halves if the links push by less than this share of the term's pull, or doubles."""
MATRIX_PACE, MATRIX_LIGHTER = 0.62, 0.02
"""The same under a matrix, which damps the swings and leaves the links less to do."""
WIDEST_SWING = 2.0**20
"""The most by which a weight can differ from its start, either way."""
STAGE = 50
"""The moves after which the pace is first reviewed. Each stage is a half longer than the last."""
EARLY, GROWTH = 10, 2.0
"""The pace drops at once if `x` strays this many times as far from `y` as in the early moves."""
ROUND_OFF, TINY = 1e-10, 1e-300


class Anchor:
    """A node's term weight/2·‖x − y‖². `y` follows `x`, so at rest the term pulls nowhere."""

    def __init__(self, weight: float, y: Array, *, learns: bool, shaped: bool) -> None:
        self.weight, self.y = weight, y
        self._first = weight
        self._fastest, self._lighter = (MATRIX_PACE, MATRIX_LIGHTER) if shaped else (PACE, LIGHTER)
        self._moves, self._span, self._turn = 0, SPAN, 1.0
        self._weight_due = SPAN if learns else math.inf
        self._pulls = self._pushes = 0.0
        self.begin_pace()

    def begin_pace(self) -> None:
        """At the outset, and with each new cost, which gives `y` a new reason to move."""
        self.weight = max(self.weight, self._first / 4)  # it sinks while a cost has no minimiser
        self.pace, self._stage, self._pace_due = self._fastest, STAGE, self._moves + STAGE
        self._mark, self._path, self._speed = self.y, 0.0, math.inf
        self._early_until, self._alarm = self._moves + EARLY, 0.0

    def follow(self, x: Array, pushed: Array, frame: Frame | None) -> None:
        """Move after `x`, once the node's links have changed its `w` by `pushed`."""
        move = x - self.y
        self.y = daxpy(move, self.y.copy(), len(x), self.pace)
        if frame:
            x, move, pushed = frame.of_x(x), frame.of_x(move), frame.of_w(pushed)
        distance, push = dnrm2(move), dnrm2(pushed)
        if distance + push / self.weight <= ROUND_OFF * dnrm2(x):
            return
        self._moves, self._path = self._moves + 1, self._path + distance
        self._pulls, self._pushes = self._pulls + self.weight * distance, self._pushes + push
        if self._moves <= self._early_until:
            self._alarm = max(self._alarm, GROWTH * (distance + push / self.weight))
        elif distance > self._alarm:  # the swings grow, and a review would come too late
            self.pace, self._alarm = self.pace / 4, 2 * distance
        if self._moves >= self._weight_due:
            self._review_weight()
        if self._moves >= self._pace_due:
            self._review_pace(frame)

    def _review_weight(self) -> None:
        """Nodes that agree and only drift are held back by the term. Others need longer steps."""
        # A slower pace leaves the links less to do, and must not pass for too heavy a term.
        share = self._pushes / (self._pulls * self.pace / self._fastest or math.inf)
        factor = 0.5 if share < self._lighter and self._pulls else 2.0 if share > HEAVIER else 1.0
        if factor != 1 and 1 / WIDEST_SWING <= factor * self.weight / self._first <= WIDEST_SWING:
            self._span *= 2 if factor * self._turn == 1 else 1
            self.weight, self._turn = factor * self.weight, factor
            self._alarm /= min(factor, 1.0)  # a lighter term is meant to let `x` go farther
        self._weight_due, self._pulls, self._pushes = self._moves + self._span, 0.0, 0.0

    def _review_pace(self, frame: Frame | None) -> None:
        """Slow down if `y` goes round without coming to rest, and recover once it does."""
        speed = self._path / self._stage
        come = frame.of_x(self.y - self._mark) if frame else self.y - self._mark
        if speed > self._speed / 2 and dnrm2(come) < self.pace * self._path / 2:
            self.pace /= 2
        elif speed < self._speed / 10:
            self.pace = min(2 * self.pace, self._fastest)
        self._stage += self._stage // 2
        self._pace_due = self._moves + self._stage
        self._mark, self._path, self._speed = self.y, 0.0, speed


class Stiffened(Cost):
    """A cost plus x·ridge·x/2. The rest of the proximal term is linear, and so a part of `w`."""

    def __init__(self, cost: Cost, ridge: float | Array) -> None:
        self._cost, self._ridge = cost, ridge
        self._least = ridge if isinstance(ridge, float | int) else 0.0
        self.dimension, self.modulus = cost.dimension, cost.modulus + self._least or TINY
        self.smooth, self.accuracy, self.samples = cost.smooth, cost.accuracy, cost.samples

    def value(self, x: Array) -> float:
        return self._cost.value(x) + float(ddot(x, np.dot(self._ridge, x))) / 2

    def gradient(self, x: Array) -> Array:
        return np.asarray(self._cost.gradient(x) + np.dot(self._ridge, x))

    def project(self, x: Array) -> Array:
        return self._cost.project(x)

    @property
    def smoothness(self) -> float | None:
        own = self._cost.smoothness
        return None if own is None else own + (self._least or float(np.trace(self._ridge)))

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        more = ridge if self._least or not ridge else ridge * np.eye(len(w))
        return self._cost.solve(w, near, self._ridge + more)
