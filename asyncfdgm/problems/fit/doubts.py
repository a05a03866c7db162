"""Settings and data that are allowed, but unlikely to do what was meant."""

import warnings
from collections.abc import Collection, Iterator

import numpy as np

from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.meanings import words_of
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.fit.dataset import ROUND_OFF, Moments
from asyncfdgm.scenario.keys import PositionKeys, ProblemKeys, ScenarioKeys


def warn_of_idle_keys(keys: ScenarioKeys, swept: Collection[str] = ()) -> None:
    for key, acts, condition in _conditions(keys, swept):
        section, name = key.split(".")
        table = getattr(keys, section)
        if not acts and getattr(table, name) != getattr(type(table), name):
            _warn(f"{key} has no effect without {condition}.")


def _conditions(keys: ScenarioKeys, swept: Collection[str]) -> Iterator[tuple[str, object, str]]:
    """Each key that needs something else, whether it has that, and what it is."""
    problem, network, faults = keys.problem, keys.network, keys.faults
    if isinstance(problem, ProblemKeys):
        yield "problem.delta", problem.loss == "huber", 'loss = "huber"'
        yield "problem.concentration", problem.split == "dirichlet", 'split = "dirichlet"'
        yield "problem.split", problem.node_column is None, "rows to deal: node_column is set"
    yield "network.up", network.schedule == "random", 'schedule = "random"'
    for name in ("columns", "round_seconds", "repeat"):
        yield f"network.{name}", network.trace, "a trace"
    from_file = network.trace or isinstance(network.topology, str | PositionKeys)
    yield "network.format", isinstance(network.topology, str), "a topology file"
    for name in ("delimiter", "decimal", "header", "sheet", "nodes", "largest_component"):
        yield f"network.{name}", from_file, "a trace or a topology file"
    yield "network.encoding", from_file or network.failures, "a file to read"
    # With every working link up there is nothing to repair, and B only counts the violations.
    changing = network.trace or network.schedule not in (None, "static")
    failing = network.failures or faults.node or faults.partition or faults.link_failures
    counts = failing and ("network.B" not in swept or network.connectivity == "require")
    for name in ("B", "connectivity"):
        yield f"network.{name}", changing or counts, 'a schedule that changes, such as "periodic"'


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
