"""A NATS client that is replaced whenever it closes."""

import asyncio
import contextlib
import logging
import ssl
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from asyncfdgm.errors import InputError, RunError
from asyncfdgm.extras import require
from asyncfdgm.logs import logger
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER, Access

if TYPE_CHECKING:
    from nats.aio.client import Client
    from nats.aio.msg import Msg

RETRY_SECONDS = 0.2
SMALLEST_PAYLOAD = 1024


def _worth_showing(record: logging.LogRecord) -> bool:
    """asyncio warns of this whenever a stream that was upgraded to TLS closes. It is harmless."""
    return "eof_received() has no effect" not in str(record.msg)


class Connection:
    """Subscribes to `subjects`, and hands each subject and payload that arrives to `receive`.

    The client's own reconnection is off. It gives up for good after most errors from the server,
    such as being cut off as a slow consumer, and it buffers messages that are stale by the time
    they are sent.
    """

    def __init__(
        self, access: Access, subjects: Iterable[str], receive: Callable[[str, bytes], None]
    ) -> None:
        self._nats = require("nats", "nats")
        logging.getLogger("asyncio").addFilter(_worth_showing)
        self._access = access
        self._login = access.login()
        self._subjects = tuple(subjects)
        self._receive = receive
        self._client: Client = self._nats.NATS()
        self._trouble: Exception | None = None
        self._broken = asyncio.Event()

    @property
    def up(self) -> bool:
        return self._client.is_connected

    @property
    def max_payload(self) -> int:
        return self._client.max_payload

    async def open(self, seconds: float) -> None:
        """Connect, trying for this long unless the server refuses outright."""
        deadline = time.monotonic() + seconds
        while not await self._connect():
            self._raise_if_refused()
            if time.monotonic() > deadline:
                raise RunError(
                    f"No NATS server answered at {self._access.server} for {seconds:g} s "
                    f"({self._trouble!r}). Start it, or check --server and the TLS options."
                )
            await asyncio.sleep(RETRY_SECONDS)
        if self.max_payload < SMALLEST_PAYLOAD:
            raise InputError(
                f"The server's max_payload is {self.max_payload} bytes. "
                f"Raise it to at least {SMALLEST_PAYLOAD} in its configuration."
            )

    async def maintain(self) -> None:
        """Reconnect after every break. Ends only by raising."""
        while True:
            await self._broken.wait()
            self._broken.clear()
            self._raise_if_refused()
            if not self.up:
                if self._subjects:
                    logger().warning("lost the NATS server", server=self._access.server)
                await self.open(self._access.patience)

    async def publish(self, subject: str, payload: bytes) -> None:
        """Send at most once: while the connection is down the payload is lost."""
        with contextlib.suppress(self._nats.errors.Error, OSError):
            await self._client.publish(subject, payload)

    async def close(self) -> None:
        with contextlib.suppress(self._nats.errors.Error, OSError):
            async with asyncio.timeout(2):
                await self._client.close()

    async def _connect(self) -> bool:
        self._client, self._trouble = self._nats.NATS(), None
        try:
            await self._client.connect(
                self._access.server,
                name="asyncfdgm",
                error_cb=self._on_error,
                closed_cb=self._on_closed,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                # Three pings without an answer show a dead network before a worker gives up.
                ping_interval=self._access.timeout / 2,
                no_echo=True,
                **self._login,
            )
            for subject in self._subjects:
                await self._client.subscribe(subject, cb=self._on_message)
        except (self._nats.errors.Error, OSError) as error:
            self._trouble = self._trouble or error
            await self.close()
            return False
        return True

    def _raise_if_refused(self) -> None:
        trouble, server = self._trouble, self._access.server
        if isinstance(trouble, ssl.SSLError | self._nats.errors.SecureConnWantedError):
            raise InputError(
                f"TLS with {server} failed: {trouble}. Check --tls-ca, --tls-cert and --tls-key."
            )
        if "authorization violation" in str(trouble).lower():
            raise InputError(
                f"The NATS server at {server} refused the credentials. Check {TOKEN} or "
                f"--token-file, {USER} and {PASSWORD}, or --credentials."
            )
        if "permissions violation" in str(trouble).lower():
            raise InputError(
                f"The NATS server at {server} denies this user the run's subjects. Allow it to "
                f"publish and subscribe to asyncfdgm.{self._access.run}.>"
            )

    async def _on_message(self, message: "Msg") -> None:
        self._receive(message.subject, message.data)

    async def _on_error(self, error: Exception) -> None:
        # This includes the client dropping what it cannot keep up with. Resends make up for that.
        self._trouble = error
        self._broken.set()

    async def _on_closed(self) -> None:
        self._broken.set()
