"""A conic program as arrays, and its form in other units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu, spsolve

from asyncfdgm.base.arrays import Array, Indices

Matrix = Any
"""Dense in a small program, where sparse arithmetic is mostly overhead, and else sparse."""


@dataclass(frozen=True)
class Cone:
    """`kind` is zero, nonneg, soc, rotated, exp, psd or power.

    A rotated cone holds the (u, v, r) for which (u + v, u − v, r) is in a second-order cone.
    `argument` is the order of a psd cone, or the exponent of a power cone.
    """

    kind: str
    rows: int
    argument: Any = None


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½·zᵀPz + q·z with b − Az in the cones. The first `dimension` entries of z are x."""

    P: Matrix
    q: Array
    A: Matrix
    b: Array
    cones: tuple[Cone, ...]
    dimension: int

    @cached_property
    def kinds(self) -> Any:
        """The kind of cone of each row."""
        kinds = np.array([cone.kind for cone in self.cones], str)
        return np.repeat(kinds, [cone.rows for cone in self.cones])

    @cached_property
    def starts(self) -> Any:
        """The first row of each cone."""
        return np.cumsum([0, *(cone.rows for cone in self.cones)])[:-1]

    @cached_property
    def exps(self) -> Any:
        """The rows a, b and c of the exponential cones, b·exp(a/b) ≤ c."""
        return np.flatnonzero(self.kinds == "exp").reshape(-1, 3).T

    @cached_property
    def leaders(self) -> tuple[Any, Any]:
        """Two rows for each row. Units keep the cones if each is the geometric mean of its two."""
        rows = np.arange(len(self.b))
        first = np.repeat(self.starts, [cone.rows for cone in self.cones])
        rotated = self.kinds == "rotated"
        free = (self.kinds == "zero") | (self.kinds == "nonneg") | (rotated & (rows < first + 2))
        free[self.exps[2]] = True
        return np.where(free, rows, first), np.where(free, rows, first + rotated)

    def matrix(self, values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Matrix:
        """Build a matrix that is dense if this program's are."""
        if sp.issparse(self.A):
            return sp.csr_array((values, (rows, columns)), shape=shape)
        flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
        return flat.reshape(shape).astype(float, copy=False)

    def tilted(self, w: Array, ridge: float | Array) -> "Program":
        """Add ridge/2·‖x‖² − w·x, or the same with a matrix."""
        q, x = self.q.copy(), np.arange(self.dimension)
        q[x] -= w
        rows, columns = ridge.nonzero() if isinstance(ridge, np.ndarray) else (x, x)
        values = ridge[rows, columns] if isinstance(ridge, np.ndarray) else np.full(len(x), ridge)
        return replace(self, P=self.P + self.matrix(values, rows, columns, self.P.shape), q=q)

    def fixed(self, x: Array) -> "Program":
        """Hold x at this point, by rows that come first."""
        A = sp.vstack([sp.eye_array(len(x), len(self.q)), sp.csr_array(self.A)])
        cones = (Cone("zero", len(x)), *self.cones)
        return assemble(self.P, self.q, A, np.concatenate([x, self.b]), cones, len(x))

    def largest_curvature(self) -> float | None:
        """Return the largest curvature in x, if the rows only define the other variables."""
        n, A = self.dimension, sp.csc_array(self.A)
        if (self.kinds != "zero").any() or len(self.b) != len(self.q) - n:
            return None
        Z = np.eye(n)
        if len(self.b):
            Z = np.vstack([Z, -splu(A[:, n:]).solve(A[:, :n].toarray())])
        return float(np.linalg.eigvalsh(Z.T @ (self.P @ Z))[-1])

    def typical_sizes(self) -> Array:
        """Guess each |z|: the units in which the data's logarithms have the least squares."""
        n, m = len(self.q), len(self.b)
        A, curvatures = sp.coo_array(self.A), self.P.diagonal()
        b, q, p = np.flatnonzero(self.b), np.flatnonzero(self.q), np.flatnonzero(curvatures)
        # The unknowns are the units of the columns, of the rows and of the objective.
        rows, columns = np.concatenate([A.row, b]), np.concatenate([A.col, 0 * b, q, p])
        powers = np.repeat([1.0, 0.0, 1.0, 2.0], [A.nnz, len(b), len(q), len(p)])
        data = np.concatenate([A.data, self.b[b], self.q[q], curvatures[p]])
        last = np.full(len(q) + len(p), m)
        units = [n + np.concatenate([leader[rows], last]) for leader in self.leaders]
        halves = np.full(len(data), 0.5)
        design = sp.csr_array(
            (
                np.column_stack([powers, halves, halves]).ravel(),
                np.column_stack([columns, *units]).ravel(),
                3 * np.arange(len(data) + 1),
            ),
            shape=(len(data), n + m + 1),
        )
        normal = design.T @ design + 1e-9 * sp.eye_array(n + m + 1, format="csc")
        return np.asarray(np.exp(spsolve(normal, -np.log(np.abs(data)) @ design)[:n]))

    def row_sizes(self, sizes: Array) -> Array:
        """Return units for the rows that keep the cones, and no entry above 1."""
        first, second = self.leaders
        terms = abs(self.A) @ sizes + np.abs(self.b)
        units = np.zeros(len(terms))
        np.maximum.at(units, first[first == second], terms[first == second])
        units[units == 0] = 1.0
        a, b, c = self.exps
        units[c] *= np.divide(units[a], terms[b], out=np.ones(len(c)), where=terms[b] > 0)
        excess, rest = np.ones(len(terms)), first != second
        np.maximum.at(excess, first[rest], (terms / np.sqrt(units[first] * units[second]))[rest])
        excess[second[rest]] = excess[first[rest]]
        roots = np.sqrt(units * excess)
        return np.asarray(roots[first] * roots[second])

    def scaled(self, sizes: Array) -> tuple["Program", Matrix]:
        """Return the program in z/sizes with no rotated cone, and the map back from its duals."""
        energy = np.max(sizes * (np.abs(self.q) + sizes * self.P.diagonal())) or 1.0
        every, u = np.arange(len(self.b)), self.starts[[k.kind == "rotated" for k in self.cones]]
        weights = 1 / self.row_sizes(sizes)
        diagonal = weights.copy()
        diagonal[u + 1] *= -1
        # In an exponential cone, another unit for c is a shift of a by a multiple of b.
        a, b, c = self.exps
        shifts = weights[a] * np.log(weights[c] / weights[a])
        T = self.matrix(
            np.concatenate([diagonal, weights[u + 1], weights[u], shifts]),
            np.concatenate([every, u, u + 1, a]),
            np.concatenate([every, u + 1, u, b]),
            (len(every), len(every)),
        )
        columns = np.arange(len(sizes))
        D = self.matrix(sizes, columns, columns, self.P.shape)
        cones = tuple(Cone("soc", k.rows) if k.kind == "rotated" else k for k in self.cones)
        P, q = D @ self.P @ D / energy, sizes * self.q / energy
        return Program(P, q, T @ self.A @ D, T @ self.b, cones, self.dimension), energy * T.T


def assemble(
    P: Matrix, q: Array, A: Matrix, b: Array, cones: tuple[Cone, ...], dimension: int
) -> Program:
    """Make a program, with dense matrices if it is small."""
    P, A = sp.csr_array(P), sp.csr_array(A)
    A.eliminate_zeros()
    if sum(A.shape) <= 250:
        P, A = P.toarray(), A.toarray()
    return Program(P, q, A, b, tuple(cone for cone in cones if cone.rows), dimension)


def pool(programs: list[Program]) -> Program:
    """Return the sum of programs that share x and nothing else."""
    n = programs[0].dimension
    own = np.concatenate([np.arange(len(program.q)) for program in programs])
    columns = np.where(own < n, own, n - 1 + np.cumsum(own >= n))
    spread = sp.csr_array((np.ones(len(own)), (np.arange(len(own)), columns)))
    return assemble(
        spread.T @ sp.block_diag([sp.csr_array(program.P) for program in programs]) @ spread,
        spread.T @ np.concatenate([program.q for program in programs]),
        sp.block_diag([sp.csr_array(program.A) for program in programs]) @ spread,
        np.concatenate([program.b for program in programs]),
        tuple(cone for program in programs for cone in program.cones),
        n,
    )


def couple(
    programs: Sequence[Program], matrices: Sequence[Matrix], lower: Array, upper: Array
) -> Program:
    """Return the sum of programs that share nothing, with Σ matrix·x between the bounds.

    Their variables follow one another. The new rows come first, as `row_prices` expects.
    """
    padded: list[Matrix] = [sp.csr_array(matrix) for matrix in matrices]
    for matrix, program in zip(padded, programs, strict=True):
        matrix.resize((len(lower), len(program.q)))
    used, (equal, below, above) = sp.hstack(padded, "csr"), _sides(lower, upper)
    own = sp.block_diag([sp.csr_array(program.A) for program in programs])
    cones = Cone("zero", len(equal)), Cone("nonneg", len(below) + len(above))
    return assemble(
        sp.block_diag([sp.csr_array(program.P) for program in programs]),
        q := np.concatenate([program.q for program in programs]),
        sp.vstack([used[equal], used[below], -used[above], own]),
        np.concatenate([upper[equal], upper[below], -lower[above], *(p.b for p in programs)]),
        (*cones, *(cone for program in programs for cone in program.cones)),
        len(q),
    )


def row_prices(duals: Array, lower: Array, upper: Array) -> Array:
    """How the least value of what `couple` made changes as each row's bounds rise."""
    sides = _sides(lower, upper)
    signs = np.repeat([-1.0, -1.0, 1.0], [*map(len, sides)])
    return np.bincount(np.concatenate(sides), signs * duals[: len(signs)], len(lower)).astype(float)


def _sides(lower: Array, upper: Array) -> list[Indices]:
    masks = lower == upper, (lower < upper) & (upper < np.inf), (lower < upper) & (lower > -np.inf)
    return [np.flatnonzero(mask) for mask in masks]
