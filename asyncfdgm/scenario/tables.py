"""The training rows and the held-out rows that a scenario names."""

import contextlib
import re
from dataclasses import replace

from asyncfdgm.errors import InputError
from asyncfdgm.problems.solvers.designs import compact
from asyncfdgm.readers.formats import has_sheets
from asyncfdgm.readers.libsvm import is_libsvm
from asyncfdgm.readers.samples import Table
from asyncfdgm.readers.tables import read_table
from asyncfdgm.readers.text.decoding import Text
from asyncfdgm.readers.wording import counted, listed, quoted
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.files import Files
from asyncfdgm.scenario.keys import ProblemKeys
from asyncfdgm.seeds import stream


def read_data(problem: ProblemKeys, files: Files) -> Table:
    table = read_table(
        files.source(problem.data),
        classes=problem.loss == "logistic",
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
    )
    return replace(table, features=compact(table.features))


def training_and_test(scenario: Scenario, problem: ProblemKeys) -> tuple[Table, Table | None]:
    """The rows to deal, and any share of the file that is held out from them."""
    table = scenario.files.once(read_data, problem.for_reading())
    if not isinstance(problem.test, float):
        return table, None
    count = len(table.target)
    if not 0 < (held := round(problem.test * count)) < count:
        raise InputError(f"problem.test would hold out {held} of {count} rows. Change the share.")
    chosen = stream(scenario.keys.seed, "test").permutation(count) < held
    return table.only(~chosen), table.only(chosen)


def read_test(problem: ProblemKeys, files: Files) -> Table:
    """Read the file of held-out rows, with the features and classes of the training rows."""
    training = files.once(read_data, problem.for_reading())
    assert isinstance(problem.test, str)
    keys = replace(problem, data=problem.test, labels=problem.labels or training.classes)
    source = files.source(problem.test).unpacked()
    if not has_sheets(source):
        keys = replace(keys, sheet=None)
        if not source.data.startswith(b"PAR1") and is_libsvm(Text.of(source, problem.encoding)):
            keys = replace(keys, features=None, ignore=())
            # LIBSVM files may end at different indices.
            return _with_features_of(training, read_data(keys, files))
    # Words are words, however few rows show them.
    worded = [re.sub(r"^column (\d+)$", r"\1", name) for name in training.columns.words]
    keys = replace(keys, categorical=(*keys.categorical, *worded))
    test = _read_leniently(keys, files)
    if odd := sorted(set(test.columns.names) ^ set(training.columns.names)):
        raise InputError(
            f"{problem.test} and {problem.data} differ in their features: only one has "
            f"{listed([quoted(name) for name in odd])}. Give both the same columns, the "
            "target included."
        )
    if odd := sorted(test.columns.words.keys() - training.columns.words.keys()):
        raise InputError(
            f"{problem.test} has words in {quoted(odd[0])}, where {problem.data} has numbers. "
            "Correct one of them."
        )
    return _with_features_of(training, test)


def _read_leniently(keys: ProblemKeys, files: Files) -> Table:
    """Held-out rows need belong to no node, and need have no weights."""
    try:
        return read_data(keys, files)
    except InputError:
        for lacking in (["node_column"], ["weight_column"], ["node_column", "weight_column"]):
            with contextlib.suppress(InputError):
                if all(getattr(keys, key) is not None for key in lacking):
                    return read_data(replace(keys, **dict.fromkeys(lacking)), files)  # type: ignore[arg-type]
        raise


def _with_features_of(training: Table, test: Table) -> Table:
    """The model has no say on a feature or a word that it never saw."""
    notes, known = test.notes, {*training.names, *training.columns.names}
    if unseen := [quoted(name) for name in test.names if name not in known]:
        left = counted(len(unseen), "feature")
        notes += (f"Left out {left} that the training rows do not use: {listed(unseen)}.",)
    test = test.with_columns(training.columns)
    return replace(test, features=compact(test.features), notes=notes)
