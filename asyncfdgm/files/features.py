"""From a table's cells, typed or not, to features and a target."""

import operator
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Matrix
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.categories import Columns, doubt_about, is_flag, sorted_words
from asyncfdgm.files.labels import Labels
from asyncfdgm.files.layout import Layout, Tabular
from asyncfdgm.files.names import whole
from asyncfdgm.files.samples import Table, assemble, missing_value
from asyncfdgm.files.spelling import match_column, respelling_notes
from asyncfdgm.files.text.clean import Parsed
from asyncfdgm.files.text.decoding import SPREADSHEET_ERROR
from asyncfdgm.files.text.numerals import is_missing
from asyncfdgm.files.text.words import Words


@dataclass(frozen=True)
class _Rows:
    """The rows with no gap, in blocks, and the lines of the others."""

    parts: list[Parsed]
    dropped: list[int]

    def line(self, row: int) -> int:
        return [line for part in self.parts for line in part.lines][row]

    def words(self, column: int, spell: Callable[[str], str] = str) -> Words:
        return Words.joined((part.words[column] for part in self.parts), spell)

    def numbers(self, places: slice) -> Matrix:
        blocks: list[Any] = [part.numbers[:, places] for part in self.parts]
        # A sparse matrix comes in one block.
        numbers: Matrix = np.concatenate(blocks) if isinstance(blocks[0], np.ndarray) else blocks[0]
        return numbers

    def vector(self, place: int) -> Array:
        return _dense(self.numbers(slice(place, place + 1))).ravel()


def encode(
    sheet: Tabular,
    layout: Layout,
    names: dict[int, str],
    known: Columns,
    labels: Labels | None,
    drop: bool,
) -> Table:
    """`known` has the words of the training rows, if these rows are held out from them."""
    vocabulary = {n: known.words.get(names[n], ()) for n in layout.worded}
    rows = _complete_rows(sheet, layout, vocabulary, labels, drop)
    plain = len(layout.features) - len(layout.worded)
    features = rows.numbers(slice(plain))
    words, places, notes = {}, {}, [*sheet.notes(), *layout.notes(sheet)]
    for column in layout.worded if features.shape[0] else ():
        name, found = names[column], _words(sheet, layout, rows, column, names[column])
        if name in known.words:
            spellings = match_column(found.spellings, known.words[name])
            notes += respelling_notes(sheet.column(column), spellings)
            found = Words.joined([found], ({w: w for w in found.spellings} | spellings).__getitem__)
        words[name] = sorted_words(found.spellings)
        order = {word: place for place, word in enumerate(words[name])}
        places[name] = np.array([order[word] for word in found.spellings])[found.places]
        kind = "One 0/1 column for" if is_flag(order) else "A 0/1 column for each word in"
        notes.append(f"{kind} {sheet.column(column)}: {listed([*map(quoted, order)])}.")
    vouched = tuple(names[n] for n in layout.worded if n in layout.declared)
    columns = Columns(tuple(names.values()), words, vouched)
    if words:
        where = f"{sheet.text.name}, with a column for each word"
        limits.FEATURES.check(width := len(columns.features), where)
        limits.CELLS.check(width * features.shape[0], where)
        features = columns.encode(_dense(features), places)
    elif not isinstance(features, np.ndarray):
        features.eliminate_zeros()
        features.sort_indices()
        features.indices = features.indices.astype(np.int32, copy=False)
        features.indptr = features.indptr.astype(np.int32, copy=False)
    weights = None if layout.weight is None else _weights(sheet, layout.weight, rows, plain)
    target = labels or rows.vector(len(layout.numeric))
    holders = None if layout.holder is None else rows.words(layout.holder).cells()
    name = sheet.text.name
    table = assemble(name, features, target, columns, rows.dropped, notes, holders, weights)
    heading = sheet.header[layout.target] if sheet.header else ""
    return replace(table, target_name=None if heading.startswith("column ") else heading or None)


def _weights(sheet: Tabular, column: int, rows: _Rows, place: int) -> Array:
    weights = rows.vector(place)
    if (negative := weights < 0).any():
        where = sheet.at(rows.line(int(negative.argmax())), column)
        raise InputError(f"{where}: a weight cannot be {weights[negative][0]:g}. Correct it.")
    return weights


