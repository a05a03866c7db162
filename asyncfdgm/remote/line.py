"""A process's streams and heartbeat, which go on while it computes.

The line runs in a thread, or in a process of its own, since no thread runs while a call holds the
interpreter lock, as SciPy's Cholesky does. It imports little, so that such a process is small.
"""

import asyncio
import contextlib
import math
import os
import socket
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from asyncfdgm.remote import wire
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.connection import Connection
from asyncfdgm.remote.pipe import Pipe
from asyncfdgm.remote.stream import Stream

_LONG_SILENCE = 16
"""After this many ticks a peer may be gone for good, and is asked only this often."""

_LONGEST_ACTIVITY = 200


class Line:
    """Serves the `Bus` at the other end of the pipe, in the process `owner`."""

    def __init__(self, pipe: Pipe, access: Access, address: str, tick: float, owner: int) -> None:
        self._pipe, self._access, self._address = pipe, access, address
        self._tick, self._owner = tick, owner
        self._connection = Connection(access, (address, wire.EVERYONE), self._arrive)
        self._streams: defaultdict[str, Stream] = defaultdict(Stream)
        self._beat_to: str | None = None
        self._activity = "idle"
        self._unanswered = 0
        """The ticks since the owner last said what it is doing."""
        self._speaking = True

    async def run(self) -> None:
        """Until the owner hangs up, or the connection is over."""
        jobs = (self._obey(), self._keep_time(), self._connection.keep(self._tick))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await next(asyncio.as_completed(tasks))
        except Exception as error:
            self._pipe.put("error", error)
        # The client, like `wait_for` in Python 3.11, can swallow a cancellation.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=self._tick)
        await self._connection.close()

    async def _obey(self) -> None:
        async for request in self._pipe:
            match request:
                case "send", receiver, frame, only:
                    if only:
                        self._streams[receiver].withdraw()
                    self._streams[receiver].write(frame)
                    await self._advance(receiver)
                case "beat", receiver, activity:
                    self._beat_to, self._activity, self._unanswered = receiver, activity, 0
                case _:
                    return

    async def _arrive(self, address: str, payload: bytes) -> None:
        try:
            sender, content = wire.unpack(address, payload)
        except wire.Rejected as rejection:
            self._pipe.put("error", rejection)
            return
        if isinstance(content, wire.Beat):
            self._pipe.put("heard", sender, content.activity, address == wire.EVERYONE)
        elif address == self._address:
            if (stream := self._streams[sender]).silence:
                self._pipe.put("heard", sender)
            for frame in stream.read(content):
                self._pipe.put("frame", sender, frame)
            await self._advance(sender)

    async def _advance(self, peer: str, *, ask: bool = False) -> None:
        client = self._connection.client
        if client.is_connected and self._speaking:
            room = client.payload_limit - wire.OVERHEAD
            for piece in list(self._streams[peer].pieces(room, ask=ask)):
                await self._post(peer, piece)

    async def _post(self, receiver: str, content: wire.Beat | wire.Piece) -> None:
        await self._connection.publish(receiver, wire.pack(self._address, receiver, content))

    async def _keep_time(self) -> None:
        # A window holds what the line carries in this long, which is the longest that a beat waits.
        memory = math.exp(-self._tick / min(1, self._access.timeout / 5))
        while True:
            await asyncio.sleep(self._tick)
            up = self._connection.check(self._tick)
            self._speaking = self._unanswered < 2 or _is_running(self._owner)
            if not self._speaking:
                continue
            self._unanswered += 1
            self._pipe.put("tick", up)
            if self._beat_to:
                await self._post(self._beat_to, wire.Beat(self._describe()))
            for peer, stream in list(self._streams.items()):
                stream.age(memory)
                due = stream.silence < _LONG_SILENCE or stream.silence % _LONG_SILENCE == 0
                await self._advance(peer, ask=due and bool(stream.unconfirmed))

    def _describe(self) -> str:
        if self._unanswered > 4:
            return "computing"
        live = [each for each in self._streams.values() if each.silence < _LONG_SILENCE]
        moving = ["uploading"] * any(each.backed_up for each in live)
        moving += ["downloading"] * any(each.incomplete for each in live)
        return " and ".join(moving) or self._activity[:_LONGEST_ACTIVITY]


def _is_running(pid: int) -> bool:
    """An owner that was stopped or killed is not busy, and must fall silent."""
    if pid == os.getpid() or os.name != "posix":
        return True
    # A process that the owner forked can keep the pipe open after the owner's death.
    if os.getppid() != pid:
        raise SystemExit
    state = "R"
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            state = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2]
        else:
            state = subprocess.getoutput(f"ps -o state= -p {pid}").strip()
    return not state.startswith(("T", "t"))


async def serve(end: socket.socket) -> None:
    """The first thing to come through the pipe is the line's settings."""
    with contextlib.closing(await Pipe.open(end)) as pipe:
        if settings := await anext(pipe, None):
            await Line(pipe, *settings).run()
        # An owner that is busy has yet to read why the line has ended.
        with contextlib.suppress(OSError):
            pipe.writer.write_eof()
            await pipe.reader.read()


if __name__ == "__main__":
    asyncio.run(serve(socket.socket(fileno=int(sys.argv[1]))))
