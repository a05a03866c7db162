"""The `[sweep]` table: its keys, their values and the combinations."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.base.parsing import as_table, as_toml, dotted
from asyncfdgm.methods.base import Profile
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import warn_of_idle_keys
from asyncfdgm.scenario.setup import holders_of, set_up_network

MAX_RUNS = 100_000

Sweep: TypeAlias = dict[str, list[Any]]
Label: TypeAlias = int | float | str
"""A swept value as one cell of a table."""


def separate(scenario: Scenario, overrides: Mapping[str, Any]) -> tuple[Scenario, Sweep]:
    """Apply the overrides. Return the scenario without its sweep, and the sweep by dotted key."""
    settings = dict(scenario.settings)
    with blaming(str(scenario.path)):
        sweep = _read(settings.pop("sweep", {}))
        fixed = {}
        for key, value in as_toml(overrides).items():
            if key == "sweep":
                sweep = _read(value)
            elif key.startswith("sweep."):
                sweep |= _read({key.removeprefix("sweep.").replace('"', ""): value})
            else:
                fixed[key] = value
        # The sweep would silently undo these, so they join it with a single value.
        sweep |= {key: [fixed.pop(key)] for key in list(fixed) if covered(key, sweep)}
        _check(sweep)
    return scenario.holding(settings).overridden(fixed), sweep


def combinations(sweep: Sweep) -> Iterator[dict[str, Any]]:
    """Yield each combination of values. The last key changes fastest."""
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def applied(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """The scenario of one combination. Whole tables are set before the keys inside them."""
    return scenario.overridden(dict(sorted(values.items(), key=lambda item: item[0].count("."))))


def covered(key: str, swept: Iterable[str]) -> bool:
    """Say whether `key` is swept, or lies in a table that is."""
    return any(f"{key}.".startswith(f"{each}.") for each in swept)


def label(value: object) -> Label:
    """A number stays a number. A table reads like `admm (rho=0.1)`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return f"[{', '.join(str(label(each)) for each in value)}]"
    if isinstance(value, dict):
        rest = dict(value)
        head = next((rest.pop(tag) for tag in ("name", "kind", "event") if tag in rest), None)
        details = ", ".join(f"{key}={label(each)}" for key, each in rest.items())
        if head is None:
            return f"{{{details}}}"
        return f"{head} ({details})" if details else str(head)
    return str(value)


def describe(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {label(value)}" for key, value in values.items())


def validate(base: Scenario, sweep: Sweep) -> None:
    """Raise what any run of the sweep would raise before its first round."""
    checked: dict[str, dict[str, Profile]] = {}
    for values in combinations(sweep):
        with blaming(f"With {describe(values)}"):
            scenario = applied(base, values)
            keys = scenario.keys
            warn_of_idle_keys(keys, swept=values)
            if (
                costs := repr((keys.problem, keys.network, keys.seed, keys.record, keys.start))
            ) in checked and not base.objects:
                experiment = set_up_network(scenario, holders_of(scenario)).experiment
                with blaming(str(scenario.path)):
                    experiment.prepared_method(checked[costs])
            else:
                run = Run.of_scenario(scenario)
                run.validate()
                checked[costs] = run.problem.profiles


def _read(table: object) -> Sweep:
    sweep: Sweep = {}
    for key, values in dotted(as_table(table, "sweep")):
        if key in sweep:
            raise InputError(f"sweep has the key {key!r} twice. Join the two lists.")
        if not isinstance(values, list) or not values:
            raise InputError(
                f"sweep.{key} must be a list of one or more values, such as [1, 2], not {values!r}."
            )
        sweep[key] = values
    return sweep


def _check(sweep: Sweep) -> None:
    if not sweep:
        raise InputError("A study needs a [sweep] table. Add one, such as seed = [0, 1, 2].")
    if (count := math.prod(map(len, sweep.values()))) > MAX_RUNS:
        raise InputError(
            f"The sweep has {count:,} combinations, above the limit of {MAX_RUNS:,}. "
            "Sweep fewer values."
        )
    for key, values in sweep.items():
        if covered(key, ["sweep"]):
            raise InputError(f"The sweep cannot sweep itself. Remove sweep.{key}.")
        seen = set()
        for value in map(label, values):
            if value in seen:
                raise InputError(f"sweep.{key} has the value {value} twice. Remove one.")
            seen.add(value)
