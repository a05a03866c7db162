"""Signs of life that go on while a process computes, so that it is not taken for dead."""

import asyncio
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from pathlib import Path

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.connection import Connection
from asyncfdgm.remote.frames import Beat
from asyncfdgm.remote.wire import Wire

LONGEST_CALL = 3600
"""Under a timeout of this many seconds no call can look like death, so nobody need stand in."""


class Heartbeat:
    """Beats every `tick` seconds on a connection of its own."""

    def __init__(self, access: Access, receiver: str, tick: float) -> None:
        self._access, self._receiver, self._tick = access, receiver, tick

    @contextlib.contextmanager
    def in_thread(self, say: Callable[[], Beat]) -> Iterator[None]:
        stopped = threading.Event()
        threading.Thread(
            target=lambda: asyncio.run(self._beat(say, stopped)), name="heartbeat", daemon=True
        ).start()
        try:
            yield
        finally:
            stopped.set()

    @contextlib.asynccontextmanager
    async def stand_in(self, beat: Beat) -> AsyncIterator[Callable[[], None]]:
        """Have another process give `beat` whenever the function yielded has not been called.

        No thread runs while a call holds the interpreter lock, as SciPy's Cholesky does.
        """
        if (timeout := self._access.timeout) >= LONGEST_CALL:
            yield lambda: None
            return
        with subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("stand_in.py"))],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        ) as process:

            def write(data: bytes) -> None:
                assert process.stdin
                with contextlib.suppress(OSError, ValueError):  # the run can go on without it
                    process.stdin.write(data)

            try:
                assert process.stdout
                write(pickle.dumps((os.getpid(), timeout / 4, partial(self._beat_while, beat))))
                await asyncio.to_thread(process.stdout.read, 1)  # until it has loaded
                yield partial(write, b".")
            finally:
                process.kill()

    def _beat_while(self, beat: Beat, needed: Callable[[], bool]) -> None:
        asyncio.run(self._beat(lambda: beat if needed() else None, threading.Event()))

    async def _beat(self, say: Callable[[], Beat | None], stopped: threading.Event) -> None:
        access, wire = self._access, Wire()
        # A dead connection has to be replaced before its silence counts as this process's.
        connection = Connection(access, (), lambda subject, payload: None, access.timeout / 2)
        while not stopped.is_set():
            connection.check(self._tick)
            # The main connection meets the same trouble, and reports it.
            with contextlib.suppress(InputError, RunError):
                if not connection.up:
                    await connection.open(0)
            if beat := say():
                for payload in wire.pack(self._receiver, beat, connection.max_payload):
                    await connection.publish(self._receiver, payload)
            await asyncio.sleep(self._tick)
        await connection.close()
