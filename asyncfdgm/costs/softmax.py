"""The loss for any number of classes."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import arguments
from asyncfdgm.costs.composite import Constraints
from asyncfdgm.costs.cost import Cost
from asyncfdgm.costs.fitting import Loss, Rows
from asyncfdgm.costs.solvers.curvature import Curvature
from asyncfdgm.costs.solvers.designs import Design
from asyncfdgm.costs.solvers.linear import DENSE, Inverse, shifted
from asyncfdgm.costs.solvers.polyhedral import EmptyError
from asyncfdgm.costs.solvers.work import WORK, hessian_passes

Name = TypeVar("Name")


class Softmax(Loss):
    """The cost weight·Σ (log Σ_k exp(a·x_k) − a·x_y) + l2/2·‖x‖² + l1·‖x‖₁, over the rows a of `A`.

    `x` holds a row of coefficients `x_k` for each class, one after another, in sorted order.

    Args:
        A: As for `Logistic`.
        y: The labels: numbers, or text.
        classes: All the labels, or their number if they count from 0. By default those that the
            nodes of a run have between them, so a node may lack some.
        l2, l1, weight, sample_weight: As for `Logistic`.
        class_weight: A further factor on the rows: `{label: weight}`, or `"balanced"` to give all
            classes of this node's rows the same total.
        constraint: As for `Logistic`. Its vectors are as long as `x`, so they need `classes`.
    """

    _steepest = 0.5
    _weighted: tuple[Any, ...] = ()
    """The labels in `class_weight`, which are checked once all the classes are known."""

    def __init__(
        self,
        A: Rows,
        y: ArrayLike,
        *,
        classes: int | Iterable[Any] | None = None,
        l2: float = 0.0,
        l1: ArrayLike = 0.0,
        weight: float | None = None,
        sample_weight: ArrayLike | None = None,
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        constraint: Constraints = None,
    ) -> None:
        self._classes_given = classes is not None
        if isinstance(classes, Integral):
            limits.CLASSES.check(count := arguments.count("classes", int(classes)), "classes")
            classes = range(count)
        listed = y if classes is None else list(classes)  # type: ignore[arg-type]
        found = np.unique(arguments.labels("y" if classes is None else "classes", listed))
        limits.CLASSES.check(len(found), "y")
        self.classes: tuple[Any, ...] = tuple(found.tolist())
        """The labels, in the order of their rows in `x`."""
        self._outputs = max(len(found), 1)
        options: Any = {"l2": l2, "l1": l1, "weight": weight, "sample_weight": sample_weight}
        super().__init__(A, y, class_weight=class_weight, constraint=constraint, **options)

    def _size(self, dimension: int) -> None:
        try:
            super()._size(dimension)
        except InputError as error:
            if self._classes_given or isinstance(error, EmptyError):
                raise
            raise InputError(f"{error} If this node's y lacks a class, set classes.") from None

    def _read_targets(self, y: ArrayLike) -> Array:
        """Each row's class, by its number."""
        places = {label: place for place, label in enumerate(self.classes)}
        try:
            return np.array([places[each] for each in arguments.labels("y", y).tolist()], float)
        except KeyError as label:
            raise InputError(f"y holds the label {label}, which classes lacks. Add it.") from None

    def _class_factors(self, class_weight: object, targets: Array, weights: Array) -> Array:
        codes = targets.astype(np.intp)
        if not isinstance(class_weight, Mapping):
            return arguments.balancing(class_weight, codes, weights)
        factors = {
            k: arguments.nonnegative(f"class_weight[{k!r}]", v) for k, v in class_weight.items()
        }
        self._weighted = tuple(factors)
        if self._classes_given:
            self._check_weighted(self.classes)
        return np.array([factors.get(label, 1.0) for label in self.classes])[codes]

    def _check_weighted(self, classes: tuple[Any, ...]) -> None:
        for label in (each for each in self._weighted if each not in classes):
            raise InputError(f"class_weight has the label {label!r}. Use the labels of y.")

    def _prepare(self, rows: Design, targets: Array) -> tuple[Design, Array]:
        codes: Any = (targets * (self.samples > 0)).astype(np.intp)
        return rows, codes

    def _with_classes(self, classes: tuple[Any, ...]) -> "Softmax":
        """The same cost, with rows in `x` for classes that it did not know of."""
        self._check_weighted(classes)
        if classes == self.classes:
            return self
        wider = self._copy()
        wider.classes, wider._outputs = classes, len(classes)
        if self.l1.ndim:
            wider.l1 = np.resize(self.l1, self._rows.shape[1] * len(classes))
        if self.samples:
            wider._targets = np.array([*map(classes.index, self.classes)])[self._own[1]]
        wider._size(self._rows.shape[1] * len(classes))
        return wider

    def _scores(self, x: Array) -> Array:
        """A column for each class, less the largest of each row."""
        scores = self._rows.dot(x.reshape(self._outputs, -1).T)
        scores -= scores.max(axis=1, keepdims=True)
        return scores

    @property
    def _own(self) -> Any:
        """The place of each row's own class among the scores."""
        return np.arange(len(self._targets)), self._targets

    def _losses(self, scores: Array) -> Array:
        own = scores[self._own]
        losses: Array = np.log(np.exp(scores).sum(axis=1)) - own
        return losses

    def _chances(self, x: Array) -> Array:
        odds: Array = np.exp(self._scores(x))
        odds /= odds.sum(axis=1, keepdims=True)
        return odds

    def _row_weights(self) -> Array:
        return self.weight * (np.ones(len(self._targets)) if self._shares is None else self._shares)

    def smooth_gradient(self, x: Array) -> Array:
        WORK.get().passes += 1.0
        slopes, own = self._chances(x), self._own
        slopes[own] = 0
        slopes[own] = -slopes.sum(axis=1)  # which keeps the digits of a chance close to 1
        slopes *= self.weight if self._shares is None else self._row_weights()[:, None]
        return self._rows.back(slopes).T.ravel() + self.modulus * x

    def hessian(self, x: Array) -> Array:
        rows, count, chances = self._rows, self._outputs, self._chances(x)
        WORK.get().passes += hessian_passes(count * rows.stored / rows.shape[0])
        weighted, d = chances * self._row_weights()[:, None], rows.shape[1]
        # Each row of blocks adds up to zero, since a shift of all classes changes nothing.
        blocks = np.zeros((count, d, count, d))
        for k in range(count):
            for j in range(k):
                block = rows.gram(weighted[:, k] * chances[:, j])
                blocks[k, :, j] = blocks[j, :, k] = -block
                blocks[k, :, k] += block
                blocks[j, :, j] += block
        return shifted(blocks.reshape(self.dimension, -1), self.modulus)

    def curvature(self, x: Array) -> Curvature:
        return _Curvature(self._rows, self._chances(x), self._row_weights())

    def inverse_hessian(self, x: Array, shift: float) -> Inverse:
        if self.dimension <= DENSE:
            return super().inverse_hessian(x, shift)
        return self.curvature(x).inverse(self.modulus + shift)

    @property
    def inverse_price(self) -> float:
        return super().inverse_price + self._outputs**2 / 4 if self.dimension <= DENSE else 0

    @property
    def most_factored(self) -> int:
        return DENSE

    @property
    def dense_width(self) -> int:
        return self._rows.dense_width

    def stiffness(self, x: Array, moves: Array) -> Array:
        """The norm is that of the scores."""
        d, count = self._rows.shape[1], self._outputs
        columns = moves.reshape(count, d, -1).transpose(1, 0, 2).reshape(d, -1)
        bent = super().stiffness(x, columns)
        return bent.reshape(d, count, -1).transpose(1, 0, 2).reshape(moves.shape)

    def labels_it_predicts(self) -> tuple[Any, ...]:
        return self.classes

    @property
    def kind(self) -> Hashable:
        return super().kind, self.classes