def _dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _complete_rows(
    sheet: Tabular,
    layout: Layout,
    vocabulary: dict[int, tuple[str, ...]],
    labels: Labels | None,
    drop: bool,
) -> _Rows:
    """The numbers are the features that are not words, then any weights, then any quantity."""
    remedy = "Correct it, or add the column to `ignore` or `categorical`."
    remedies = dict.fromkeys(layout.numeric, remedy)
    if layout.weight is not None:
        remedies[layout.weight] = "Correct it, or check `weight_column`."

    def is_missing_among(words: Sequence[str]) -> Callable[[str], bool]:
        return lambda cell: sheet.is_missing(cell) and cell not in words

    is_gap = {n: is_missing_among(words) for n, words in vocabulary.items()}
    if labels:
        is_gap[layout.target] = is_missing_among(labels.given)
    else:
        remedies[layout.target] = (
            "Correct it, choose another `target`, or use the logistic or softmax loss."
        )
    if layout.holder is not None:
        is_gap[layout.holder] = operator.not_
    rows = _Rows([], [])
    for part in sheet.parse(remedies, list(is_gap), layout.captions):
        _refuse_spreadsheet_errors(sheet, part)
        if gaps := sorted(_gaps(part, list(remedies), is_gap)):
            if not drop:
                raise missing_value(sheet.at(part.lines[gaps[0][0]], gaps[0][1]))
            complete = np.ones(len(part.lines), bool)
            complete[[row for row, _ in gaps]] = False
            rows.dropped.extend(compress(part.lines, ~complete))
            words = {
                n: Words.of(compress(each.cells(), complete)) for n, each in part.words.items()
            }
            part = Parsed([*compress(part.lines, complete)], part.numbers[complete], words)
        rows.parts.append(part)
        if labels:
            labels.extend(part.lines, part.words.pop(layout.target))
    return rows


def _gaps(
    part: Parsed, numeric: list[int], is_gap: dict[int, Callable[[str], bool]]
) -> Iterator[tuple[int, int]]:
    """Yield the row and the column of each missing value."""
    numbers: Any = part.numbers
    if np.isnan(numbers.sum()):
        rows, places = (numbers != numbers).nonzero()
        yield from zip(rows.tolist(), np.take(numeric, places).tolist(), strict=True)
    for column, words in part.words.items():
        yield from ((row, column) for row in np.flatnonzero(words.test(is_gap[column])).tolist())


def _refuse_spreadsheet_errors(sheet: Tabular, part: Parsed) -> None:
    for column, words in part.words.items():
        for word in filter(SPREADSHEET_ERROR.fullmatch, words.spellings):
            where = sheet.at(part.lines[words.cells().index(word)], column)
            raise InputError(
                f"{where}: {quoted(word)} is a spreadsheet's error. Mend the formula, or add the "
                "column to `ignore`."
            )


def _words(sheet: Tabular, layout: Layout, rows: _Rows, column: int, name: str) -> Words:
    """Return a feature's words. Unless the user or the file vouches for them, doubt them."""
    if column in layout.declared:
        return rows.words(column, whole)
    words, where = rows.words(column), f"{sheet.text.name}, {sheet.column(column)}"
    # Only a file with types gets here with either.
    if odd := [quoted(word) for word in words.spellings if is_missing(word)]:
        remedy = "Save a missing value as a null"
    elif all(map(str.isdecimal, words.spellings)):
        odd, remedy = [*map(quoted, words.spellings)], "Save a quantity as a number"
    if odd:
        warnings.warn(
            f"{where}: the file stores {listed(odd)} as text, so each is a word. {remedy}, or "
            "list the column in `categorical` to confirm its words.",
            SettingsWarning,
            stacklevel=2,
        )
    if doubt := doubt_about(name, words.spellings, len(words.places)):
        line = rows.line(int(np.argmax(words.places == doubt[0])))
        raise InputError(
            f"{sheet.at(line, column)}: {quoted(words.spellings[doubt[0]])} {doubt[1]}"
        )
    return words
