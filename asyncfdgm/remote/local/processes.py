"""Child processes that cannot outlive this one, and the NATS server as one of them."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from asyncfdgm.base.errors import InputError, RunError

SERVER_START_SECONDS = 30
SYSTEM_FOLDER = "/usr/sbin"


@dataclass(frozen=True)
class Child:
    name: str
    watchdog: subprocess.Popen[bytes]
    log: IO[bytes]

    def output(self) -> str:
        self.log.seek(0)
        return self.log.read().decode(errors="replace")

    def check(self) -> None:
        """Raise if the process has ended."""
        if (status := self.watchdog.poll()) is not None:
            last_words = self.output().strip().rpartition("\n")[2]
            raise RunError(f"{self.name} ended early, with status {status}. {last_words}".strip())


@contextlib.contextmanager
def child(name: str, command: Sequence[str], environment: Mapping[str, str]) -> Iterator[Child]:
    """Run a command until the block ends or this process does."""
    watchdog = [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))]
    with (
        tempfile.TemporaryFile("a+b") as log,  # appending, so that reading it disturbs no write
        subprocess.Popen(
            [*watchdog, *command],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=environment,
            start_new_session=True,  # Ctrl-C reaches only the parent, which winds the run up
        ) as process,
    ):
        yield Child(name, process, log)


def server_program() -> str:
    """Debian puts it in /usr/sbin, which is not on most users' PATH."""
    folders = [*os.get_exec_path(), SYSTEM_FOLDER]
    if program := shutil.which("nats-server", path=os.pathsep.join(folders)):
        return program
    raise InputError(
        f"This needs nats-server, which is neither on PATH nor in {SYSTEM_FOLDER}. Download it "
        "from https://nats.io/download, or run `apt install nats-server` on Debian, or "
        "`conda install -c conda-forge nats-server`."
    )


def listening_url(server: Child) -> str:
    """Wait for a server to start, and return its address."""
    deadline = time.monotonic() + SERVER_START_SECONDS
    while not (found := re.search(r"client connections on (\S+)\s", server.output())):
        server.check()
        if time.monotonic() > deadline:
            raise RunError(f"{server.name} did not start within {SERVER_START_SECONDS} s.")
        time.sleep(0.01)
    return f"nats://{found[1]}"
