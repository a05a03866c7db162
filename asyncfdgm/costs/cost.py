"""What every method may ask of a node's cost."""

import inspect
import math
from abc import ABC, abstractmethod
from typing import Any

import msgspec
import numpy as np
from scipy.linalg.blas import dasum, ddot, dnrm2

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs.solvers import accelerated
from asyncfdgm.costs.solvers.linear import EPS, is_definite, shifted
from asyncfdgm.costs.solvers.work import METERED, WORK, metered

# Past a norm of 1e100, the products inside an oracle may overflow.
LARGEST_SQUARE = 1e200
_PROXIMAL_STEPS = 10_000
_NOT_STRONG = "The oracle needs a strongly convex cost. Set l2, modulus or ridge above 0."


class Solution(msgspec.Struct, frozen=True, eq=False):
    """An answer of the oracle.

    `conjugate` is w·x − f(x) − ridge/2·‖x‖². `converged` is false if the solver gave up short of
    its accuracy, and `cause` then says why. `hint` is private to the cost, which uses it to start
    the next call. Where x is a price, `decision` is what the node does at it.
    """

    x: Array
    conjugate: float
    converged: bool = True
    hint: Any = None
    cause: str = ""
    decision: Array | None = None

    def __repr__(self) -> str:
        return f"Solution(x={self.x!r}, conjugate={self.conjugate!r}, converged={self.converged})"


class Vouched(np.ndarray[Any, Any]):
    """A view of a matrix that its maker knows to be symmetric and positive definite."""


