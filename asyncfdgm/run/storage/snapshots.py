"""A run's state as plain data: a tree of JSON values, and the bytes of its arrays.

Restoring never imports a module or runs a constructor. It fills in the attributes of the package's
own classes and of a user's dataclasses, and keeps what is shared between objects shared.
"""

import array
import dataclasses
import itertools
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Mapping
from functools import reduce
from types import SimpleNamespace
from typing import Any

import msgspec
import numpy as np
from scipy import sparse

from asyncfdgm.costs import Cost
from asyncfdgm.costs.cost import Vouched
from asyncfdgm.network.message import Message

_PACKAGES = ("costs", "methods", "network", "protocol", "problems", "engine")
_CORE = tuple(f"asyncfdgm.{package}." for package in _PACKAGES)
_PLAIN = (type(None), bool, int, float, str)
_FROZEN: dict[str, Any] = {kind.__name__: kind for kind in (tuple, frozenset)}
_GROWN: dict[str, Any] = {kind.__name__: kind for kind in (list, set, deque)}
_MAPS: dict[str, Any] = {kind.__name__: kind for kind in (dict, OrderedDict, Counter, defaultdict)}
_FACTORIES: dict[str, Any] = {kind.__name__: kind for kind in (int, float, list, dict, set)}
_SPARSE = tuple(
    getattr(sparse, f"{form}_{kind}") for form in ("csr", "csc") for kind in ("array", "matrix")
)
_LARGE = 4096
_BITS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


class Unsaveable(Exception):
    """The state holds something that is not data. The message names its type."""


