"""Data sets in rows and columns, in any format."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.categories import Columns
from asyncfdgm.files.containers.array_tables import as_frame
from asyncfdgm.files.containers.arrays import Arrays
from asyncfdgm.files.containers.workbooks import Worksheet
from asyncfdgm.files.delimited import Delimited
from asyncfdgm.files.features import encode
from asyncfdgm.files.formats import Opened, open_file
from asyncfdgm.files.labels import Labels, ManyLabels, OtherLabels
from asyncfdgm.files.layout import Key, Layout, Tabular
from asyncfdgm.files.libsvm import is_libsvm, read_libsvm
from asyncfdgm.files.names import fold
from asyncfdgm.files.samples import Table
from asyncfdgm.files.spelling import matches
from asyncfdgm.files.text.decoding import DETECT, Dialect, Source, Text
from asyncfdgm.files.text.numerals import is_number


def read_table(
    source: Source,
    *,
    classes: bool | Literal["many"],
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
    training: Table | None = None,
) -> Table:
    """Read delimited text, LIBSVM or a container, told apart by content.

    With `classes` the target is two labels, and the one that sorts last becomes +1. With
    "many" it is each row's place among the sorted labels. Columns go by header name or by number
    from 1. A file with only some of a data set's rows may lack a
    class or the last LIBSVM indices: `labels` (negative, positive) and `features` supply them.
    `other_labels` says what becomes of rows whose class is not in `labels`.
    Held-out rows take the spellings of their `training` rows.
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
        example = "labels" if classes == "many" else "labels = [negative, positive]"
        remedy = f"Set `{example}`, or remove it."
        if not classes:
            remedy = "This loss fits a quantity, so remove it."
        raise InputError(f"`other_labels` is for classes that `labels` does not name. {remedy}")
    collector = ManyLabels if classes == "many" else Labels
    known = training.columns if training else Columns(())
    trained = (*training.classes, *training.other_classes) if training and training.classes else ()
    keys = (target, node_column, weight_column, *ignore, *categorical, *known.words)
    named = {fold(key) for key in keys if isinstance(key, str) and not is_number(key)}
    text = open_file(source, dialect, "CSV with one row for each sample", named)
    if isinstance(text, Text) and is_libsvm(text):
        if target not in (None, 1) or (node_column, weight_column) != (None, None) or categorical:
            raise InputError(
                f"{text.name} is in LIBSVM format, which has the target first and then only "
                "numbers. Remove `target`, `node_column`, `weight_column` and `categorical`."
            )
        if training:  # LIBSVM files may end at different indices
            ignore, features = (), None
        at = text.at
        found = collector(labels, other_labels, ".", lambda line: f"{at(line)}, column 1", trained)
        return read_libsvm(text, found if classes else None, ignore, missing == "drop", features)

    sheet = _tabular(text, dialect, named, target)
    sheet.require_rows()
    if training and sheet.header:
        # Held-out columns may come in another order, and those that are ignored need not come.
        headings = {*map(fold, sheet.header)}
        if target is None and training.target_name and fold(training.target_name) in headings:
            target = training.target_name
        ignore = [key for key in ignore if fold(str(key)) in headings or _is_place(key)]
    layout = Layout.of(sheet, target, ignore, node_column, weight_column, categorical)
    if dialect.header is None and not sheet.header:
        _refuse_numbered_header(sheet, layout)
    if features not in (None, len(layout.features)):
        raise InputError(
            f"{sheet.text.name} has {len(layout.features)} features, but `features` is {features}."
        )
    names = layout.names(sheet)
    if training:
        names = _named_as(known, names)
        # Words are words, however few rows show them.
        layout = layout.with_words({n for n, name in names.items() if name in known.words})
    sheet.settle_decimal([*layout.numeric, layout.target])
    decimal = sheet.decimal or "."
    found = collector(labels, other_labels, decimal, lambda n: sheet.at(n, layout.target), trained)
    return encode(sheet, layout, names, known, found if classes else None, missing == "drop")


def _tabular(opened: Opened, dialect: Dialect, named: set[str], target: Key | None) -> Tabular:
    def is_header(cells: list[str]) -> bool:
        return not named.isdisjoint(map(fold, cells))

    if isinstance(opened, Text):
        return Delimited(opened, dialect, is_header, free_names=True)
    if isinstance(opened, Arrays):
        opened = as_frame(opened, dialect.sheet, named, target)
    if isinstance(opened, Worksheet):
        return opened.as_frame(dialect, is_header)
    return replace(opened, decimal=opened.decimal or dialect.decimal)


def _is_place(key: Key) -> bool:
    return str(key).removeprefix("column ").isdecimal()


def _named_as(known: Columns, names: dict[int, str]) -> dict[int, str]:
    found = matches(names.values(), known.names) if (*names.values(),) != known.names else {}
    renamed = {n: found.get(name, name) for n, name in names.items()}
    return renamed if len(set(renamed.values())) == len(names) else names


def _refuse_numbered_header(sheet: Tabular, layout: Layout) -> None:
    """Headers such as pandas' `0,1,2` and `,0,1`, or `id,2023,2024`, would pass for data."""
    (line, first), *rest = sheet.sample
    rows = [cells for _, cells in rest if len(cells) == len(first) >= sheet.width]
    counting = len(first) > 2 and first == [str(n) for n in range(len(first))]
    indexed = len(first) > 2 and first == ["", *map(str, range(len(first) - 1))]
    fractions = any("." in cells[0] or "," in cells[0] for cells in rows)
    captioned = len(rows) > 1 and any(
        first[n].isalpha() and all(is_number(cells[n]) for cells in rows) for n in layout.ignored
    )
    if (counting and fractions) or indexed or captioned:
        raise InputError(
            f"{sheet.text.at(line)}: {quoted(','.join(first))} may be data or a "
            "header of numbers. Set `header` to true or false."
        )
