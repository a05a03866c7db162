"""From a table to a problem and back: scaling, dealing rows to nodes, and scoring a fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from asyncfdgm.base.arrays import Array, Indices, Matrix
from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs.solvers.designs import SparseDesign
from asyncfdgm.files.categories import Columns
from asyncfdgm.files.names import find_node
from asyncfdgm.files.samples import Table
from asyncfdgm.files.text.numerals import parse_number

ROUND_OFF = 1e-13
"""A column that varies by less than this share of its mean, like sums of shares, is constant."""
_QUANTILE_BINS = 10


@dataclass(frozen=True, eq=False)
class Moments:
    """What hosts exchange to agree on standardisation without sharing their rows."""

    count: int
    mean: Array
    squares: Array
    """Each column's sum of squared deviations from its mean."""

    @classmethod
    def of(cls, features: Matrix) -> Self:
        """Summarise some rows, or none."""
        if not features.shape[0]:
            return cls(0, np.zeros(features.shape[1]), np.zeros(features.shape[1]))
        # Measured from the first row, a constant column has an exact mean and no deviation.
        if not isinstance(features, np.ndarray):
            return cls._of_sparse(features)
        deviations = features - features[0]
        shift = deviations.mean(axis=0)
        deviations -= shift
        squares = np.einsum("ij,ij->j", deviations, deviations)
        return cls(len(features), features[0] + shift, squares)

    @classmethod
    def _of_sparse(cls, features: sparse.csr_array) -> Self:
        (count, width), columns = features.shape, features.indices
        first, zeros = features[[0]].toarray()[0], count - np.bincount(columns, minlength=width)
        deviations = features.data - first[columns]
        shift = (np.bincount(columns, deviations, width) - zeros * first) / count
        squares = np.bincount(columns, (deviations - shift[columns]) ** 2, width)
        return cls(count, first + shift, squares + zeros * (first + shift) ** 2)

    @classmethod
    def pool(cls, many: Iterable["Moments"]) -> Self:
        """Return the moments of all the parts' rows together."""
        parts = [part for part in many if part.count]
        if not parts:
            raise InputError("No node holds any rows with weight. Give at least one of them data.")
        if len(widths := {len(part.mean) for part in parts}) > 1:
            raise InputError(
                f"The nodes' data have different numbers of features: {sorted(widths)}. "
                "Use the same columns everywhere, or set `features` for LIBSVM files."
            )
        count, origin = sum(part.count for part in parts), parts[0].mean
        mean = origin + np.sum([p.count * (p.mean - origin) for p in parts], axis=0) / count
        squares = np.sum([p.squares + p.count * (p.mean - mean) ** 2 for p in parts], axis=0)
        return cls(count, mean, squares)

    def mapped(self, columns: Columns, wider: Columns) -> "Moments":
        """The moments of the same rows with more features, each of which copies at most one."""
        if columns == wider:
            return self
        matrix, constant = columns.map_to(wider)
        return Moments(self.count, self.mean @ matrix + constant, self.squares @ abs(matrix))


