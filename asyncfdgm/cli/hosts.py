"""`cluster`, `coordinate` and `node`."""

from collections.abc import Callable

COMMANDS: list[Callable[..., None]] = []
