"""A NATS client that is replaced whenever it closes or falls silent."""

import asyncio
import contextlib
import logging
import re
import ssl
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.base.extras import require
from asyncfdgm.base.logs import logger
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER, Access

if TYPE_CHECKING:
    from nats.aio.client import Client
    from nats.aio.msg import Msg

RETRY_SECONDS = 0.2
SMALLEST_PAYLOAD = 1024

_NEVER = 10**7


def _worth_showing(record: logging.LogRecord) -> bool:
    """asyncio's remarks on a connection that ends, and on the client's tasks that end with it."""
    harmless = (
        r"eof_received\(\) has no effect|socket.send\(\) raised|SSL connection is closed"
        r"|coro=<(Client|Subscription)\._.*nats.aio"
    )
    return not re.search(harmless, str(record.msg))


def _fails_verification(error: Exception | None) -> bool:
    """Either end may refuse the other's certificate. Any other TLS error is a broken line."""
    return isinstance(error, ssl.SSLCertVerificationError) or (
        isinstance(error, ssl.SSLError)
        and bool(re.search("ALERT_.*(CERTIFICATE|UNKNOWN_CA)", str(error)))
    )


class Connection:
    """Listens on `addresses` of the run, and hands each address and payload to `receive`.

    The client's own reconnection is off. It gives up for good after most errors from the server,
    such as being cut off as a slow consumer, and it buffers messages that are stale by the time
    they are sent. So are its pings, which take a busy connection for a dead one: here it is dead
    once nothing at all has arrived for `silence` seconds.
    """

    def __init__(
        self,
        access: Access,
        addresses: Iterable[str],
        receive: Callable[[str, bytes], None],
        silence: float | None = None,
    ) -> None:
        self._nats = require("nats", "nats")
        logging.getLogger("asyncio").addFilter(_worth_showing)
        self._access = access
        self._login = access.login()
        self._prefix = f"asyncfdgm.{access.run}."
        self._addresses = tuple(addresses)
        self._receive = receive
        self._silence = silence or access.timeout
        self._client: Client = self._nats.NATS()
        self.max_payload: int = self._client.max_payload
        self._trouble: Exception | None = None
        self._broken = asyncio.Event()
        self._ping: asyncio.Task[None] | None = None
        self._quiet = self._unanswered = 0.0

    @property
    def up(self) -> bool:
        return self._client.is_connected and not self._dead

    @property
    def hearing(self) -> bool:
        return self.up and self._quiet <= self._silence / 4

    @property
    def current(self) -> bool:
        """Whether a ping has just come back, behind everything that was waiting for this end."""
        return self.up and self._unanswered <= self._silence / 4

    @property
    def _dead(self) -> bool:
        # Messages may go on arriving over a connection that carries nothing the other way.
        return self._quiet > self._silence or self._unanswered > 3 * self._silence

    def check(self, seconds: float) -> None:
        """Call this every `seconds`. Time for which this process did not run is not counted."""
        self._quiet += seconds
        self._unanswered += seconds
        if not self.up:
            self._broken.set()
        elif self._unanswered > self._silence / 16 and (not self._ping or self._ping.done()):
            self._ping = asyncio.create_task(self._round_trip())

    async def open(self, seconds: float) -> None:
        """Connect, trying for this long unless the server refuses outright."""
        left, began = seconds, time.monotonic()
        while not await self._connect():
            self._raise_if_refused()
            # An attempt that took far longer than its limit was suspended along with the process.
            left -= min(time.monotonic() - began, 2 * self._silence)
            if left <= 0:
                raise RunError(
                    f"No NATS server answered at {self._access.server} for {seconds:g} s "
                    f"({self._trouble!r}). Start it, or check --server and the TLS options."
                )
            began = time.monotonic()
            await asyncio.sleep(RETRY_SECONDS)
        self.max_payload = self._client.max_payload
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
                logger().warning("lost the NATS server", server=self._access.server)
                await self.open(self._access.patience)
                logger().warning("the NATS server is back", server=self._access.server)

    async def publish(self, address: str, payload: bytes) -> None:
        """Send at most once: while the connection is down the payload is lost."""
        if self.up:
            with contextlib.suppress(self._nats.errors.Error, OSError):
                await self._client.publish(self._prefix + address, payload)

    async def close(self) -> None:
        if self._ping:
            self._ping.cancel()
        with contextlib.suppress(self._nats.errors.Error, OSError):
            # Closing with input unread resets the connection, and the server may then miss the
            # last messages. The first ping can overtake those, but not the second.
            for _ in range(2 * self.up):
                await self._client.flush(1)
        self._abort()
        with contextlib.suppress(self._nats.errors.Error, OSError):
            async with asyncio.timeout(2):
                await self._client.close()

    def _abort(self) -> None:
        """The client only closes politely, which on a dead TLS connection takes 30 s."""
        with contextlib.suppress(AttributeError):
            self._client._transport._bare_io_writer.transport.abort()  # type: ignore[union-attr]

    async def _round_trip(self) -> None:
        with contextlib.suppress(self._nats.errors.Error, OSError):
            await self._client.flush(_NEVER)
            if self.up:
                self._quiet = self._unanswered = 0.0

    async def _connect(self) -> bool:
        await self.close()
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
                connect_timeout=max(2, round(self._silence)),
                ping_interval=_NEVER,
                pending_size=0,  # with a limit, `publish` can wait for ever on a dead connection
                no_echo=True,
                **self._login,
            )
            for address in self._addresses:
                await self._client.subscribe(self._prefix + address, cb=self._on_message)
        # A greeting that is cut short raises ValueError.
        except (self._nats.errors.Error, OSError, ValueError) as error:
            self._trouble = self._trouble or error
            await self.close()
        self._quiet = self._unanswered = 0.0
        return self.up

    def _raise_if_refused(self) -> None:
        trouble, server = self._trouble, self._access.server
        if _fails_verification(trouble) or isinstance(
            trouble, self._nats.errors.SecureConnWantedError
        ):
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
        self._quiet = 0.0
        self._receive(message.subject.removeprefix(self._prefix), message.data)

    async def _on_error(self, error: Exception) -> None:
        # This includes the client dropping what it cannot keep up with. Resends make up for that.
        self._trouble = error
        self._broken.set()

    async def _on_closed(self) -> None:
        self._broken.set()
