"""The losses that give each row of data one score."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot
from scipy.special import expit

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, check_number
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Constraints
from asyncfdgm.costs.fitting import Loss, Rows
from asyncfdgm.costs.solvers import rowspace
from asyncfdgm.costs.solvers.chord import Trail
from asyncfdgm.costs.solvers.curvature import Curvature, Gram, is_worth_factoring
from asyncfdgm.costs.solvers.designs import Design
from asyncfdgm.costs.solvers.linear import Inverse, shifted
from asyncfdgm.costs.solvers.work import WORK, hessian_passes

_LONG = 700
"""From this many rows, several vectorised functions beat one special function that is not."""


class _OneScore(Loss):
    """A loss that gives each row one score, a·x."""

    @abstractmethod
    def _slopes(self, scores: Array) -> Array: ...

    @abstractmethod
    def _curvatures(self, scores: Array) -> Array: ...

    def row_slopes(self, scores: Array) -> Array:
        weight = self.weight if self._shares is None else self.weight * self._shares
        return weight * self._slopes(scores)

    def row_curvatures(self, scores: Array) -> Array:
        weight = self.weight if self._shares is None else self.weight * self._shares
        return weight * self._curvatures(scores)

    def smooth_gradient(self, x: Array) -> Array:
        WORK.get().passes += 1.0
        rows, shares = self._rows, self._shares
        slopes = self._slopes(rows.dot(x))
        return rows.combine(
            self.weight, slopes if shares is None else shares * slopes, self.modulus, x
        )

    def hessian(self, x: Array) -> Array:
        rows = self._rows
        WORK.get().passes += hessian_passes(rows.stored / rows.shape[0])
        return shifted(rows.gram(self.row_curvatures(rows.dot(x))), self.modulus)

    def curvature(self, x: Array) -> Curvature:
        return Gram(self._rows, self.row_curvatures(self._rows.dot(x)))

    def inverse_hessian(self, x: Array, shift: float) -> Inverse:
        return self.curvature(x).inverse(self.modulus + shift)

    @cached_property
    def inverse_price(self) -> float:
        """Zero where conjugate gradients take the place of a factor."""
        if not is_worth_factoring(self._rows):
            return 0
        side, stored = min(self._rows.shape), self._rows.stored + self.dimension
        # In nanoseconds, roughly. Only their ratio counts.
        gram = stored * min(side / 30, 20) if self._rows.shape[0] >= self.dimension else 0
        step = 30_000 + 2 * stored + side**2 / 2 + 10 * self.dimension
        return float(2 + (50_000 + gram + 5 * side**2 + side**3 / 60) / step)

    @property
    def dense_width(self) -> int:
        return self._rows.dense_width or (min(self._rows.shape) if self.inverse_price else 0)

    def _descend_freely(
        self, w: Array, ridge: float, x: Array, trail: Trail | None, share: float
    ) -> tuple[Array, Trail] | None:
        found = None
        if self._rows.shape[0] < self.dimension and self.inverse_price:
            found = rowspace.minimise(self, self._rows, w, ridge, x, trail, share)
        return found or super()._descend_freely(w, ridge, x, trail, share)


class Logistic(_OneScore):
    """The cost weight·Σ log(1 + exp(−y·a·x)) + l2/2·‖x‖² + l1·‖x‖₁, over the rows a of `A`.

    Args:
        A: A row for each sample: an array, a data frame or any `scipy.sparse` matrix.
        y: The labels: −1 and 1, or 0 and 1.
        l2: The weight of ‖x‖²/2, which is the cost's modulus.
        l1: The weight of ‖x‖₁, or a weight for each column of `A`. A 0 spares an intercept.
        weight: The factor on the sum. By default `1/len(y)`, or one over the rows' total weight.
        sample_weight: A factor on each row's term.
        class_weight: A further factor on the rows: `{label: weight}`, or `"balanced"` to give both
            classes of this node's rows the same total.
        constraint: A `Ball`, a `Box`, a `Halfspace` or a list of them.
    """

    _steepest = 0.25

    def _class_factors(self, class_weight: object, targets: Array, weights: Array) -> Array:
        if not isinstance(class_weight, Mapping):
            return arguments.balancing(class_weight, (targets > 0).astype(np.intp), weights)
        factors = np.ones(len(targets))
        for label, weight in class_weight.items():
            if label not in (-1, 0, 1) or (label < 1 and -1 - label in targets):
                raise InputError(f"class_weight has the label {label!r}. Use the labels of y.")
            factors[targets == label] = arguments.nonnegative(f"class_weight[{label!r}]", weight)
        return factors

    def _prepare(self, rows: Design, targets: Array) -> tuple[Design, Array]:
        labels = set(targets.tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            found = ", ".join(f"{label:g}" for label in sorted(labels)[:6])
            raise InputError(
                f"y must hold the labels -1 and 1, or 0 and 1, but holds {found}"
                f"{', ...' if len(labels) > 6 else ''}. Recode it, or use Softmax for more "
                "classes and Squared for numbers."
            )
        self._lower_label = 0 if 0 in labels else -1
        # With the label's sign folded into its row, the loss is log(1 + exp(score)).
        return rows.signed(np.where(targets > 0, -1.0, 1.0)), np.zeros(len(targets))

    def labels_it_predicts(self) -> tuple[int, ...]:
        return self._lower_label, 1

    def _total(self, scores: Array) -> float:
        # Not BLAS's dasum, which adds in an order that depends on where the array lies in memory.
        if len(scores) < _LONG:
            return float(np.logaddexp(self._targets, scores).sum())
        return float(np.maximum(scores, 0).sum() + np.log1p(np.exp(-np.abs(scores))).sum())

    def _losses(self, scores: Array) -> Array:
        return np.logaddexp(self._targets, scores)

    def _slopes(self, scores: Array) -> Array:
        if len(scores) < _LONG:
            return expit(scores)
        odds: Array = np.exp(np.minimum(scores, 700))
        return odds / (1 + odds)

    def _curvatures(self, scores: Array) -> Array:
        if len(scores) < _LONG:
            return expit(scores) * expit(-scores)
        odds: Array = np.exp(-np.abs(scores))
        return odds / (1 + odds) ** 2


class Squared(_OneScore):
    """The cost weight·Σ (a·x − y)²/2 + l2/2·‖x‖² + l1·‖x‖₁, over the rows a of `A`.

    Args:
        A: As for `Logistic`.
        y: The targets.
        l2, l1, weight, sample_weight, constraint: As for `Logistic`.
        class_weight: It must be None, since there are no classes.
    """

    def _total(self, scores: Array) -> float:
        residuals = scores - self._targets
        return float(ddot(residuals, residuals) / 2)

    def _losses(self, scores: Array) -> Array:
        return (scores - self._targets) ** 2 / 2

    def _slopes(self, scores: Array) -> Array:
        return scores - self._targets

    def _curvatures(self, scores: Array) -> Array:
        return np.ones(len(scores))


class Huber(_OneScore):
    """Like `Squared`, but a residual r = a·x − y beyond ±delta costs delta·(|r| − delta/2).

    Args:
        A, y: As for `Squared`.
        delta: The residual at which the loss turns linear.
        l2, l1, weight, sample_weight, constraint: As for `Logistic`.
    """

    def __init__(
        self,
        A: Rows,
        y: ArrayLike,
        *,
        delta: float = 1.0,
        l2: float = 0.0,
        l1: ArrayLike = 0.0,
        weight: float | None = None,
        sample_weight: ArrayLike | None = None,
        constraint: Constraints = None,
    ) -> None:
        check_number("delta", delta, above=0)
        self.delta = float(delta)
        super().__init__(
            A, y, l2=l2, l1=l1, weight=weight, sample_weight=sample_weight, constraint=constraint
        )

    def _total(self, scores: Array) -> float:
        slopes = self._slopes(scores)
        return float(ddot(slopes, scores - self._targets - slopes / 2))

    def _losses(self, scores: Array) -> Array:
        slopes = self._slopes(scores)
        return slopes * (scores - self._targets - slopes / 2)

    def _slopes(self, scores: Array) -> Array:
        return np.minimum(np.maximum(scores - self._targets, -self.delta), self.delta)

    def _curvatures(self, scores: Array) -> Array:
        return (np.abs(scores - self._targets) <= self.delta).astype(np.float64)

    @property
    def kind(self) -> Hashable:
        return super().kind, self.delta
