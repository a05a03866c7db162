"""From an interior point near the optimum of a conic program to the optimum, to round-off.

Guess which constraints bind, and hold those as equalities in Newton's method. The result counts
only if every optimality condition holds relative to its own terms, which no choice of units can
fake. The program should be scaled so that z and its data are at most about 1.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.cones import Matrix, Program

_TOLERANCE = 1e-13
# Round-off in x turns the normal of a small, distant ball, so Newton's method may stall early.
_STALLED = 1e-10
# An entry that should be 0 is judged against this share of the largest one.
_FLOOR = 1e-12
# Keeps a step finite where constraints repeat or a variable is free. Later steps undo its bias.
_DAMPING = 1e-14


def polish(program: Program, z: Array, s: Array, y: Array) -> tuple[Array, Array] | None:
    """Return the optimal z and duals from a guess at z, the slacks and the duals, or None."""
    if any(
        cone.kind in ("psd", "power") or (cone.kind == "soc" and cone.rows > 1000)
        for cone in program.cones
    ):
        return None
    faces = _Faces(program)
    room = np.abs(faces.margins(s, faces.none)[0])
    binding = (y > room) | faces.equal
    tips = faces.none.copy()
    for head, tail in faces.balls:
        tips[head : tail.stop] = y[head] - np.linalg.norm(y[tail]) > s[head]
    enough = _STALLED if faces.balls or faces.exps.size else _TOLERANCE
    tried: set[bytes] = set()
    while len(tried) < 25 and (key := binding.tobytes() + tips.tobytes()) not in tried:
        tried.add(key)
        held = (binding & faces.real) | tips
        found, duals, error = _newton(faces, z, np.where(held, y, 0.0), held, tips)
        margins, G = faces.margins(program.b - program.A @ found, tips)
        slack, pull = faces.terms(found, duals, G)
        missed = ~held & faces.real & ~(margins >= -_TOLERANCE * slack)
        # A multiplier of the wrong sign counts if it shows in any variable's balance of forces.
        weight = np.abs(duals) * (abs(G @ program.A) @ (1 / pull))
        wrong = held & ~faces.equal & ~tips & (duals < 0) & (weight > _TOLERANCE)
        blunt = [
            slice(head, tail.stop)
            for head, tail in faces.balls
            if tips[head] and np.linalg.norm(duals[tail]) > (1 + _TOLERANCE) * duals[head]
        ]
        if not (missed.any() or wrong.any() or blunt):
            # Zeros, and an optimum at the origin, come out exact if they do as well.
            tidy = np.where(np.abs(found) < 1e-11, 0.0, found)
            margins, _, _, after = faces.residuals(tidy, duals, held, tips)
            if after <= np.clip(error, 1e-15, _TOLERANCE) and all(margins >= -_TOLERANCE * slack):
                return tidy, G.T @ duals
            return (found, G.T @ duals) if error <= enough else None
        if missed.any() and (len(tried) > 2 or error > _STALLED or np.abs(found).max() > 1e3):
            # Changing all at once is going astray. Add only what the way there meets first.
            share = np.where(missed, np.nan_to_num(room / (room - margins)), np.inf)
            missed, wrong = share <= 2 * share.min(), faces.none
        binding = (binding | missed) & ~wrong
        for rows in blunt:
            tips[rows] = False
    return None


class _Faces:
    """The cones as smooth conditions, margin ≥ 0.

    A curved cone has one, in the row whose dual is its multiplier. At the tip of a second-order
    cone, where that one is not smooth, every row is held at 0 instead.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.heads = np.arange(len(program.b))
        self.none = np.zeros(len(program.b), bool)
        self.equal = program.kinds == "zero"
        self.balls = [
            (start, slice(start + 1, start + cone.rows))
            for start, cone in zip(program.starts, program.cones, strict=True)
            if cone.kind == "soc"
        ]
        self.exps = program.exps
        self.real = self.equal | (program.kinds == "nonneg")
        self.real[[*(head for head, _ in self.balls), *self.exps[2]]] = True
        self._A, self._P = abs(program.A), abs(program.P)

    def margins(self, s: Array, tips: Any) -> tuple[Array, Matrix]:
        """Return each row's margin, and their Jacobian in the slacks s."""
        margins = np.where(self.real | tips, s, 0.0)
        a, b, c = self.exps
        ratio = s[a] / s[b]
        growth = np.exp(ratio)
        margins[c] = np.where(s[b] > 0, s[c] - s[b] * growth, np.nan)
        parts = [
            (1.0 * (self.real | tips), self.heads, self.heads),
            (-growth, c, a),
            (growth * (ratio - 1), c, b),
        ]
        for head, tail in self.balls:
            if not tips[head] and (length := np.linalg.norm(s[tail])):
                margins[head] -= length
                parts.append((-s[tail] / length, np.full(len(s[tail]), head), self.heads[tail]))
        return margins, self._square(parts)

    def curvature(self, s: Array, duals: Array, tips: Any) -> Matrix:
        """Return the Hessian in s of −duals·margins."""
        a, b, c = self.exps
        ratio = s[a] / s[b]
        bend = np.abs(duals[c]) * np.exp(ratio) / s[b]
        parts = [(bend, a, a), (-bend * ratio, a, b), (-bend * ratio, b, a)]
        parts.append((bend * ratio**2, b, b))
        for head, tail in self.balls:
            if duals[head] and not tips[head] and (length := np.linalg.norm(s[tail])):
                unit, rows = s[tail] / length, self.heads[tail]
                block = abs(duals[head]) / length * (np.eye(len(unit)) - np.outer(unit, unit))
                parts.append((block.ravel(), np.repeat(rows, len(rows)), np.tile(rows, len(rows))))
        return self._square(parts)

    def terms(self, z: Array, duals: Array, G: Matrix) -> tuple[Array, Array]:
        """Return the size of the terms in each margin, and in each variable's balance of forces."""
        z, duals = (np.abs(v) + _FLOOR * np.abs(v).max(initial=0) for v in (z, duals))
        slack = abs(G) @ (self._A @ z + np.abs(self.program.b))
        pull = self._P @ z + np.abs(self.program.q) + self._A.T @ (abs(G).T @ duals)
        return slack + 1e-300, pull + 1e-300

    def residuals(
        self, z: Array, duals: Array, held: Any, tips: Any
    ) -> tuple[Array, Matrix, Array, float]:
        """Return the margins, their Jacobian, the net forces and the worst relative error."""
        program = self.program
        margins, G = self.margins(program.b - program.A @ z, tips)
        forces = program.P @ z + program.q + program.A.T @ (G.T @ duals)
        slack, pull = self.terms(z, duals, G)
        errors = np.concatenate([(margins / slack)[held], forces / pull])
        return margins, G, forces, float(np.abs(errors).max())

    def _square(self, parts: list[Any]) -> Matrix:
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return self.program.matrix(values, rows, columns, (len(self.heads), len(self.heads)))


