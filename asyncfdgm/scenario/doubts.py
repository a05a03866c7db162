"""Keys that are allowed, but have no effect."""

import warnings
from collections.abc import Collection, Iterator

from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.scenario.keys import PositionKeys, ScenarioKeys


def warn_of_idle_keys(keys: ScenarioKeys, swept: Collection[str] = ()) -> None:
    for key, acts, condition in _conditions(keys, swept):
        section, name = key.split(".")
        table = getattr(keys, section)
        if not acts and getattr(table, name) != getattr(type(table), name):
            warnings.warn(
                f"{key} has no effect without {condition}.", SettingsWarning, stacklevel=2
            )


def _conditions(keys: ScenarioKeys, swept: Collection[str]) -> Iterator[tuple[str, object, str]]:
    """Each key that needs something else, whether it has that, and what it is."""
    network = keys.network
    for name, acts, condition in keys.problem.conditions():
        yield f"problem.{name}", acts, condition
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
    failing = network.failures or keys.faults.events
    counts = failing and ("network.B" not in swept or network.connectivity == "require")
    for name in ("B", "connectivity"):
        yield f"network.{name}", changing or counts, 'a schedule that changes, such as "periodic"'
