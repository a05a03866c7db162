"""A hash of Python objects, from all that defines them: data, code, and what that code uses."""

import copyreg
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import inspect
from collections.abc import Iterator
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from asyncfdgm.base.origins import file_of, is_users
from asyncfdgm.network.faults.rules import Matching

_PLAIN = (type(None), bool, int, float, complex, str, type(...))


class Digests:
    """Hashes objects that do not change meanwhile. What they share is read once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[str, object]] = {}  # holding an object keeps its id its own
        self.files: set[str] = set()
        """The user's source files in which something that was hashed is written."""

    def of(self, thing: object) -> str | None:
        """None if it holds something that cannot be looked into, such as an open file."""
        try:
            return self._hash([thing], 0)
        except Exception:
            self._known.clear()
            return None

    def _hash(self, thing: object, depth: int) -> str:
        if type(thing) in _PLAIN:
            return repr(thing)
        if id(thing) not in self._known:
            self._known[id(thing)] = f"the object at depth {depth}", thing  # for a way back to it
            if isinstance(thing, FunctionType | ModuleType):
                scope = thing.__globals__ if isinstance(thing, FunctionType) else vars(thing)
                self.files.update(filter(is_users, [scope.get("__file__", "")]))
            content: Any = thing
            if not isinstance(thing, bytes | memoryview):
                parts = [self._hash(part, depth + 1) for part in _parts(thing)]
                ordered = sorted(parts) if type(thing) in (set, frozenset) else parts
                content = repr([type(thing).__qualname__, ordered]).encode()
            self._known[id(thing)] = hashlib.sha256(content).hexdigest(), thing
        return self._known[id(thing)][0]


def _parts(thing: Any) -> Any:
    kind = type(thing)
    if kind in (tuple, list, set, frozenset):
        return thing
    if kind in (dict, MappingProxyType):
        return [*thing, *thing.values()]
    if kind is np.ndarray and not thing.dtype.hasobject:
        return str(thing.dtype), thing.shape, memoryview(thing.ravel().view(np.uint8))
    if bool(sparse.issparse(thing)):
        (rows := sparse.csr_array(thing, copy=True)).sum_duplicates()
        return rows.shape, rows.indptr, rows.indices, rows.data
    if kind is CodeType:
        return thing.co_code, thing.co_names, thing.co_consts
    if kind is FunctionType:
        return _of_function(thing)
    if isinstance(thing, ModuleType):
        own = is_users(vars(thing).get("__file__"))
        return [_written(thing) if own else thing.__name__]
    if isinstance(thing, type):
        # A user's method or cost counts even if it has been installed as a package.
        extends = not _is_ours(thing) and any(map(_is_ours, thing.__mro__))
        if extends or is_users(file_of(thing)):
            return thing.__qualname__, _written(thing), thing.__bases__
        return thing.__module__, thing.__qualname__
    return _of_object(thing)


def _of_object(thing: Any) -> Any:
    kind = type(thing)
    if isinstance(thing, Matching):
        return [vars(dataclasses.replace(thing))]  # its count is state, and no setting
    if hasattr(kind, "_defined_by"):
        return kind, thing._defined_by()
    if isinstance(thing, property | cached_property):
        return [thing.fget if isinstance(thing, property) else thing.func]
    if not is_users(file_of(kind)):
        if hasattr(thing, "__wrapped__"):  # a static method, or a cached or compiled function
            return [thing.__wrapped__]
        if hasattr(kind, "__array__") and not isinstance(thing, np.ndarray | np.generic):
            return np.asarray(thing), getattr(thing, "axes", None)
    # This is how the object would be copied. Nothing is unpickled.
    reducer: Any = copyreg.dispatch_table.get(kind)
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if isinstance(state, dict):
        state = {name: state[name] for name in sorted(state, key=str) if not _is_cache(kind, name)}
    return maker, arguments, state, list(items or ()), list(pairs or ())


def _of_function(function: FunctionType) -> Any:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    held = function.__defaults__, function.__kwdefaults__, cells
    if not is_users(function.__globals__.get("__file__", "a notebook's cell")):
        named = _is_ours(function) and "<locals>" not in function.__qualname__
        return function.__module__, function.__qualname__, named or (function.__code__, held)
    used, scope = [], function.__globals__
    for step in _steps(function.__code__):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
            used.append(scope[step.argval])
        elif step.opname == "IMPORT_NAME":
            spec = importlib.util.find_spec(step.argval)
            used += [importlib.import_module(step.argval)] if spec and is_users(spec.origin) else []
    return function.__code__, held, vars(function), used


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _steps(inner)


def _written(scope: object) -> dict[str, object]:
    """The members of a class or a module, less Python's own bookkeeping."""
    return {
        name: member
        for name, member in vars(scope).items()
        if inspect.isfunction(member) or not name.startswith(("__", "_abc_"))
    }


def _is_cache(kind: type, name: object) -> bool:
    return str(name).startswith("__") or isinstance(getattr(kind, str(name), 0), cached_property)


def _is_ours(thing: Any) -> bool:
    return str(thing.__module__).startswith("asyncfdgm.")