class _Curvature(Curvature):
    """Σ weight·(diag(p) − p·pᵀ) ⊗ a·aᵀ, over the rows a and their chances p of each class."""

    def __init__(self, rows: Design, chances: Array, weights: Array) -> None:
        self._rows, self._chances, self._weighted = rows, chances, chances * weights[:, None]

    def dot(self, vector: Array, /) -> Array:
        WORK.get().passes += 1.0
        scores = self._rows.dot(vector.reshape(self._chances.shape[1], -1).T)
        scores -= np.vecdot(self._chances, scores)[:, None]
        return self._rows.back(self._weighted * scores).T.ravel()

    def diagonal(self) -> Array:
        return self._rows.gram_diagonal(self._weighted * (1 - self._chances)).T.ravel()

    def guess(self, shift: float) -> Callable[[Array], Array]:
        """Invert one Kronecker product: the classes' mean factor, times that of the features."""
        rows, spreads = self._rows, np.vecdot(self._weighted, 1 - self._chances)
        between = np.diag(self._weighted.sum(axis=0)) - self._weighted.T @ self._chances
        values, classes = np.linalg.eigh(between / (spreads.sum() or 1.0))
        features: NDArray[Any] | None = None
        if rows.shape[1] > DENSE:
            sizes = rows.gram_diagonal(spreads)
        else:
            sizes, features = np.linalg.eigh(rows.gram(spreads))
        whole = np.outer(np.maximum(values, 0), np.maximum(sizes, 0)) + shift

        def solve(vector: Array) -> Array:
            turned = classes.T @ vector.reshape(whole.shape)
            turned = turned / whole if features is None else turned @ features / whole @ features.T
            solution: Array = (classes @ turned).ravel()
            return solution

        return solve


def with_common_classes(costs: Mapping[Name, Cost]) -> dict[Name, Cost]:
    """Give each `Softmax` the classes of them all, unless it was told its own."""
    found = {name: cost for name, cost in costs.items() if isinstance(cost, Softmax)}
    try:
        classes = tuple(sorted({label for cost in found.values() for label in cost.classes}))
    except TypeError:
        raise InputError(
            "Some nodes' labels are numbers, and others' text. Use one kind."
        ) from None
    for name, cost in found.items():
        if cost._classes_given and (lacking := set(classes).difference(cost.classes)):
            raise InputError(
                f"Node {name!r} lacks the class {min(lacking)!r} of other nodes. Give every "
                "Softmax the same classes, or leave them out."
            )
    return {**costs, **{name: cost._with_classes(classes) for name, cost in found.items()}}
