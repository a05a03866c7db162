"""`asyncfdgm cluster`, as a user runs it."""

import asyncio
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from asyncfdgm.remote.local import cluster
from asyncfdgm.run.result import load
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.results import summarise
from tests.remote.rig import alive, descendants, eventually, finished

needs_proc = pytest.mark.skipif(not Path("/proc/self/environ").exists(), reason="needs /proc")


async def running_cluster(rig):
    process = rig.process("cluster", "--processes", 1, "--json", "-v", "--set=rounds=10000000")
    await eventually(lambda: "round closed" in process.errors or process.status is not None, 120)
    assert process.status is None, process.errors
    family = descendants(process.pid)
    assert len(family) == 4  # the server and the worker, each with its guard
    return process, family


@pytest.mark.parametrize("drop", [0.0, 0.2])
async def test_three_processes_give_the_iterates_of_run_on_the_reference(rig, shared, drop):
    rig.path = shared / "reference" / "loose" / "scenario.toml"
    settings = ("--set", "rounds=40", "--set", f"faults.drop={drop}")
    process = rig.process("cluster", "--processes", 3, *settings, "--json")
    expected = await rig.emulate({"rounds": 40, "faults.drop": drop})
    status, output, errors = await finished(process)
    summary = json.loads(output)
    assert (status, errors, summary["rounds"]) == (0, "", 40)
    assert summary["nodes"].keys() == expected.nodes.keys()
    for name, x in expected.nodes.items():
        np.testing.assert_allclose(summary["nodes"][name], x, rtol=0, atol=1e-12)
    sent = summary["messages"]
    assert sent["dropped"] / sent["sent"] == pytest.approx(drop, abs=0.03)


async def test_summary_is_that_of_run_but_for_the_seconds(rig):
    text = rig.path.read_text().replace('node_column = "site"', 'ignore = ["site"]')
    rig.path.write_text(text.replace('"a", "b"', '"-a, Inc.", " \\"b\\""'))
    rig.settings = {"problem.standardize": True, "tolerance": 1e-3, "rounds": 500}
    settings = [f"--set={key}={json.dumps(value)}" for key, value in rig.settings.items()]
    process = rig.process("cluster", *settings, "--json", "--out", rig.folder / "out")
    expected = summarise(await rig.emulate())
    summary = json.loads((await finished(process))[1])
    assert summary["status"] == "converged"
    assert summary == expected | {key: summary[key] for key in ("virtual_seconds", "wall_seconds")}
    assert load(rig.folder / "out").error == expected["error"]


@needs_proc
async def test_signal_leaves_no_process_behind(rig):
    async def end_with(number):
        process, family = await running_cluster(rig)
        process.send_signal(number)
        status, output, _ = await finished(process)
        if number == signal.SIGKILL:
            await eventually(lambda: not any(map(alive, family)))
        else:
            assert (status, json.loads(output)["status"]) == (130, "interrupted")
            assert not any(map(alive, family))

    await asyncio.gather(*map(end_with, [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]))


@needs_proc
async def test_dead_worker_or_server_is_an_error_that_leaves_no_process_behind(rig):
    async def kill(name, first_argument):
        process, family = await running_cluster(rig)
        (victim,) = (pid for pid, words in family.items() if words[1] == first_argument)
        os.kill(victim, signal.SIGKILL)
        status, _, errors = await finished(process)
        assert status == 1
        assert f"error: {name} ended early" in errors
        assert not any(map(alive, family))

    await asyncio.gather(kill("Worker 1", "-P"), kill("The NATS server", "--config"))


@needs_proc
async def test_finished_run_leaves_no_process_and_never_showed_its_token(rig, monkeypatch):
    token, family = "5ec2e7" * 8, {}
    monkeypatch.setattr(cluster, "secrets", type("Fixed", (), {"token_hex": lambda _: token}))

    def look(rounds, error):
        if rounds == 1:
            family.update(descendants(os.getpid()))

    before = descendants(os.getpid())
    outcome = await asyncio.to_thread(
        cluster.run_cluster, Run.of_scenario(rig.scenario()), (), 1, look
    )
    started = family.keys() - before.keys()
    assert len(started) == 4
    assert not any(map(alive, started))
    assert token not in str(family) + str(summarise(outcome.result))
