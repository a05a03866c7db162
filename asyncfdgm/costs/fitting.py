"""What the losses share: rows of data, their weights, mini-batches and merging."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot
from scipy.sparse import sparray, spmatrix

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Composite, Constraints
from asyncfdgm.costs.solvers.designs import DenseDesign, Design, SparseDesign, design_of
from asyncfdgm.costs.solvers.work import VALUE, WORK, metered

Rows: TypeAlias = ArrayLike | sparray | spmatrix | SparseDesign


class Loss(Composite):
    """weight·Σ loss(a·x, y) + l2/2·‖x‖² + l1·‖x‖₁, summed over the rows a of A.

    `A` is an array, a data frame or any `scipy.sparse` matrix.
    """

    _steepest: ClassVar[float] = 1.0
    """The largest second derivative of the loss."""
    _is_written = False

    def __init__(
        self,
        A: Rows,
        y: ArrayLike,
        *,
        l2: float = 0.0,
        l1: ArrayLike = 0.0,
        weight: float | None = None,
        sample_weight: ArrayLike | None = None,
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        constraint: Constraints = None,
    ) -> None:
        rows = A if isinstance(A, SparseDesign) else design_of(arguments.matrix("A", A))
        targets, count = self._read_targets(y), rows.shape[0]
        self._columns = arguments.column_names(A)
        arguments.check_order("y", arguments.row_names(y), "A", arguments.row_names(A), "rows")
        if count != len(targets):
            raise InputError(f"A has {count} rows and y {len(targets)}. Give one y a row.")
        width = arguments.count("The number of columns of A", rows.shape[1])
        super().__init__(self._outputs * width, arguments.nonnegative("l2", l2), l1, constraint)
        self.samples, self.weight = count, 1 / max(count, 1)
        arguments.check_order(
            "sample_weight", arguments.row_names(sample_weight), "y", arguments.row_names(y), "rows"
        )
        self._shares: Array | None = None
        """Each row's own weight, if they differ."""
        if sample_weight is not None or class_weight is not None:
            shares = arguments.row_weights(sample_weight, count)
            if class_weight is not None:
                shares *= self._class_factors(class_weight, targets, shares)
            self._shares, self.weight = shares if count else None, 1 / (float(shares.sum()) or 1)
        if weight is not None:
            self.weight = arguments.nonnegative("weight", weight)
        if not count:  # BLAS refuses empty arrays.
            rows, targets, self.weight = DenseDesign(np.zeros((1, width))), np.ones(1), 0.0
        self._rows, self._targets = self._prepare(rows, targets)

    def _read_targets(self, y: ArrayLike) -> Array:
        return arguments.array("y", y, 1)

    def _class_factors(self, class_weight: object, targets: Array, weights: Array) -> Array:
        """Return the factor that `class_weight` puts on each row."""
        raise InputError("class_weight weighs classes, so it needs Logistic or Softmax. Remove it.")

    def _prepare(self, rows: Design, targets: Array) -> tuple[Design, Array]:
        return rows, targets

    def _scores(self, x: Array) -> Array:
        return self._rows.dot(x)

    def _total(self, scores: Array) -> float:
        """Return the sum of the losses, given each row's scores."""
        return float(self._losses(scores).sum())

    @abstractmethod
    def _losses(self, scores: Array) -> Array: ...

    def smooth_value(self, x: Array) -> float:
        WORK.get().passes += VALUE
        scores, shares = self._scores(x), self._shares
        total = self._total(scores) if shares is None else shares.dot(self._losses(scores))
        return float(self.weight * total + self.modulus / 2 * ddot(x, x))

    @metered
    def batch_gradient(self, x: Array, rows: Any) -> Array:
        return self._batch(rows).gradient(x)

    @metered
    def smooth_batch_gradient(self, x: Array, rows: Any) -> Array:
        return self._batch(rows).smooth_gradient(x)

    def _batch(self, rows: Any) -> Self:
        batch = copy.copy(self)
        batch._rows, batch._targets = self._rows[rows], self._targets[rows]
        batch._shares = None if self._shares is None else self._shares[rows]
        batch.weight *= self.samples / len(batch._targets)
        return batch

    def labels_it_predicts(self) -> tuple[Any, ...]:
        """Return the labels that the model predicts, in order, or none for a regression."""
        return ()

    def exempt_from_checkpoints(self) -> Design:
        return self._rows

    def stiffness(self, x: Array, moves: Array) -> Array:
        """The norm is that of the predictions, also where the loss is flat."""
        rows = self._weighted_rows()
        return self.weight * self._steepest * rows.back(rows.dot(moves))

    def _weighted_rows(self) -> Design:
        return self._rows if self._shares is None else self._rows.signed(np.sqrt(self._shares))

    @cached_property
    def smoothness(self) -> float | None:
        return self.weight * self._steepest * self._weighted_rows().norm() ** 2 + self.modulus

    @cached_property
    def mean_curvature(self) -> float | None:  # type: ignore[override]
        """About that at the origin, where a classifier's loss is most curved."""
        shares = np.ones(self._rows.shape[0]) if self._shares is None else self._shares
        squares = float(self._rows.gram_diagonal(shares).mean()) / self._outputs
        return self.weight * self._steepest * squares + self.modulus

    @property
    def kind(self) -> Hashable:
        return type(self), self.weight, self._rows.kind, self._shares is None

    def merge(self, group: Sequence[Self]) -> Sequence[Composite]:
        merged = self._copy()
        merged._rows = self._rows.stack([cost._rows for cost in group])
        merged._targets = np.concatenate([cost._targets for cost in group])
        if shares := [cost._shares for cost in group if cost._shares is not None]:
            merged._shares = np.concatenate(shares)
        merged.modulus = sum(cost.modulus for cost in group)
        return [merged]

    def _copy(self) -> Self:
        """A copy to change, without what was worked out for this one."""
        fresh = copy.copy(self)
        for cached in ("smoothness", "mean_curvature", "inverse_price", "model"):
            vars(fresh).pop(cached, None)
        return fresh
