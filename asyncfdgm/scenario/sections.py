"""From a scenario's tables to its keys, with errors that name the key."""

import inspect
from dataclasses import fields
from functools import partial
from typing import Any, get_type_hints

from asyncfdgm.base.errors import InputError
from asyncfdgm.methods import AdaptiveAdmm, FdgmAA, MethodSettings
from asyncfdgm.methods.averaging.settings import Averaging
from asyncfdgm.network.faults.events import How, Partition, RandomFailures
from asyncfdgm.network.faults.settings import CorruptMessage, LinkFaults, LostMessage
from asyncfdgm.network.graphs import KINDS
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.scenario.keys import (
    CONSTRAINTS,
    DELAYS,
    EVENTS,
    LOSSES,
    TABLES,
    CompareKeys,
    CostKeys,
    FaultKeys,
    GeneratorKeys,
    GridKeys,
    NetworkKeys,
    PositionKeys,
    ProblemKeys,
    ScenarioKeys,
    StressKeys,
)
from asyncfdgm.scenario.parsing import as_table, build, build_one_of, convert, each, meant
from asyncfdgm.scenario.plugins import Plugins

_DEFENCE = {name: get_type_hints(Averaging)[name] for name in ("aggregate", "tolerate")}


def _number_or(kinds: dict[str, Any], value: object, key: str) -> Any:
    if isinstance(value, dict):
        return build_one_of(kinds, "kind", value, key)
    return convert(value, float, key)


def _topology(value: object, key: str) -> str | GeneratorKeys | PositionKeys:
    if isinstance(value, dict) and "positions" in value:
        return build(PositionKeys, value, key)
    if not isinstance(value, str):
        return build(GeneratorKeys, value, key)
    if value in KINDS:
        raise InputError(
            f'{key} needs a table to generate one, such as {{kind = "{value}", nodes = 10}}. '
            f'For a file of that name, write "./{value}".'
        )
    return value


def _problem(plugins: Plugins, table: object, key: str) -> ProblemKeys | CostKeys | GridKeys:
    given, about_grid = as_table(table, key), get_type_hints(GridKeys)
    if "grid" in given:
        known = get_type_hints(ProblemKeys) | get_type_hints(CostKeys)
        for name in sorted(given.keys() & known.keys() - about_grid.keys()):
            raise InputError(f"{key}.{name} does not go with {key}.grid. Remove one or the other.")
        return build(GridKeys, given, key)
    for name in given.keys() & {"agents", "line_limits", "load"}:
        raise InputError(f"{key}.{name} needs {key}.grid. Set that, or remove it.")
    if "costs" not in given and "options" not in given:
        constraints = each(partial(build_one_of, CONSTRAINTS, "kind"))
        return build(ProblemKeys, given, key, constraint=constraints)
    if "every" in given:
        raise InputError(
            f"{key}.every is for data or a grid. Let the function return an af.Changing instead."
        )
    if about_data := [name for name in given if name in get_type_hints(ProblemKeys)]:
        raise InputError(
            f"{key}.{about_data[0]} is about data, but {key}.costs and {key}.options are for a "
            "function that makes the costs. Remove one or the other."
        )
    keys = build(CostKeys, given, key)
    plugins.find("costs", keys.costs)
    return keys


def _method(plugins: Plugins, table: object, key: str) -> MethodSettings:
    if isinstance(table, str):
        raise InputError(f'{key} must be a table. Set method.name = "{table}".')
    given = {"name": FdgmAA.name} | as_table(table, key)
    kind: type[MethodSettings] = plugins.find("method", given["name"])
    # A user's method that averages takes these keys without having fields for them.
    defence = {}
    if kind.calls_mix:
        inherited = _DEFENCE.keys() - inspect.signature(kind).parameters.keys()
        for name in inherited & given.keys():
            if not callable(getattr(kind, name, None)):
                defence[name] = convert(given.pop(name), _DEFENCE[name], f"{key}.{name}")
    method = build_one_of({given["name"]: kind}, "name", given, key)
    vars(method).update(defence)
    return method


def _how(value: object, key: str) -> Any:
    return convert(value, How, key)


def _message(table: object, key: str) -> LostMessage:
    corrupts = as_table(table, key).keys() & {"number", "bit"}
    return build(CorruptMessage if corrupts else LostMessage, table, key)


def _refuse_misplaced(settings: dict[str, Any]) -> None:
    """Say where a key belongs if it is a real one under the wrong heading."""
    known = {
        table: [field.name for cls in classes for field in fields(cls)]
        for table, classes in TABLES.items()
    }
    for section, own in known.items():
        table = settings.get(section) if section else settings
        for key in table if isinstance(table, dict) else ():
            homes = [name for name in known if key in known[name]]
            if meant(key, own) not in own and homes:
                home = f"under [{homes[0]}]" if homes[0] else "at the top, above every heading"
                given = f"{section}.{key}".lstrip(".")
                raise InputError(f"Unknown key {given!r}. {key} belongs {home}.")


def read_keys(settings: dict[str, Any], plugins: Plugins) -> ScenarioKeys:
    """Check every key of a scenario, reading no other file."""
    _refuse_misplaced(settings)
    if isinstance(problem := settings.get("problem"), dict) and "grid" in problem:
        settings = {"network": {}, "method": {}} | settings
        if isinstance(settings["method"], dict):
            settings["method"] = {"name": AdaptiveAdmm.name} | settings["method"]
    channel: dict[str, Any] = {
        "drop": partial(_number_or, LOSSES),
        "delay": partial(_number_or, DELAYS),
    }
    return build(
        ScenarioKeys,
        settings,
        "",
        problem=partial(_problem, plugins),
        network=partial(build, NetworkKeys, topology=_topology),
        method=partial(_method, plugins),
        protocol=partial(build, Protocol),
        stress=partial(build, StressKeys),
        compare=partial(build, CompareKeys),
        faults=partial(
            build,
            FaultKeys,
            **channel,
            link=each(partial(build, LinkFaults, **channel)),
            compute=channel["delay"],
            message=each(_message),
            node=each(partial(build_one_of, EVENTS, "event", compute=channel["delay"], how=_how)),
            partition=each(partial(build, Partition)),
            link_failures=partial(build, RandomFailures),
        ),
    )
