"""A process's place in a run: frames in and out, a tick, and waiting for something to happen."""

import asyncio
import contextlib
import os
import secrets
import socket
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, Protocol

from asyncfdgm.base.errors import RunError, require
from asyncfdgm.base.logs import logger
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.codec import encode
from asyncfdgm.remote.frames import Frame, read_frame
from asyncfdgm.remote.pipe import Pipe
from asyncfdgm.remote.wire import Rejected

TICK = 0.25
CLOSING_SECONDS = 4


class Listener(Protocol):
    def receive(self, sender: str, frame: Frame) -> None:
        """Take a frame, or raise `Rejected`."""

    def hear(self, sender: str, activity: str | None = None, leads: bool = False) -> None:
        """Take a sign of life. A beat gives an `activity`, and a coordinator's says it `leads`."""

    def tick(self) -> None:
        """Look for silence. Not called while cut off."""


class Bus:
    """Every frame arrives, once and in order, if its receiver lives. Errors surface in `until`."""

    def __init__(self, access: Access, listener: Listener) -> None:
        require("nats", "nats")
        self.address = secrets.token_hex(8)
        self.activity = "idle"
        """What the beats say, unless the line knows better."""
        self.rejected = 0
        self.rejection: Rejected | None = None
        """The latest."""
        self.uptime = 0.0
        """Seconds spent in touch with the server. Only these count towards others' silence."""
        self._access = access
        self._listener = listener
        self._up = False
        self._beat_to: str | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._changed = asyncio.Event()
        self._error: BaseException | None = None

    @contextlib.asynccontextmanager
    async def connected(self, *, apart: bool = False) -> AsyncIterator[None]:
        """With `apart` the line has a process of its own, and otherwise a thread."""
        ours, theirs = socket.socketpair()
        with (_line_process if apart else _line_thread)(theirs):
            self._pipe = await Pipe.open(ours)
            self._pipe.put(self._access, self.address, TICK, os.getpid())
            listening = asyncio.create_task(self._listen())
            try:
                yield
            finally:
                # `wait_for` in Python 3.11 can swallow a cancellation.
                while running := [task for task in self._tasks if task.cancel()]:
                    await asyncio.wait(running, timeout=TICK)
                self._pipe.put("close")
                await asyncio.wait([listening], timeout=CLOSING_SECONDS)
                self._pipe.close()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run a task for as long as the bus is connected."""

        def surface(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(surface)

    def send(self, receiver: str, frame: Frame, *, only: bool = False) -> None:
        """`only` gives up on all earlier frames that have yet to reach this receiver."""
        self._pipe.put("send", receiver, encode(frame), only)

    def beat(self, receiver: str | None) -> None:
        """Have the line tell this receiver at every tick that this process is alive."""
        self._beat_to = receiver
        self._pipe.put("beat", receiver, self.activity)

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
                while self._up and not condition():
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
            self.rejected, self.rejection = self.rejected + 1, rejection
            if self.rejected == 1:
                logger().warning(f"dropped a message that was {rejection}; more are only counted")
        except Exception as error:
            self.fail(error)

    async def _change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    async def _listen(self) -> None:
        async for event in self._pipe:
            with self.guarded():
                match event:
                    case "frame", sender, data:
                        self._listener.receive(sender, read_frame(data))
                    case "heard", *sign:
                        self._listener.hear(*sign)
                    case "tick", up:
                        self._tick(up)
                    case "error", error:
                        raise error
            self._changed.set()
        self._up = False
        self.fail(RunError("The process that holds the connection to the NATS server has ended."))

    def _tick(self, up: bool) -> None:
        if up != self._up and self.uptime:
            news = "the NATS server is back" if up else "lost the NATS server"
            logger().warning(news, server=self._access.server)
        self._up = up
        self.beat(self._beat_to)
        if up:
            self.uptime += TICK
            self._listener.tick()


@contextlib.contextmanager
def _line_thread(end: socket.socket) -> Iterator[None]:
    from asyncfdgm.remote.line import serve

    threading.Thread(target=asyncio.run, args=[serve(end)], name="line", daemon=True).start()
    yield


@contextlib.contextmanager
def _line_process(end: socket.socket) -> Iterator[None]:
    end.set_inheritable(True)
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "asyncfdgm.remote.line", str(end.fileno())],
        close_fds=False,  # a secret may come through a pipe, as in --token-file <(...)
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C and Ctrl-Z reach only the owner
    ) as process:
        end.close()
        try:
            yield
        finally:
            process.kill()
