"""A run's history: a row of numbers for each round."""

from array import array
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.errors import InputError, RunError, check_choice, check_number
from asyncfdgm.base.origins import place_of
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Metric, OfPeriod, Problem

MEASURES = ("error", "disagreement", "imbalance", "virtual_seconds")
COUNTS = ("sent", "bytes", "oracle_calls", "links", "completed", "failed", "repairs", "violations")
COLUMNS = (*MEASURES, *COUNTS, "gradient_passes", "hops")
STANDARD = ("round", *COLUMNS)
"""The columns of every history. A run's metrics follow."""
ALIASES = {"rounds": "round", "messages": "sent"}
"""Other names by which a plot knows two of them."""
SPENT = ("rounds", "hops", "sent", "bytes", "gradient_passes", "virtual_seconds")
"""What a run spends, and so can be given a budget of."""


def check_budget(budget: object) -> None:
    if not isinstance(budget, Mapping) or len(budget) > 1:
        raise InputError("budget takes one cost and its amount, such as { bytes = 1e6 }.")
    for cost, amount in budget.items():
        check_choice("The cost of a budget", cost, SPENT)
        check_number(f"budget.{cost}", amount, above=0)


def check_metrics(metrics: object, taken: Iterable[str] = ()) -> None:
    if not isinstance(metrics, Mapping):
        raise InputError('metrics must map names to functions, such as {"spread": function}.')
    for name, function in metrics.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"metrics: {name!r} cannot name a column. Use one line of text.")
        if name in (*STANDARD, *ALIASES, *taken):
            raise InputError(f"metrics: the history already has {name!r}. Choose another name.")
        if not callable(function):
            raise InputError(f"metrics[{name!r}] must be a function of the nodes' iterates.")


def evaluate(
    metrics: Mapping[str, Metric], problem: Problem, nodes: Iterates, index: int
) -> list[float]:
    found = []
    for name, given in metrics.items():
        function = given.of(problem) if isinstance(given, OfPeriod) else given
        try:
            value: Any = function(nodes.by_name())
        except Exception as error:
            if not np.isfinite(nodes.disagreement):  # the run is at fault, and will say so
                found.append(np.nan)
                continue
            cause = f"{error!r}{place_of(error)}"
            raise RunError(f"The metric {name!r} failed in round {index}: {cause}") from error
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not isinstance(value, Real):
            raise RunError(f"The metric {name!r} must return one number, not {value!r:.80}.")
        found.append(float(value))
    return found


def as_columns(rows: "array[float]", further: Iterable[str]) -> dict[str, NDArray[Any]]:
    names = (*COLUMNS, *further)
    columns = np.array(rows).reshape(-1, len(names)).T
    rounds = {"round": np.arange(1, columns.shape[1] + 1)}
    return typed(rounds | dict(zip(names, columns, strict=True)))


def typed(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    whole = ["round", "hops", *COUNTS]
    whole += ["period"] * ("period" in columns and not np.any(columns["period"] % 1))
    return {k: column.astype(np.int64) if k in whole else column for k, column in columns.items()}
