"""The settings of a method that a tuner may change."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from asyncfdgm.base.errors import InputError, check_number
from asyncfdgm.methods.base import MethodSettings, Profile

_WHOLE = (int, int | None, "int", "int | None")


class Range(NamedTuple):
    """Where a setting is sought. An end that is None is left to the tuner."""

    low: float | None
    high: float | None
    whole: bool = False
    """Whether it takes only whole numbers."""


class _Tunable(NamedTuple):
    default: float | None
    within: Range

    def __set_name__(self, owner: type, name: str) -> None:
        """Leave a plain default behind, so that a class which is no dataclass still runs."""
        marked = vars(owner).get("__tunable__", {}) | {name: self.within}
        type.__setattr__(owner, "__tunable__", marked)
        setattr(owner, name, self.default)


def tunable(default: float | None, *, low: float | None = None, high: float | None = None) -> Any:
    """Mark a field of a method's dataclass for tuning: `step: float = tunable(0.01, high=10)`.

    The search runs over the logarithm. A field of type `int` gets whole numbers.

    Args:
        default: The value without tuning, and the start of the search. None means that the
            method's `prepare` fills it in from the costs.
        low: The least value to try. By default a thousandth of the start.
        high: The largest value to try. By default a thousand times the start.

    Returns:
        The field's default.
    """
    for key, end in {"low": low, "high": high}.items():
        if end is not None:
            check_number(f"tunable's {key}", end, above=0)
    if low is not None and high is not None and low >= high:
        raise InputError(f"tunable's low = {low:g} must be below its high = {high:g}.")
    if default is not None:
        check_number("tunable's default", default, above=0)
        if not (low or default) <= default <= (high or default):
            raise InputError(f"tunable's default = {default:g} must lie between low and high.")
    return _Tunable(default, Range(low, high))


def tunables(method: object) -> dict[str, Range]:
    """The marked fields of a method or of its class. A subclass inherits the marks."""
    kind = method if isinstance(method, type) else type(method)
    found: dict[str, Range] = {}
    for owner in reversed(kind.__mro__):
        for name, within in vars(owner).get("__tunable__", {}).items():
            fields = dataclasses.fields(owner) if "__dataclass_fields__" in vars(owner) else ()
            if not (types := [field.type for field in fields if field.name == name]):
                raise InputError(
                    f"{owner.__name__}.{name} cannot be tuned, since it is not a field. Put "
                    f"@dataclass above the class, and write `{name}: float = af.tunable(...)`."
                )
            found[name] = within._replace(whole=types[0] in _WHOLE)
    return found


def starts(
    prepared: MethodSettings, ranges: Mapping[str, Range], profiles: Mapping[str, Profile]
) -> dict[str, float]:
    """Where the search for each of these settings begins: at what a run would use."""
    found = {}
    for name, within in ranges.items():
        start = prepared.usual_value(name, profiles)
        if start is None and within.low and within.high:
            start = math.sqrt(within.low * within.high)
        if not (isinstance(start, int | float) and start > 0):
            raise InputError(
                f"{prepared.name}'s {name} is {start!r}, from which no search can start. Give it a "
                "default above 0, or both low and high."
            )
        found[name] = start
    return found
