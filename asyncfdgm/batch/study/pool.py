"""Runs on local worker processes.

A pool gives up all its work when one worker dies. So each worker is a loky pool of its own, with
one run at a time: a death is pinned on that run, and the rest go on. It also keeps clear of
the limit of 61 workers that a pool has on Windows.
"""

import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, Pipe
from typing import Any

from loky import ProcessPoolExecutor, cpu_count, process_executor

from asyncfdgm.base.errors import RunError

ATTEMPTS = 3
ENV = {f"{blas}_THREADS": "1" for blas in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}

_task: Callable[[Any], Any]  # in a worker


class Pool:
    """Workers that each do `task`. They start when needed, and with `lasting` wait for more."""

    def __init__(self, task: Callable[[Any], Any], jobs: int | None, *, lasting: bool) -> None:
        self._task, self._jobs, self._lasting = task, jobs or cpu_count(), lasting
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], tuple[Any, str | None]] = {}
        self._lifeline, self._held = Pipe(duplex=False)

    def run(self, runs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        """Yield what each run gives as it finishes, or None if its workers kept dying."""
        busy, waiting, unfinished = self._busy, deque(runs), len(runs)
        deaths: Counter[str | None] = Counter()  # under None, those of workers with no run yet
        while unfinished:
            while waiting and self._idle:
                pool, following = self._idle.pop(), waiting.popleft()
                busy[_submit(pool, _perform, runs[following])] = pool, following
            while len(busy) < min(self._jobs, unfinished):
                pool = ProcessPoolExecutor(
                    1, initializer=_enter, initargs=[self._lifeline], env=ENV
                )
                busy[_submit(pool, _adopt, self._task)] = pool, None
            future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
            pool, run = busy[future]
            died = isinstance(future.exception(), BrokenExecutor)
            given = None if died else future.result()
            del busy[future]
            if died or not (waiting or self._lasting):
                pool.shutdown(kill_workers=True)
            else:
                self._idle.append(pool)
            deaths[run if died else None] = deaths[run] + 1 if died else 0
            if deaths[None] >= ATTEMPTS * self._jobs:
                raise RunError(
                    "Worker processes keep ending before their first run. "
                    "Free some memory or use fewer jobs, then try again."
                ) from future.exception()
            if run and died and deaths[run] < ATTEMPTS:
                waiting.appendleft(run)
            elif run:
                unfinished -= 1
                yield run, given

    def close(self) -> None:
        for pool in (*self._idle, *(pool for pool, _ in self._busy.values())):
            pool.shutdown(kill_workers=True)
        self._held.close()


def _submit(pool: Any, *call: Any) -> Future[Any]:
    """Hand over a call, which may start the worker. Only the parent should act on Ctrl-C."""
    future: Future[Any] = Future()
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # its start would unblock the signal
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        future = pool.submit(*call)
    except BrokenExecutor as error:
        future.set_exception(error)
    finally:
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return future


def _enter(lifeline: Connection) -> None:
    process_executor._USE_PSUTIL = False  # or loky takes parsed data for a leak, and restarts
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        lifeline.poll(None)  # the system closes the other end however the parent ends
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _adopt(task: Callable[[Any], Any]) -> None:
    """Not part of the start, where loky would block on a worker that dies in mid-read."""
    global _task
    _task = task


def _perform(values: Any) -> Any:
    return _task(values)