@dataclass(frozen=True, eq=False)
class Scaling:
    """The map from the data's units to the problem's: `(features − shift) · factor`."""

    shift: Array
    factor: Array
    intercept: bool
    target_shift: float = 0.0
    """Taken from the target and given back in the intercept, whose penalty so pulls towards it."""

    @classmethod
    def fit(
        cls, moments: Moments, standardize: bool, intercept: bool, target_shift: float = 0.0
    ) -> Self:
        """Standardise by the mean and population deviation. A constant column becomes zero."""
        if not standardize:
            return cls(
                np.zeros(len(moments.mean)), np.ones(len(moments.mean)), intercept, target_shift
            )
        deviation = np.sqrt(moments.squares / max(moments.count, 1))
        varies = deviation > ROUND_OFF * np.abs(moments.mean)
        factor = np.divide(1.0, deviation, out=np.zeros(len(deviation)), where=varies)
        return cls(np.asarray(moments.mean), factor, intercept, target_shift)

    def apply(self, features: Matrix) -> Array | SparseDesign:
        """Return the rows as the costs see them, with a last column of ones for an intercept."""
        if not isinstance(features, np.ndarray):
            return self._apply_sparse(features)
        scaled = np.ones((len(features), len(self.shift) + self.intercept))
        np.multiply(features - self.shift, self.factor, out=scaled[:, : len(self.shift)])
        return scaled

    def _apply_sparse(self, features: sparse.csr_array) -> SparseDesign:
        """Centre implicitly, but for a column whose mean exceeds its deviation.

        Such a column is mostly filled, and would lose digits if its mean were taken off later.
        """
        count, filled = features.shape[0], np.abs(self.shift * self.factor) > 1
        ones = sparse.csr_array(np.ones((count, 1)))
        scaled = features - ones @ sparse.csr_array([self.shift * filled])
        scaled.data *= self.factor[scaled.indices]
        offset = self.shift * self.factor * ~filled
        if self.intercept:
            scaled, offset = sparse.hstack([scaled, ones], "csr"), np.append(offset, 0)
        scaled.sort_indices()
        return SparseDesign(scaled, offset if offset.any() else None)

    def predict(self, features: Matrix, x: Array) -> Array:
        """Return a score for each row or, if `x` has a row for each class, a column for each."""
        rows = self._rows_of(x)
        prediction: Array = self.apply(features).dot(rows.T if len(rows) > 1 else x)
        return prediction + self.target_shift

    def model(self, x: Array, columns: Columns, classes: tuple[str, ...] | None) -> dict[str, Any]:
        """The fields of a summary from which `Result.predict` works."""
        names = columns.feature_names
        fits = [self.coefficients(row, names) for row in self._rows_of(x)]
        model: dict[str, Any] = {"constant": len(fits[0]) > len(names), "classes": classes}
        if columns.words:
            model |= {"columns": columns.names, "words": dict(columns.words)}
        by_class = dict(zip(classes, fits, strict=True)) if classes and fits[1:] else None
        return {"coefficients": by_class or fits[0], "model": model}

    def x_of(self, slopes: Array, constants: Array) -> Array:
        """The reverse of `coefficients`, for a row of slopes and a constant for each class."""
        rows = np.divide(slopes, self.factor, out=np.zeros(slopes.shape), where=self.factor != 0)
        if self.intercept:
            rows = np.column_stack([rows, constants + slopes @ self.shift - self.target_shift])
        return rows.ravel()

    def _rows_of(self, x: Array) -> Array:
        return x.reshape(-1, len(self.shift) + self.intercept)

    def coefficients(self, x: Array, names: Sequence[str]) -> dict[str, float]:
        """Return the same model in the data's own units.

        Centring gives the model a constant term even without an intercept. That term is always
        "intercept"; a feature of the same name becomes "intercept (feature)".
        """
        slopes = x[: len(self.shift)] * self.factor + 0.0  # adding zero turns −0.0 into 0.0
        if not self.intercept and not self.shift.any():
            return dict(zip(names, slopes.tolist(), strict=True))
        other = "intercept"
        while other in names:
            other += " (feature)"
        keys = [other if name == "intercept" else name for name in names]
        constant = (x[-1] + self.target_shift if self.intercept else 0.0) - slopes @ self.shift
        return {**dict(zip(keys, slopes.tolist(), strict=True)), "intercept": float(constant)}


def weighs(table: Table, class_weight: str | Mapping[str, float] | None) -> NDArray[np.bool_]:
    """Whether each row has a say in the fit. A weight of 0 is how users mask a bad reading."""
    weights = np.ones(len(table.target)) if table.weights is None else table.weights
    if isinstance(class_weight, Mapping):
        weights = weights * _named_factors(class_weight, table.classes)[table.codes]
    return weights > 0


def counting(table: Table, class_weight: str | Mapping[str, float] | None) -> Table:
    return table if (kept := weighs(table, class_weight)).all() else table.only(kept)


def class_totals(table: Table) -> tuple[float, ...]:
    """The weight of each class's rows. A quantity has all in the first of two. Hosts add theirs."""
    count = len(table.classes) if table.classes else 2
    return tuple(map(float, np.bincount(table.codes, table.weights, count)))


