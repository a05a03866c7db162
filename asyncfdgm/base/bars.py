"""Progress bars: on standard error if that is a terminal, or in a notebook."""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable, Iterator
from html import escape
from typing import TYPE_CHECKING, TypeAlias

from asyncfdgm.base.escaping import printable
from asyncfdgm.base.progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_SECONDS = 1.0

_Update: TypeAlias = Callable[[float, str, str], None]
"""Takes the amount done, the same in words, and a remark."""


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextlib.contextmanager
def _notebook_bar(label: str, total: float | None) -> Iterator[_Update]:
    """Plain HTML, since Rich's bars need widgets, and those an extension in the browser."""
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)

    def update(done: float, count: str, remark: str) -> None:
        bar = f'<progress value="{done}" max="{total}"></progress>'
        handle.update(HTML(f"{escape(label)} {bar} {count.strip()} {escape(remark)}"))

    try:
        yield update
    finally:
        handle.update(HTML(""))


@contextlib.contextmanager
def _terminal_bar(label: str, total: float | None, done: float, count: str) -> Iterator[_Update]:
    """Every bar is a row of one display, since two would draw over each other."""
    rows = _display()
    task = rows.add_task(printable(label), total=total, completed=int(done), count=count, remark="")
    try:
        rows.start()
        yield lambda done, count, remark: rows.update(
            task, completed=done, count=count, remark=remark
        )
    finally:
        if len(rows.tasks) > 1:
            rows.remove_task(task)
            rows.refresh()
        else:
            _display.cache_clear()
            rows.stop()


@functools.cache
def _display() -> "Progress":
    """What is printed while it shows, such as a warning, appears above the bars."""
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}", "progress.download", "right", markup=False),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True, soft_wrap=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),  # a pipe keeps its output
        speed_estimate_period=3600,  # a study's steps can be minutes apart
    )


class _Work:
    """Shows the work that the library reports, once it has lasted long enough to wait for.

    Work that is given up never reaches its total, so other work or another bar's step ends it too.
    """

    def __init__(self) -> None:
        self._label: str | None = None
        self._began = self._done = 0.0
        self._update: _Update | None = None
        self._showing = contextlib.ExitStack()

    def advance(self, label: str, done: float, total: float | None) -> None:
        if label != self._label or done < self._done:
            self.end()
            self._label, self._began = label, time.monotonic()
        self._done = done
        if total is not None and done >= total:
            self.end()
        elif time.monotonic() >= self._began + QUIET_SECONDS:
            count = f"{done / total:4.0%}" if total else f"{done:,.0f}"
            if self._update is None:
                self._update = self._showing.enter_context(_terminal_bar(label, total, done, count))
            self._update(done, count, "")

    def end(self) -> None:
        if self._label is not None:
            self._label = self._update = None
            self._showing.close()


_work = _Work()


@contextlib.contextmanager
def work_bar() -> Iterator[None]:
    """Show a bar for any long work that calls `advance`. Without a terminal it is silent."""
    with contextlib.ExitStack() as stack:
        if _on_terminal():
            stack.enter_context(listening(_work.advance))
            stack.callback(_work.end)
        yield


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Give a function of the steps done and a remark. It shows in a terminal or a notebook."""
    if _in_notebook():
        bar, pause = _notebook_bar(label, total), 0.2
    elif _on_terminal():
        bar, pause = _terminal_bar(label, total, 0, f"0/{total}"), 0.02
    else:
        yield lambda done, remark: None
        return
    due = 0.0

    def update(done: int, remark: str) -> None:
        nonlocal due
        _work.end()
        if (now := time.monotonic()) >= due or done == total:
            due = now + pause
            show(done, f"{done:{len(str(total))}}/{total}", remark)

    _work.end()
    with bar as show:
        try:
            yield update
        finally:
            _work.end()


@contextlib.contextmanager
def round_bar(label: str, rounds: int) -> Iterator[Callable[[int, float], None]]:
    """A progress bar for the `progress` argument of a run."""
    with progress_bar(label, rounds) as update:
        yield lambda done, error: update(done, f"{error:.1e}")


@contextlib.contextmanager
def study_bar() -> Iterator[Callable[[int, int], None]]:
    """A progress bar that appears once the study knows how many runs it lacks."""
    with contextlib.ExitStack() as stack:
        update: Callable[[int, str], None] | None = None

        def advance(done: int, total: int) -> None:
            nonlocal update
            update = update or stack.enter_context(progress_bar("runs", total))
            update(done, "writing the report" if done == total else "")

        yield advance
