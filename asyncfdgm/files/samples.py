"""The rows of a data set, whichever format they came in."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array, Indices, Matrix
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, on_lines
from asyncfdgm.files.categories import Columns
from asyncfdgm.files.labels import Labels
from asyncfdgm.files.names import natural_order


@dataclass(frozen=True)
class Numbering:
    """The indices of a LIBSVM file."""

    first: int
    last: int
    """The highest that the file has."""
    width: int | None
    """The number of features, if the user gave it."""
    ignored: frozenset[int]

    @property
    def indices(self) -> range:
        return range(self.first, self.first + self.width if self.width else self.last + 1)

    def columns(self) -> Columns:
        return Columns(tuple([f"feature {n}" for n in self.indices if n not in self.ignored]))


@dataclass(frozen=True, eq=False)
class Table:
    """Features and a target, in the file's own units and row order."""

    features: Matrix
    """Sparse if the file is, with sorted 32-bit indices and no stored zeros."""
    target: Array
    columns: Columns
    holders: tuple[str, ...] | None
    """The node that holds each row, if the file says."""
    classes: tuple[str, ...] | None
    """The labels of −1 and +1 or of 0, 1, 2 and so on. None if the target is a quantity."""
    dropped: int
    notes: tuple[str, ...]
    weights: Array | None = None
    numbering: Numbering | None = None
    other_classes: tuple[str, ...] = ()
    """The labels that were dropped, or counted as −1."""
    target_name: str | None = None
    """The target's heading, if the file gives it one."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One distinct name for each feature."""
        return self.columns.feature_names

    @property
    def codes(self) -> Indices:
        """Each row's place among the classes. With a quantity it is 0."""
        return (np.maximum(self.target, 0) * bool(self.classes)).astype(np.intp)

    @property
    def holder_names(self) -> list[str]:
        return natural_order(set(self.holders or ()))

    def only(self, kept: NDArray[np.bool_] | slice) -> "Table":
        holders = self.holders and (
            self.holders[kept] if isinstance(kept, slice) else tuple(compress(self.holders, kept))
        )
        weights = None if self.weights is None else self.weights[kept]
        rows: Any = {"features": self.features[kept], "target": self.target[kept]}
        return replace(self, holders=holders, weights=weights, **rows)

    def without_unused_words(self) -> "Table":
        if not self.columns.words:
            return self
        used = self.features.sum(axis=0) > 0
        unused = set(compress(self.columns.features, ~used))
        words = {
            name: tuple(word for word in words if (name, word) not in unused)
            for name, words in self.columns.words.items()
        }
        return self.with_columns(replace(self.columns, words=words))

    def with_columns(self, wanted: Columns) -> "Table":
        """The same rows with the features of another table."""
        if wanted == self.columns:
            return self
        matrix, constant = self.columns.map_to(wanted)
        features = self.features @ matrix
        if isinstance(features, np.ndarray):
            features = np.ascontiguousarray(features + constant)
        else:
            features.sort_indices()
        return replace(self, features=features, columns=wanted)


def missing_value(where: str) -> InputError:
    """Return the error for a gap in the data."""
    return InputError(
        f'{where}: a missing value. Fill it in, set `missing = "drop"` to leave out such rows, '
        "or add the column to `ignore`."
    )


def assemble(
    name: str,
    features: Matrix,
    target: Array | Labels,
    columns: Columns,
    gaps: list[int],
    notes: list[str],
    holders: list[str] | None = None,
    weights: Array | None = None,
) -> Table:
    """Make a table of the complete rows. `gaps` lists the lines of the others."""
    if not (complete := features.shape[0]):
        raise InputError(f"{name}: every row has a missing value. Add empty columns to `ignore`.")
    if gaps:
        notes.append(f"Dropped {counted(len(gaps), 'row')} with missing values: {on_lines(gaps)}.")
    classes = kept = None
    left: tuple[str, ...] = ()
    if isinstance(target, Labels):
        left = target.others
        kept, others = target.settle_others(name)
        target, classes, note = target.targets()
        notes += [*others, note]
    held = None if holders is None else tuple(holders)
    dropped = len(gaps) + (0 if kept is None else complete - int(kept.sum()))
    table = Table(
        features, target, columns, held, classes, dropped, tuple(notes), weights, None, left
    )
    return table if kept is None else table.only(kept).without_unused_words()