def class_factors(
    class_weight: str | Mapping[str, float] | None,
    classes: tuple[str, ...] | None,
    totals: Sequence[float],
    samples: int,
) -> Array:
    """What each class's row weights are multiplied by, so that all rows' weights average 1."""
    factors: Array = np.ones(len(totals))
    if class_weight == "balanced":
        # A window of rows may lack a class.
        factors = np.divide(1.0, totals, out=np.zeros(len(totals)), where=np.greater(totals, 0))
    elif isinstance(class_weight, Mapping):
        factors = _named_factors(class_weight, classes)
    if not (mean := float(np.dot(factors, totals)) / samples) > 0:
        raise InputError("Every row has the weight 0. Check weight_column and class_weight.")
    return factors / mean


def _named_factors(class_weight: Mapping[str, float], classes: tuple[str, ...] | None) -> Array:
    keys = [_label_key(label) for label in classes or ()]
    factors = np.ones(len(keys))
    for label, weight in class_weight.items():
        if _label_key(label) not in keys:
            raise InputError(
                f"class_weight: {label!r} is no class. {suggest(label, classes or ())}"
            )
        factors[keys.index(_label_key(label))] = weight
    return factors


def _label_key(label: str) -> str | float:
    return label if (number := parse_number(label)) is None else number


def deal(
    table: Table,
    nodes: Sequence[str],
    *,
    split: Literal["random", "contiguous", "dirichlet"],
    concentration: float = 0.5,
    seed: int,
    aliases: Mapping[str, str] | None = None,
    streamed: bool = False,
) -> dict[str, Indices]:
    """Return the rows of each node, in file order. A node may get none.

    A table that names its rows' holders, directly or through `aliases`, is dealt as it says.
    If the rows are `streamed`, a random split is even in every stretch of them.
    """
    count = len(table.target)
    generator = stream(seed, "split")
    if table.holders is not None:
        owners = _holders(table.holders, nodes, aliases or {})
    elif split == "contiguous":
        owners = np.sort(np.arange(count) % len(nodes))
    elif split == "random" and streamed:
        turns = np.tile(np.arange(len(nodes)), (count // len(nodes) + 1, 1))
        owners = generator.permuted(turns, axis=1).ravel()[:count]
    elif split == "random":
        owners = generator.permutation(np.arange(count) % len(nodes))
    elif split == "dirichlet":
        owners = _skewed(table, len(nodes), concentration, generator)
    else:
        raise InputError(
            f"Unknown `split`. {suggest(split, ['random', 'contiguous', 'dirichlet'])}"
        )
    ends = np.cumsum(np.bincount(owners, minlength=len(nodes)))
    return dict(zip(nodes, np.split(np.argsort(owners, kind="stable"), ends[:-1]), strict=True))


def score(table: Table, scaling: Scaling, x: Array) -> float:
    """Return the accuracy for classes, or else the root mean squared error."""
    prediction = scaling.predict(table.features, x)
    weights = table.weights if table.weights is not None and table.weights.any() else None
    if table.classes:
        right = (prediction > 0 if prediction.ndim == 1 else prediction.argmax(1)) == table.codes
        return float(np.average(right, weights=weights))
    return float(np.sqrt(np.average((prediction - table.target) ** 2, weights=weights)))


def _holders(holders: Sequence[str], nodes: Sequence[str], aliases: Mapping[str, str]) -> Indices:
    places = {node: place for place, node in enumerate(nodes)}
    owners = {}
    for holder in dict.fromkeys(holders):
        if (node := find_node(holder, places, aliases)) is None:
            raise InputError(
                f"`node_column` gives sample {holders.index(holder) + 1} to {holder!r}, which is "
                f"not a node of the network. {suggest(holder, nodes)} Or else give it a link, or "
                "remove its rows."
            )
        owners[holder] = places[node]
    return np.array([owners[holder] for holder in holders], dtype=np.intp)


def _skewed(
    table: Table, nodes: int, concentration: float, generator: np.random.Generator
) -> Indices:
    """Share each class, or each tenth of a quantity's range, by its own Dirichlet draw."""
    if not 0 < concentration < math.inf:
        raise InputError(f"`concentration` must be a positive number, not {concentration}.")
    groups = table.target
    if not table.classes:
        edges = np.quantile(groups, np.arange(1, _QUANTILE_BINS) / _QUANTILE_BINS)
        groups = np.searchsorted(edges, groups).astype(float)
    owners = np.zeros(len(groups), dtype=np.intp)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        shares = generator.dirichlet(np.full(nodes, concentration))
        owners[rows] = generator.choice(nodes, len(rows), p=shares)
    return owners