class Cost(ABC):
    """A convex function f of a vector x, with the constraints on x that go with it.

    A subclass sets `dimension` and `modulus`, and writes `value` and `gradient`. Then it either
    sets `smooth`, or writes `tilted_minimiser`, and `project` if it has constraints. Every other
    member has a default. A cost keeps no state between calls, so nodes and runs can share it.

    Args of methods:
        x, point: A vector of `dimension` entries.
        rows: The indices of a mini-batch among the `samples`.
        step: The length of a proximal step, above 0.
        w: The vector of the linear term.
        solution: An answer of `solve`.
        entries: Places in x.
        near: An earlier answer of `solve`, or None. The closer it is, the sooner a solve returns.
        ridge: The weight of the quadratic term, zero or more.
    """

    dimension: int
    """The number of entries of x."""
    modulus: float
    """The strong-convexity modulus μ: f − μ/2·‖x‖² is convex."""
    smooth: bool = False
    """Whether f is differentiable and has no constraint."""
    convex: bool = True
    """If false, no optimum is sought, and methods that need convexity refuse the cost."""
    accuracy: float = 1e-15
    """The relative accuracy of the `conjugate` that `solve` gives."""
    has_hessian: bool = False
    """Whether the oracle works with Hessians, which makes a matrix `ridge` cheap."""
    has_proximal_step: bool = False
    """Whether `smooth_gradient` and `proximal_step` split a cost that is not `smooth`."""
    samples: int = 0
    """The rows of data that a mini-batch can be drawn from."""
    mean_curvature: float | None = None
    """A rough guess at the Hessian's mean eigenvalue. By default `smoothness` stands in."""
    decides: int | None = None  # if x is a price, the size of the decision that goes with it
    keeps_theorem = False  # the paper's costs, on which its method is the default in any case
    _columns: tuple[str, ...] | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        """Count the calls of what a user wrote. The package's own costs count for themselves."""
        super().__init_subclass__(**options)
        for name in METERED:
            member = inspect.getattr_static(cls, name)
            if not str(getattr(member, "__module__", "")).startswith("asyncfdgm."):
                setattr(cls, name, metered(member, name))

    @abstractmethod
    def value(self, x: Array) -> float:
        """Return f(x), whether or not x meets the constraints."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return a subgradient of `value`."""

    def batch_gradient(self, x: Array, rows: Any) -> Array:
        """Estimate `gradient` from a mini-batch, without bias if its rows are random."""
        return self.gradient(x)

    def smooth_gradient(self, x: Array) -> Array:
        """Return the gradient of the differentiable part: for a built-in cost, all but `l1`."""
        if not self.smooth:
            raise self._cannot_split()
        return self.gradient(x)

    def smooth_batch_gradient(self, x: Array, rows: Any) -> Array:
        """Estimate `smooth_gradient` from a mini-batch."""
        return self.batch_gradient(x, rows) if self.smooth else self.smooth_gradient(x)

    def proximal_step(self, point: Array, step: float) -> Array:
        """Minimise the rest of the cost plus ‖x − point‖²/(2·step), under the constraints."""
        if not self.smooth:
            raise self._cannot_split()
        return point

    def project(self, x: Array) -> Array:
        """Return the nearest point that meets the constraints: x itself if it does."""
        return x

    def violation(self, x: Array) -> float:
        """Return the distance from x to the constraint that it misses by most."""
        return float(np.linalg.norm(x - self.project(x)))

    @property
    def smoothness(self) -> float | None:
        """A Lipschitz constant of the gradient, any L1 term aside, if one is known."""
        return None

    def solve(self, w: Array, near: Solution | None = None, ridge: float | Array = 0.0) -> Solution:
        """Minimise f(x) + ridge/2·‖x‖² − w·x under the constraints. This is the oracle.

        A matrix `ridge` stands for the term x·ridge·x/2. A `w` that has overflowed gives NaNs.

        Returns:
            A solution with the minimiser `x`, and with `conjugate`, which is minus the minimum.
            If `converged` is false, the solver gave up and `cause` says why.
        """
        w = np.asarray(w, np.float64)
        if w.ndim != 1 or len(w) != self.dimension:
            raise InputError(f"w has shape {w.shape}, but x has {self.dimension} entries.")
        if near is not None and not math.isfinite(near.conjugate):
            near = None
        work = WORK.get()
        passes, solves, gradients = work.passes, work.solves, work.gradients
        if type(ridge) is Vouched or (not isinstance(ridge, float) and np.ndim(ridge)):
            solution = self._solve_with(np.asanyarray(ridge), w, near)
        elif (ridge := float(ridge)) < 0:
            raise InputError(f"ridge must be zero or more, not {ridge:g}.")
        elif self.modulus + ridge <= 0:
            raise InputError(_NOT_STRONG)
        elif ddot(w, w) + ridge < LARGEST_SQUARE:
            solution = self._tilted(w, near, ridge)
        else:
            solution = self._failure("w has overflowed")
        work.count_solve(self, passes, solves, gradients)
        return solution

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Array | Solution:
        """Do the work of `solve`, with a finite `w` and a number as `ridge`. Return the best x.

        `near.x` is an earlier answer, to start from. By default a `smooth` cost takes accelerated
        gradient steps.
        """
        if not self.smooth:
            raise InputError(
                f"{type(self).__name__} cannot minimise itself. Write its tilted_minimiser, or set "
                "smooth = True if it is differentiable and has no constraint."
            )
        return self._descend_by_gradients(w, near, ridge, EPS)

    def trial_solution(self, w: Array, near: Solution) -> Solution:
        """Like `solve`, but the answer need only be exact relative to its move from `near`."""
        return self.solve(w, near)

    def lagrangian_hessian(self, x: Array, near: Solution | None) -> Array | None:
        """Return the Hessian at x, with that of any constraint that bound in `near`.

        It is None unless `has_hessian`.
        """
        return None

    def sensitivity(self, solution: Solution, ridge: Array) -> Array | None:
        """Return the derivative of a solution's x by w, if it is cheaper than solving again."""
        return None

    def first_penalty(self, entries: Indices) -> Array | None:
        """Return a first matrix to hold these entries to a neighbour's, if it knows one."""
        return None

    def pinned_for_run(self) -> "Cost":
        """Return the cost as it stands when a run starts, safe from later changes by the user."""
        return self

    def names_of_entries(self) -> tuple[str, ...] | None:
        """Return the names of the entries of x, if a data frame gave them."""
        return self._columns

    def exempt_from_checkpoints(self) -> object:
        """Return any large object that solutions refer to, and that a checkpoint can leave out."""
        return None

    @property
    def dense_width(self) -> int:
        """The width of the dense matrices that `solve` works with, which decides on threads."""
        return self.dimension

    def _tilted(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        if isinstance(found := self.tilted_minimiser(w, near, ridge), Solution):
            return found
        if (x := np.array(found, np.float64)).shape != w.shape:
            raise InputError(f"tilted_minimiser must return shape {w.shape}, not {x.shape}.")
        if not np.isfinite(x).all():
            return self._failure("tilted_minimiser returned numbers that are not finite")
        return self._answer(x, w, ridge)

    def _answer(
        self, x: Array, w: Array, ridge: float, converged: bool = True, hint: Any = None
    ) -> Solution:
        conjugate = ddot(w, x) - self.value(x)
        if ridge:
            conjugate -= ridge / 2 * ddot(x, x)
        if converged:
            return Solution(x, conjugate, True, hint)
        cause = "its steps did not settle" if np.isfinite(x).all() else "a gradient was not finite"
        return Solution(x, conjugate, False, hint, cause)

    def _failure(self, cause: str = "") -> Solution:
        return Solution(np.full(self.dimension, np.nan), math.nan, False, cause=cause)

    def _cannot_split(self) -> InputError:
        return InputError(
            f"{type(self).__name__} does not split into a smooth part and a proximal step. Use "
            "minimise, or give a subclass smooth_gradient, proximal_step and has_proximal_step."
        )

    def _descend_by_gradients(
        self, w: Array, near: Solution | None, ridge: float, precision: float
    ) -> Solution:
        with np.errstate(all="ignore"):
            x, converged = accelerated.minimise(
                lambda x: self.gradient(x) + ridge * x - w,
                self.project,
                np.zeros(self.dimension) if near is None else near.x,
                self.modulus + ridge,
                precision,
            )
            return self._answer(x, w, ridge, converged)

    def _solve_with(self, matrix: Array, w: Array, near: Solution | None) -> Solution:
        if matrix.shape != (len(w), len(w)):
            raise InputError(
                f"ridge must be a number or a {len(w)} × {len(w)} matrix, not of shape "
                f"{matrix.shape}. For a diagonal, use np.diag."
            )
        vouched, d = type(matrix) is Vouched, len(w)
        matrix = np.asarray(matrix, np.float64)
        if not vouched:
            matrix = (matrix + matrix.T) / 2
        if not ddot(w, w) + dasum(matrix.ravel(), d, 0, d + 1) < LARGEST_SQUARE:
            return self._failure("w has overflowed")
        if not vouched and not is_definite(
            shifted(matrix, self.modulus + 1e-12 * matrix.diagonal())
        ):
            raise InputError(f"ridge must be positive semidefinite. {_NOT_STRONG}")
        return self._solve_penalised(w, near, matrix)

    def _solve_penalised(self, w: Array, near: Solution | None, matrix: Array) -> Solution:
        """Accelerated proximal steps, so that a cost need only know a scalar ridge."""
        ridge, run = float(np.linalg.norm(matrix, 2)), 0
        x = ahead = near.x if near else np.zeros(len(w))
        for _ in range(_PROXIMAL_STEPS):
            near = self.solve(w - matrix @ ahead + ridge * ahead, near, ridge)
            step = near.x - ahead
            done = dnrm2(step) <= max(self.accuracy**1.5, 1e-14) * dnrm2(x)
            if done or not near.converged:
                break
            run = 0 if ddot(step, near.x - x) < 0 else run + 1
            x, ahead = near.x, near.x + run / (run + 3) * (near.x - x)
        assert near is not None
        if not near.converged:
            return near
        return self._answer(near.x, w - matrix @ near.x / 2, 0.0, done, near.hint)
