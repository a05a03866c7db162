"""Runs on local worker processes.

The standard pools either hang or give up all their work when one worker dies. Here each worker has
a pipe of its own and one run at a time, so a death is pinned on that run and the rest go on.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from asyncfdgm.errors import RunError
from asyncfdgm.study.records import Record

ATTEMPTS = 3
THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

Task: TypeAlias = Callable[[Mapping[str, Any]], Record]
"""Does the run with these swept values. It is sent to each worker once."""
Runs: TypeAlias = Mapping[str, Mapping[str, Any]]
Finished: TypeAlias = Generator[tuple[str, Record], None, None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_pool(task: Task, runs: Runs, jobs: int) -> Finished:
    """Yield each run's record as it finishes. Closing the generator ends the workers."""
    waiting, unfinished = deque(runs), len(runs)
    deaths: Counter[str | None] = Counter()  # under None, those of workers that had no run yet
    workers: dict[object, _Worker] = {}
    try:
        while unfinished:
            while len(workers) < min(jobs, unfinished):
                with _starting_conditions():
                    worker = _Worker(task)
                    workers[worker.pipe] = worker
            for pipe in wait([worker.pipe for worker in workers.values()]):
                worker = workers[pipe]
                run, record = worker.run, None
                try:
                    record = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.pop(pipe).end()
                    deaths[run] += 1
                    if run is None:
                        _check_starts(deaths[None], jobs, worker.process.exitcode)
                    elif deaths[run] < ATTEMPTS:
                        waiting.appendleft(run)
                    else:
                        record = Record.of_killer()
                else:
                    deaths[None] = 0
                    if waiting:
                        worker.give(waiting.popleft(), runs)
                    else:
                        workers.pop(pipe).end()
                if run and record:
                    unfinished -= 1
                    yield run, record
    finally:
        for worker in workers.values():
            worker.end()


class _Worker:
    def __init__(self, task: Task) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, other_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(other_end,), daemon=True)
        self.run: str | None = None
        self._task = task
        with other_end:
            self.process.start()

    def give(self, run: str, runs: Runs) -> None:
        with contextlib.suppress(OSError):  # if it has died, the next `recv` says so
            if self.run is None:
                self.pipe.send(self._task)
            self.pipe.send(runs[run])
        self.run = run

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _check_starts(false_starts: int, jobs: int, status: int | None) -> None:
    if false_starts >= ATTEMPTS * jobs:
        raise RunError(
            f"Worker processes keep ending before their first run, with status {status}. "
            "Free some memory or use fewer jobs, then resume the study."
        )


@contextlib.contextmanager
def _starting_conditions() -> Iterator[None]:
    """Set, for a moment, what a new worker inherits from this process."""
    with contextlib.ExitStack() as undo:
        if sys.platform != "win32":
            # Ctrl-C reaches the whole process group, and only the parent should act on it.
            resource_tracker.ensure_running()  # its first start would unblock the signal
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        for name in THREAD_SETTINGS:
            if name in os.environ:
                undo.callback(os.environ.update, {name: os.environ[name]})
            else:
                undo.callback(os.environ.pop, name)
            os.environ[name] = "1"
        # A worker needs nothing from the user's script, which spawn would otherwise run again.
        undo.callback(sys.modules.update, {"__main__": sys.modules["__main__"]})
        sys.modules["__main__"] = types.ModuleType("__main__")
        yield


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        pipe.send(None)  # ready
        task = pipe.recv()
        while True:
            pipe.send(task(pipe.recv()))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
