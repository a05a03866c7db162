"""Making any step of writing files fail, or end the process."""

import io
import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def intercept(monkeypatch, act, *, deleting=False):
    """Call `act` before each creation, write, sync and replacement, or before every change."""

    class File(io.FileIO):
        def write(self, data):
            act()
            return super().write(data)

    def open_file(path, mode="r", *more, usual=Path.open, **options):
        if mode not in ("xb", "ab") or path.suffix in (".running", ".writing"):  # those are locks
            return usual(path, mode, *more, **options)
        act()
        return io.BufferedWriter(File(path, mode), 4096)

    def acting(call):
        return lambda *arguments, **options: (act(), call(*arguments, **options))[1]

    monkeypatch.setattr(Path, "open", open_file)
    monkeypatch.setattr(os, "fsync", lambda _: act())
    for name in ("replace", *["rename", "unlink", "rmdir"] * deleting):
        monkeypatch.setattr(os, name, acting(getattr(os, name)))


def _in_another_process(work, act, monkeypatch):
    """Call `act` before each step of the work, and return the exit status."""
    if not (pid := os.fork()):
        try:
            intercept(monkeypatch, act, deleting=True)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def killed_at(step, work, monkeypatch):
    """Do the work in another process. Say whether it got as far as the fatal step."""
    steps = itertools.count()
    status = _in_another_process(
        work, lambda: next(steps) == step and signal.raise_signal(signal.SIGKILL), monkeypatch
    )
    assert status in (0, -signal.SIGKILL)
    return bool(status)


def wrecks(folder, work, monkeypatch):
    """Copies of the folder as a kill before each step of the work would leave it.

    A kill does nothing to the disk, so one process, which has ended by then, can make them all.
    """
    steps = itertools.count()
    (copies := folder.with_name(f"wrecks of {folder.name}")).mkdir()

    def copy():
        shutil.copytree(folder, copies / f"{next(steps):05}")

    assert _in_another_process(work, copy, monkeypatch) == 0
    return sorted(copies.iterdir())
