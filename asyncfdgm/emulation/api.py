"""`solve` and `emulate`."""

import asyncio
import contextlib
import gc
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypedDict, Unpack

from threadpoolctl import threadpool_limits

from asyncfdgm.emulation.emulator import Emulator, Progress
from asyncfdgm.emulation.experiment import Experiment, Network, as_schedule, named_costs
from asyncfdgm.emulation.result import Interrupted, Result
from asyncfdgm.errors import RunError
from asyncfdgm.methods.base import AnyMethod
from asyncfdgm.methods.fdgm_aa import FdgmAA
from asyncfdgm.network.faults import Faults
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems import Cost
from asyncfdgm.protocol.settings import Protocol

SMALL_DIMENSION = 300
"""Up to here, BLAS threads cost more than they save."""


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`, `emulate` and `testing.Harness`."""

    faults: Faults
    protocol: Protocol
    rounds: int
    tolerance: float
    seed: int


def assemble(
    costs: Mapping[Any, Cost], network: Network, method: AnyMethod | None, options: Options
) -> tuple[dict[str, Cost], Experiment]:
    given: Any = {key: value for key, value in options.items() if value is not None}
    return named_costs(costs), Experiment(as_schedule(network), method or FdgmAA(), **given)


async def emulate(
    costs: Mapping[Any, Cost],
    network: Network,
    method: AnyMethod | None = None,
    *,
    progress: Progress | None = None,
    on_event: Tap | None = None,
    **options: Unpack[Options],
) -> Result:
    """Do what `solve` does, inside a running event loop. Cancelling it leaves no task behind."""
    async with Emulator(*assemble(costs, network, method, options), on_event) as emulator:
        return await emulator.run(progress)


def solve(
    costs: Mapping[Any, Cost],
    network: Network,
    method: AnyMethod | None = None,
    *,
    progress: Progress | None = None,
    on_event: Tap | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise the sum of `costs`, each known to one node of `network`.

    `network` is a `Schedule`, or a networkx graph whose links are always up. `method` is
    `FdgmAA()` by default. The run stops after `rounds` (2000) or once the error is below
    `tolerance` (1e-10); `faults`, `protocol` and `seed` (0) are the other options. `progress` is
    called after each round and `on_event` with every `Event` on the network.

    Ctrl-C raises `Interrupted`, which holds the result of the rounds done.
    """
    return run_experiment(*assemble(costs, network, method, options), progress, on_event)


def run_experiment(
    costs: Mapping[str, Cost],
    experiment: Experiment,
    progress: Progress | None = None,
    tap: Tap | None = None,
) -> Result:
    """Run in an event loop of its own."""

    async def run(stop: Callable[[], bool]) -> Result:
        async with emulator:
            return await emulator.run(progress, stop)

    if _in_event_loop():
        raise RunError("An event loop is running, as in Jupyter. Use `await emulate(...)` here.")
    with blas_threads_for(costs):
        emulator = Emulator(costs, experiment, tap)
        with _deferred_interrupt() as interrupted, _fewer_collections(len(costs)):
            result = asyncio.run(run(interrupted))
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


@contextlib.contextmanager
def blas_threads_for(costs: Mapping[str, Cost]) -> Iterator[None]:
    small = all(cost.dimension <= SMALL_DIMENSION for cost in costs.values())
    with threadpool_limits(1 if small else None):
        yield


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


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Let a first Ctrl-C wait for the end of the round. A second one acts at once."""
    pressed = threading.Event()
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed.is_set
        return

    def defer(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
