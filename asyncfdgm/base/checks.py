"""Checks of single settings, with messages that name the setting."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from asyncfdgm.base.errors import InputError, suggest


def check_number(
    key: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> None:
    """Refuse anything but a finite number within the bounds given."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number > above and least <= number <= most:
            return
    bounds = {"above": above, "at least": least, "at most": most}
    wanted = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
    raise InputError(f"{key} must be a finite number{wanted and ' '}{wanted}, not {value!r}.")


def check_probability(key: str, value: object) -> None:
    check_number(key, value, least=0, most=1)


def check_count(key: str, value: object, *, least: int = 0, most: float = math.inf) -> None:
    """Refuse anything but a whole number within the bounds given."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{key} is {value}, above the limit of {most:,}. Use a smaller value.")


def check_choice(key: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key} cannot be {value!r}. {suggest(str(value), choices)}")
