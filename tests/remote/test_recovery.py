"""Workers, servers and coordinators that die, stall and come back."""

import asyncio
import contextlib
import json
import os
import random
import signal

import numpy as np
import pytest

from asyncfdgm.base.errors import RunError
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import Bus
from asyncfdgm.remote.coordinator import Autosave, Coordinator
from asyncfdgm.remote.frames import Mail
from asyncfdgm.run.result import load
from tests.remote.rig import (
    GROUPS,
    IN_ONE_PROCESS,
    alive,
    assert_same_iterates,
    descendants,
    eventually,
    finished,
    ridge,
)

CONVERGE = {"rounds": 5000, "tolerance": 1e-18}


def changes(result):
    return {(change.node, change.event) for change in result.node_events}


async def test_run_reaches_the_optimum_after_kill_9_and_restart_of_a_worker(rig):
    rig.settings = CONVERGE | {"problem.standardize": True}
    arguments = ("node", "--nodes", "c,d", "--set", "problem.standardize=true")
    victim, coordinator = rig.process(*arguments, "--timeout", 0.5), rig.coordinator(timeout=0.5)
    others = [rig.worker("ab"), rig.worker("ef")]
    await eventually(lambda: rig.rounds >= 3)
    victim.kill()
    replacement = rig.process(*arguments, *IN_ONE_PROCESS)
    result = (await coordinator).result
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, ridge(standardize=True), atol=1e-6)
    assert {("c", "restart"), ("d", "restart")} <= changes(result)
    assert (await finished(replacement))[0] == 0
    await asyncio.gather(*others)


async def test_restart_of_the_server_changes_no_iterate_on_the_way_to_the_optimum(rig, caplog):
    rig.start_server()
    rig.settings = CONVERGE
    running = rig.spawn(rig.run())
    await eventually(lambda: rig.rounds >= 3)
    rig.kill_server()
    await eventually(lambda: caplog.text.count("lost the NATS server") >= 4)
    rig.start_server()
    result = (await running).result
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, ridge(), atol=1e-6)
    assert_same_iterates(result, await rig.emulate({"rounds": result.rounds, "tolerance": 0}))


async def test_server_that_stays_away_ends_every_process_with_the_reason(rig):
    rig.settings = {"rounds": 10**6}
    rig.start_server()
    rig.access["patience"] = 0.5
    coordinator, worker = rig.coordinator(), rig.worker("abcdef")
    await eventually(lambda: rig.rounds)
    rig.kill_server()
    assert "No NATS server answered" in str((await coordinator).error)
    with pytest.raises(RunError, match="No NATS server answered"):
        await worker


async def test_a_fifth_of_all_nats_messages_may_be_lost(rig, monkeypatch):
    from asyncfdgm.remote.connection import Connection

    publish, chance, lost = Connection.publish, random.Random(0).random, []

    async def lose_some(connection, address, payload):
        if chance() < 0.2:
            lost.append(payload)
        else:
            await publish(connection, address, payload)

    monkeypatch.setattr(Connection, "publish", lose_some)
    rig.settings = {"rounds": 5}
    for nodes in GROUPS:
        rig.worker(nodes)
    assert_same_iterates((await rig.coordinator()).result, await rig.emulate())
    assert len(lost) > 20


async def test_worker_that_never_returns_is_neither_convergence_nor_the_round_limit(
    rig, monkeypatch
):
    # By this tolerance any round is convergence, once the scripted restart is past.
    restart = {"node": "a", "event": "restart", "round": 30}
    rig.settings = {"rounds": 100, "tolerance": 1e9, "faults.node": [restart]}
    workers = [rig.worker(nodes) for nodes in GROUPS]
    rig.on_round(29, workers[2].cancel)
    monkeypatch.setattr("asyncfdgm.remote.coordinator.PAUSED_ROUND_SECONDS", 0.3)
    outcome = await rig.coordinator(timeout=0.5, patience=0.8)
    assert "worker of nodes 'e', 'f' fell silent and did not come back" in str(outcome.error)
    assert outcome.result.status == "interrupted"
    assert 31 <= outcome.result.rounds <= 33
    assert {("e", "pause"), ("f", "pause")} <= changes(outcome.result)
    with pytest.raises(RunError, match="did not come back"):
        await workers[0]


async def test_worker_whose_nodes_have_left_is_not_missed(rig):
    leave = {"node": "f", "event": "leave", "round": 1}
    rig.settings = {"rounds": 30, "faults.node": [leave]}
    coordinator, _, idle = rig.coordinator(timeout=0.5), rig.worker("abcde"), rig.worker("f")
    await eventually(lambda: rig.rounds >= 3)
    idle.cancel()
    outcome = await coordinator
    assert changes(outcome.result) == {("f", "leave")}
    assert_same_iterates(outcome.result, await rig.emulate())


