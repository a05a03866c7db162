"""What a field of the settings says of its scenario key. All else about the key follows from it."""

import dataclasses
from collections.abc import Callable
from typing import Any


def setting(
    default: Any = dataclasses.MISSING,
    *,
    factory: Callable[[], Any] | None = None,
    local: bool = False,
    file: bool = False,
    words: tuple[str, ...] = (),
    aside: bool = False,
) -> Any:
    """A dataclass field. Without a mark, hosts must agree on a key and it is part of a run's hash.

    Args:
        default: Its default, or else `factory` makes one.
        local: Hosts need not agree on it. If it is also a `file`, that holds only for a path.
        file: Text there is a path, and the file counts by its content.
        words: The values of a `file` that are no path.
        aside: It is a table for another command, and no part of a run.
    """
    marks = {"local": local or aside, "file": file, "words": words, "aside": aside}
    if factory:
        return dataclasses.field(default_factory=factory, metadata=marks)
    return dataclasses.field(default=default, metadata=marks)
