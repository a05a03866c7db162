"""What a host says of its rows, and whether several hosts' rows can make one table."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta, Struct

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.categories import Columns, is_flag, lookalikes, sorted_words
from asyncfdgm.files.names import whole
from asyncfdgm.files.samples import Numbering
from asyncfdgm.problems.fit.dataset import Moments

Totals: TypeAlias = tuple[Annotated[float, Meta(ge=0)], ...]
"""The weight of each class."""


class Summary(Struct, frozen=True):
    """All that leaves a host of its rows before the costs are built."""

    nodes: Annotated[tuple[str, ...], Meta(min_length=1)]
    columns: Columns
    numbering: Numbering | None
    classes: tuple[str, ...] | None
    moments: Moments
    masked: Annotated[int, Meta(ge=0)]
    """The rows of weight 0, which the moments leave out."""
    digest: str | None
    """Tells copies of one file apart from different files. None if rows name their node."""
    level: float
    """The target's centre, or 0 if it is not centred."""
    totals: Totals
    """0 unless rows or classes are weighted."""

    def __post_init__(self) -> None:
        if len(self.totals) != (len(self.classes) if self.classes else 2):
            raise ValueError("the totals do not match the classes")
        moments, shape = self.moments, (len(self.columns.features),)
        if not moments.mean.shape == moments.squares.shape == shape:
            raise ValueError("the moments do not match the features")
        if moments.count < 0 or (moments.squares < 0).any():
            raise ValueError("the moments are negative")


def data_mismatch(host: Summary, other: Summary) -> str | None:
    """Say why two workers' rows cannot belong to one problem, if they cannot."""
    where = f"that of node {other.nodes[0]!r}"
    if not (host.numbering and other.numbering) and (reason := _column_mismatch(host, other)):
        return reason
    if _spelled(host.classes) != _spelled(other.classes):
        return (
            f"The classes are {host.classes} in this worker's data and {other.classes} "
            f"in {where}. Use the same labels, and set problem.labels."
        )
    return None


def _column_mismatch(host: Summary, other: Summary) -> str | None:
    where, ours, theirs = f"that of node {other.nodes[0]!r}", host.columns, other.columns
    if len(ours.names) != len(theirs.names):
        return (
            f"The dimension differs: this worker's data has {len(ours.names)} features and "
            f"{where} has {len(theirs.names)}. Use the same columns everywhere."
        )
    for number, (own, usual) in enumerate(zip(ours.names, theirs.names, strict=True), 1):
        if own != usual:
            return (
                f"Feature {number} is {own!r} in this worker's data and {usual!r} in {where}. "
                "Use the same column names in the same order."
            )
    for name in sorted(ours.words.keys() ^ theirs.words.keys()):
        here, there = ("words", "numbers") if name in ours.words else ("numbers", "words")
        return (
            f"Column {name!r} holds {here} in this worker's data and {there} in {where}. "
            "Correct one of them, or list it in problem.categorical on every host."
        )
    return None


def _spelled(classes: tuple[str, ...] | None) -> list[str]:
    return ["-" * label.startswith("-") + whole(label.lstrip("+-")) for label in classes or ()]


def same_rows(host: Summary, earlier: Summary) -> bool:
    """Say whether a worker has come back with the rows it had, as far as can be told."""
    now, then = host.moments, earlier.moments
    return (
        (host.digest, host.columns, host.masked)
        == (earlier.digest, earlier.columns, earlier.masked)
        and now.count == then.count
        and len(host.totals) == len(earlier.totals)
        and np.allclose(host.totals, earlier.totals)
        and np.allclose([*now.mean, host.level], [*then.mean, earlier.level])
        and np.allclose(now.squares, then.squares)
    )


def pooled_columns(hosts: Sequence[Summary]) -> Columns:
    return _pool_indices(hosts) if all(host.numbering for host in hosts) else _pool_words(hosts)


def _pool_words(hosts: Sequence[Summary]) -> Columns:
    """The columns that one table of all the hosts' rows would have."""
    pooled = {}
    for name in hosts[0].columns.words:
        holders = {word: host.nodes[0] for host in hosts for word in host.columns.words[name]}
        pooled[name] = words = sorted_words(holders)
        doubted: list[tuple[str, ...]] = [words]
        remedy = ", or list the column in problem.categorical to keep them apart"
        if all(name in host.columns.declared for host in hosts):
            # A host that has only yes and no has merged their spellings into one feature.
            doubted, remedy = list(filter(is_flag, (h.columns.words[name] for h in hosts))), ""
        if not is_flag(words) and (twins := next(filter(None, map(lookalikes, doubted)), None)):
            one, other = (f"{quoted(word)} at node {holders[word]!r}" for word in twins)
            raise InputError(
                f"In column {name!r}, {one} and {other} differ only in letter case, spacing or a "
                f"last full stop. Spell them alike{remedy}."
            )
    columns = Columns(hosts[0].columns.names, pooled)
    if pooled:
        limits.FEATURES.check(len(columns.features), "The data, with a column for each word")
    return columns


def _pool_indices(hosts: Sequence[Summary]) -> Columns:
    """The columns that one LIBSVM file of all the hosts' rows would have."""
    files = {host.nodes[0]: host.numbering for host in hosts if host.numbering}
    first = min(file.first for file in files.values())
    # Only a file that shows where the count begins can vouch for where it ends.
    end, witness = max((f.indices.stop, node) for node, f in files.items() if f.first == first)
    limits.SPARSE_FEATURES.check(end - first, f"The data of node {witness!r}")
    ignored = frozenset(index for file in files.values() for index in file.ignored)
    for node, file in files.items():
        if file.last >= end:
            raise InputError(
                f"The LIBSVM file of node {witness!r} counts from 0 to {end - 1}. That of node "
                f"{node!r} has index {file.last} and no 0, so it may count from 1. Number both "
                f"alike, or if both count from 0, set problem.features = {file.last + 1}."
            )
        if kept := [index for index in ignored - file.ignored if index in file.indices]:
            raise InputError(
                f"Index {min(kept)} is in problem.ignore on one host, but not on that of node "
                f"{node!r}. Ignore the same features everywhere."
            )
    return Numbering(first, end - 1, None, ignored).columns()
