"""The program in a process of its own, forked from one that has already done the importing."""

import contextlib
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

if sys.pycache_prefix:
    sys.dont_write_bytecode = False  # what the fork server compiles, other processes need not

_PRELOADED = [
    "pytest",
    "nats",
    "asyncfdgm.cli",
    "asyncfdgm.remote.local.cluster",
    "tests.remote.rig",
]


def hurry(assign):
    """Processes on one machine need not wait as long as distant ones."""
    from asyncfdgm.remote import access, bus, connection, coordinator, membership
    from asyncfdgm.remote.local import cluster

    assign(bus, "TICK", 0.025)
    assign(cluster, "TICK", 0.025)
    assign(connection, "RETRY_SECONDS", 0.02)
    assign(coordinator, "_CLAIM_SECONDS", 0.01)
    assign(membership, "PARTING_SECONDS", 0.3)
    assign(access, "check_number", lambda *_, **__: None)  # allows timeouts below a second


def _main(arguments, environment, files):
    from asyncfdgm.cli import main

    for number, file in enumerate(files, 1):
        os.dup2(os.open(file, os.O_WRONLY), number)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["asyncfdgm", *arguments]
    hurry(setattr)
    main()


class Program:
    def __init__(self, arguments, environment, folder):
        own = Path(tempfile.mkdtemp(dir=folder))
        self._files = [own / "output", own / "errors"]
        for file in self._files:
            file.touch()
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__, *_PRELOADED])
        self._process = context.Process(target=_main, args=(arguments, environment, self._files))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    @property
    def status(self):
        return self._process.exitcode

    @property
    def output(self):
        return self._files[0].read_text()

    @property
    def errors(self):
        return self._files[1].read_text(errors="replace")

    def send_signal(self, number):
        os.kill(self.pid, number)

    def close(self):
        with contextlib.closing(self._process):
            self.kill()
            self._process.join()
