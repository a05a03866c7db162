"""A worker: joins a run and hosts some of its nodes."""

import asyncio
import contextlib
from functools import partial

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.base.logs import logger
from asyncfdgm.costs import Cost
from asyncfdgm.costs.solvers.work import WORK, Work
from asyncfdgm.engine.emulator import quiet_overflow
from asyncfdgm.engine.running import blas_threads_for
from asyncfdgm.network.faults.cast import OUTSET
from asyncfdgm.network.links import neighbours
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.consensus.bounds import appraise
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.node import Node
from asyncfdgm.remote import frames, wire
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import BURST_TICKS, Bus
from asyncfdgm.remote.codec import Rejected, unpack_message
from asyncfdgm.remote.nats_port import Switchboard
from asyncfdgm.remote.worker_data import WorkerData

SHORTEST_RESEND = 0.005
"""It can be this short on any network, because the switchboard holds alarms back."""

_NODE_TASK = "node "
_MOST_NAMED = 3
"""A beat has to stay short."""


class Worker:
    """Follows the first coordinator that answers it, and no other."""

    def __init__(self, data: WorkerData, access: Access) -> None:
        self._data = data
        self._access = access
        self._bus = Bus(access, frames.WORKERS, self)
        self._coordinator: str | None = None
        self._heard = 0.0
        self._join_rest = 0
        self._terms: frames.Terms | None = None
        self._ready: frames.Ready | None = None
        self._launch: frames.Launch | None = None
        self._board: Switchboard | None = None
        self._nodes: dict[str, Node] = {}
        self._costs: dict[str, Cost] = {}
        self._done: frames.Done | None = None
        self._failure: frames.Failure | None = None
        self._stop: frames.Stop | None = None

    async def serve(self) -> None:
        """Take part until the run ends. Raise if it fails or this worker is refused."""
        bus = self._bus
        describe = partial(self._describe, asyncio.get_running_loop())
        async with bus.connected(beat_to=frames.COORDINATOR, describe=describe):
            self._tell(self._data.join)
            try:
                with contextlib.ExitStack() as stack:
                    await self._start_nodes(stack)
                    await bus.until(lambda: self._stop)
            except (InputError, RunError) as error:
                if self._terms and not self._coordinator_lost():
                    self._failure = frames.Failure.of(error, "A worker failed.")
                    self._tell_only(self._failure)
                    await bus.linger(lambda: self._stop, self._access.timeout)
                raise
            finally:
                if self._stop:
                    self._tell_only(self._farewell(self._stop))
            await self._see_off()
        if self._stop and self._stop.failure:
            raise self._stop.failure.error()

    async def _see_off(self) -> None:
        """Stay until the farewell has arrived, if the coordinator is still there to take it."""
        bus, coordinator = self._bus, self._coordinator
        if coordinator and self._stop and not self._stop.failure:
            with contextlib.suppress(InputError, RunError):
                await bus.until(
                    lambda: bus.delivered(coordinator) or self._silence > self._access.timeout
                )

    async def _start_nodes(self, stack: contextlib.ExitStack) -> None:
        bus, data = self._bus, self._data
        await bus.until(lambda: self._terms or self._stop)
        if self._stop or not self._terms:
            return
        network, costs = data.build(self._terms)
        experiment, dimension = network.experiment, costs[data.nodes[0]].dimension
        stack.enter_context(blas_threads_for(costs))
        stack.enter_context(quiet_overflow())
        self._ready = frames.Ready(experiment.profiles(costs), data.models)
        data.refuse_overflow(self._ready)
        self._tell(self._ready)
        await bus.until(lambda: self._launch or self._stop)
        if self._stop or not self._launch:
            return
        method = experiment.prepared_method(self._launch.profiles)
        protocol = experiment.protocol.prepare(experiment.faults, shortest=SHORTEST_RESEND)
        self._board = Switchboard(
            bus,
            self._terms.seats,
            data.nodes,
            experiment.injector(),
            protocol.round_seconds,
            partial(unpack_message, method=method, dimension=dimension),
            self._report,
        )
        around = neighbours(experiment.schedule.links)
        absent = set(experiment.schedule.nodes).difference(experiment.casts[OUTSET].present)
        for name, port in self._board.ports.items():
            own = name, costs[name], around.get(name, ()), method, protocol, port, experiment.seed
            self._nodes[name] = Node(*own, faults=experiment.faults, absent=absent)
            bus.spawn(self._nodes[name].run(), _NODE_TASK + name)
        self._costs = costs
        logger().info("joined the run", nodes=len(costs))

    def hear(self, process: str) -> None:
        if process == self._coordinator:
            if self._silence >= 2 * self._access.timeout:
                logger().warning("the coordinator is back")
            self._heard = self._bus.uptime

    def receive(self, sender: str, frame: frames.Frame) -> None:
        if isinstance(frame, frames.Mail | frames.Ping | frames.Pong) and self._board:
            self._board.receive(sender, frame)
        elif not isinstance(frame, frames.Beat):
            if not self._coordinator and isinstance(
                frame, frames.Wait | frames.Terms | frames.Stop
            ):
                self._coordinator, self._heard = sender, self._bus.uptime
                self._bus.withdraw(frames.COORDINATOR)
            if sender != self._coordinator:
                raise Rejected("from a stranger")
            self._obey(frame)

    def _obey(self, order: frames.Frame) -> None:
        match order:
            case frames.Wait():
                pass
            case frames.Terms():
                if self._coordinator and not self._terms:
                    self._bus.withdraw(self._coordinator)  # a repeat of the `Join`
                self._terms = order
                if self._ready:
                    self._tell(self._ready)
            case frames.Launch():
                self._launch = order
                self._repeat_done(frames.BEFORE_ROUNDS)
            case frames.Go() if self._board:
                self._board.begin(order)
                self._repeat_done(order.round)
            case frames.Stop():
                self._stop = order
            case _:
                raise Rejected("out of place")

    def mismatch(self, other: wire.OtherVersion) -> None:
        if self._coordinator is None:
            raise InputError(
                f"The coordinator speaks wire version {other.version} and this worker "
                f"{wire.VERSION}. Install the same release of asyncfdgm on every host."
            )

    def tick(self) -> None:
        access, uptime = self._access, self._bus.uptime
        if self._coordinator_lost():
            raise RunError(
                "Lost the coordinator: it fell silent and did not come back within "
                f"{access.patience:g} s. Start it and the workers again, or raise --patience."
            )
        if self._coordinator and self._bus.just_reached(self._heard + 2 * access.timeout):
            logger().warning("the coordinator is silent", seconds=2 * access.timeout)
        if self._coordinator is None and uptime > access.patience:
            raise RunError(
                f"No coordinator of the run {access.run!r} answered within {access.patience:g} s. "
                "Start `asyncfdgm coordinate` with the same --run, or raise --patience."
            )
        if self._coordinator is None and self._bus.just_reached(access.timeout):
            logger().warning("waiting for the coordinator", run=access.run)
        if self._stop:
            return
        if self._failure:
            self._tell(self._failure)
        elif self._terms is None:
            self._repeat_join()
        elif self._board:
            self._board.repeat_pings()

    def _repeat_join(self) -> None:
        """It can be long, so once it has been answered it leaves the line to others for a while."""
        if self._coordinator:
            self._join_rest += self._bus.delivered(self._coordinator)
        if self._join_rest >= BURST_TICKS or not self._coordinator:
            self._join_rest = 0
            self._tell(self._data.join)

    @property
    def _silence(self) -> float:
        return self._bus.uptime - self._heard if self._coordinator else 0.0

    def _coordinator_lost(self) -> bool:
        return self._silence > 2 * self._access.timeout + self._access.patience

    def _describe(self, loop: asyncio.AbstractEventLoop, activity: frames.Activity) -> frames.Beat:
        address, task = self._bus.address, asyncio.current_task(loop)
        if task and (name := task.get_name()).startswith(_NODE_TASK):
            return frames.Beat(address, "computing", (name.removeprefix(_NODE_TASK),))
        if activity == "idle" and self._board:
            return frames.Beat(address, activity, tuple(self._board.unfinished)[:_MOST_NAMED])
        return frames.Beat(address, activity)

    def _report(self, index: int, reports: dict[str, Report]) -> None:
        WORK.set(Work())  # what the coordinator asks is no work of the node whose task this is
        slopes = {name: self._nodes[name].exchange.slope() for name in reports}
        news = {name: slope for name, slope in slopes.items() if slope is not reports[name].w}
        self._done = frames.Done(index, reports, self._tally(), news)
        self._tell(self._done)

    def _repeat_done(self, index: int) -> None:
        if self._done and self._done.round == index:
            self._tell(self._done)

    def _farewell(self, stop: frames.Stop) -> frames.Bye:
        own = {name: x for name, x in stop.iterates.items() if name in self._costs}
        own = {name: x for name, x in own.items() if self._costs[name].decides is None}
        if stop.answer is None or not own:
            return frames.Bye(self._tally())
        with quiet_overflow():
            return frames.Bye(self._tally(), appraise(self._costs, own, stop.answer))

    def _tally(self) -> frames.Tally:
        return frames.Tally(self._board.traffic if self._board else Traffic(), self._bus.rejected)

    def _tell(self, frame: frames.Frame) -> None:
        self._bus.send(self._coordinator or frames.COORDINATOR, frame)

    def _tell_only(self, frame: frames.Frame) -> None:
        """Last words must not wait behind a long report that no longer matters."""
        self._bus.withdraw(self._coordinator or frames.COORDINATOR)
        self._tell(frame)
