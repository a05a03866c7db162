"""The training rows and the held-out rows that a scenario names."""

import contextlib
import warnings
from dataclasses import replace

import numpy as np

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.seeds import stream
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.costs.solvers.designs import compact
from asyncfdgm.files.categories import is_flag
from asyncfdgm.files.formats import has_sheets
from asyncfdgm.files.named import Files
from asyncfdgm.files.samples import Table
from asyncfdgm.files.spelling import match_column
from asyncfdgm.files.tables import read_table
from asyncfdgm.problems.fit.settings import FitSettings


def read_data(problem: FitSettings, files: Files, training: Table | None = None) -> Table:
    table = read_table(
        files.source(problem.data),
        classes="many" if problem.loss == "softmax" else problem.classifies,
        target=problem.target,
        ignore=problem.ignore,
        missing=problem.missing,
        node_column=problem.node_column,
        weight_column=problem.weight_column,
        categorical=problem.categorical,
        labels=problem.labels,
        other_labels=problem.other_labels,
        features=problem.features,
        dialect=problem.dialect,
        training=training,
    )
    return replace(table, features=compact(table.features))


def training_and_test(problem: FitSettings, files: Files, seed: int) -> tuple[Table, Table | None]:
    """The rows to deal, and any share of the file that is held out from them."""
    table = files.once(read_data, problem.for_reading())
    if not isinstance(problem.test, float):
        return table, None
    count = len(table.target)
    if not 0 < (held := round(problem.test * count)) < count:
        raise InputError(f"problem.test would hold out {held} of {count} rows. Change the share.")
    chosen = stream(seed, "test").permutation(count) < held
    return table.only(~chosen), table.only(chosen)


def read_test(problem: FitSettings, files: Files) -> Table:
    """Read the file of held-out rows, with the features and classes of the training rows."""
    training = files.once(read_data, problem.for_reading())
    assert isinstance(problem.test, str)
    keys = replace(problem, data=problem.test, labels=problem.labels or training.classes)
    if problem.sheet is not None and not has_sheets(files.source(problem.test).unpacked()):
        keys = replace(keys, sheet=None)
    elif problem.sheet is not None and problem.test == problem.data:
        _warn(
            f"{problem.test}: `sheet` holds for `test` too, so the test rows are the training "
            "rows. Save the test rows in a file of their own."
        )
    test = _read_leniently(keys, files, training)
    # LIBSVM files may end at different indices.
    indexed = test.numbering and training.columns.names[0].startswith("feature ")
    if not indexed and (odd := sorted(set(test.columns.names) ^ set(training.columns.names))):
        raise InputError(
            f"{problem.test} and {problem.data} differ in their features: only one has "
            f"{listed([quoted(name) for name in odd])}. Give both the same columns, the "
            "target included."
        )
    for name, words in test.columns.words.items():
        known = training.columns.words.get(name)
        if known is None and not (is_flag(words) and _is_zero_or_one(training, name)):
            raise InputError(
                f"{problem.test} has words in {quoted(name)}, where {problem.data} has numbers. "
                "Correct one of them."
            )
        if known and (new := sorted(set(words) - match_column(words, known).keys())):
            _warn(
                f"{problem.test}: no training row has {listed([*map(quoted, new)])} in "
                f"{quoted(name)}, so the model cannot use it. Check the spelling against "
                f"{listed([*map(quoted, known)])}."
            )
    return _with_features_of(training, test)


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)


def _is_zero_or_one(table: Table, name: str) -> bool:
    place = table.columns.features.index((name, None))
    return bool(np.isin(table.features @ np.eye(1, len(table.names), place)[0], (0, 1)).all())


def _read_leniently(keys: FitSettings, files: Files, training: Table) -> Table:
    """Held-out rows need belong to no node, and need have no weights."""
    try:
        return read_data(keys, files, training)
    except InputError:
        for lacking in (["node_column"], ["weight_column"], ["node_column", "weight_column"]):
            with contextlib.suppress(InputError):
                if all(getattr(keys, key) is not None for key in lacking):
                    fewer = replace(keys, **dict.fromkeys(lacking))  # type: ignore[arg-type]
                    test = read_data(fewer, files, training)
                    # A faulty column of weights would otherwise turn up as a feature.
                    if {*test.columns.names} <= {*training.columns.names} or test.numbering:
                        return test
        raise


def _with_features_of(training: Table, test: Table) -> Table:
    """The model has no say on a feature or a word that it never saw."""
    notes, known = test.notes, {*training.names, *training.columns.names}
    if unseen := [quoted(name) for name in test.names if name not in known]:
        left = counted(len(unseen), "feature")
        notes += (f"Left out {left} that the training rows do not use: {listed(unseen)}.",)
    test = test.with_columns(training.columns)
    return replace(test, features=compact(test.features), notes=notes)
