"""Keeping absolute paths out of a page, since they tell of the machine and its user."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

_ROOT = r"(?:[A-Za-z]:)?[\\/]+"
# In a sentence a folder's name may have spaces, but not the punctuation that ends a clause.
_FOLDERS = re.compile(rf"(?<![^\s'\"(\[=]){_ROOT}(?![\s\\/])(?:(?:(?![,;:.] )[^\\/'\"\n])+[\\/]+)*")


def shareable(text: str) -> str:
    """Cut each absolute path in a text down to its file's name."""
    if re.match(_ROOT, text) and not re.search(r"[:;] ", text):  # the whole text is a path
        return re.split(r"[\\/]", text)[-1]
    return _FOLDERS.sub("", text)


def shareable_settings(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: shareable_settings(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(shareable_settings, value))
    return shareable(value) if isinstance(value, str) else value


def shareable_labels(labels: Sequence[Any]) -> list[Any]:
    """Swept values, kept apart by a number where files in different folders share a name."""
    short = shareable_settings(list(labels))
    counts = Counter(short)
    return [f"{each} ({n})" if counts[each] > 1 else each for n, each in enumerate(short, 1)]
