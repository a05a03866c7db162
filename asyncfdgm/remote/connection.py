"""A process's one connection to the server, and what a refusal of it means."""

import asyncio
import contextlib
import logging
import re
import ssl
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER, Access

SMALLEST_PAYLOAD, LARGEST_PAYLOAD = 1024, 65_536

GREETING_SECONDS = 2.0, 10.0
"""The least and the most that the server has for each step of the greeting."""

_STRICT_CHECKS = range(78, 95)
"""OpenSSL's codes for what only `VERIFY_X509_STRICT` refuses."""


def _worth_showing(record: logging.LogRecord) -> bool:
    """asyncio's remarks on a connection that ends, and on the client's tasks that end with it."""
    harmless = (
        r"eof_received\(\) has no effect|socket.send\(\) raised|SSL connection is closed"
        r"|coro=<(Client|Subscription)\._.*nats.aio"
    )
    return not re.search(harmless, str(record.msg))


class _Client(Client):
    payload_limit = LARGEST_PAYLOAD

    async def _process_info(self, info: dict[str, Any], initial_connection: bool = False) -> None:
        """An account's own limit comes in a second INFO. Other servers named there are not used."""
        self.payload_limit = min(self.payload_limit, info.get("max_payload", LARGEST_PAYLOAD))

    async def _connect_to_server(self, s: Any) -> None:
        """A polite close would wait for a dead line: 30 s with TLS, and for ever without."""
        await super()._connect_to_server(s)
        transport: Any = self._transport
        transport.close = transport._io_writer.transport.abort


class Connection:
    """Listens on `addresses` of the run. The client itself replaces a line that is dead."""

    def __init__(
        self,
        access: Access,
        addresses: Iterable[str],
        receive: Callable[[str, bytes], Awaitable[None]],
    ) -> None:
        logging.getLogger("asyncio").addFilter(_worth_showing)
        self.client = _Client()
        self._access = access
        self._prefix = f"asyncfdgm.{access.run}."
        self._addresses = addresses
        self._receive = receive
        self._greeting = sorted([access.timeout, *GREETING_SECONDS])[1]
        self._down, self._limit = 0.0, 2 * max(access.timeout, self._greeting)
        self._tls_first = self._greeted = False
        self._trouble: Exception | None = None
        self._refusal: Exception | None = None

    async def keep(self, pause: float) -> None:
        """Try to connect every `pause` seconds, and stay connected. Ends only by raising."""
        closed = asyncio.Event()

        async def on_closed() -> None:
            closed.set()

        options: dict[str, Any] = self._access.login() | {
            "name": "asyncfdgm",
            "error_cb": self._on_error,
            "closed_cb": on_closed,
            "max_reconnect_attempts": -1,  # `check` keeps the time
            "reconnect_time_wait": pause,
            "connect_timeout": self._greeting,
            # A dead line has to be replaced before its silence counts as this process's.
            "ping_interval": self._access.timeout / 8,
            "max_outstanding_pings": 3,
            "pending_size": 0,  # the streams know what to send again
            "no_echo": True,
        }
        while True:
            options["tls_handshake_first"] = self._tls_first
            await self.client.connect(self._access.server, **options)
            self._greeted, self._limit = True, self._access.patience
            for address in self._addresses:
                await self.client.subscribe(self._prefix + address, cb=self._on_message)
            # Most of a server's -ERRs reach no `error_cb`, and close the client for good.
            await closed.wait()
            if "slow consumer" not in str(error := self.client.last_error):
                ended = f"The NATS server at {self._access.server} ended the connection ({error})."
                raise self._explain(error) or RunError(ended)
            self.client, closed = _Client(), asyncio.Event()

    def check(self, seconds: float) -> bool:
        """Call this every `seconds`. Say whether the connection is up, or raise if it is over."""
        client, server = self.client, self._access.server
        if self._refusal:
            raise self._refusal
        if client.payload_limit < SMALLEST_PAYLOAD:
            raise InputError(
                f"The server's max_payload is {client.payload_limit} bytes. "
                f"Raise it to at least {SMALLEST_PAYLOAD} in its configuration."
            )
        self._down = 0.0 if client.is_connected else self._down + seconds
        if self._down > self._limit:
            tried = f"for {self._limit:g} s ({self._trouble!r})"
            # A full server often hangs up before its reason has been read.
            if re.search("maximum|BrokenPipe|ConnectionReset", tried):
                raise RunError(
                    f"The NATS server at {server} turned this process away {tried}. Check its "
                    "max_connections, of which each process needs one, and the TLS options."
                )
            raise RunError(
                f"No NATS server answered at {server} {tried}. "
                "Start it, or check --server and the TLS options."
            )
        return client.is_connected

    async def publish(self, address: str, payload: bytes) -> None:
        """Send at most once: while the connection is down the payload is lost."""
        with contextlib.suppress(errors.Error, OSError):
            await self.client.publish(self._prefix + address, payload)

    async def close(self) -> None:
        with contextlib.suppress(errors.Error, OSError):
            # Closing with input unread resets the connection, and the server may then miss the
            # last messages. The first ping can overtake those, but not the second.
            for _ in range(2 * self.client.is_connected):
                await self.client.flush(1)
        with contextlib.suppress(errors.Error, OSError):
            await asyncio.wait_for(self.client.close(), 1)

    async def _on_message(self, message: Msg) -> None:
        try:
            await self._receive(message.subject.removeprefix(self._prefix), message.data)
        except Exception as error:  # the client would take it for trouble with the line
            self._refusal = error

    async def _on_error(self, error: Exception) -> None:
        self._refusal = self._refusal or self._explain(error)
        self._trouble = error
        if not self._greeted:
            # A server with `handshake_first` says nothing in plain text, but nor does a busy one.
            mute = isinstance(error, TimeoutError) or "expecting INFO" in str(error)
            self._tls_first = mute and not self._tls_first
            self.client.options["tls_handshake_first"] = self._tls_first

    def _explain(self, error: Exception | None) -> InputError | None:
        """The remedy for an error that trying again cannot cure."""
        server, said = f"The NATS server at {self._access.server}", str(error).lower()
        if getattr(error, "verify_code", None) in _STRICT_CHECKS:
            return InputError(
                f"{server} has a TLS certificate that Python refuses from version 3.13 on: "
                f"{error}. Issue the certificates again: the authority's with keyUsage=keyCertSign "
                "and critical basicConstraints, and each with key identifiers."
            )
        # Either end may refuse the other's certificate. Any other TLS error is a broken line.
        if isinstance(error, ssl.SSLCertVerificationError | errors.SecureConnWantedError) or (
            re.search("alert_.*(certificate|unknown_ca)", said)
        ):
            return InputError(
                f"TLS with {self._access.server} failed: {error}. "
                "Check --tls-ca, --tls-cert and --tls-key."
            )
        remedies = {
            "authorization": f"refused the credentials. Check {TOKEN} or --token-file, {USER} and "
            f"{PASSWORD}, or --credentials.",
            "permissions violation": "denies this user the run's subjects. Allow it to publish "
            f"and subscribe to {self._prefix}>",
            "maximum subscriptions": "allows too few subscriptions. Raise the max_subscriptions "
            "of the server or the account to 2.",
        }
        found = next((remedy for words, remedy in remedies.items() if words in said), None)
        return InputError(f"{server} {found}") if found else None
