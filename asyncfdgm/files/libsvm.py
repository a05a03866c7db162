"""LIBSVM's sparse format: a target, then `index:value` for each feature that is not zero."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted, skipped
from asyncfdgm.files.labels import Labels
from asyncfdgm.files.samples import Numbering, Table, assemble, missing_value
from asyncfdgm.files.text.decoding import Text, is_comment
from asyncfdgm.files.text.numerals import is_missing, parse_number
from asyncfdgm.files.text.words import Words

_ROW = re.compile(r"\s*[^\s:;]+(\s+qid:\d+)?(?:\s+\d+:[^\s:,;#]+)++\s*(#.*)?")
_REMARK = re.compile(r"(\s|(?<=[\d.]))#.*")
# A row's target and pairs, if they are in plain ASCII and the row cannot be a comment.
_CLEAN_ROW = re.compile(
    r"[ \t]*+([-+.\w]++)(?:[ \t]++qid:\d++)?+"
    r"((?:[ \t]++\d{1,9}+:[-+.0-9eE]++)*+)(?:[ \t]++(?:#.*)?)?",
    re.ASCII,
)


def is_libsvm(text: Text) -> bool:
    """Tell whether one of the first rows is a target followed only by `index:value` pairs."""
    lines = (line for _, line in text.lines() if line.strip() and not is_comment(line))
    # A row of zeros is a bare target, which says nothing of the format.
    first = islice((line for line in lines if parse_number(line) is None), 3)
    return any(_ROW.fullmatch(line) for line in first)


def read_libsvm(
    text: Text, labels: Labels | None, ignore: Sequence[str | int], drop: bool, features: int | None
) -> Table:
    """Read the file into a sparse table. Indices count from 1, or from 0 if there is a 0."""
    ignored = {_ignored_index(text, key) for key in ignore}
    limits.SPARSE_FEATURES.check(features or 0, "`features`")
    _check_size(text)
    parser = _Parser(text, labels, ignored, drop, features)
    parts = [parser.at_once(*batch) or parser.one_by_one(*batch) for batch in text.batches()]

    first, last = parser.first, parser.last
    numbering = Numbering(first, last, features, frozenset(ignored))
    every = numbering.indices
    if unknown := [index for index in ignored if index not in every]:
        raise InputError(f"{text.name}: `ignore` has {min(unknown)}, but the last index is {last}.")
    if len(ignored) == len(every):
        raise InputError(f"{text.name}: no feature is left. Check `ignore`.")
    notes = [*text.notes, f"LIBSVM format, with indices from {first}."]
    notes += skipped(parser.comments, "comment")
    if ignored:
        notes.append(f"Ignored features: {listed(sorted(ignored))}.")
    table = assemble(
        text.name,
        _matrix(parts, every, ignored),
        labels or np.concatenate([part.targets for part in parts]),
        numbering.columns(),
        parser.dropped,
        notes,
    )
    return replace(table, numbering=numbering)


@dataclass(frozen=True)
class _Rows:
    """Some rows: the target and number of pairs of each, then all their pairs end to end."""

    targets: Array
    sizes: NDArray[np.int32]
    indices: NDArray[np.int32]
    values: Array


class _Parser:
    """Parses batches of lines in order, and keeps the range of indices and the skipped lines."""

    def __init__(
        self, text: Text, labels: Labels | None, ignored: set[int], drop: bool, features: int | None
    ) -> None:
        self._text, self._labels, self._ignored = text, labels, ignored
        self._drop, self._features = drop, features
        self.first, self.last = 1, 0
        self.comments: list[int] = []
        self.dropped: list[int] = []

    def at_once(self, line: int, lines: list[str]) -> _Rows | None:
        """Parse clean lines. At any doubt return None, and leave the errors to `one_by_one`."""
        matches = [match.groups() for match in map(_CLEAN_ROW.fullmatch, lines) if match]
        if len(matches) < len(lines):
            return None
        heads, tails = zip(*matches, strict=True)
        if self._labels and any(map(self._labels.is_missing, set(heads))):
            return None
        try:
            targets = _numbers("" if self._labels else " ".join(heads))
            pairs = _numbers("".join(tails).replace(":", " "))
        except ValueError:
            return None
        sizes = np.array([tail.count(":") for tail in tails], np.int32)
        indices = pairs[::2].astype(np.int32)
        first, last = int(indices.min(initial=self.first)), int(indices.max(initial=self.last))
        widest = limits.SPARSE_FEATURES.most if self._features is None else self._features
        places = np.repeat(np.arange(len(sizes), dtype=np.int64) << 32, sizes) + indices
        if last - first + 1 > widest or not np.diff(np.sort(places, kind="stable")).all():
            return None
        self.first, self.last = first, last
        if self._labels:
            self._labels.extend(range(line, line + len(lines)), Words.of(heads))
        return _Rows(targets, sizes, indices, pairs[1::2].copy())

    def one_by_one(self, start: int, lines: list[str]) -> _Rows:
        """Parse any lines, and refuse a bad one with its place."""
        text, labels = self._text, self._labels
        rows, targets = [], []
        for line, content in enumerate(lines, start):
            if is_comment(content):
                self.comments.append(line)
            elif cells := (_REMARK.sub("", content) if "#" in content else content).split():
                row = _pairs(text, line, cells, self._ignored, self._drop)
                if row and (max(row) > self.last or min(row) < self.first):
                    self.first, self.last = min(self.first, *row), max(self.last, *row)
                    _check_width(text.at(line), self.last - self.first + 1, self._features)
                is_label = labels and not labels.is_missing(cells[0])
                target = 0.0 if is_label else _value(text, line, 1, cells[0], self._drop)
                if math.isnan(target + sum(row.values())):
                    self.dropped.append(line)
                    continue
                if labels:
                    labels.add(line, cells[0])
                rows.append(row)
                targets.append(target)
        return _Rows(
            np.array(targets),
            np.array([len(row) for row in rows], np.int32),
            np.array([index for row in rows for index in row], np.int32),
            np.array([value for row in rows for value in row.values()]),
        )


def _numbers(words: str) -> Array:
    numbers = np.loadtxt([words], comments=None, ndmin=1) if words else np.empty(0)
    if not (np.abs(numbers) <= limits.MAGNITUDE).all():
        raise ValueError
    return numbers


def _matrix(parts: list[_Rows], every: range, ignored: set[int]) -> csr_array:
    ends = np.cumsum(np.concatenate([[0], *(part.sizes for part in parts)]), dtype=np.int32)
    indices = np.concatenate([part.indices for part in parts])
    values = np.concatenate([part.values for part in parts])
    indices -= every.start
    if ignored:
        used = np.ones(len(every), bool)
        used[np.array(list(ignored)) - every.start] = False
        values[~used[indices]] = 0
        indices = (np.cumsum(used, dtype=np.int32) - 1).clip(0)[indices]
    matrix = csr_array((values, indices, ends), (len(ends) - 1, len(every) - len(ignored)))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _pairs(
    text: Text, line: int, cells: list[str], ignored: set[int], drop: bool
) -> dict[int, float]:
    if ":" in cells[0]:
        raise InputError(f"{text.at(line)}, column 1: the row has no target. Add it.")
    row: dict[int, float] = {}
    for column, cell in enumerate(cells[1:], 2):
        digits, colon, value = cell.partition(":")
        if digits == "qid":
            continue
        if not (colon and digits.isdecimal() and len(digits) < 100):
            raise InputError(
                f"{text.at(line)}, column {column}: {quoted(cell)} is not `index:value`. "
                "Correct it, or start the line with # if it is not data."
            )
        if (index := int(digits)) in row:
            raise InputError(f"{text.at(line)}, column {column}: index {index} is there twice.")
        row[index] = 0.0 if index in ignored else _value(text, line, column, value, drop)
    return row


def _value(text: Text, line: int, column: int, cell: str, drop: bool) -> float:
    number = None if "," in cell else parse_number(cell)
    if number is not None and abs(number) <= limits.MAGNITUDE:
        return number
    where = f"{text.at(line)}, column {column}"
    if not is_missing(cell):
        raise InputError(
            f"{where}: {quoted(cell)} is not a number within ±{limits.MAGNITUDE:g}. Correct it."
        )
    if not drop:
        raise missing_value(where)
    return math.nan


def _check_size(text: Text) -> None:
    """Count the pairs before parsing any, since so many would take a while."""
    if text.content.count(":") <= limits.NON_ZEROS.most:
        return
    pairs = 0
    for first, lines in text.batches():
        if pairs + (more := _count_pairs("\n".join(lines))) > limits.NON_ZEROS.most:
            for line, content in enumerate(lines, first):
                pairs += _count_pairs(content)
                limits.NON_ZEROS.check(pairs, text.at(line))
        pairs += more


def _count_pairs(lines: str) -> int:
    data = re.sub("#.*", "", lines)
    return data.count(":") - data.count("qid:")


def _check_width(where: str, width: int, features: int | None) -> None:
    limits.SPARSE_FEATURES.check(width, f"{where}, feature {width}")
    if features is not None and width > features:
        raise InputError(f"{where}: the row needs {width} features, but `features` is {features}.")


def _ignored_index(text: Text, key: str | int) -> int:
    if type(key) is int and 0 <= key < 10**9:
        return key
    if match := re.fullmatch(r"(?:feature )?([0-9]{1,9})", str(key)):
        return int(match[1])
    raise InputError(f"{text.name} is in LIBSVM format, so `ignore` takes indices, not {key!r}.")
