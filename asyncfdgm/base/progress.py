"""Progress bars, on standard error if that is a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from tqdm import tqdm

from asyncfdgm.base.wording import printable

QUIET_SECONDS = 1.0

Step: TypeAlias = Callable[[int, str], object]
"""Takes the steps done and a remark."""

_work: ContextVar[dict[str, Any] | None] = ContextVar("work", default=None)
"""Inside `work_bar`, the bar of the work in hand, by its label."""


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar(label: str, total: float | None, **options: Any) -> Any:
    """Text even in a notebook, whose widgets would need an extension in the browser."""
    _end_work()
    options["nrows"] = 20  # a terminal that tells no size would seem to have no room
    return tqdm(desc=printable(label), total=total, unit="", leave=False, miniters=0, **options)


@contextmanager
def progress_bar(label: str, total: int, shown: Step | bool | None = True) -> Iterator[Step]:
    """Give a function that moves a bar. `shown` may be a function to give in its place."""
    if shown is not True or not _watched():
        yield shown if callable(shown) else lambda done, remark: None
        return

    def update(done: int, remark: str) -> None:
        bar.set_postfix_str(printable(remark), refresh=done in (bar.n, total))
        bar.update(done - bar.n)

    with _bar(label, total) as bar:
        yield update


@contextmanager
def round_bar(label: str, rounds: int) -> Iterator[Callable[[int, float], object]]:
    """A progress bar for the `progress` argument of a run."""
    with progress_bar(label, rounds) as update:
        yield lambda done, error: update(done, f"{error:.1e}")


@contextmanager
def work_bar() -> Iterator[None]:
    """Show a bar for any work that calls `advance`, once it has lasted long enough to wait for."""
    token = _work.set({} if _watched() else None)
    try:
        yield
    finally:
        _end_work()
        _work.reset(token)


def advance(label: str, done: float, total: float | None = None) -> None:
    """Say how far the work called `label` has come. It has ended once `done` reaches `total`."""
    if (bars := _work.get()) is None:
        return
    if total is not None and done >= total:
        _end_work()
        return
    if label not in bars or done < bars[label].n:
        bars[label] = _bar(label, total, unit_scale=True, delay=QUIET_SECONDS)
    bars[label].update(done - bars[label].n)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Enclose or decorate work that has no total, so that its end is known."""
    try:
        yield
    finally:
        advance(label, 1, 1)


def _end_work() -> None:
    """Work that is given up never reaches its total, so the next bar ends it too."""
    if bars := _work.get():
        bars.popitem()[1].close()
