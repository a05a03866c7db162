"""A hash of a user's code, which changes with anything that could change a run."""

import argparse
import contextlib
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import inspect
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from asyncfdgm.base.origins import file_of, is_users
from asyncfdgm.scenario.sources import nested, syntax_of

_HOLDERS = ("__wrapped__", "fget", "func", "args", "keywords")
"""Where decorators, properties and partial functions keep what they wrap."""


def digest_of(thing: object, *, former: bool = False) -> str:
    """`former` gives the hash that release 0.3.0 stored in its studies."""
    walk = _FormerWalk() if former else _Walk()
    return hashlib.sha256("\n".join(walk.describe(thing, set())).encode()).hexdigest()[:16]


class _Walk:
    """Goes from a user's class or function to all of the user's that it refers to."""

    def describe(self, thing: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are those that the referring code uses, and so what it can take from a module."""
        if isinstance(thing, str | bytes | int | float | complex | np.generic | None):
            yield repr(thing)
            return
        if isinstance(thing, set | frozenset):
            yield from sorted("".join(self.describe(each, seen)) for each in thing)
            return
        yield getattr(thing, "__qualname__", type(thing).__qualname__)
        parts: Any = ()
        if isinstance(thing, ModuleType):
            yield thing.__name__ if not is_users(vars(thing).get("__file__")) else ""
            if is_users(vars(thing).get("__file__")) and id(thing) not in seen:
                seen = seen | {id(thing)}
                parts = [vars(thing)[name] for name in names if name in vars(thing)]
        elif isinstance(thing, type | FunctionType):
            # The first registered thing counts even if it has been installed as a package.
            if id(thing) not in seen and (not seen or is_users(file_of(thing))):
                seen.add(id(thing))
                names = () if isinstance(thing, type) else self.names(thing.__code__)
                parts = self.members(thing) if isinstance(thing, type) else self.uses(thing, names)
        elif isinstance(thing, CodeType):
            parts = thing.co_code, thing.co_names, thing.co_consts
        elif isinstance(thing, tuple | list | Mapping):
            if len(thing) and id(thing) not in seen:
                seen = seen if isinstance(thing, tuple) else seen | {id(thing)}
                parts = [*thing, *thing.values()] if isinstance(thing, Mapping) else thing
        elif bool(issparse(thing)):
            parts = thing.shape, thing.tocoo().coords, thing.tocoo().data
        elif hasattr(thing, "__array__"):
            array = np.asarray(thing)
            plain = not array.dtype.hasobject
            parts = [hashlib.sha256(array.tobytes()).digest() if plain else array.tolist()]
        elif _is_record(thing):
            if id(thing) not in seen:
                seen.add(id(thing))
                parts = type(thing), self.attributes(thing)
        else:
            yield "" if " at 0x" in (text := repr(thing)) else text
            parts = [getattr(thing, held, None) for held in _HOLDERS]
        for part in parts:
            yield from self.describe(part, seen, names)

    def uses(self, function: FunctionType, names: tuple[str, ...]) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        defaults = function.__defaults__, function.__kwdefaults__
        return [self.body(function), *defaults, cells, used, [*_imports(function.__code__)]]

    def body(self, function: FunctionType) -> object:
        return syntax_of(function) or _bytecode(function)

    def names(self, code: CodeType) -> tuple[str, ...]:
        return tuple(sorted({name for each in nested(code) for name in each.co_names}))

    def members(self, kind: type) -> list[Any]:
        """All that the user wrote: special methods too, but not those that `dataclass` adds."""
        own = {k: v for k, v in vars(kind).items() if _is_plain(k) or _is_written(v)}
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        return [own, [(f.name, f.default, f.default_factory) for f in fields], kind.__bases__]

    def attributes(self, thing: object) -> object:
        kinds = type(thing).__mro__
        slots = [name for kind in kinds for name in vars(kind).get("__slots__", ())]
        held = {name: getattr(thing, name, None) for name in slots if _is_plain(name)}
        text = "" if " at 0x" in repr(thing) else repr(thing)
        return held | getattr(thing, "__dict__", {}) or text


class _FormerWalk(_Walk):
    def body(self, function: FunctionType) -> object:
        return _bytecode(function)

    def names(self, code: CodeType) -> tuple[str, ...]:
        return tuple(name for each in nested(code) for name in each.co_names)

    def members(self, kind: type) -> list[Any]:
        special = [vars(kind).get(name) for name in ("__init__", "__post_init__", "__call__")]
        return [{k: v for k, v in vars(kind).items() if _is_plain(k)}, special, kind.__bases__]

    def attributes(self, thing: object) -> object:
        return getattr(thing, "__dict__", None) or repr(thing)


def _bytecode(function: FunctionType) -> CodeType:
    """For code with no source, such as that typed at a prompt."""
    code = function.__code__
    return code.replace(
        co_consts=tuple(None if c == function.__doc__ else c for c in code.co_consts)
    )


def _is_plain(name: str) -> bool:
    return name[:2] != "__" and name != "_abc_impl"


def _is_written(member: Any) -> bool:
    """Whether a special method is the user's, and not one that `dataclass` has generated."""
    function = inspect.unwrap(member)
    if not isinstance(function, FunctionType):
        return False
    return "__create_fn__" not in function.__code__.co_qualname and is_users(file_of(function))


def _is_record(thing: object) -> bool:
    """Whether an object's attributes are settings, and not a library's workings."""
    ours = type(thing).__module__.partition(".")[0] == "asyncfdgm"
    plain = isinstance(thing, SimpleNamespace | argparse.Namespace)
    return ours or plain or dataclasses.is_dataclass(thing) or is_users(file_of(type(thing)))


def _imports(code: CodeType) -> Iterator[ModuleType]:
    """The user's modules that a function imports only when it runs."""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            with contextlib.suppress(Exception):  # the run will meet the same error, and name it
                spec = importlib.util.find_spec(step.argval)
                if spec and is_users(spec.origin):
                    yield importlib.import_module(step.argval)
