"""The intersection of a node's constraints."""

import contextlib
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import multipliers
from asyncfdgm.costs.constraints import Ball, Box, Constraint, Halfspace
from asyncfdgm.costs.cost import LARGEST_SQUARE
from asyncfdgm.costs.solvers.cones import Cone, Program, assemble
from asyncfdgm.costs.solvers.faces import Kinks
from asyncfdgm.costs.solvers.linear import DENSE, EPS
from asyncfdgm.costs.solvers.model import Model
from asyncfdgm.costs.solvers.objective import GaveUp
from asyncfdgm.costs.solvers.polyhedral import TOUCHING, EmptyError, Rows


class Region:
    """The points that meet all the given sized constraints. Raises EmptyError if there are none."""

    def __init__(self, dimension: int, constraints: Iterable[Constraint]) -> None:
        self.dimension = dimension
        given = list(constraints)
        # Of the balls around one center, the smallest comes last and stays. Adding 0 turns −0 to 0.
        balls = sorted((c for c in given if isinstance(c, Ball)), key=lambda ball: -ball.radius)
        self.balls = list({(ball.center + 0).tobytes(): ball for ball in balls}.values())
        halfspaces = (c for c in given if isinstance(c, Halfspace))
        self._halfspaces = list({(h.normal.tobytes(), h.offset): h for h in halfspaces}.values())
        self._box = _overlap([c for c in given if isinstance(c, Box)])
        self.joint: list[Ball | Halfspace] = [*self.balls, *self._halfspaces]
        """The pieces that tie entries together."""
        self.pieces: list[Constraint] = [*self.joint]
        if self._box is not None:
            self.pieces.append(self._box)
        self.anchor = np.zeros(dimension)
        self.anchor = self.project(self.anchor)
        """The region's point nearest to the origin."""

    def violation(self, x: Array) -> float:
        worst = 0.0
        for piece in self.pieces:
            if not (excess := piece.excess(x)) <= worst:  # NaN gets through.
                worst = excess
        return worst

    def project(self, x: Array) -> Array:
        worst, farthest = 0.0, None
        for piece in self.pieces:
            if (excess := piece.excess(x)) > worst:
                worst, farthest = excess, piece
        if farthest is None:
            return x
        nearest = farthest.project(x)
        if all(piece is farthest or piece.excess(nearest) <= 0 for piece in self.pieces):
            return nearest
        if not ddot(x, x) < math.inf:
            return np.full(self.dimension, np.nan)
        return self.shrink(x, 0.0) if self.dimension > DENSE else self._shrink_exactly(x, 0.0)

    def is_touched_by(self, x: Array) -> bool:
        """Whether x is on the edge of a ball or a halfspace."""
        return any(piece.excess(x) > -TOUCHING * dnrm2(x) for piece in self.joint)

    def kinks(self, l1: Array | float) -> Kinks:
        """The part of a problem that splits by entry."""
        bounds = None if self._box is None else (self._box.lower, self._box.upper)
        return Kinks(np.broadcast_to(l1, self.dimension), bounds)

    def shrink(self, point: Array, threshold: Array | float) -> Array:
        """Minimise threshold·|x| + ‖x − point‖²/2 on the region.

        It takes linear time unless two balls or halfspaces bind together.
        """
        x = self._shrink_in_box(point, threshold)
        others = self.joint
        if not others or (farthest := max(others, key=lambda each: each.excess(x))).excess(x) <= 0:
            return x
        if not ddot(point, point) < LARGEST_SQUARE:
            return np.full(self.dimension, np.nan)
        if (pressed := self._shrink_onto(farthest, point, threshold)) is not None:
            # An equality is two halfspaces, of which round-off misses one.
            noise = 8 * EPS * (dnrm2(point) + dnrm2(pressed) + np.max(threshold))
            if all(each is farthest or each.excess(pressed) <= noise for each in others):
                return pressed
        return self._shrink_exactly(point, threshold)

    def _shrink_in_box(
        self, point: Array, threshold: Array | float, stiffness: float = 1.0
    ) -> Array:
        shrunk = point - np.minimum(np.maximum(point, -threshold), threshold)
        return self.clip(shrunk if stiffness == 1 else shrunk / stiffness)

    def _shrink_onto(
        self, piece: Ball | Halfspace, point: Array, threshold: Array | float
    ) -> Array | None:
        """Search for the multiplier of a piece that binds, if a bracket for it is at hand."""
        if isinstance(piece, Ball) and self._box is None and not piece.center.any():
            return piece.project(self._shrink_in_box(point, threshold))

        def pushed(multiplier: float) -> Array:
            if isinstance(piece, Halfspace):
                return self._shrink_in_box(point - multiplier * piece.normal, threshold)
            return self._shrink_in_box(point + multiplier * piece.center, threshold, 1 + multiplier)

        def excess(multiplier: float) -> float:
            return piece.excess(pushed(multiplier))

        from scipy.optimize import brentq  # slow to import

        reach = dnrm2(point) + np.max(threshold)
        unit = 1.0 if isinstance(piece, Ball) else reach + abs(piece.offset)
        for enough in (unit, 1e3 * unit, 1e6 * unit):
            if excess(enough) <= 0:
                return pushed(brentq(excess, 0, enough, xtol=EPS * unit / 8, disp=False))
        return None

    def _shrink_exactly(self, point: Array, threshold: Array | float) -> Array:
        if self.dimension > DENSE:

            def plain(w: Array, ridge: float) -> Array:
                return self._shrink_in_box(w, threshold, 1 + ridge)

            with contextlib.suppress(GaveUp):
                return multipliers.minimise(plain, self.joint, point, 0.0, 1.0)[0]
        if self.dimension > limits.FACTORED_FEATURES:
            raise InputError(
                f"With over {limits.FACTORED_FEATURES:,} features, the constraints must have a "
                f"common point at which at most {multipliers.MOST_BINDING} balls or halfspaces "
                "bind. Loosen or remove some."
            )
        model = self.model(threshold) if np.any(threshold) else self._plain_model
        identity, anchor = np.eye(self.dimension), self.anchor
        with np.errstate(all="ignore"):
            return self.clip(model.minimise(identity, anchor - point, anchor, model.start)[0])

    def clip(self, x: Array) -> Array:
        """Remove round-off that crosses a bound, so that x ≥ 0 can be relied on to the letter."""
        return x if self._box is None else self._box.project(x)

    @cached_property
    def _plain_model(self) -> Model:
        return self.model(l1=0.0)

    def model(self, l1: Array | float) -> Model:
        """Return the solver for quadratics plus l1·|x| on this region."""
        d, weights = self.dimension, self.kinks(l1).l1
        box = self._box or Box(np.full(d, -math.inf), np.full(d, math.inf))
        offsets = np.concatenate((np.where(weights, 0.0, math.inf), box.lower, box.upper))
        kind, axes = np.isfinite(offsets).reshape(3, d).nonzero()
        rows = Rows(
            axes,
            normals=np.zeros((0, d)),
            offsets=offsets[np.isfinite(offsets)],
            least=np.choose(kind, [-weights[axes], -math.inf, 0.0]),
            most=np.choose(kind, [weights[axes], 0.0, math.inf]),
        ).with_halfspaces(
            np.reshape([halfspace.normal for halfspace in self._halfspaces], (-1, d)),
            np.array([halfspace.offset for halfspace in self._halfspaces]),
        )
        centers = np.reshape([ball.center for ball in self.balls], (-1, d))
        return Model(rows, centers, np.array([ball.radius for ball in self.balls]))

    def program(self, hessian: Array, slope: Array, l1: Array | float) -> Program:
        """Return a quadratic plus l1·|x| on this region, for a conic solver."""
        d, eye = self.dimension, sparse.eye_array(self.dimension, format="csr")
        parts: list[tuple[str, Any, Any]] = []
        if self._box is not None:
            for sign, bound in ((1, self._box.upper), (-1, self._box.lower)):
                kept = np.flatnonzero(np.isfinite(bound))
                parts.append(("nonneg", sign * eye[kept], sign * bound[kept]))
        parts += [("nonneg", [each.normal], [each.offset]) for each in self._halfspaces]
        for ball in self.balls:
            parts.append(("soc", sparse.vstack([0 * eye[:1], eye]), [ball.radius, *ball.center]))
        rows = sparse.vstack([eye[:0], *(sparse.csr_array(part[1]) for part in parts)])
        sides = np.concatenate([[], *(part[2] for part in parts)])
        cones = tuple(Cone(kind, len(side)) for kind, _, side in parts)
        weights = self.kinks(l1).l1
        if not (count := len(kinked := np.flatnonzero(weights))):
            return assemble(hessian, slope, rows, sides, cones, d)
        picked, above = eye[kinked], sparse.eye_array(count)  # new variables above each |x_j|
        blocks: Any = [[rows, None], [picked, -above], [-picked, -above]]
        return assemble(
            sparse.block_diag([sparse.csr_array(hessian), 0 * above]),
            np.append(slope, weights[kinked]),
            sparse.block_array(blocks),
            np.append(sides, np.zeros(2 * count)),
            (*cones, Cone("nonneg", 2 * count)),
            d,
        )


def _overlap(boxes: list[Box]) -> Box | None:
    if not boxes:
        return None
    lower = np.max([box.lower for box in boxes], axis=0)
    upper = np.min([box.upper for box in boxes], axis=0)
    if (lower > upper).any():
        raise EmptyError
    return Box(lower, upper)
