"""Python programs in processes of their own, forked from one that has already done the importing.

A new interpreter spends about a second on imports. Tests of how a program starts still use one.
"""

import contextlib
import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

_ENVIRONMENT, _PATH = dict(os.environ), sys.path.copy()


@cache
def context():
    """The fork server, untouched by what the first test that needs it has patched."""
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload(["tests.preloaded"])
    with (
        contextlib.chdir(Path(__file__).parents[1]),
        mock.patch.dict(os.environ, _ENVIRONMENT, clear=True),
        mock.patch.object(sys, "path", _PATH),
    ):
        forkserver.ensure_running()
    return forks


def _main(words, folder, environment, files, prepare):
    os.setsid()
    os.chdir(folder)
    for number, file in enumerate(files, 1):
        os.dup2(os.open(file, os.O_WRONLY), number)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = [entry for entry in _PATH if entry]  # without the folders of any plugin
    multiprocessing.set_start_method(None, force=True)
    for step in prepare:
        step(setattr)
    if words[0] == "-m":
        sys.argv = words[1:]
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv = words
        sys.path.insert(0, str(Path(words[0]).resolve().parent))
        runpy.run_path(words[0], run_name="__main__")


class Program:
    """`python` with these words, at the head of a process group that closing it kills.

    Each function in `prepare` is called first, in that process, with `setattr`.
    """

    def __init__(self, *words, folder=".", environment=None, prepare=()):
        self._own = tempfile.TemporaryDirectory()
        self._files = [Path(self._own.name, name) for name in ("output", "errors")]
        for file in self._files:
            file.touch()
        setting = os.path.abspath(folder), os.environ | (environment or {}), self._files, prepare
        self._process = context().Process(target=_main, args=([*map(str, words)], *setting))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    @property
    def status(self):
        return self._process.exitcode

    @property
    def output(self):
        return self._files[0].read_text()

    @property
    def errors(self):
        return self._files[1].read_text(errors="replace")

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, seconds=200):
        self._process.join(seconds)
        assert self.status is not None, f"still running after {seconds} s: {self.errors}"
        return self.status

    def close(self):
        with contextlib.closing(self._process), self._own:
            self.kill()
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._process.join()


def python(*words, status=0, **options):
    """Run a `Program` to its end, check its status, and return its output and its errors."""
    with contextlib.closing(Program(*words, **options)) as program:
        assert program.wait() == status, program.errors
        return program.output, program.errors
