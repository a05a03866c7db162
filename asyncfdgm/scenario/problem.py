"""The problem that a scenario describes, and its nodes' costs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, blaming, suggest
from asyncfdgm.base.wording import counted
from asyncfdgm.costs import Constraint, Cost, Huber, Logistic, Softmax, Squared
from asyncfdgm.costs.fitting import Loss
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.files.names import find_node
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.changing import Changing
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.fit import doubts
from asyncfdgm.problems.fit.dataset import (
    Moments,
    Scaling,
    class_factors,
    class_totals,
    counting,
    deal,
)
from asyncfdgm.problems.fit.problem import Fit
from asyncfdgm.problems.problem import Problem
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.grid import dispatch_of
from asyncfdgm.scenario.keys import CostKeys, GridKeys, ProblemKeys
from asyncfdgm.scenario.network import NetworkSetup, set_up_network
from asyncfdgm.scenario.parsing import build
from asyncfdgm.scenario.plugins import describe_failure
from asyncfdgm.scenario.tables import read_data, read_test, training_and_test

_LOSSES: dict[str, type[Loss]] = {
    "logistic": Logistic,
    "softmax": Softmax,
    "squared": Squared,
    "huber": Huber,
}


def set_up(scenario: Scenario) -> tuple[Problem, Experiment, dict[str, tuple[str, ...]]]:
    """Read all of a scenario. The last part says how each file was understood."""
    keys = scenario.keys.problem
    network = set_up_network(scenario, holders_of(scenario))
    if isinstance(keys, CostKeys):
        problem = call_costs(scenario, keys, network.experiment.schedule.nodes)
        return problem, network.experiment, network.notes
    if isinstance(keys, GridKeys):
        dispatch, notes = scenario.files.once(dispatch_of, keys)
        return dispatch, network.experiment, network.notes | notes
    table, test = training_and_test(scenario, keys)
    held = [f"Held out {len(test.target)} rows for the test."] if test else []
    if isinstance(keys.test, str):
        test = scenario.files.once(read_test, replace(keys.for_reading(), test=keys.test))
    with blaming(str(scenario.path)):
        fit = (_sliding if keys.window else _fit)(keys, network, table, test)
    doubts.warn_of_ids(keys.data, table)
    if fit.every:
        held.append(f"{counted(fit.periods, 'period')} of {keys.window:,} rows. In the first:")
    sizes = sorted(cost.samples for cost in fit.costs.values())
    dealt = f"Rows a node: at least {sizes[0]}, at most {sizes[-1]}."
    notes = {keys.data: (*table.notes, *held, dealt)} | network.notes
    if isinstance(keys.test, str) and test:
        notes = {keys.test: (*test.notes, f"The test file, with {len(test.target)} rows.")} | notes
    return fit, network.experiment, notes


def holders_of(scenario: Scenario) -> list[str]:
    """The names in the data's node column, if it has one."""
    if not isinstance(keys := scenario.keys.problem, ProblemKeys):
        return []
    return scenario.files.once(read_data, keys.for_reading()).holder_names


def _fit(
    keys: ProblemKeys,
    network: NetworkSetup,
    table: Table,
    test: Table | None,
    rows: Mapping[str, Indices] | None = None,
) -> Fit:
    """The table's `rows` are dealt here, unless they are given."""
    weighty = counting(table, keys.class_weight)
    moments = Moments.of(weighty.features)
    if keys.standardize and moments.count:
        doubts.warn_of_round_off(keys.data, weighty, moments)
    scaling = Scaling.fit(moments, keys.standardize, keys.intercept, keys.center_of(weighty.target))
    rows, totals = rows or deal_rows(keys, network, table), class_totals(table)
    costs = make_costs(keys, network, table, rows, scaling, len(table.target), totals)
    return Fit(costs, table, test, scaling)


def _sliding(keys: ProblemKeys, network: NetworkSetup, table: Table, test: Table | None) -> Problem:
    """Each period is the fit to its own rows. A row stays with its node while it is in the window.

    That cannot be so for a contiguous split, which is made anew in each period.
    """
    assert keys.window is not None and keys.every is not None
    window, stride, count = keys.window, keys.stride or keys.window, len(table.target)
    if window > count:
        raise InputError(f"problem.window is {window:,}, but there are {count:,} rows. Lower it.")
    stays = keys.split != "contiguous" or table.holders is not None
    dealt = deal_rows(keys, network, table) if stays else {}

    def fit_at(period: int) -> Fit:
        first, end = period * stride, period * stride + window
        rows = {n: r[slice(*np.searchsorted(r, [first, end]))] - first for n, r in dealt.items()}
        return _fit(keys, network, table.only(slice(first, end)), test, rows)

    return Changing(fit_at, (count - window) // stride + 1, keys.every)


def call_costs(scenario: Scenario, problem: CostKeys, nodes: Sequence[str]) -> Problem:
    """What a registered function makes: costs by node, or a whole problem."""
    function = partial(
        scenario.plugins.find("costs", problem.costs), list(nodes), scenario.keys.seed
    )
    with blaming(f"{scenario.path}: problem.costs = {problem.costs!r}"):
        try:
            made = build(function, problem.options, "problem.options")
            return made if isinstance(made, Problem) else Consensus(made)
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
            streamed=problem.window is not None,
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
    options: dict[str, Any] = {"l2": problem.l2 / count, "l1": problem.l1 / count}
    if problem.l1 and problem.intercept and not problem.l1_on_intercept:
        options["l1"] = np.append(np.full(features.shape[1] - 1, options["l1"]), 0.0)
    if problem.loss == "softmax":
        options["classes"] = len(table.classes or ())
    origin = np.zeros(options.get("classes", 1) * features.shape[1])
    if not problem.standardize and problem.center_target is True:
        origin[-1] = -scaling.target_shift  # so that constraints are in the data's own units
    constraints = _constraints(problem, network, origin)
    if problem.loss == "huber" and problem.delta is not None:
        options["delta"] = problem.delta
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


def _constraints(
    problem: ProblemKeys, network: NetworkSetup, origin: Array
) -> dict[str, list[Constraint]]:
    held: dict[str, list[Constraint]] = {name: [] for name in network.experiment.schedule.nodes}
    for number, keys in enumerate(problem.constraint, 1):
        with blaming(f"problem.constraint[{number}]"):
            constraint = keys.constraint()
            try:
                constraint = constraint.sized(len(origin)).moved(origin)
            except InputError as error:
                hint = " The intercept is the last entry." * problem.intercept
                if problem.loss == "softmax":
                    hint = f" x has a row for each class.{hint.replace('entry', 'of each')}"
                raise InputError(f"{error}{hint}") from None
            if keys.node is None:
                holders = list(held)
            elif holder := find_node(str(keys.node), held, network.aliases):
                holders = [holder]
            else:
                raise InputError(f"There is no node {keys.node!r}. {suggest(str(keys.node), held)}")
        for name in holders:
            held[name].append(constraint)
    return held
