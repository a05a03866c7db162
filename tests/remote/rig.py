"""A real server, a small problem and the processes of a run, for the tests to combine."""

import asyncio
import contextlib
import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import Bus
from asyncfdgm.remote.coordinator import Coordinator
from asyncfdgm.remote.local.processes import child, listening_url, server_program
from asyncfdgm.remote.worker import Worker, WorkerData
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from tests.forked import Program
from tests.remote.proxy import Proxy
from tests.shortcuts import hurry

GROUPS = ("ab", "cd", "ef")
L2 = 0.5
IN_ONE_PROCESS = ("--timeout", 3600)
"""Spares a worker's process the start of a second one."""

SCENARIO = f"""
rounds = 20
tolerance = 0

[problem]
loss = "squared"
data = "rows.csv"
node_column = "site"
l2 = {L2}
standardize = false
center_target = false

[network]
topology = {{kind = "ring", nodes = ["a", "b", "c", "d", "e", "f"]}}
"""

_random = np.random.default_rng(0)
FEATURES = _random.normal(size=(60, 3)) * [1, 2, 0.5] + [0, 1, -1]
TARGET = FEATURES @ [1, -2, 3] + _random.normal(size=60)
SITES = np.array(list("abcdef" * 10))


def write_rows(path, sites="abcdef", *, header="site,p,q,r,y", target=TARGET):
    """Write the rows of some sites, with only the columns that the header has room for."""
    rows = zip(SITES, *FEATURES.T.tolist(), target.tolist(), strict=True)
    width = header.count(",") + 1
    lines = [",".join(map(str, row[-width:])) for row in rows if row[0] in sites]
    path.write_text("\n".join([header, *lines]) + "\n")
    return str(path)


def ridge(*, standardize=False):
    """The optimum from the normal equations, with nothing of the package involved."""
    a = (FEATURES - FEATURES.mean(0)) / FEATURES.std(0) if standardize else FEATURES
    a = np.column_stack([a, np.ones(len(a))])
    return np.linalg.solve(a.T @ a / len(a) + L2 * np.eye(4), a.T @ TARGET / len(a))


async def eventually(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)


def assert_same_iterates(result, expected):
    assert result.nodes.keys() == expected.nodes.keys()
    for name, x in expected.nodes.items():
        np.testing.assert_allclose(result.nodes[name], x, rtol=0, atol=1e-12)


def installed_server():
    pytest.importorskip("nats")
    try:
        return server_program()
    except InputError as error:
        pytest.skip(str(error))


def start_server(stack, folder, port=-1, configuration=""):
    (file := folder / "server.conf").write_text(f'listen: "127.0.0.1:{port}"\n{configuration}')
    command = [installed_server(), "--config", str(file)]
    server = stack.enter_context(child("server", command, os.environ))
    return server, listening_url(server)


def certify(folder, name="test", *more):
    """Make a certificate for loopback, which by default signs itself. Return it with its key."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = (
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    )
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert, *more]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    return cert, key


def descendants(pid):
    """The command line of each process below this one."""
    found = {}
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a thread has just ended
            for each in map(int, listing.read_text().split()):
                found[each] = Path(f"/proc/{each}/cmdline").read_text().split("\0")
                found |= descendants(each)
    return found


def alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


class Rig:
    """Runs coordinators and workers as tasks of the test's own loop, or as real processes."""

    def __init__(self, folder, common_server, monkeypatch):
        self.folder = folder
        self.path = folder / "scenario.toml"
        self.path.write_text(SCENARIO)
        write_rows(folder / "rows.csv")
        self.settings, self.allow_few_rows = {}, False
        self.access = {"run": "default", "timeout": 30, "patience": 60}
        self.url, self.server = common_server, None
        self.rounds = 0
        self.after_round = {}
        """What to call once so many rounds are done."""
        self._monkeypatch = monkeypatch
        self._server = contextlib.ExitStack()
        self._tasks, self._processes = [], []

    def start_server(self, configuration=""):
        """Use a server of the test's own. A second start listens on the port of the first."""
        port = self.url.rpartition(":")[2] if self.server else -1
        self.server, self.url = start_server(self._server, self.folder, port, configuration)

    def proxy(self):
        proxy = Proxy(self.url)
        self.spawn(proxy.serve())
        return proxy

    async def behind_tls(self, context):
        """The URL of a proxy that speaks TLS from the first byte, and plain text to the server."""
        port = int(self.url.rpartition(":")[2])

        async def pump(reader, writer):
            with contextlib.closing(writer), contextlib.suppress(OSError):
                while data := await reader.read(65_536):
                    writer.write(data)

        async def join(reader, writer):
            answers, requests = await asyncio.open_connection("127.0.0.1", port)
            self.spawn(pump(reader, requests))
            self.spawn(pump(answers, writer))

        proxy = await asyncio.start_server(join, "127.0.0.1", 0, ssl=context)
        self.spawn(proxy.serve_forever())
        return f"nats://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"

    def hold_round(self, index):
        """Keep back the frames that this process sends in a round, until the result is called."""
        send, held = Bus.send, []

        def hold(bus, receiver, frame, **options):
            held.append(partial(send, bus, receiver, frame, **options))
            if getattr(frame, "round", None) != index:
                held.pop()()

        def release():
            self._monkeypatch.setattr(Bus, "send", send)
            for each in held:
                each()

        self._monkeypatch.setattr(Bus, "send", hold)
        return release

    def on_round(self, index, action):
        """Act once, just before this process first sends a frame of a round."""
        send, actions = Bus.send, [action]

        def act(bus, receiver, frame, **options):
            if getattr(frame, "round", None) == index and actions:
                actions.pop()()
            send(bus, receiver, frame, **options)

        self._monkeypatch.setattr(Bus, "send", act)

    def kill_server(self):
        self._server.close()

    def scenario(self, settings=None):
        return Scenario.read(self.path, self.settings | (settings or {}))

    def _access(self, changes):
        return Access(**{"server": self.url} | self.access | changes)

    def coordinator(self, settings=None, **access):
        def progress(rounds, error):
            self.rounds = rounds
            self.after_round.get(rounds, lambda: None)()

        # The coordinator must manage without the data.
        scenario = self.scenario({"problem.data": "absent.csv"} | (settings or {}))
        return self.spawn(Coordinator(scenario, self._access(access)).run(progress))

    def worker(self, nodes, settings=None, *, thread=False, **access):
        holding = WorkerData(
            self.scenario(settings), list(nodes), allow_few_rows=self.allow_few_rows
        )
        work = Worker(holding, self._access(access)).serve()
        return self.spawn(asyncio.to_thread(asyncio.run, work) if thread else work)

    def spawn(self, work):
        self._tasks.append(asyncio.create_task(asyncio.wait_for(work, 120)))
        return self._tasks[-1]

    async def run(self, groups=GROUPS):
        workers = [self.worker(nodes) for nodes in groups]
        outcome = await self.coordinator()
        await asyncio.gather(*workers)
        return outcome

    async def emulate(self, settings=None):
        setup = Run.of_scenario(self.scenario(settings))
        return await setup.emulate()

    def process(self, command, *arguments, **environment):
        if command in ("node", "coordinate") and "--server" not in arguments:
            arguments += ("--server", self.url)
        words = ["-m", "asyncfdgm", command, self.path, *arguments]
        self._processes.append(Program(*words, environment=environment, prepare=[hurry]))
        return self._processes[-1]

    async def close(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for process in self._processes:
            process.close()
        self.kill_server()


async def finished(process):
    """Return a process's exit status, output and errors."""
    await eventually(lambda: process.status is not None, 180)
    return process.status, process.output, process.errors
