"""How to reach a run: the server, the credentials and how long to wait."""

import os
import re
import ssl
from collections import UserString
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncfdgm.base.errors import InputError, check_number, require
from asyncfdgm.files.text.decoding import Source

TOKEN, USER, PASSWORD = "NATS_TOKEN", "NATS_USER", "NATS_PASSWORD"


@dataclass(frozen=True)
class Access:
    """Secrets are read from the environment and from files, never from arguments."""

    server: str
    run: str
    """Keeps apart the runs that share a server."""
    timeout: float
    """Seconds of silence after which a worker counts as lost."""
    patience: float
    """Seconds to wait for a process to join, or for a lost worker or server to come back."""
    token_file: Path | None = None
    credentials: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    token: str | None = field(default=None, repr=False)
    """For a server that this process has started itself, in place of the environment's login."""

    def __post_init__(self) -> None:
        _check_url(self.server)
        if not re.fullmatch("[A-Za-z0-9_-]{1,64}", self.run):
            raise InputError(f"--run takes up to 64 letters, digits, - and _, not {self.run!r}.")
        check_number("--timeout", self.timeout, least=1)
        check_number("--patience", self.patience, least=1)

    def login(self) -> dict[str, Any]:
        """Read the secrets, as keyword arguments of `nats.connect`. A file may be a pipe."""
        login: dict[str, Any] = {"tls": self._tls()}
        if self.credentials:
            login["user_credentials"] = _read_credentials(self.credentials)
        # The client prefers a user to a token, so the environment's must not come along.
        if token := self.token or (self.token_file and _read_secret(self.token_file).strip()):
            return login | {"token": token}
        names = {"token": TOKEN, "user": USER, "password": PASSWORD}
        return login | {key: os.environ.get(name) or None for key, name in names.items()}

    def _tls(self) -> ssl.SSLContext | None:
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs its certificate. Add --tls-cert.")
        files = [str(path) for path in (self.tls_ca, self.tls_cert, self.tls_key) if path]
        if not files:
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key)
        except OSError as error:
            raise InputError(
                f"Cannot set up TLS from {', '.join(files)}: {error.strerror}. "
                "Give PEM files, and a key that belongs to the certificate."
            ) from None
        return context


def _check_url(server: str) -> None:
    # Neither message repeats the URL, since a mistyped one may hold a password.
    if "@" in server:
        raise InputError(
            "--server holds a secret, which other users of this machine can read. "
            f"Leave it out of the URL, and set {TOKEN}, or {USER} and {PASSWORD}."
        )
    try:
        url = urlsplit(server if "://" in server else f"nats://{server}")
        extras = url.path.strip("/") or url.query or url.fragment
        valid = url.scheme in ("nats", "tls") and url.hostname and url.port != 0 and not extras
    except ValueError:
        valid = False
    if not valid:
        raise InputError("--server takes nats://HOST:PORT or tls://HOST:PORT.")


def _read_secret(path: Path) -> str:
    text = Source.read(path).data.decode("utf-8-sig", "replace")
    if not text.strip():
        raise InputError(f"{path} is empty. Give the file that holds the secret.")
    return "".join(f"{line}\n" for line in text.splitlines())


def _read_credentials(path: Path) -> UserString:
    """The client would open a path at every login, and search text that lacks the JWT for ever."""
    require("nkeys", "nats")
    text = _read_secret(path)
    seed = re.search(r"BEGIN USER NKEY SEED.*\nSU[A-Z2-7]{56}\n", text)
    if not seed or "BEGIN NATS USER JWT" not in text:
        raise InputError(f"{path} lacks a user JWT or its seed. Give a NATS .creds file.")
    return UserString(text)
