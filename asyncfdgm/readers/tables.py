"""Data sets in rows and columns: the numbers, words and labels in them."""

import operator
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from asyncfdgm import limits
from asyncfdgm.arrays import Array
from asyncfdgm.errors import InputError
from asyncfdgm.readers.categories import Columns, doubt_about, is_flag, sorted_words
from asyncfdgm.readers.formats import open_text
from asyncfdgm.readers.labels import Labels, OtherLabels
from asyncfdgm.readers.layout import Layout
from asyncfdgm.readers.libsvm import is_libsvm, read_libsvm
from asyncfdgm.readers.meanings import TOTALS
from asyncfdgm.readers.names import fold, whole
from asyncfdgm.readers.samples import Table, assemble, missing_value
from asyncfdgm.readers.text.cells import Block, Sheet
from asyncfdgm.readers.text.clean import CleanRows, Parsed
from asyncfdgm.readers.text.decoding import DETECT, Dialect, Source
from asyncfdgm.readers.text.numerals import MISSING, is_number
from asyncfdgm.readers.text.rows import split_line
from asyncfdgm.readers.text.words import Words
from asyncfdgm.readers.wording import listed, quoted


def read_table(
    source: Source,
    *,
    classes: bool,
    target: str | int | None = None,
    ignore: Sequence[str | int] = (),
    missing: Literal["error", "drop"] = "error",
    node_column: str | int | None = None,
    weight_column: str | int | None = None,
    categorical: Sequence[str | int] = (),
    labels: Sequence[str | float] | None = None,
    other_labels: OtherLabels = "error",
    features: int | None = None,
    dialect: Dialect = DETECT,
) -> Table:
    """Read delimited text, LIBSVM or a container, told apart by content.

    With `classes` the target is two labels, and the one that sorts last becomes +1. Columns go
    by header name or by number from 1. A file with only some of a data set's rows may lack a
    class or the last LIBSVM indices: `labels` (negative, positive) and `features` supply them.
    `other_labels` says what becomes of rows whose class is not in `labels`.
    """
    if missing not in ("error", "drop"):
        raise InputError(f'`missing` must be "error" or "drop", not {missing!r}.')
    if labels is not None and not classes:
        raise InputError("`labels` names classes, but this loss fits a quantity. Remove it.")
    if other_labels not in ("error", "drop", "negative"):
        raise InputError(
            f'`other_labels` must be "error", "drop" or "negative", not {other_labels!r}.'
        )
    if other_labels != "error" and labels is None:
        remedy = "Set `labels = [negative, positive]`, or remove it."
        if not classes:
            remedy = "This loss fits a quantity, so remove it."
        raise InputError(f"`other_labels` is for classes that `labels` does not name. {remedy}")
    keys = (target, node_column, weight_column, *ignore, *categorical)
    named = {fold(key) for key in keys if isinstance(key, str) and not is_number(key)}
    text = open_text(source, dialect, "CSV with one row for each sample", named)
    if is_libsvm(text):
        if target not in (None, 1) or (node_column, weight_column) != (None, None) or categorical:
            raise InputError(
                f"{text.name} is in LIBSVM format, which has the target first and then only "
                "numbers. Remove `target`, `node_column`, `weight_column` and `categorical`."
            )
        found = Labels(labels, other_labels, ".", lambda line: f"{text.at(line)}, column 1")
        return read_libsvm(text, found if classes else None, ignore, missing == "drop", features)

    sheet = Sheet(
        text, dialect, lambda cells: not named.isdisjoint(map(fold, cells)), free_names=True
    )
    sheet.require_rows()
    layout = Layout.of(sheet, target, ignore, node_column, weight_column, categorical)
    if dialect.header is None and not sheet.header:
        _refuse_numbered_header(sheet, layout)
    if features not in (None, len(layout.features)):
        raise InputError(
            f"{text.name} has {len(layout.features)} features, but `features` is {features}."
        )
    sheet.settle_decimal([*layout.numeric, layout.target])
    found = Labels(
        labels, other_labels, sheet.decimal or ".", lambda line: sheet.at(line, layout.target)
    )
    return _read_rows(sheet, layout, found if classes else None, missing == "drop")


def _read_rows(sheet: Sheet, layout: Layout, labels: Labels | None, drop: bool) -> Table:
    numeric = layout.numeric if labels else [*layout.numeric, layout.target]
    is_gap: dict[int, Callable[[str], bool]] = dict.fromkeys(layout.worded, _is_missing)
    if labels:
        is_gap[layout.target] = labels.is_missing
    if layout.holder is not None:
        is_gap[layout.holder] = operator.not_
    parts = []
    holders: list[str] = []
    dropped: list[int] = []
    for rows in _parse(sheet, layout, numeric, list(is_gap)):
        lines, numbers, words = rows.lines, rows.numbers, rows.words
        if np.isnan(numbers).any() or any(words[n].test(is_gap[n]).any() for n in words):
            gaps = dict(zip(numeric, np.isnan(numbers.T), strict=True))
            gaps |= {n: words[n].test(is_gap[n]) for n in words}
            complete = ~np.any(list(gaps.values()), axis=0)
            if not drop:
                row = int(complete.argmin())
                raise missing_value(sheet.at(lines[row], min(n for n in gaps if gaps[n][row])))
            dropped += compress(lines, ~complete)
            lines, numbers = [*compress(lines, complete)], numbers[complete]
            words = {n: Words.of(compress(words[n].cells(), complete)) for n in words}
        parts.append(Parsed(lines, numbers, {n: words[n] for n in layout.worded}))
        if labels:
            labels.extend(lines, words[layout.target])
        if layout.holder is not None:
            holders += words[layout.holder].cells()

    plain = len(layout.features) - len(layout.worded)
    columns, features, notes = _encode(sheet, layout, parts, plain)
    return assemble(
        sheet.text.name,
        features,
        labels or np.concatenate([part.numbers[:, -1] for part in parts]),
        columns,
        dropped,
        [*sheet.notes(), *layout.notes(sheet), *notes],
        None if layout.holder is None else holders,
        None if layout.weight is None else _weights(sheet, layout.weight, parts, plain),
    )


