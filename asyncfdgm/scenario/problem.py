"""The nodes' costs that a scenario describes."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from asyncfdgm.emulation.experiment import named_costs
from asyncfdgm.errors import InputError, blaming, suggest
from asyncfdgm.problems import Constraint, Cost, Huber, Logistic, Squared
from asyncfdgm.problems.solvers.designs import compact
from asyncfdgm.readers.formats import has_sheets
from asyncfdgm.readers.libsvm import is_libsvm
from asyncfdgm.readers.names import find_node
from asyncfdgm.readers.samples import Table
from asyncfdgm.readers.tables import read_table
from asyncfdgm.readers.text.decoding import Text
from asyncfdgm.readers.wording import counted, listed, quoted
from asyncfdgm.scenario.dataset import Indices, Scaling, class_factors, deal
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.files import Files
from asyncfdgm.scenario.keys import CostKeys, ProblemKeys
from asyncfdgm.scenario.network import NetworkSetup
from asyncfdgm.scenario.parsing import build
from asyncfdgm.scenario.plugins import describe_failure
from asyncfdgm.seeds import stream

_LOSSES = {"logistic": Logistic, "squared": Squared, "huber": Huber}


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


def call_costs(scenario: Scenario, problem: CostKeys, nodes: Sequence[str]) -> dict[str, Cost]:
    """The costs that a registered function makes."""
    function = partial(
        scenario.plugins.find("costs", problem.costs), list(nodes), scenario.keys.seed
    )
    with blaming(f"{scenario.path}: problem.costs = {problem.costs!r}"):
        try:
            return named_costs(build(function, problem.options, "problem.options"))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(describe_failure(error)) from error


def deal_rows(
    problem: ProblemKeys, network: NetworkSetup, table: Table, among: Collection[str] = ()
) -> dict[str, Indices]:
    """Deal the rows to all the nodes, or only `among` some."""
    with blaming("problem"):
        return deal(
            table,
            [name for name in network.experiment.schedule.nodes if not among or name in among],
            split=problem.split,
            concentration=0.5 if problem.concentration is None else problem.concentration,
            seed=network.experiment.seed,
            aliases=network.aliases,
        )


def make_costs(
    problem: ProblemKeys,
    network: NetworkSetup,
    table: Table,
    rows: Mapping[str, Indices],
    scaling: Scaling,
    samples: int,
    totals: Sequence[float],
) -> dict[str, Cost]:
    """Build the cost of each node in `rows`. `samples` and `totals` are the whole network's.

    A node gets its rows' share of the mean loss and `1/n` of each penalty, so the sum of the costs
    does not depend on the number of nodes.
    """
    count = len(network.experiment.schedule.nodes)
    features = scaling.apply(table.features)
    constraints = _constraints(problem, network, features.shape[1])
    options: dict[str, Any] = {"l2": problem.l2 / count, "l1": problem.l1 / count}
    if problem.loss == "huber" and problem.delta is not None:
        options["delta"] = problem.delta
    weights = None
    if table.weights is not None or problem.class_weight is not None:
        negative, positive = class_factors(problem.class_weight, table.classes, totals, samples)
        weights = np.where(table.target > 0, positive, negative)
        weights *= 1 if table.weights is None else table.weights
    costs: dict[str, Cost] = {}
    for name, own in rows.items():
        with blaming(f"problem, at node {name!r}"):
            costs[name] = _LOSSES[problem.loss](
                features[own],
                table.target[own] - scaling.target_shift,
                weight=1 / samples,
                sample_weight=None if weights is None else weights[own],
                constraint=constraints[name],
                **options,
            )
    return costs


def _constraints(
    problem: ProblemKeys, network: NetworkSetup, dimension: int
) -> dict[str, list[Constraint]]:
    held: dict[str, list[Constraint]] = {name: [] for name in network.experiment.schedule.nodes}
    for number, keys in enumerate(problem.constraint, 1):
        with blaming(f"problem.constraint[{number}]"):
            constraint = keys.constraint()
            try:
                constraint = constraint.sized(dimension)
            except InputError as error:
                intercept = " The intercept is the last entry." * problem.intercept
                raise InputError(f"{error}{intercept}") from None
            if keys.node is None:
                holders = list(held)
            elif holder := find_node(str(keys.node), held, network.aliases):
                holders = [holder]
            else:
                raise InputError(f"There is no node {keys.node!r}. {suggest(str(keys.node), held)}")
        for name in holders:
            held[name].append(constraint)
    return held
