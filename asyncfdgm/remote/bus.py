"""A process's place on a run's subjects: frames in and out, a tick, and a heartbeat."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, Protocol

from asyncfdgm.errors import InputError, RunError
from asyncfdgm.logs import logger
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.codec import Rejected
from asyncfdgm.remote.connection import Connection
from asyncfdgm.remote.frames import Beat, Frame
from asyncfdgm.remote.wire import OtherVersion, Wire

TICK = 0.25


class Listener(Protocol):
    def receive(self, sender: str, frame: Frame) -> None:
        """Take a frame, or raise `Rejected`."""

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
        """Seconds spent able to hear. Only these count towards another process's silence."""
        self._access = access
        self._listener = listener
        self._prefix = _prefix(access)
        subjects = (self._prefix + self.address, self._prefix + group)
        self.connection = Connection(access, subjects, self._arrive)
        self._outgoing: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._tasks: list[asyncio.Task[None]] = []
        self._changed = asyncio.Event()
        self._error: BaseException | None = None

    @contextlib.asynccontextmanager
    async def connected(self, *, beat_to: str) -> AsyncIterator[None]:
        try:
            await self.connection.open(2 * self._access.timeout)
            for work in (self.connection.maintain(), self._publish(), self._tick()):
                self.spawn(work)
            with _heartbeat(self._access, self.address, beat_to):
                yield
        finally:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._outgoing.join(), 1)
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            await self.connection.close()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run a task for as long as the bus is connected."""

        def surface(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(surface)

    def send(self, receiver: str, frame: Frame) -> None:
        if self.connection.up:
            for payload in self._wire.pack(receiver, frame, self.connection.max_payload):
                self._outgoing.put_nowait((self._prefix + receiver, payload))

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

    def _arrive(self, subject: str, payload: bytes) -> None:
        with self.guarded():
            try:
                if parcel := self._wire.unpack(subject.removeprefix(self._prefix), payload):
                    self._listener.receive(*parcel)
                    self._changed.set()
            except OtherVersion as other:
                self._listener.mismatch(other)
                raise

    async def _publish(self) -> None:
        while True:
            await self.connection.publish(*await self._outgoing.get())
            self._outgoing.task_done()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            if self.connection.up:
                self.uptime += TICK
                with self.guarded():
                    self._listener.tick()
            self._changed.set()


def _prefix(access: Access) -> str:
    return f"asyncfdgm.{access.run}."


@contextlib.contextmanager
def _heartbeat(access: Access, process: str, receiver: str) -> Iterator[None]:
    """Beat from a thread with its own connection, so that computing is not taken for dying."""
    stopped = threading.Event()

    async def beat() -> None:
        wire, connection = Wire(), Connection(access, (), lambda subject, payload: None)
        while not stopped.is_set():
            # The main connection meets the same trouble, and reports it.
            with contextlib.suppress(InputError, RunError):
                if not connection.up:
                    await connection.open(0)
                for payload in wire.pack(receiver, Beat(process), connection.max_payload):
                    await connection.publish(_prefix(access) + receiver, payload)
            await asyncio.sleep(TICK)
        await connection.close()

    threading.Thread(target=lambda: asyncio.run(beat()), name="heartbeat", daemon=True).start()
    try:
        yield
    finally:
        stopped.set()
