"""A run in an event loop of its own, with the process-wide settings that suit it."""

import asyncio
import contextlib
import contextvars
import functools
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

from asyncfdgm.costs import Cost
from asyncfdgm.engine.emulator import Emulator, Progress
from asyncfdgm.engine.record import RunRecord

SMALL_MATRIX = 1000
"""Up to dense matrices of this many columns, BLAS threads cost more than they save."""


def run_to_end(emulator: Emulator, progress: Progress | None) -> RunRecord:
    """Ctrl-C ends the run after its round, with the status `interrupted`."""

    async def run(stop: Callable[[], bool]) -> RunRecord:
        async with emulator:
            return await emulator.run(progress, stop)

    nodes = len(emulator.conductor.experiment.schedule.nodes)
    with deferred_interrupt() as stop, _fewer_collections(nodes):
        if not _in_event_loop():
            return asyncio.run(run(stop.is_set))
        # A thread has only one loop at a time, and Jupyter's is busy with this very call.
        with ThreadPoolExecutor(1) as thread:
            try:
                call = contextvars.copy_context().run
                return thread.submit(call, asyncio.run, run(stop.is_set)).result()
            finally:
                stop.set()


@contextlib.contextmanager
def blas_threads_for(costs: Mapping[str, Cost]) -> Iterator[None]:
    small = all(cost.dense_width <= SMALL_MATRIX for cost in costs.values())
    with _thread_pools(len(sys.modules)).limit(limits=1 if small else None):
        yield


@functools.lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the libraries takes longer than a small run, and only an import brings new ones."""
    return ThreadpoolController()


@contextlib.contextmanager
def _fewer_collections(nodes: int) -> Iterator[None]:
    """A round's objects form no cycles, yet their number alone would keep the collector busy."""
    young, *older = gc.get_threshold()
    gc.set_threshold(young and max(young, 50 * nodes), *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def interrupting_signals() -> list[signal.Signals]:
    """Those that raise `KeyboardInterrupt`. Whether SIGTERM does is the program's choice."""
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = (signal.SIGINT, signal.SIGTERM)
    return [each for each in numbers if signal.getsignal(each) is signal.default_int_handler]


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Only note a first Ctrl-C. A second one acts at once.

    A second SIGTERM does not: `timeout` and job schedulers send it to a process and to its group.
    """
    pressed, numbers = threading.Event(), interrupting_signals()
    noted: list[int] = []

    def defer(number: int, _: object) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.default_int_handler)
        if not noted:  # `set` takes a lock, which a handler that it interrupts would hold
            noted.append(number)
            pressed.set()

    for number in numbers:
        signal.signal(number, defer)
    try:
        yield pressed
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)


@contextlib.contextmanager
def signals_call(handler: Callable[[], object], *also: signal.Signals) -> Iterator[None]:
    """Have the running loop call `handler` for the interrupting signals, and for these.

    An exception raised in the midst of the loop's own work can leave a task asleep for good. The
    loop's `add_signal_handler` does not exist on Windows.
    """
    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # outside the main thread
            for number in {*also, *interrupting_signals()}:
                before = signal.signal(number, lambda *_: loop.call_soon_threadsafe(handler))
                stack.callback(signal.signal, number, before or signal.SIG_DFL)
        yield
