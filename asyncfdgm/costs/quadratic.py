"""The general quadratic cost."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Composite, Constraints
from asyncfdgm.costs.solvers.linear import EPS, SINGLE
from asyncfdgm.costs.solvers.work import VALUE, WORK, hessian_passes


class Quadratic(Composite):
    """½·xᵀQx + q·x + l1·‖x‖₁, for a positive semidefinite Q.

    Args:
        Q: A square matrix, which is symmetrised.
        q: A vector, or one number for all entries. By default 0.
        l1: The weight of ‖x‖₁, or a weight for each entry.
        constraint: A `Ball`, a `Box`, a `Halfspace` or a list of them.
    """

    def __init__(
        self,
        Q: ArrayLike,
        q: ArrayLike | None = None,
        *,
        l1: ArrayLike = 0.0,
        constraint: Constraints = None,
    ) -> None:
        matrix = arguments.array("Q", Q, 2)
        dimension = arguments.count("The number of rows of Q", len(matrix))
        if matrix.shape != (dimension, dimension):
            raise InputError(f"Q must be square, but has shape {matrix.shape}.")
        self._columns = arguments.column_names(Q)
        for name, given in {"Q's index": Q, "q": q}.items():
            arguments.check_order(name, arguments.row_names(given), "Q", self._columns)
        self._Q = (matrix + matrix.T) / 2  # The same function, whose gradient is now Qx + q.
        self._q = arguments.stretch(
            "q", arguments.array("q", 0 if q is None else q, 0, 1), dimension
        )
        smallest, self._largest = np.linalg.eigvalsh(self._Q)[[0, -1]].tolist()
        noise = 4 * dimension * EPS * abs(self._largest)
        with np.errstate(over="ignore"):
            single = np.array_equal(matrix, matrix.astype(np.float32))
        if single and -noise * SINGLE / EPS <= smallest < -noise:
            values, vectors = np.linalg.eigh(self._Q)  # computed in single precision, so mend it
            self._Q = (vectors * np.maximum(values, 0)) @ vectors.T
        elif smallest < -noise:
            raise InputError(
                f"Q has the negative eigenvalue {smallest:g}, so the cost is not convex. "
                "Give a positive semidefinite Q."
            )
        super().__init__(dimension, smallest if smallest > noise else 0.0, l1, constraint)
        self.mean_curvature = float(self._Q.diagonal().mean())

    def smooth_value(self, x: Array) -> float:
        WORK.get().passes += VALUE
        return float(self._Q.dot(x).dot(x) / 2 + self._q.dot(x))

    def smooth_gradient(self, x: Array) -> Array:
        WORK.get().passes += 1.0
        gradient: Array = self._Q.dot(x) + self._q
        return gradient

    def hessian(self, x: Array) -> Array:
        WORK.get().passes += hessian_passes(self.dimension)
        return self._Q

    @property
    def smoothness(self) -> float | None:
        return float(self._largest)

    @property
    def kind(self) -> Hashable:
        return type(self)

    def merge(self, group: Sequence[Self]) -> Sequence[Composite]:
        return [Quadratic(sum(cost._Q for cost in group), sum(cost._q for cost in group))]