class Snapshot:
    """Takes the attributes of the objects in `state`. Those and `fixed` are referred to by name."""

    def __init__(self, state: Mapping[str, object], fixed: Mapping[str, object]) -> None:
        self.buffers: list[Any] = []
        self.classes: dict[str, type] = {}
        self._names = {id(part): name for name, part in (*fixed.items(), *state.items())}
        self._seen: dict[int, tuple[int, object]] = {}  # holding an object keeps its id its own
        self._large: dict[object, tuple[Any, Any]] = {}
        self.tree = {}
        for name, part in state.items():
            try:
                self.tree[name] = self._attributes(part)
            except (Unsaveable, RecursionError) as error:
                raise Unsaveable(f"{name} holds {error}") from None

    def _encode(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if id(value) in self._names:
            return ["part", self._names[id(value)]]
        if id(value) in self._seen:
            return ["again", self._seen[id(value)][0]]
        name = kind.__name__
        # What can change is numbered before its content, which may lead back to it.
        if _GROWN.get(name) is kind:
            self._number(value)
            return [name, getattr(value, "maxlen", None), *map(self._encode, value)]
        if _MAPS.get(name) is kind:
            factory = getattr(value, "default_factory", None)
            if factory not in (None, *_FACTORIES.values()):
                raise Unsaveable("a defaultdict with a function")
            self._number(value)
            items = map(self._encode, itertools.chain.from_iterable(value.items()))
            return [name, factory and factory.__name__, *items]
        if not isinstance(value, tuple | msgspec.Struct | Vouched) and _is_record(kind):
            self._number(value)
            return ["object", self._class(kind), self._attributes(value)]
        encoded = self._whole(value)
        self._number(value)
        return encoded

    def _whole(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject and not value.dtype.fields:
            return self._array(value)
        if kind is Vouched:  # which only spares a check
            return self._array(np.array(value))
        if isinstance(value, np.number | np.bool_ | complex):
            return ["number", self._encode(np.array(value)), kind is complex]
        if _FROZEN.get(kind.__name__) is kind:
            return [kind.__name__, *map(self._encode, value)]
        if isinstance(value, tuple) and _is_record(kind):
            return ["row", self._class(kind), *map(self._encode, value)]
        if isinstance(value, msgspec.Struct) and _is_record(kind):
            return ["struct", self._class(kind), self._each(msgspec.structs.asdict(value))]
        if kind is array.array:
            return ["array", value.typecode, self._encode(np.array(value))]
        if isinstance(value, type) and issubclass(value, Message):
            return ["message", self._class(value)]
        if kind is bytes:
            return ["bytes", self._encode(np.array(bytearray(value), np.uint8))]
        if kind is range:
            return ["range", value.start, value.stop, value.step]
        if kind is np.random.Generator and type(value.bit_generator).__name__ in _BITS:
            return ["random", self._encode(value.bit_generator.state)]
        raise Unsaveable(f"a {kind.__name__}")

    def _array(self, value: Any) -> list[Any]:
        """The layout in memory is kept, since it can decide the order of a sum."""
        base, writeable = value.base, value.flags.writeable
        if (
            type(base) is np.ndarray
            and base.flags.forc
            and base.dtype == value.dtype
            and value.size
        ):
            offset = value.ctypes.data - base.ctypes.data
            return ["view", self._encode(base), value.shape, offset, value.strides, writeable]
        order = "F" if value.flags.fnc else "C"
        data = value.ravel(order).view(np.uint8)
        if len(data) > _LARGE:  # both ends of a link often hold the same matrix
            key = value.dtype, value.shape, order, data[:: len(data) // 256 | 1].tobytes()
            twin, theirs = self._large.setdefault(key, (value, data))
            if twin is not value and np.array_equal(data, theirs):
                return ["copy", self._encode(twin), order, writeable]
        self.buffers.append(data)
        return ["ndarray", value.dtype.str, value.shape, order, writeable]

    def _attributes(self, value: object) -> dict[str, Any]:
        kind = type(value)
        found = dict(vars(value)) if kind.__dictoffset__ else {}
        slots = (name for each in kind.__mro__ for name in vars(each).get("__slots__", ()))
        found |= {n: getattr(value, n) for n in slots if n[:2] != "__" and hasattr(value, n)}
        unsaved = getattr(kind, "unsaved", ()) if kind.__module__.startswith(_CORE) else ()
        return self._each({name: each for name, each in found.items() if name not in unsaved})

    def _each(self, values: Mapping[str, object]) -> dict[str, Any]:
        return {name: self._encode(value) for name, value in values.items()}

    def _number(self, value: object) -> None:
        self._seen[id(value)] = len(self._seen), value

    def _class(self, kind: type) -> str:
        self.classes[name := f"{kind.__module__}:{kind.__qualname__}"] = kind
        return name


class Restoration:
    """The reverse, into the parts of a new run. `fill` reads the next array's bytes into a buffer.

    `classes` are those that the new run is known to use, which need not be global names.
    """

    def __init__(
        self,
        parts: Mapping[str, object],
        fill: Callable[[Any], object],
        classes: Mapping[str, type],
    ) -> None:
        self._parts, self._fill, self._classes = parts, fill, classes
        self._made: list[object] = []

    def apply(self, tree: Mapping[str, Any]) -> None:
        for name, attributes in tree.items():
            self._set(self._parts[name], attributes)

    def _decode(self, data: Any) -> Any:
        match data:
            case ["part", name]:
                return self._parts[name]
            case ["again", number]:
                return self._made[number]
            case [name, most, *items] if name in _GROWN:
                grown: Any = deque(maxlen=most) if name == "deque" else _GROWN[name]()
                self._made.append(grown)
                (grown.update if name == "set" else grown.extend)(list(map(self._decode, items)))
                return grown
            case [name, factory, *items] if name in _MAPS:
                self._made.append(table := _MAPS[name](*[_FACTORIES[factory]] if factory else ()))
                flat = map(self._decode, items)
                for key, value in zip(flat, flat, strict=True):
                    table[key] = value
                return table
            case ["object", name, attributes]:
                kind = self._class(name)
                made = SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind)
                self._made.append(made)
                self._set(made, attributes)
                return made
            case list():
                self._made.append(whole := self._whole(data))
                return whole
        return data

    def _whole(self, data: list[Any]) -> Any:
        match data:
            case ["ndarray", dtype, shape, order, writeable] if not np.dtype(dtype).hasobject:
                made = np.empty(shape, dtype, order)
                self._fill(made.ravel(order).view(np.uint8))
                made.flags.writeable = writeable
                return made
            case ["copy", twin, order, writeable]:
                made = self._decode(twin).copy(order)
                made.flags.writeable = writeable
                return made
            case ["view", base, shape, offset, strides, writeable]:
                memory = self._decode(base).ravel("K")
                made = np.ndarray(shape, memory.dtype, memory, offset, strides)
                made.flags.writeable = writeable and memory.flags.writeable
                return made
            case ["number", held, native]:
                number = self._decode(held)[()]
                return complex(number) if native else number
            case [name, *items] if name in _FROZEN:
                return _FROZEN[name](list(map(self._decode, items)))
            case ["row", name, *items]:
                return tuple.__new__(self._class(name), list(map(self._decode, items)))
            case ["struct", name, fields] if issubclass(kind := self._class(name), msgspec.Struct):
                return kind(**{key: self._decode(value) for key, value in fields.items()})
            case ["array", code, held]:
                return array.array(code, self._decode(held).tobytes())
            case ["message", name] if issubclass(kind := self._class(name), Message):
                return kind
            case ["bytes", held]:
                return self._decode(held).tobytes()
            case ["range", *ends]:
                return range(*ends)
            case ["random", held] if (state := self._decode(held))["bit_generator"] in _BITS:
                bits = getattr(np.random, state["bit_generator"])()
                bits.state = state
                return np.random.Generator(bits)
        raise ValueError("an unknown kind of value")

    def _set(self, target: object, attributes: Mapping[str, Any]) -> None:
        for name, data in attributes.items():
            if name.startswith("__"):
                raise ValueError("a special attribute")
            object.__setattr__(target, name, self._decode(data))

    def _class(self, name: str) -> Any:
        module, _, path = name.partition(":")
        kind: Any = self._classes.get(name) or reduce(
            lambda scope, part: vars(scope)[part], path.split("."), sys.modules[module]
        )
        if not (isinstance(kind, type) and _is_record(kind)):
            raise ValueError(f"{name} is no container")
        return kind


def _is_record(kind: type) -> bool:
    """Whether objects of this class are no more than their attributes or fields."""
    if issubclass(kind, Cost | dict | list):
        return False
    own = kind.__module__.startswith(_CORE) or kind in (SimpleNamespace, *_SPARSE)
    return (
        own
        or dataclasses.is_dataclass(kind)
        or (issubclass(kind, tuple) and hasattr(kind, "_fields"))
    )
