"""Errors, warnings, exit statuses and progress bars, the same for every program."""

import contextlib
import io
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, NoReturn

import typer

from asyncfdgm.errors import InputError, RunError
from asyncfdgm.escaping import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 128 + signal.SIGINT


def launch(name: str, *commands: Callable[..., None], about: str | None = None) -> None:
    """Run a program, turning the errors that users can cause into one line and a status."""
    app = typer.Typer(
        help=about,
        no_args_is_help=len(commands) > 1,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    if len(commands) > 1:
        app.callback()(_main_options)
    for command in commands:
        app.command()(command)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {printable(str(message))}", file=sys.stderr)

    warnings.showwarning = show_warning
    try:
        app(prog_name=name)
    except InputError as error:
        _exit(error, BAD_INPUT)
    except RunError as error:
        _exit(error, FAILED)
    except OSError as error:
        _exit(f"{error.filename or 'A file'}: {error.strerror or error}.", FAILED)
    except MemoryError:
        _exit("Out of memory. Use fewer nodes or features, or a smaller method.memory.", FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"asyncfdgm {version('asyncfdgm')}")
        raise typer.Exit


def _main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _exit(message: object, status: int) -> NoReturn:
    print(f"error: {printable(str(message))}", file=sys.stderr)
    sys.exit(status)


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Give a function that takes the steps done and a remark. Without a terminal it is silent."""
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield lambda done, remark: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=3600,  # a study's steps can be minutes apart
    )
    task, updated = bar.add_task(label, total=total, remark=""), 0.0

    def update(done: int, remark: str) -> None:
        nonlocal updated
        if (now := time.monotonic()) > updated + 0.02:
            updated = now
            bar.update(task, completed=done, remark=remark)

    with bar:
        yield update


@contextlib.contextmanager
def round_bar(label: str, rounds: int) -> Iterator[Callable[[int, float], None]]:
    """A progress bar for the `progress` argument of a run."""
    with progress_bar(label, rounds) as update:
        yield lambda done, error: update(done, f"{error:.1e}")
