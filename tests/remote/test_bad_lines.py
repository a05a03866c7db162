"""Slow and broken connections, and processes that stand still: none changes an iterate."""

import asyncio
import json
import os
import re
import shutil
import signal
import sys
import threading

import numpy as np
import pytest

from asyncfdgm.base.errors import RunError
from asyncfdgm.remote import membership
from tests.remote.rig import alive, certify, descendants, eventually, finished

TIMEOUT = 0.6
RATE, FEATURES = 220_000, 2500
"""At these, a report of five nodes takes one and a half timeouts."""

LOCKED = """
import ctypes
from asyncfdgm.costs import Squared

solve, calls = Squared.solve, []

def solve_and_hold_the_lock(*arguments):
    calls.append(None)
    if len(calls) == 20:
        ctypes.PyDLL(None).usleep(1_400_000)
    return solve(*arguments)

Squared.solve = solve_and_hold_the_lock
"""


def widen(rig):
    rows = np.random.default_rng(1).integers(-9, 10, size=(6, FEATURES + 1))
    np.savetxt(rig.folder / "wide.csv", rows, fmt="%d", delimiter=",")
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', ""))
    rig.path.write_text(rig.path.read_text().replace("rows.csv", "wide.csv"))
    rig.settings, rig.allow_few_rows = {"method.name": "fdgm", "rounds": 1}, True


def start(rig, proxy, behind):
    """Start a run in which the coordinator or the larger worker is behind the proxy."""
    servers = {"coordinator": rig.url, "worker": rig.url, behind: proxy.url}
    workers = [rig.worker("abcde", server=servers["worker"]), rig.worker("f")]
    return rig.coordinator(server=servers["coordinator"]), *workers


async def assert_as_emulated(rig, nodes, settings=None):
    expected = (await rig.emulate(settings)).nodes
    assert {name: np.array(x).tobytes() for name, x in nodes.items()} == {
        name: x.tobytes() for name, x in expected.items()
    }


async def assert_undisturbed(rig, coordinator, *workers):
    outcome, *_ = await asyncio.gather(coordinator, *workers)
    assert (outcome.error, outcome.result.node_events) == (None, ())
    assert outcome.result.objective is not None  # every farewell has arrived
    await assert_as_emulated(rig, outcome.result.nodes)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
@pytest.mark.parametrize(
    ("behind", "fault"), [("worker", "garble"), ("worker", "freeze"), ("coordinator", "freeze")]
)
async def test_broken_tls_connection_is_replaced_before_anyone_is_lost(rig, behind, fault):
    cert, key = certify(rig.folder)
    rig.start_server(f'tls {{cert_file: "{cert}", key_file: "{key}"}}')
    rig.access |= {"tls_ca": cert, "timeout": 1 if behind == "worker" else TIMEOUT}
    proxy = rig.proxy()
    rig.settings, rig.after_round[3] = {"rounds": 6}, getattr(proxy, fault)
    # Long before the 30 s that a polite close of TLS would take.
    await asyncio.wait_for(assert_undisturbed(rig, *start(rig, proxy, behind)), 25)
    assert proxy.accepted > 1


async def test_connection_that_still_hears_but_cannot_speak_is_replaced(rig):
    proxy = rig.proxy()
    rig.settings, rig.after_round[3] = {"rounds": 6}, lambda: proxy.freeze(["up"])
    worker = rig.worker("abcdef", server=proxy.url, timeout=0.15)
    await assert_undisturbed(rig, rig.coordinator(), worker)


@pytest.mark.parametrize("behind", ["worker", "coordinator"])
async def test_report_that_outlasts_the_timeout_crosses_a_slow_line_once(rig, behind):
    def speed_up():
        carried.append(proxy.carried["up" if behind == "worker" else "down"])
        proxy.rates = {}

    widen(rig)
    rig.access["timeout"], carried = TIMEOUT, []
    rig.on_round(0, speed_up)
    # This server cuts off a receiver for which a whole report is waiting.
    rig.start_server("max_payload: 16KB, max_pending: 160KB")
    proxy = rig.proxy()
    proxy.rates = {"up": RATE, "down": RATE}
    await assert_undisturbed(rig, *start(rig, proxy, behind))
    assert carried[0] > RATE * TIMEOUT
    assert proxy.accepted == 1


