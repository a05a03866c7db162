"""From a table to its nodes' costs."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, SettingsWarning, blaming, suggest
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.costs import Constraint, Cost, Huber, Logistic, Softmax, Squared
from asyncfdgm.costs.fitting import Loss
from asyncfdgm.files.meanings import words_of
from asyncfdgm.files.names import find_node
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.changing import Changing
from asyncfdgm.problems.fit.dataset import (
    ROUND_OFF,
    Moments,
    Scaling,
    class_factors,
    class_totals,
    counting,
    deal,
)
from asyncfdgm.problems.fit.problem import Fit
from asyncfdgm.problems.fit.settings import FitSettings
from asyncfdgm.problems.keys import Site
from asyncfdgm.problems.problem import Problem

_LOSSES: dict[str, type[Loss]] = {
    "logistic": Logistic,
    "softmax": Softmax,
    "squared": Squared,
    "huber": Huber,
}


def fit_to(
    keys: FitSettings,
    site: Site,
    table: Table,
    test: Table | None,
    rows: Mapping[str, Indices] | None = None,
) -> Fit:
    """The table's `rows` are dealt here, unless they are given."""
    weighty = counting(table, keys.class_weight)
    moments = Moments.of(weighty.features)
    if keys.standardize and moments.count:
        warn_of_round_off(keys.data, weighty, moments)
    scaling = Scaling.fit(moments, keys.standardize, keys.intercept, keys.center_of(weighty.target))
    rows, totals = rows or deal_rows(keys, site, table), class_totals(table)
    costs = make_costs(keys, site, table, rows, scaling, len(table.target), totals)
    return Fit(costs, table, test, scaling)


def sliding_fit(keys: FitSettings, site: Site, table: Table, test: Table | None) -> Problem:
    """Each period is the fit to its own rows. A row stays with its node while it is in the window.

    That cannot be so for a contiguous split, which is made anew in each period.
    """
    assert keys.window is not None and keys.every is not None
    window, stride, count = keys.window, keys.stride or keys.window, len(table.target)
    if window > count:
        raise InputError(f"problem.window is {window:,}, but there are {count:,} rows. Lower it.")
    stays = keys.split != "contiguous" or table.holders is not None
    dealt = deal_rows(keys, site, table) if stays else {}

    def fit_at(period: int) -> Fit:
        first, end = period * stride, period * stride + window
        rows = {n: r[slice(*np.searchsorted(r, [first, end]))] - first for n, r in dealt.items()}
        return fit_to(keys, site, table.only(slice(first, end)), test, rows)

    return Changing(fit_at, (count - window) // stride + 1, keys.every)


def deal_rows(
    problem: FitSettings, site: Site, table: Table, among: Collection[str] = ()
) -> dict[str, Indices]:
    """Deal the rows to all the nodes, or only `among` some."""
    with blaming("problem"):
        return deal(
            table,
            [name for name in site.nodes if not among or name in among],
            split=problem.split,
            concentration=0.5 if problem.concentration is None else problem.concentration,
            seed=site.seed,
            aliases=site.aliases,
            streamed=problem.window is not None,
        )


def make_costs(
    problem: FitSettings,
    site: Site,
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
    count = len(site.nodes)
    features = scaling.apply(table.features)
    options: dict[str, Any] = {"l2": problem.l2 / count, "l1": problem.l1 / count}
    if problem.l1 and problem.intercept and not problem.l1_on_intercept:
        options["l1"] = np.append(np.full(features.shape[1] - 1, options["l1"]), 0.0)
    if problem.loss == "softmax":
        options["classes"] = len(table.classes or ())
    origin = np.zeros(options.get("classes", 1) * features.shape[1])
    if not problem.standardize and problem.center_target is True:
        origin[-1] = -scaling.target_shift  # so that constraints are in the data's own units
    constraints = _constraints(problem, site, origin)
    if problem.loss == "huber" and problem.delta is not None:
        options["delta"] = problem.delta
    if problem.class_weight == "balanced" and not (all(totals) or problem.window):
        which = "both classes" if len(totals) == 2 else "every class"
        raise InputError(f'class_weight = "balanced" needs rows of {which}, with weight.')
    weights = None
    if table.weights is not None or problem.class_weight is not None:
        weights = class_factors(problem.class_weight, table.classes, totals, samples)[table.codes]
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


def _constraints(problem: FitSettings, site: Site, origin: Array) -> dict[str, list[Constraint]]:
    held: dict[str, list[Constraint]] = {name: [] for name in site.nodes}
    for number, (node, given) in enumerate(problem.constraint, 1):
        with blaming(f"problem.constraint[{number}]"):
            try:
                constraint = given.sized(len(origin)).moved(origin)
            except InputError as error:
                hint = " The intercept is the last entry." * problem.intercept
                if problem.loss == "softmax":
                    hint = f" x has a row for each class.{hint.replace('entry', 'of each')}"
                raise InputError(f"{error}{hint}") from None
            if node is None:
                holders = list(held)
            elif holder := find_node(str(node), held, site.aliases):
                holders = [holder]
            else:
                raise InputError(f"There is no node {node!r}. {suggest(str(node), held)}")
        for name in holders:
            held[name].append(constraint)
    return held


def warn_of_round_off(name: str, table: Table, moments: Moments) -> None:
    """Standardising would blow a column's round-off up into a feature."""
    deviation, size = np.sqrt(moments.squares / moments.count), np.abs(moments.mean)
    constant = deviation <= ROUND_OFF * size
    if names := [quoted(table.names[n]) for n in np.flatnonzero(constant & (deviation > 0))]:
        _warn(f"{name}: constant but for round-off, and so given no weight: {listed(names)}.")
    tiny = deviation + size < ROUND_OFF
    for column in np.flatnonzero(~constant & (tiny | (deviation < 3e-7 * size)))[:100]:
        values = np.unique(table.features @ np.eye(1, len(size), column)[0])
        # A difference leaves whole last bits. Single precision leaves a few values around one.
        if not np.any(values * 2.0**64 % 1) if tiny[column] else len(values) <= 7:
            _warn(
                f"{name}: {quoted(table.names[column])} varies by only {deviation[column]:.1g}, "
                "which looks like round-off. If it is, add the column to `ignore`."
            )


def warn_of_ids(name: str, table: Table) -> None:
    """Ids in words are refused. Those in digits are numbers like any other."""
    if not isinstance(features := table.features, np.ndarray) or len(features) < 5:
        return
    for column, values in zip(table.names, features.T, strict=True):
        if words_of(column)[-1:] == ["id"] and len(np.unique(values)) == len(values):
            _warn(f"{name}: {quoted(column)} looks like ids. If it is, add it to `ignore`.")


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
