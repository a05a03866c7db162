"""A process's place on a run's subjects: frames in and out, a tick, and a heartbeat."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from typing import Any, Protocol

from asyncfdgm.base.logs import logger
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.codec import Rejected
from asyncfdgm.remote.connection import Connection
from asyncfdgm.remote.frames import Activity, Beat, Bye, Frame, Probe, Receipt
from asyncfdgm.remote.heartbeat import Heartbeat
from asyncfdgm.remote.lane import Lane
from asyncfdgm.remote.wire import OtherVersion, Wire

TICK = 0.25
BURST_TICKS = 4
"""How long a lane's burst should take, and so how long anything else may have to queue."""


class Listener(Protocol):
    def receive(self, sender: str, frame: Frame) -> None:
        """Take a frame, or raise `Rejected`."""

    def hear(self, process: str) -> None:
        """Take a sign of life."""

    def mismatch(self, other: OtherVersion) -> None:
        """Hear of a process that speaks another version."""

    def tick(self) -> None:
        """Repeat what has gone unanswered and look for silence. Not called while cut off."""


class Bus:
    """Listens on its own address and on `group`. An error in any part surfaces in `until`."""

    def __init__(self, access: Access, group: str, listener: Listener) -> None:
        self._wire = Wire()
        self.address = self._wire.address
        self.rejected = 0
        self.uptime = 0.0
        """Seconds spent in touch with the server. Only these count towards others' silence."""
        self._access = access
        self._listener = listener
        self.connection = Connection(access, (self.address, group), self._arrive)
        self._lanes: dict[str, Lane] = {}
        self._ticked = time.monotonic()
        self._downloaded = -math.inf
        self._outgoing: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._tasks: list[asyncio.Task[None]] = []
        self._changed = asyncio.Event()
        self._error: BaseException | None = None

    @contextlib.asynccontextmanager
    async def connected(
        self, *, beat_to: str, describe: Callable[[Activity], Beat] | None = None
    ) -> AsyncIterator[None]:
        """A process that computes passes `describe`. It is called from another thread."""
        heartbeat = Heartbeat(self._access, beat_to, TICK)
        try:
            await self.connection.open(2 * self._access.timeout)
            self.spawn(self.connection.maintain())
            async with contextlib.AsyncExitStack() as stack:
                if describe:
                    busy = Beat(self.address, "computing")
                    pulse = await stack.enter_async_context(heartbeat.stand_in(busy))

                def say() -> Beat:
                    if not describe:
                        return Beat(self.address)
                    pulse()
                    return describe(self._activity())

                stack.enter_context(heartbeat.in_thread(say))
                self.spawn(self._publish())
                self.spawn(self._tick())
                yield
        finally:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._outgoing.join(), 1)
            # The client, like `wait_for` in Python 3.11, can swallow a cancellation.
            while running := [task for task in self._tasks if task.cancel()]:
                await asyncio.wait(running, timeout=TICK)
            await self.connection.close()

    def spawn(self, work: Coroutine[Any, Any, None], name: str | None = None) -> None:
        """Run a task for as long as the bus is connected."""

        def surface(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        self._tasks.append(asyncio.create_task(work, name=name))
        self._tasks[-1].add_done_callback(surface)

    def send(self, receiver: str, frame: Frame) -> None:
        """Queue a frame behind the others for this receiver, unless it is still on its way."""
        if receiver not in self._lanes:
            self._lanes[receiver] = Lane(BURST_TICKS * TICK)
        if not (lane := self._lanes[receiver]).holds(frame):
            lane.add(frame, self._wire.cut(receiver, frame, self.connection.max_payload))
            self._advance(receiver, lane)

    def post(self, receiver: str, frame: Frame) -> None:
        """Send a short frame at once and once only."""
        self._put(receiver, self._wire.pack(receiver, frame, self.connection.max_payload))

    def withdraw(self, receiver: str) -> None:
        """Give up on whatever has yet to reach this receiver."""
        self._lanes.pop(receiver, None)

    def delivered(self, receiver: str) -> bool:
        return receiver not in self._lanes or self._lanes[receiver].empty

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition, which is tested after each frame and each tick."""
        while True:
            if self._error:
                raise self._error
            if condition():
                return
            await self._change()

    async def linger(self, condition: Callable[[], object], seconds: float) -> None:
        """Wait a little for a last answer. The outcome is settled, so nothing is raised."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self.connection.up and not condition():
                    await self._change()

    def just_reached(self, uptime: float) -> bool:
        """True on one tick only."""
        return self.uptime - TICK < uptime <= self.uptime

    def fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self._changed.set()

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Count a rejection, and keep any other error from vanishing in a callback."""
        try:
            yield
        except Rejected as rejection:
            self.rejected += 1
            if self.rejected == 1:
                logger().warning(f"dropped a message that was {rejection}; more are only counted")
        except Exception as error:
            self.fail(error)

    async def _change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _put(self, receiver: str, payloads: Iterable[bytes]) -> None:
        for payload in payloads:
            self._outgoing.put_nowait((receiver, payload))

    def _advance(self, receiver: str, lane: Lane) -> None:
        was_full = lane.full
        self._put(receiver, lane.take(time.monotonic()))
        if lane.full and not was_full:
            self.post(receiver, lane.probe())

    def _arrive(self, address: str, payload: bytes) -> None:
        with self.guarded():
            try:
                if parcel := self._wire.unpack(address, payload):
                    self._take(address, *parcel)
                    self._changed.set()
                else:
                    self._downloaded = time.monotonic()
            except OtherVersion as other:
                self._listener.mismatch(other)
                raise

    def _take(self, address: str, sender: str, frame: Frame) -> None:
        self._listener.hear(frame.process if isinstance(frame, Beat) else sender)
        if isinstance(frame, Probe):
            self.post(sender, self._wire.receipt(sender, address, frame.mark))
        elif isinstance(frame, Receipt):
            if lane := self._lanes.get(receiver := frame.receiver):
                lane.confirm(frame, time.monotonic())
                self._advance(receiver, lane)
        else:
            if isinstance(frame, Bye):
                # This process may have ended by the time that the sender would ask.
                self.post(sender, self._wire.receipt(sender, address, -1))
            self._listener.receive(sender, frame)

    async def _publish(self) -> None:
        while True:
            await self.connection.publish(*await self._outgoing.get())
            self._outgoing.task_done()

    async def _tick(self) -> None:
        while True:
            self._ticked = time.monotonic()
            await asyncio.sleep(TICK)
            self.connection.check(TICK)
            if self.connection.current:
                self.uptime += TICK
                with self.guarded():
                    self._listener.tick()
                self._probe()
            self._changed.set()

    def _probe(self) -> None:
        for receiver, lane in list(self._lanes.items()):
            if lane.empty:
                continue
            lane.unanswered += TICK
            if lane.unanswered > self._access.patience:
                self.withdraw(receiver)  # if it is only busy, what matters is sent again
            else:
                self.post(receiver, lane.probe())

    def _activity(self) -> Activity:
        now, lately = time.monotonic(), 3 * BURST_TICKS * TICK
        if now - self._ticked > BURST_TICKS * TICK:
            return "computing"
        if not self.connection.hearing:
            return "cut off"
        downloading = now - self._downloaded < lately
        # A lane also backs up behind a receiver that is busy, but then no probe is answered.
        lanes = list(self._lanes.values())
        pacing = any(lane.backed_up and lane.unanswered < lately for lane in lanes)
        if pacing or not (downloading or self.connection.current):
            return "uploading and downloading" if downloading else "uploading"
        return "downloading" if downloading else "idle"
