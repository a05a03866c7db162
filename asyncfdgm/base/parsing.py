"""TOML tables: to dataclasses, with errors that name the key, and to dotted keys."""

import dataclasses
import inspect
import os
import re
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from asyncfdgm.base.errors import InputError, blaming, check_choice, suggest

Built = TypeVar("Built")
Reader = Callable[[Any, str], Any]
"""Turns the value found at a key into the field's value."""

_SYNONYMS = {"loss": "drop", "loss_rate": "drop", "packet_loss": "drop", "latency": "delay"}
_SYNONYMS |= {"links": "link", "nodes": "node"}
_EXAMPLES = (("bool", "true or false"), ("float", "0.5"), ("int", "3"), ("array", '["a", "b"]'))


def build(cls: Callable[..., Built], table: object, key: str, **readers: Reader) -> Built:
    """Make `cls` from a table whose keys are its fields. `readers` handle the nested ones."""
    given = as_table(table, key)
    fields, open_ended = _parameters(cls)
    prefix = f"{key}." if key else ""
    if not open_ended:
        refuse_unknown(given, fields, prefix)
    for name, field in fields.items():
        if name not in given and field.default is field.empty:
            raise InputError(f"The key {prefix + name!r} is missing. Add it.")
    types = _types(cls)
    values = {
        name: readers[name](value, prefix + name)
        if name in readers
        else convert(value, types.get(name, Any), prefix + name)
        for name, value in given.items()
    }
    with blaming(key):
        return cls(**values)


def refuse_unknown(given: Iterable[str], known: Collection[str], prefix: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"Unknown key {prefix + name!r}. {suggest(meant(name, known), known)}")


def meant(name: str, known: Container[str]) -> str:
    """The known key for which `name` is the field's other word, or else `name`."""
    return _SYNONYMS[name] if _SYNONYMS.get(name, "") in known else name


def _parameters(cls: Callable[..., object]) -> tuple[dict[str, inspect.Parameter], bool]:
    """The named parameters, and whether any other name will do too."""
    every = inspect.signature(cls).parameters.values()
    named = {p.name: p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named, any(p.kind == p.VAR_KEYWORD for p in every)


def _types(cls: Any) -> dict[str, Any]:
    """A user's class or function may lack annotations, or have some that cannot be evaluated."""
    own_init = isinstance(cls, type) and not dataclasses.is_dataclass(cls)
    try:
        return get_type_hints(cls.__init__ if own_init else getattr(cls, "func", cls))
    except NameError:
        return {}


def build_one_of(
    kinds: Mapping[str, type[Built]], tag: str, table: object, key: str, **readers: Reader
) -> Built:
    """Make the class that the table's `tag` key names."""
    given = dict(as_table(table, key))
    if tag not in given:
        raise InputError(f"The key '{key}.{tag}' is missing. {suggest('', kinds)}")
    kind = given.pop(tag)
    check_choice(f"{key}.{tag}", kind, kinds)
    fields, open_ended = _parameters(kinds[kind])
    for name in given:
        if name not in fields and not open_ended:
            hint = suggest(name, fields) if fields else "Only the fields of a dataclass are keys."
            raise InputError(f"{kind} does not use the key '{key}.{name}'. {hint}")
    return build(kinds[kind], given, key, **readers)


def each(reader: Reader) -> Reader:
    """Read an array of tables, such as `[[faults.node]]`."""

    def read(tables: object, key: str) -> tuple[Any, ...]:
        listed = tables if isinstance(tables, list) else [tables]
        return tuple(reader(table, f"{key}[{n}]") for n, table in enumerate(listed, 1))

    return read


def reader_of(wanted: Any) -> Reader:
    return lambda value, key: convert(value, wanted, key)


def as_table(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a table, not {value!r}. Set its keys, as in {key}.KEY.")
    return value


def convert(value: object, wanted: Any, key: str) -> Any:
    if get_origin(wanted) is Literal:
        check_choice(key, value, get_args(wanted))
    try:
        return msgspec.convert(value, wanted)
    except msgspec.ValidationError as error:
        problem = re.sub(r" \| null|`", "", str(error)).split(", got")[0].split(" - at")[0]
        spelling = next((f", such as {text}" for kind, text in _EXAMPLES if kind in problem), "")
        raise InputError(f"{key} cannot be {value!r}. {problem}{spelling}.") from None


def defaults(cls: type) -> dict[str, Any]:
    """The plain default values of a class, as they would be written in a table."""
    found = {name: field.default for name, field in inspect.signature(cls).parameters.items()}
    return {name: value for name, value in found.items() if isinstance(value, str | int | float)}


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every value that is not a table, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def as_toml(value: Any) -> Any:
    """Settings given in Python, in the types that a file would give. None leaves a key out."""
    if isinstance(value, Mapping):
        return {key: as_toml(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return list(map(as_toml, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "disagreement"):  # a result, to start from
        return value.x.tolist()
    if hasattr(value, "columns"):
        raise InputError("A scenario takes a file, not a data frame. Save it, or use af.solve.")
    return value.tolist() if hasattr(value, "tolist") else value
