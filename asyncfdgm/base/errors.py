"""The errors and the warning that asyncfdgm raises on purpose."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator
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
