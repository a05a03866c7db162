"""Random problems, and a check of optimality that shares no code with the solvers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from asyncfdgm.costs import Ball, Box, Halfspace, Huber, Logistic, Quadratic, Squared

LOSSES = ("logistic", "squared", "huber", "quadratic")


@dataclass
class Case:
    loss: str
    A: np.ndarray
    y: np.ndarray
    l2: float
    l1: float = 0.0
    constraints: tuple = ()
    weight: float = 0.1
    delta: float = 0.5

    def cost(self):
        A, y = self.A, self.y
        common = {"l1": self.l1, "constraint": self.constraints}
        if self.loss == "quadratic":
            Q = self.weight * A.T @ A + self.l2 * np.eye(A.shape[1])
            return Quadratic(Q, -self.weight * A.T @ y, **common)
        common |= {"l2": self.l2, "weight": self.weight}
        if self.loss == "huber":
            return Huber(A, y, delta=self.delta, **common)
        return (Logistic if self.loss == "logistic" else Squared)(A, y, **common)

    def slopes(self, x):
        if self.loss == "logistic":
            return -self.y * expit(-self.y * (self.A @ x))
        limit = self.delta if self.loss == "huber" else np.inf
        return np.clip(self.A @ x - self.y, -limit, limit)

    def flaws(self, x, w, ridge=0.0):
        """Return how far x is from feasible and from stationary, both in relative terms."""
        A, d = self.A, len(x)
        slopes = self.weight * self.slopes(x)
        gradient = A.T @ slopes + (self.l2 + ridge) * x - w
        length = np.linalg.norm(x) + 1e-300
        outside, normals = 0.0, [np.zeros(d)]
        for gap, size, normal in (edge for c in self.constraints for edge in edges(c, x)):
            outside = max(outside, gap / (size + length))
            if gap > -1e-11 * (size + length):
                normals.append(normal)
        stiffness = self.weight * np.sum(A**2) + self.l2 + ridge
        scale = np.linalg.norm(np.abs(w) + np.abs(A.T) @ np.abs(slopes) + self.l1)
        scale += stiffness * length + 1e-300
        # At a kink the subgradient is l1·(2u − 1), with u + v = 1 and u, v ≥ 0.
        kinks = np.eye(d)[np.abs(x) <= 1e-14 * length] if self.l1 else np.zeros((0, d))
        gradient = gradient + self.l1 * np.where(kinks.any(axis=0), -1, np.sign(x))
        k, n = len(kinks), len(normals)
        matrix = np.block(
            [
                [np.transpose(normals), kinks.T, np.zeros((d, k))],
                [np.zeros((k, n)), np.eye(k), np.eye(k)],
            ]
        )
        target = np.concatenate([-gradient, np.full(k, 2 * self.l1)]) / scale
        return outside, nnls(matrix, target, maxiter=10_000)[1]


def edges(constraint, x):
    """Yield the signed distance, size and outward unit normal of each side of a constraint."""
    ones = np.ones(len(x))
    if isinstance(constraint, Ball):
        arm = x - constraint.center
        distance = np.linalg.norm(arm)
        size = constraint.radius + np.linalg.norm(constraint.center)
        yield distance - constraint.radius, size, arm / (distance or 1)
    elif isinstance(constraint, Halfspace):
        normal = constraint.normal * ones
        length = np.linalg.norm(normal)
        offset = constraint.offset / length
        yield normal @ x / length - offset, abs(offset), normal / length
    else:
        for sign, bounds in ((1, constraint.upper * ones), (-1, constraint.lower * ones)):
            for axis in np.flatnonzero(np.isfinite(bounds)):
                yield sign * (x - bounds)[axis], abs(bounds[axis]), sign * np.eye(len(x))[axis]


def draw_data(rng, loss, rows, d):
    A = rng.normal(size=(rows, d))
    y = A @ rng.normal(size=d) + rng.normal(size=rows)
    return A, np.where(y > 0, 1.0, -1.0) if loss == "logistic" else y


def draw_constraint(rng, kind, inside, size):
    """Draw a constraint of about this size that holds at `inside`."""
    d = len(inside)
    if kind == "ball":
        arm = size * rng.normal(size=d) / np.sqrt(d)
        return Ball(inside + arm, np.linalg.norm(arm) + size * rng.uniform(0.05, 0.5))
    if kind == "halfspace":
        normal = rng.normal(size=d)
        return Halfspace(normal, normal @ inside + size * rng.uniform(0, 0.3))
    below, above = size * rng.uniform(0, 0.4, (2, d))
    return Box(inside - below, inside + above)


def draw_degenerate(rng, inside, size):
    """Draw constraints that repeat each other, leave no interior or crowd through one point."""
    d = len(inside)
    normal = rng.integers(-1, 2, d) + 3.0 * np.eye(d)[0]
    pinned = rng.random(d) < 0.4
    ball = draw_constraint(rng, "ball", inside, size)
    return [
        [Halfspace(normal, normal @ inside), Halfspace(-3 * normal, -3 * normal @ inside)],
        [Halfspace(normal, normal @ inside), Halfspace(7 * normal, 7 * normal @ inside)],
        [Box(np.where(pinned, inside, -np.inf), np.where(pinned, inside, np.inf))],
        [Box(upper=inside), Halfspace(np.eye(d)[0], inside[0]), Halfspace(1, inside.sum())],
        [Halfspace(n, n @ inside) for n in np.abs(rng.normal(size=(d + 3, d)))],
        [ball, ball, Ball(ball.center, 2 * ball.radius), Ball(ball.center + 1e-9, ball.radius)],
        [Ball(inside + a, np.linalg.norm(a)) for a in -size * np.abs(rng.normal(size=(d + 2, d)))],
    ][rng.integers(7)]


def draw_case(rng, decades):
    """Draw any kind of problem, with scales spread over about ± this many powers of ten."""

    def scale(*shape):
        return 10 ** rng.uniform(-decades, decades, shape or None)

    loss, d = LOSSES[rng.integers(4)], int(rng.choice([1, 2, 3, 5, 10, 20]))
    A, y = draw_data(rng, loss, rng.choice([0, 1, 3, 20, 60]), d)
    A *= scale(d)
    if d > 1 and rng.random() < 0.2:
        A[:, 0] = A[:, 1]
    size = scale()
    inside = size * rng.normal(size=d) * (rng.random(d) < rng.choice([0, 0.5, 1]))
    kinds = rng.choice(["ball", "box", "halfspace"], rng.choice([0, 1, 1, 2, 3, 6]))
    constraints = [draw_constraint(rng, k, inside, size * scale() ** 0.5) for k in kinds]
    if rng.random() < 0.3:
        constraints += draw_degenerate(rng, inside, size)
    l1 = 0.1 * scale() * rng.integers(2)
    return Case(loss, A, y, 0.1 * scale(), l1, tuple(constraints), delta=0.5 * scale())
