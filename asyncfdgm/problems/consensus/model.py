"""A fitted linear model: its coefficients, and its predictions for rows as the user has them."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.sparse import issparse

from asyncfdgm.base.arrays import Array, Matrix
from asyncfdgm.base.errors import InputError, SettingsWarning, suggest
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.costs import Cost, Softmax, arguments
from asyncfdgm.costs.fitting import Loss
from asyncfdgm.files.categories import Columns, is_flag, is_true
from asyncfdgm.files.containers.frames import tidy
from asyncfdgm.files.names import fold
from asyncfdgm.files.spelling import match_column
from asyncfdgm.files.text.numerals import parse_number


class LinearForm(Struct, frozen=True):
    """What one node's loss says of it."""

    columns: tuple[str, ...]
    classes: tuple[str, ...] | None
    """None if the target is a quantity."""
    by_class: bool = False
    """Whether `x` has a row for each class."""
    text: bool = False
    """Whether the labels are text, even if they look like numbers."""


def model_of(cost: Cost) -> LinearForm | None:
    if not isinstance(cost, Loss):
        return None
    labels = cost.labels_it_predicts()
    return LinearForm(
        cost.names_of_entries() or (),
        tuple(map(str, labels)) or None,
        isinstance(cost, Softmax),
        any(isinstance(label, str) for label in labels),
    )


def explain_linear(models: Sequence[LinearForm | None], x: Array | None) -> dict[str, Any]:
    """The fields from which `Result.predict` works, if all the nodes fit one sort of model."""
    found = [model for model in models if model]
    sorts = {(bool(model.classes), model.by_class) for model in found}
    if x is None or len(found) < len(models) or len(sorts) != 1:
        return {}
    classes = max(model.classes or () for model in found)  # 0 and 1 go before −1 and 1
    rows = x.reshape(len(classes) if found[0].by_class else 1, -1)
    names = next((model.columns for model in found if model.columns), ())
    if not len(set(names)) == len(names) == rows.shape[1]:
        names = tuple(f"feature {number}" for number in range(1, rows.shape[1] + 1))
    fits = [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    model = {"constant": False, "classes": list(classes) or None}
    return {
        "coefficients": dict(zip(classes, fits, strict=True)) if found[0].by_class else fits[0],
        "model": model | {"text": True} if found[0].text else model,
    }


def predict(
    coefficients: Mapping[str, Any], model: Mapping[str, Any], rows: Any, scores: bool
) -> NDArray[Any]:
    by_class = isinstance(first := next(iter(coefficients.values())), Mapping)
    names = list(first if by_class else coefficients)
    values = (
        [[*fit.values()] for fit in coefficients.values()] if by_class else [*coefficients.values()]
    )
    slopes, count = np.array(values, np.float64).T, len(names) - model["constant"]
    if "words" in model:
        rows = _encoded(rows, Columns(tuple(model["columns"]), model["words"]))
    found: Array = _matrix(rows, names[:count]) @ slopes[:count] + slopes[count:].sum(axis=0)
    if scores or not (classes := model["classes"]):
        return found
    labels = np.array(classes) if model.get("text") else _typed(classes)
    return labels[found.argmax(axis=1) if by_class else (found > 0).astype(np.intp)]


def _typed(classes: Sequence[str]) -> NDArray[Any]:
    """The labels as numbers or truth values, if that is what they spell."""
    if None not in (numbers := [parse_number(label, ".") for label in classes]):
        values = np.array(numbers, np.float64)
        return values if np.any(values % 1) else values.astype(np.int64)
    if sorted(label.lower() for label in classes) == ["false", "true"]:
        return np.array([label.lower() == "true" for label in classes])
    return np.array(classes)


def _encoded(rows: Any, columns: Columns) -> Any:
    """Turn rows with words into features. Rows that are features already stay as they are."""
    named = {str(key): rows[key] for key in rows.keys()} if hasattr(rows, "keys") else {}  # noqa: SIM118
    of_words = {*map(fold, columns.feature_names)} - {*map(fold, columns.names)}
    if bool(issparse(rows)) or of_words.intersection(map(fold, named)):
        return rows
    if not named or all(
        name.startswith("column ") and fold(name) not in map(fold, named) for name in columns.names
    ):
        cells = np.atleast_2d(np.array(rows, object))
        if cells.shape[1:] != (len(columns.names),):
            return rows
        named = dict(zip(columns.names, cells.T, strict=True))
    numbers, places = [], {}
    for name in columns.names:
        cells = named[_heading(name, named)]
        if name in columns.words:
            places[name] = _places(name, cells, columns.words[name])
        else:
            numbers.append(np.atleast_1d(arguments.array(f"rows[{name!r}]", cells, 0, 1)))
    count = len(next(iter(places.values())))
    words = {name: ("no", "yes") if is_flag(own) else own for name, own in columns.words.items()}
    return Columns(columns.names, words).encode(
        np.column_stack([np.empty((count, 0)), *numbers]), places
    )


def _heading(name: str, given: Collection[str]) -> str:
    """As for a file's columns, case, spaces and underscores count only between two that match."""
    alike = [name] if name in given else [each for each in given if fold(each) == fold(name)]
    if not alike:
        raise InputError(f"rows has no column {name!r}. {suggest(name, given)}")
    if alike[1:]:
        raise InputError(f"rows has {listed([*map(quoted, alike)])} for {name!r}. Keep one.")
    return alike[0]


def _places(name: str, given: Any, words: Sequence[str]) -> NDArray[np.intp]:
    """The place of each cell among the words, or of a flag's cell among no and yes."""
    cells = [tidy(cell) for cell in np.atleast_1d(given)]
    places = {word: place for place, word in enumerate(words)}
    found = {
        cell: int(is_true(word)) if is_flag(words) else places[word]
        for cell, word in match_column(set(cells), words).items()
    }
    if unknown := [quoted(cell) for cell in dict.fromkeys(cells) if cell not in found]:
        message = f"rows[{name!r}]: the model never saw {listed(unknown)}, which count as no word."
        warnings.warn(message, SettingsWarning, stacklevel=5)
    return np.array([found.get(cell, -1) for cell in cells], np.intp)


def _matrix(rows: Any, names: list[str]) -> Matrix:
    keys = list(rows.keys()) if hasattr(rows, "keys") and not bool(issparse(rows)) else []
    given = {str(key): key for key in keys or arguments.column_names(rows) or ()}
    # Features that never had names go by position, in a data frame too.
    by_place = all(name.startswith(("feature ", "column ")) for name in names)
    if given and not (
        by_place and fold(names[0]) not in map(fold, given) and hasattr(rows, "shape")
    ):
        columns = []
        for name in names:
            plain = _heading(name.removesuffix(" (feature)"), given)
            columns.append(arguments.array(f"rows[{plain!r}]", rows[given[plain]], 0, 1))
        return np.column_stack(columns)
    if not issparse(rows):
        rows = np.atleast_2d(arguments.array("rows", rows, 1, 2))
    if (matrix := arguments.matrix("rows", rows)).shape[1] != len(names):
        raise InputError(
            f"rows has {matrix.shape[1]} columns, but the model has {len(names)} features. Give "
            "them in the order of `coefficients`, with no target and no column of ones."
        )
    return matrix