async def test_long_wait_names_the_worker_that_is_uploading(rig, monkeypatch, caplog):
    widen(rig)
    monkeypatch.setattr(membership, "LONGEST_UNEXPLAINED", 0.2)
    rig.start_server("max_payload: 2KB")  # a long piece on its way would pass for silence
    proxy = rig.proxy()
    # The tests' quick beats take 8 kB/s, and the rest must carry 4 kB in a third of the timeout.
    rig.settings["rounds"], rig.after_round[1] = 2, lambda: proxy.rates.update(up=RATE / 4)
    running = rig.coordinator(), rig.worker("abcdef", server=proxy.url, timeout=1)
    remark = r"waited \d+ s in round 1: the worker of nodes 'a'.* is uploading"
    await eventually(lambda: re.search(remark, caplog.text))
    proxy.rates = {}
    await assert_undisturbed(rig, *running)


@pytest.mark.parametrize("behind", ["worker", "coordinator"])
async def test_report_arrives_though_no_connection_lives_to_carry_it_whole(rig, behind):
    widen(rig)
    proxy = rig.proxy()
    proxy.cut_every = 4 * 16 * FEATURES
    await assert_undisturbed(rig, *start(rig, proxy, behind))
    assert proxy.cuts >= 2


async def test_run_waits_for_its_last_order_to_cross_a_slow_line(rig, monkeypatch):
    widen(rig)
    monkeypatch.setattr(membership, "PARTING_SECONDS", 0.05)
    proxy = rig.proxy()
    rig.after_round[1] = lambda: proxy.rates.update(down=2 * RATE)
    await assert_undisturbed(rig, *start(rig, proxy, "worker"))


async def test_interrupt_reaches_a_worker_behind_a_slow_line_on_windows_too(rig, monkeypatch):
    def not_on_windows(*_):
        raise NotImplementedError

    def interrupt():
        proxy.rates["down"] = 2 * RATE
        signal.raise_signal(signal.SIGINT)

    def unhandled(*_):
        pytest.fail("the coordinator did not take the signal")

    widen(rig)
    monkeypatch.setattr(membership, "PARTING_SECONDS", 0.05)
    monkeypatch.setattr(type(asyncio.get_running_loop()), "add_signal_handler", not_on_windows)
    proxy = rig.proxy()
    rig.settings["rounds"], rig.after_round[1] = 10**6, interrupt
    before = signal.signal(signal.SIGINT, unhandled)
    try:
        coordinator, worker, _ = start(rig, proxy, "worker")
        result = (await coordinator).result
    finally:
        assert signal.signal(signal.SIGINT, before) is unhandled
    assert result.status == "interrupted"
    with pytest.raises(RunError, match="interrupted"):
        await worker
    await assert_as_emulated(rig, result.nodes, {"rounds": result.rounds})


async def test_workers_wait_for_a_stopped_coordinator_which_then_blames_nobody(rig, caplog):
    coordinator = rig.process("coordinate", "--json", "--timeout", 1)
    rig.on_round(3, lambda: coordinator.send_signal(signal.SIGSTOP))
    workers = [rig.worker(nodes, timeout=TIMEOUT) for nodes in ("ab", "cdef")]
    await eventually(lambda: caplog.text.count("the coordinator is silent") == 2)
    coordinator.send_signal(signal.SIGCONT)
    await asyncio.gather(*workers)
    status, output, errors = await finished(coordinator)
    assert (status, "is silent" in errors) == (0, False)
    await assert_as_emulated(rig, json.loads(output)["nodes"])


async def test_stopped_worker_is_named_as_silent_and_carries_on(rig, monkeypatch, caplog):
    monkeypatch.setattr(membership, "LONGEST_UNEXPLAINED", 0.2)
    worker = rig.process("node", "--nodes", "a,b")
    rig.after_round[3] = lambda: worker.send_signal(signal.SIGSTOP)
    others = rig.coordinator(), rig.worker("cdef")
    await eventually(lambda: "round 3: the worker of nodes 'a', 'b' has been silent" in caplog.text)
    worker.send_signal(signal.SIGCONT)
    await assert_undisturbed(rig, *others)
    assert (await finished(worker))[0] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and usleep")
async def test_call_that_holds_the_interpreter_lock_loses_no_worker(rig, caplog):
    (plugin := rig.folder / "locked.py").write_text(LOCKED)
    # The server has room for three processes, and the secret can be read only once.
    rig.start_server("max_connections: 3, authorization { token: secret }")
    os.mkfifo(token := rig.folder / "token")
    threading.Thread(target=token.write_text, args=["secret"], daemon=True).start()
    rig.access["token"] = "secret"
    arguments = ("--nodes", "a,b", "--plugin", plugin, "--token-file", token)
    worker, family = rig.process("node", *arguments), {}
    rig.after_round[1] = lambda: family.update(descendants(worker.pid))
    await assert_undisturbed(rig, rig.coordinator(timeout=1), rig.worker("cdef"))
    assert "the worker of nodes 'a', 'b' is computing" in caplog.text
    assert (await finished(worker))[0] == 0
    assert family
    assert not any(map(alive, family))
