"""From a scenario's tables to its keys, with errors that name the key."""

import inspect
from dataclasses import fields, replace
from functools import partial
from typing import Any, get_type_hints

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.parsing import (
    Reader,
    as_table,
    build,
    build_one_of,
    convert,
    each,
    meant,
    reader_of,
    refuse_unknown,
)
from asyncfdgm.methods import MethodSettings
from asyncfdgm.methods.averaging.settings import Averaging
from asyncfdgm.network.faults.events import How, Partition, RandomFailures
from asyncfdgm.network.faults.settings import CorruptMessage, Faults, LinkFaults, LostMessage
from asyncfdgm.network.graphs import KINDS
from asyncfdgm.problems.keys import KEYS, ProblemKeys
from asyncfdgm.problems.kinds import keys_of
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.scenario.keys import (
    DELAYS,
    EVENTS,
    LOSSES,
    TABLES,
    CompareKeys,
    GeneratorKeys,
    NetworkKeys,
    PositionKeys,
    ScenarioKeys,
    StressKeys,
)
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


def _problem(plugins: Plugins, table: object, key: str) -> ProblemKeys:
    kind = keys_of(given := as_table(table, key))
    for name in given:
        homes = [k for k, other in KEYS.items() if name in inspect.signature(other).parameters]
        if homes and kind.key not in homes:
            needed = " or ".join(f"{key}.{home}" for home in homes if home != name)
            faults = [f"needs {needed}"] * bool(needed)
            faults += [f"does not go with {key}.{kind.key}"] * (kind.key in given)
            raise InputError(
                f"{key}.{name} {', and '.join(faults)}. Remove it, or change the rest."
            )
    keys = kind.read(given)
    if keys.function is not None:
        plugins.find("costs", keys.function)
    return keys


def _method(plugins: Plugins, default: str, table: object, key: str) -> MethodSettings:
    if isinstance(table, str):
        raise InputError(f'{key} must be a table. Set method.name = "{table}".')
    given = {"name": default} | as_table(table, key)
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


def _message(table: object, key: str) -> LostMessage:
    corrupts = as_table(table, key).keys() & {"number", "bit"}
    return build(CorruptMessage if corrupts else LostMessage, table, key)


_CHANNEL: dict[str, Any] = {"drop": partial(_number_or, LOSSES)}
_CHANNEL |= dict.fromkeys(("delay", "compute"), partial(_number_or, DELAYS))
_SCRIPTS: dict[str, tuple[str, Reader]] = {
    "link": ("links", partial(build, LinkFaults, **_CHANNEL)),
    "node": ("events", partial(build_one_of, EVENTS, "event", **_CHANNEL, how=reader_of(How))),
    "partition": ("events", partial(build, Partition)),
    "link_failures": ("events", partial(build, RandomFailures)),
    "message": ("messages", _message),
}
"""The tables under `[faults]`, each with the list of `Faults` that it adds to."""
_FAULT_KEYS = [*(field.name for field in fields(Faults) if field.default != ()), *_SCRIPTS]


def _faults(table: object, key: str) -> Faults:
    refuse_unknown(given := dict(as_table(table, key)), _FAULT_KEYS, f"{key}.")
    lists: dict[str, Any] = {field: () for field, _ in _SCRIPTS.values()}
    for name, (field, reader) in _SCRIPTS.items():
        lists[field] += each(reader)(given.pop(name, []), f"{key}.{name}")
    return replace(build(Faults, given, key, **_CHANNEL), **lists)


def _refuse_misplaced(settings: dict[str, Any]) -> None:
    """Say where a key belongs if it is a real one under the wrong heading."""
    known = {
        table: [field.name for cls in classes for field in fields(cls)]
        for table, classes in TABLES.items()
    } | {"faults": _FAULT_KEYS}
    for section, own in known.items():
        table = settings.get(section) if section else settings
        for key in table if isinstance(table, dict) else ():
            homes = [name for name in known if key in known[name]]
            if meant(key, own) not in own and f"{key}s" not in own and homes:
                home = f"under [{homes[0]}]" if homes[0] else "at the top, above every heading"
                given = f"{section}.{key}".lstrip(".")
                raise InputError(f"Unknown key {given!r}. {key} belongs {home}.")


def read_keys(settings: dict[str, Any], plugins: Plugins) -> ScenarioKeys:
    """Check every key of a scenario, reading no other file."""
    _refuse_misplaced(settings)
    kind = keys_of(as_table(settings.get("problem", {}), "problem"))
    implied = ["method", "network"] if kind.has_network else ["method"]
    directed = as_table(settings.get("network", {}), "network").get("directed") is True
    return build(
        ScenarioKeys,
        settings | {name: {} for name in implied if name not in settings},
        "",
        problem=partial(_problem, plugins),
        network=partial(build, NetworkKeys, topology=_topology),
        method=partial(_method, plugins, "push-adaptive" if directed else kind.default_method),
        protocol=partial(build, Protocol),
        stress=partial(build, StressKeys),
        compare=partial(build, CompareKeys),
        faults=_faults,
    )
