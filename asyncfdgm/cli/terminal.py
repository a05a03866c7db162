"""Errors, warnings and exit statuses, the same for every program."""

import contextlib
import io
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, NoReturn

import typer
from tqdm import tqdm

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.base.progress import work_bar
from asyncfdgm.base.wording import printable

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
        app.command(short_help=command.__doc__)(command)  # wrapped, and not cut off
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tqdm.write(f"warning: {printable(str(message))}", sys.stderr)  # above any bar

    warnings.showwarning = show_warning
    try:
        with _sigterm_as_ctrl_c(), work_bar():
            app(prog_name=name)
    except InputError as error:
        _exit(error, BAD_INPUT)
    except RunError as error:
        _exit(error, FAILED)
    except OSError as error:
        _exit(describe_file_error(error), FAILED)
    except MemoryError:
        _exit("Out of memory. Use fewer nodes or features, or a smaller method.memory.", FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def describe_file_error(error: OSError) -> str:
    return f"{error.filename or 'A file'}: {error.strerror or error}."


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Job schedulers, containers and `kill` send it, and should lose no more than Ctrl-C does."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # outside the main thread
            if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
                signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        yield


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
