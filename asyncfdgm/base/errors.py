"""The errors and the warning that asyncfdgm raises on purpose, and the checks of settings."""

import contextlib
import difflib
import importlib
import math
from collections.abc import Collection, Iterable, Iterator
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and the remedy."""

    result: Any = None
    """If a later period of a problem that changes is at fault, the `Result` of those before."""


class RunError(RuntimeError):
    """A run began and could not go on."""

    result: Any = None
    """As for `InputError`."""


class SettingsWarning(UserWarning):
    """A setting is allowed but unlikely to do what was meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists the known ones."""
    choices = list(known)
    if nearest := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {nearest[0]!r}?"
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return f"Choose from {', '.join(map(repr, choices[:20]))}{more}."


@contextlib.contextmanager
def blaming(where: str) -> Iterator[None]:
    """Put a file name or a key in front of any input error."""
    try:
        yield
    except InputError as error:
        if not where:
            raise
        blamed = InputError(f"{where}: {error}")
        blamed.result = error.result
        raise blamed from None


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


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which command installs the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. "
            f'In the asyncfdgm checkout, run: pip install ".[{extra}]"'
        ) from error
