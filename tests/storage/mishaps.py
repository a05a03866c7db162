"""Making any step of writing files fail, or end the process."""

import io
import itertools
import os
import signal
from pathlib import Path

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def intercept(monkeypatch, act, *, deleting=False):
    """Call `act` before each creation, write, sync and rename."""

    class File(io.FileIO):
        def write(self, data):
            act()
            return super().write(data)

    def open_file(path, mode="r", *more, usual=Path.open, **options):
        if mode not in ("xb", "ab"):
            return usual(path, mode, *more, **options)
        act()
        return io.BufferedWriter(File(path, mode), 1024)

    def acting(call):
        return lambda *arguments, **options: (act(), call(*arguments, **options))[1]

    monkeypatch.setattr(Path, "open", open_file)
    for name in ("fsync", "replace", *["unlink"] * deleting):
        monkeypatch.setattr(os, name, acting(getattr(os, name)))


def killed_at(step, work, monkeypatch):
    """Do the work in another process. Say whether it got as far as the fatal step."""
    if not (pid := os.fork()):
        steps = itertools.count()
        try:
            intercept(
                monkeypatch,
                lambda: next(steps) == step and signal.raise_signal(signal.SIGKILL),
                deleting=True,
            )
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)