def _newton(
    faces: _Faces, z: Array, duals: Array, held: Any, tips: Any
) -> tuple[Array, Array, float]:
    program, n, rows = faces.program, len(z), np.flatnonzero(held)
    best, stalls = (z, duals, np.inf), 0
    for count in range(15):
        margins, G, forces, error = faces.residuals(z, duals, held, tips)
        if not np.isfinite(error):
            break
        stalls += error > best[2] / 2
        if count and (error < best[2] or min(error, best[2]) > _STALLED):
            best = z, duals, error
        if best[2] < 5e-16 or stalls > (0 if best[2] < _TOLERANCE else 3):
            break
        bend = faces.curvature(program.b - program.A @ z, duals, tips)
        H, J = program.P + program.A.T @ (bend @ program.A), (G @ program.A)[rows]
        pull = faces.terms(z, duals, G)[1]
        damping = _DAMPING * np.concatenate([pull + 1e-30, np.full(len(rows), -1.0)])
        try:
            step = _solve(H, J, damping, np.concatenate([-forces, margins[rows]]))
        except (np.linalg.LinAlgError, RuntimeError):
            break
        change = np.zeros(len(duals))
        change[rows] = step[n:]
        # What is left when a step cancels an entry is round-off.
        z, duals = (
            np.where(np.abs(v + dv) < 1e-11 * np.abs(v), 0.0, v + dv)
            for v, dv in ((z, step[:n]), (duals, change))
        )
    return best


def _solve(H: Matrix, J: Matrix, damping: Array, right: Array) -> Array:
    if sp.issparse(H):
        system = sp.block_array([[H, J.T], [J, None]]) + sp.diags_array(damping)
        return np.asarray(splu(sp.csc_array(system)).solve(right))
    n, dense = len(H), np.diag(damping)
    dense[:n, :n] += H
    dense[n:, :n], dense[:n, n:] = J, J.T
    return np.asarray(np.linalg.solve(dense, right))
