"""Users' code: loading it, and carrying it to workers."""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import io
import pickle
import secrets
import sys
import threading
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.origins import describe_failure, file_of, is_users
from asyncfdgm.methods.registry import REGISTERED, is_built_in
from asyncfdgm.scenario.digests import Digests

_KEYS = {"method": "method.name", "costs": "problem.costs"}


def load_plugin(name: str) -> None:
    """Import a file, or else a module. As for a script, what lies beside it can be imported too."""
    path = Path(name).expanduser()
    is_file = path.suffix == ".py" or len(path.parts) > 1
    if is_file and not path.is_file():
        raise InputError(f"--plugin {name}: there is no such file. Check the path.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        if is_file:
            _import_file(path.resolve())
        else:
            importlib.import_module(name)
    except Exception as error:
        raise InputError(f"--plugin {name}: {describe_failure(error)}") from None


def _import_file(path: Path) -> None:
    name = path.stem.replace(".", "_")
    other = sys.modules.get(name) or importlib.util.find_spec(name)
    if (getattr(other, "__file__", None) or getattr(other, "origin", None)) != str(path):
        name = f"plugin_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"  # its own name is taken
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    # Not from cached bytecode, which misses an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))


class Code(NamedTuple):
    """A user's method or cost function, with all of the user's that it refers to."""

    digest: str
    """Of what is loaded, values included. Random, so that nothing is reused, unless `readable`."""
    readable: bool
    files: list[Path]

    @classmethod
    def of(cls, thing: object) -> "Code":
        digest = (digests := Digests()).of(thing)
        files = map(Path, {*digests.files, file_of(thing) or ""})
        return cls(digest or secrets.token_hex(), bool(digest), sorted(filter(Path.is_file, files)))

    def text_digest(self) -> str:
        """Of the files, which unlike bytecode are the same under every version of Python."""
        texts = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in self.files)
        return hashlib.sha256(b"\0".join(texts)).hexdigest()


class Plugins:
    """What a scenario has looked up among the registered names. It travels with the scenario."""

    def __init__(self, shipment: bytes | None = None) -> None:
        self._shipment = shipment
        self._code: dict[tuple[str, str], Code] = {}

    @functools.cached_property
    def _used(self) -> dict[tuple[str, str], Any]:
        """Unpacked late, so that a package which a worker lacks fails its runs by name."""
        return pickle.loads(self._shipment) if self._shipment else {}

    def find(self, kind: str, name: object) -> Any:
        known = isinstance(name, str) and ((kind, name) in self._used or name in REGISTERED[kind])
        if not known:
            raise InputError(
                f"{_KEYS[kind]} cannot be {name!r}. {suggest(str(name), REGISTERED[kind])} "
                "Your own needs @af.register, and for a command also --plugin FILE."
            )
        return self._used.setdefault((kind, str(name)), REGISTERED[kind].get(str(name)))

    def code(self, kind: str, name: str) -> Code | None:
        """None for what is built in."""
        if (kind, name) not in self._code and not is_built_in(thing := self.find(kind, name)):
            self._code[kind, name] = Code.of(thing)
        return self._code.get((kind, name))

    def sources(self) -> list[Path]:
        """The files in which the user's code that has been looked up is written, if all is."""
        if not all(Path(file_of(thing) or "").is_file() for thing in self._used.values()):
            return []
        return sorted({file for key in self._used if (c := self.code(*key)) for file in c.files})

    def files(self) -> list[str]:
        """The files, or else modules, that another process would load as plugins."""
        own = (thing for thing in self._used.values() if not is_built_in(thing))
        modules = (sys.modules.get(getattr(thing, "__module__", "")) for thing in own)
        places = (
            module.__file__ if is_users(module.__file__) else module.__name__
            for module in modules
            if module and module.__name__ != "__main__" and getattr(module, "__file__", None)
        )
        return sorted(set(filter(None, places)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the user's files, so what they define is sent whole."""
        if self._shipment:
            return Plugins, (self._shipment,)
        own = {key: thing for key, thing in self._used.items() if not is_built_in(thing)}
        return Plugins, (pack(own, " or ".join(repr(name) for _, name in own)) if own else None,)


_PACKING = threading.RLock()
"""Each worker is fed by a thread of its own, and cloudpickle has one registry for them all."""


def pack(own: object, names: str) -> bytes:
    """Pickle a user's objects for a worker, with the code that they need."""
    packed, already = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    with _PACKING, contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            local = isinstance(module, ModuleType) and is_users(vars(module).get("__file__"))
            if local and name == module.__name__ and name not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Packer(packed).dump(own)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"{names} cannot be sent to a worker: {error}. Do not let it refer to a global "
                "that holds a file, a lock or a connection."
            ) from None
    return packed.getvalue()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """A cached function would go by its name, which means nothing to the worker."""
        if isinstance(thing, type(is_users)) and is_users(file_of(thing.__wrapped__)):
            return _cached, (thing.__wrapped__, thing.cache_info().maxsize)
        return super().reducer_override(thing)


def _cached(function: FunctionType, size: int | None) -> Any:
    return functools.lru_cache(size)(function)