async def test_slow_consumer_is_cut_off_and_carries_on_with_its_state(rig, monkeypatch):
    import nats

    rig.start_server('max_pending: 2MB\nwrite_deadline: "100ms"')
    rig.settings = CONVERGE
    monkeypatch.setattr("asyncfdgm.remote.coordinator.PAUSED_ROUND_SECONDS", 0.1)
    slow = rig.process("node", "--nodes", "a,b", "--timeout", 0.5)
    coordinator = rig.coordinator(timeout=0.5)
    send, peers = Bus.send, set()

    def note_peers(bus, receiver, frame, **options):
        if isinstance(frame, Mail):
            peers.add(receiver)
        send(bus, receiver, frame, **options)

    monkeypatch.setattr(Bus, "send", note_peers)
    rig.worker("cdef")
    await eventually(lambda: rig.rounds >= 3)
    family = [slow.pid, *descendants(slow.pid)]
    for pid in family:
        os.kill(pid, signal.SIGSTOP)
    client, junk = await nats.connect(rig.url), random.Random(0).randbytes(500_000)
    async with asyncio.timeout(60):
        while "Slow Consumer" not in rig.server.output():
            await client.publish(f"asyncfdgm.default.{min(peers)}", junk)
            await client.flush()
    await client.close()
    rounds = rig.rounds
    await eventually(lambda: rig.rounds > rounds + 1)
    for pid in family:
        os.kill(pid, signal.SIGCONT)
    result = (await coordinator).result
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, ridge(), atol=1e-6)
    assert ("a", "pause") in changes(result)
    assert ("a", "restart") not in changes(result)


async def test_worker_that_loses_the_coordinator_says_so(rig):
    rig.settings = {"rounds": 10**6}
    coordinator, worker = rig.coordinator(), rig.worker("abcdef", timeout=0.2, patience=0.5)
    await eventually(lambda: rig.rounds)
    coordinator.cancel()
    with pytest.raises(RunError, match="Lost the coordinator"):
        await worker


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_interrupted_coordinator_prints_its_result_and_stops_the_workers(rig, number):
    coordinator = rig.process("coordinate", "--json", "-v", "--set", "rounds=1000000")
    worker = rig.worker("abcdef")
    await eventually(lambda: "round closed" in coordinator.errors)
    coordinator.send_signal(number)
    status, output, _ = await finished(coordinator)
    summary = json.loads(output)
    assert (status, summary["status"], summary["error"]) == (130, "interrupted", None)
    with pytest.raises(RunError, match="interrupted"):
        await worker


async def test_sigterm_ends_a_worker_as_ctrl_c_does(rig):
    rig.settings = {"rounds": 10**6}
    rig.coordinator()
    worker = rig.process("node", "--nodes", "a,b,c,d,e,f")
    await eventually(lambda: rig.rounds >= 3)
    family = descendants(worker.pid)
    worker.send_signal(signal.SIGTERM)
    status, _, errors = await finished(worker)
    assert (status, errors.strip()) == (130, "")
    assert not any(map(alive, family))


async def test_killed_coordinator_has_saved_the_rounds_before_the_one_that_hung(rig):
    rig.hold_round(4)
    out = rig.folder / "out"
    coordinator = rig.process("coordinate", "--out", out, "--checkpoint-seconds", 0.1)
    rig.worker("abcdef")

    def saved():
        with contextlib.suppress(FileNotFoundError):
            return json.loads((out / "summary.json").read_text())["rounds"] == 4

    await eventually(saved)
    coordinator.kill()
    result = load(out)
    assert (result.status, list(result.coefficients)) == ("interrupted", [*"pqr", "intercept"])
    assert "saved while the run was still going" in result.notes[-1]
    assert_same_iterates(result, await rig.emulate({"rounds": 4}))


async def test_saving_so_far_changes_nothing_and_may_fail(rig, caplog):
    def full(outcome):
        raise OSError(28, "No space left on device")

    release = rig.hold_round(4)
    coordinator = Coordinator(rig.scenario(), Access(rig.url, **rig.access))
    rig.worker("abcdef")
    running = rig.spawn(coordinator.run(saving=Autosave(full, 0)))
    await eventually(lambda: "could not save the result so far" in caplog.text)
    release()
    outcome = await running
    assert (outcome.error, "still going" in str(outcome.result.notes)) == (None, False)
    assert_same_iterates(outcome.result, await rig.emulate())


async def test_a_task_that_swallows_a_cancellation_does_not_hold_up_the_end(rig):
    async def deaf():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    coordinator = Coordinator(rig.scenario(), Access(rig.url, **rig.access), watch=deaf)
    rig.worker("abcdef")
    done, _ = await asyncio.wait([rig.spawn(coordinator.run())], timeout=20)
    assert_same_iterates(done.pop().result().result, await rig.emulate())
