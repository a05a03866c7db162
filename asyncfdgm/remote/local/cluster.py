"""A whole run on this machine: a private server, the workers, and the coordinator right here."""

import asyncio
import contextlib
import csv
import io
import os
import secrets
import sys
from collections.abc import Sequence
from pathlib import Path

from asyncfdgm.base.errors import InputError, check_count, require
from asyncfdgm.engine.emulator import Progress
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER, Access
from asyncfdgm.remote.bus import TICK
from asyncfdgm.remote.coordinator import Autosave, Coordinator, Outcome
from asyncfdgm.remote.handshake import refuse_emulator_only
from asyncfdgm.remote.local.processes import child, listening_url, server_program
from asyncfdgm.run.run import Run

MOST_PROCESSES = 256

# A process that ends is seen at once, so silence here can only mean a busy machine.
_TIMEOUT, _PATIENCE = 86_400, 600


def run_cluster(
    run: Run,
    flags: Sequence[str],
    processes: int,
    progress: Progress | None = None,
    saving: Autosave | None = None,
) -> Outcome:
    """Each worker is `asyncfdgm node`, given the scenario's file and these flags."""
    scenario = run.scenario
    assert scenario is not None
    refuse_emulator_only(scenario)
    nodes = run.experiment.schedule.nodes
    check_count("--processes", processes, least=1, most=MOST_PROCESSES)
    if processes > len(nodes):
        raise InputError(f"--processes is {processes}, but there are only {len(nodes)} nodes.")
    require("nats", "nats")
    token = f"t{secrets.token_hex(24)}"  # the server would read a leading digit as a number
    environment = {k: v for k, v in os.environ.items() if k not in (USER, PASSWORD)}
    environment |= {TOKEN: token, "PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.ExitStack() as stack:
        serve = [server_program(), "--config", str(Path(__file__).with_name("server.conf"))]
        children = [stack.enter_context(child("The NATS server", serve, environment))]
        access = Access(listening_url(children[0]), "cluster", _TIMEOUT, _PATIENCE, token=token)
        work = [sys.executable, "-P", "-m", "asyncfdgm", "node", "--allow-few-rows", *flags]
        work += [f"--server={access.server}", f"--run={access.run}"]
        work += [f"--timeout={_TIMEOUT}", f"--patience={_PATIENCE}"]
        for index in range(processes):
            own = nodes[index * len(nodes) // processes : (index + 1) * len(nodes) // processes]
            command = [*work, *(f"--nodes={_as_cell(name)}" for name in own)]
            command += ["--", str(scenario.path)]
            children.append(stack.enter_context(child(f"Worker {index + 1}", command, environment)))

        async def watch() -> None:
            while True:
                await asyncio.sleep(TICK)
                children[0].check()
                for worker in children[1:]:
                    if worker.watchdog.poll():  # one that was dismissed may end before the others
                        worker.check()

        coordinator = Coordinator(scenario, access, pooled=run, watch=watch)
        return asyncio.run(coordinator.run(progress, saving))


def _as_cell(name: str) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="").writerow([name])
    return text.getvalue()
