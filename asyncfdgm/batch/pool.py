"""Local worker processes.

A loky pool gives up all its work when one worker dies. So each worker is a pool of its own, with
one run at a time: a death is pinned on that run, and the rest go on. It also keeps clear of the
limit of 61 workers that a pool has on Windows.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, Pipe
from typing import Any

from loky import ProcessPoolExecutor, process_executor

from asyncfdgm.base.errors import RunError

ENV = {f"{blas}_THREADS": "1" for blas in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}

_task: Callable[[bytes], Any]  # in a worker


class Pool:
    """Workers that each do `task`. One starts whenever none is idle."""

    def __init__(self, task: Callable[[bytes], Any], width: int) -> None:
        self._task, self.width, self._failed_starts = task, width, 0
        self._workers: dict[Any, tuple[Future[None], Future[Any]]] = {}
        """Each with its start and its latest run."""
        self._lifeline, self._held = Pipe(duplex=False)

    def submit(self, job: bytes) -> Future[Any]:
        for worker, (start, latest) in list(self._workers.items()):
            if latest.done() and not latest.exception():
                self._workers[worker] = start, (future := _submit(worker, _perform, job))
                return future
            if latest.done():
                worker.shutdown(kill_workers=True)
                self._failed_starts += self._workers.pop(worker)[0].exception() is not None
        if self._failed_starts >= 3 * self.width:
            raise RunError(
                "Worker processes keep ending before their first run. "
                "Free some memory or use fewer jobs, then try again."
            )
        worker = ProcessPoolExecutor(1, initializer=_enter, initargs=[self._lifeline], env=ENV)
        self._workers[worker] = _submit(worker, _adopt, self._task), _submit(worker, _perform, job)
        return self._workers[worker][1]

    def outcome(self, future: Future[Any]) -> Any:
        """None if its worker died."""
        return None if isinstance(future.exception(), BrokenExecutor) else future.result()

    def close(self) -> None:
        self._held.close()
        for worker in self._workers:
            feeder = getattr(worker._call_queue, "_thread", None)
            worker.shutdown(kill_workers=True)
            if feeder:  # it frees semaphores, and loky warns of a leak if the program ends first
                feeder.join(1)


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


def _adopt(task: Callable[[bytes], Any]) -> None:
    """Not part of the start, where loky would block on a worker that dies in mid-read."""
    global _task
    _task = task


def _perform(job: bytes) -> Any:
    return _task(job)
