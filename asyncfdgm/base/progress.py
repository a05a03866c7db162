"""How library code says that long work advances. Nothing is shown unless a program listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(label: str, done: float, total: float | None = None) -> None:
    """Say how far the work called `label` has come. It has ended once `done` reaches `total`."""
    if (listener := _listener.get()) is not None:
        listener(label, done, total)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Enclose or decorate work that has no total, so that its end is known."""
    try:
        yield
    finally:
        advance(label, 1, 1)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass every `advance` in this context to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