def _is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def _line_of(parts: list[Parsed], marked: NDArray[np.bool_]) -> int:
    """The line of the first row that is marked."""
    return next(compress(chain.from_iterable(part.lines for part in parts), marked))


def _encode(
    sheet: Sheet, layout: Layout, parts: list[Parsed], plain: int
) -> tuple[Columns, Array, list[str]]:
    """Make the features of the first `plain` columns of numbers and the columns of words."""
    numbers = np.concatenate([part.numbers[:, :plain] for part in parts])
    names, known, places, notes = layout.names(sheet), {}, {}, []
    for column in layout.worded if len(numbers) else ():
        name, declared = names[column], column in layout.declared
        words = Words.joined((part.words[column] for part in parts), whole if declared else str)
        if not declared and (doubt := doubt_about(name, words.spellings, len(numbers))):
            line = _line_of(parts, words.places == doubt[0])
            raise InputError(
                f"{sheet.at(line, column)}: {quoted(words.spellings[doubt[0]])} {doubt[1]}"
            )
        known[name] = sorted_words(words.spellings)
        order = {word: place for place, word in enumerate(known[name])}
        places[name] = np.array([order[word] for word in words.spellings])[words.places]
        kind = "One 0/1 column for" if is_flag(order) else "A 0/1 column for each word in"
        notes.append(f"{kind} {sheet.column(column)}: {listed([*map(quoted, order)])}.")
    vouched = tuple(names[n] for n in layout.worded if n in layout.declared)
    columns = Columns(tuple(names.values()), known, vouched)
    where = f"{sheet.text.name}, with a column for each word"
    limits.FEATURES.check(width := len(columns.features), where)
    limits.CELLS.check(width * len(numbers), where)
    return columns, columns.encode(numbers, places), notes


def _weights(sheet: Sheet, column: int, parts: list[Parsed], place: int) -> Array:
    weights = np.concatenate([part.numbers[:, place] for part in parts])
    if (negative := weights < 0).any():
        where = sheet.at(_line_of(parts, negative), column)
        raise InputError(f"{where}: a weight cannot be {weights[negative][0]:g}. Correct it.")
    return weights


def _parse(sheet: Sheet, layout: Layout, numeric: list[int], worded: list[int]) -> Iterator[Parsed]:
    """Parse each block at once if it is clean, and otherwise cell by cell."""
    clean = CleanRows(sheet.delimiter, sheet.decimal or ".", sheet.width, numeric, worded)
    remedies = dict.fromkeys(numeric, "Correct it, or add the column to `ignore` or `categorical`.")
    remedies[layout.target] = "Correct it, choose another `target`, or use the logistic loss."
    if layout.weight is not None:
        remedies[layout.weight] = "Correct it, or check `weight_column`."

    def shortcut(first: int, lines: list[str]) -> Parsed | None:
        parsed = clean.parse(first, lines)
        return None if parsed and _may_end_in_totals(sheet, lines, layout) else parsed

    for block in sheet.blocks_unless(shortcut):
        if isinstance(block, Parsed):
            yield block
        else:
            _refuse_totals(sheet, block, layout)
            columns = [sheet.numbers(block, n, remedies[n]) for n in numeric]
            numbers = np.column_stack([np.empty((len(block.lines), 0)), *columns])
            yield Parsed(block.lines, numbers, {n: Words.of(block.columns[n]) for n in worded})


def _refuse_numbered_header(sheet: Sheet, layout: Layout) -> None:
    """Headers such as pandas' `0,1,2` or `id,2023,2024` would pass for a row of data."""
    (line, first), *rest = sheet.sample
    rows = [cells for _, cells in rest if len(cells) == len(first) >= sheet.width]
    counting = len(first) > 2 and first == [str(n) for n in range(len(first))]
    fractions = any("." in cells[0] or "," in cells[0] for cells in rows)
    captioned = len(rows) > 1 and any(
        first[n].isalpha() and all(is_number(cells[n]) for cells in rows) for n in layout.ignored
    )
    if (counting and fractions) or captioned:
        raise InputError(
            f"{sheet.text.at(line)}: {quoted(sheet.delimiter.join(first))} may be data or a "
            "header of numbers. Set `header` to true or false."
        )


def _may_end_in_totals(sheet: Sheet, lines: list[str], layout: Layout) -> bool:
    captions = layout.captions
    last = split_line(lines[-1], sheet.delimiter) if captions else []
    return any(
        TOTALS.fullmatch(last[n])
        and all(split_line(line, sheet.delimiter)[n] != last[n] for line in lines[:-1])
        for n in captions
    )


def _refuse_totals(sheet: Sheet, block: Block, layout: Layout) -> None:
    """A spreadsheet's last row of totals would pass for data if its caption is ignored."""
    for column in layout.captions:
        cells = block.columns[column]
        category = column in layout.worded and cells[-1].casefold() == "average"
        if TOTALS.fullmatch(cells[-1]) and cells.count(cells[-1]) == 1 and not category:
            line = block.lines[-1]
            if all(number <= line for number, _ in sheet.rows()):
                raise InputError(
                    f"{sheet.at(line, column)}: {quoted(cells[-1])} marks a row of totals. "
                    "Delete the row, or reword the cell if it is a sample."
                )
