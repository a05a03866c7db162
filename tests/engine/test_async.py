import asyncio
import logging
import subprocess
import sys

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.engine import invariants
from asyncfdgm.network.fabric import EmulatedPort
from asyncfdgm.network.graphs import link
from asyncfdgm.testing import Event, Harness, InvariantError, drop
from tests.instances import ALL, Quadratics, iterates, name_of

PROBLEM = Quadratics()
ROUGH = af.Faults(0.3, af.Pareto(0.1, 1.5), 0.2, events=[af.Slow(1, 0.3)])
PROTOCOLS = [af.Protocol("barrier"), af.Protocol("deadline")]


def emulate(method=None, **options):
    return af.emulate(PROBLEM.costs, PROBLEM.schedule, method, **options)


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=["barrier", "deadline"])
async def test_no_node_starts_a_round_before_all_have_finished_the_last(protocol):
    log = []

    class Logged(af.Method):
        def send(self, node, neighbour):
            log.append((node.round, "send", node.name))
            return node.x

        def update(self, node, inbox):
            log.append((node.round, "update", node.name))

    await emulate(Logged(), faults=ROUGH, protocol=protocol, rounds=20)
    assert [index for index, *_ in log] == sorted(index for index, *_ in log)
    finished = sorted((index, name) for index, what, name in log if what == "update")
    assert finished == [(index, name) for index in range(20) for name in PROBLEM.costs]


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=["barrier", "deadline"])
async def test_no_message_crosses_a_link_that_is_down(protocol):
    events = []
    result = await emulate(faults=ROUGH, protocol=protocol, rounds=60, on_event=events.append)
    scheduled = dict(zip(range(60), PROBLEM.schedule.rounds(0), strict=False))
    delivered = [event for event in events if event.kind == "deliver"]
    assert len(delivered) == result.messages.delivered
    for event in delivered:
        for index in range(event.message.round, event.round + 1):
            assert link(event.u, event.v) in scheduled[index]
    assert any(event.kind == "drop" and event.reason == "link down" for event in events)
    counts = result.messages
    assert counts.sent + counts.duplicated == counts.delivered + counts.dropped


@pytest.mark.parametrize("when", ["start", "update"])
async def test_an_exception_in_a_node_surfaces_with_its_name_and_round(when):
    class Faulty(af.Method):
        def start(self, node):
            if (when, node.name) == ("start", "4"):
                raise ZeroDivisionError

        def update(self, node, inbox):
            if (node.name, node.round) == ("4", 7):
                raise ZeroDivisionError

    before = asyncio.all_tasks()
    with pytest.raises(af.RunError, match=r"Node '4' failed (in round 7|before round 0)") as caught:
        await emulate(Faulty())
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert asyncio.all_tasks() == before


@pytest.mark.parametrize("turns", [0, 1, 2, 3, 10, 57])
async def test_cancelling_a_run_leaves_no_task_behind(turns):
    before = asyncio.all_tasks()
    run = asyncio.create_task(emulate(faults=ROUGH, rounds=10**9, tolerance=0))
    for _ in range(turns):
        await asyncio.sleep(0)
    assert len(asyncio.all_tasks() - before) == (7 if turns else 1)
    run.cancel()
    with pytest.raises(asyncio.CancelledError):
        await run
    assert asyncio.all_tasks() == before


async def test_a_run_in_which_no_node_works_can_still_be_cancelled():
    idle = af.Schedule.random(PROBLEM.graph, up=0)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(af.emulate(PROBLEM.costs, idle, rounds=10**9), 0.05)


@pytest.mark.parametrize("method", ALL[:-1], ids=name_of)
async def test_a_seed_repeats_a_run_bit_for_bit_even_beside_other_runs(method):
    options = {"faults": ROUGH, "protocol": PROTOCOLS[1], "rounds": 30}
    alone = await emulate(method, seed=5, **options)
    again, other = await asyncio.gather(*(emulate(method, seed=s, **options) for s in (5, 6)))
    np.testing.assert_array_equal(iterates(again), iterates(alone))
    np.testing.assert_equal(again.history, alone.history)
    assert again.messages == alone.messages != other.messages


async def test_a_deadlock_is_an_error_that_says_who_waits_for_what(monkeypatch):
    monkeypatch.setattr(EmulatedPort, "wake_at", lambda self, time: None)
    with pytest.raises(af.RunError, match=r"Deadlock in round 0: node '.' waits for Propose from"):
        await emulate(faults=af.Faults(rules=[drop()]))


async def test_a_method_cannot_change_another_nodes_array():
    class Meddler(af.Method):
        def update(self, node, inbox):
            for values in inbox.values():
                values += 1

    with pytest.raises(af.RunError, match="read-only"):
        await emulate(Meddler())


async def test_logs_carry_the_round_and_the_node(caplog):
    with caplog.at_level(logging.DEBUG, "asyncfdgm"):
        await emulate(af.Subgradient(), rounds=2)
    finished = {(r.round, r.node) for r in caplog.records if r.message == "node finished"}
    assert finished == {(index, name) for index in range(2) for name in PROBLEM.costs}
    assert [r.round for r in caplog.records if r.message == "round closed"] == [0, 1]


async def test_stepping_by_hand_gives_the_same_run():
    async with Harness(PROBLEM.costs, PROBLEM.schedule, faults=ROUGH) as run:
        await run.step(3)
        stepped = await run.finish()
        assert len(run.messages()) == stepped.messages.sent
    np.testing.assert_array_equal(iterates(stepped), iterates(await emulate(faults=ROUGH)))


def test_the_barrier_and_link_checks_can_fail():
    with pytest.raises(InvariantError, match="before"):
        invariants.check_barrier([Event("start", 0.0, 0, "a")], 0)
    with pytest.raises(InvariantError, match="down"):
        invariants.check_links([Event("deliver", 0.0, 0, "a", "b")], [("a", "c")], [])
    with pytest.raises(InvariantError, match="failed"):
        invariants.check_links([], [("a", "c")], [("a", "c")])


def test_the_library_prints_nothing_and_configures_no_logging():
    program = """
import logging, structlog, asyncfdgm as af
network = af.Schedule.static(af.topology("ring", 3), B=1)
af.solve(af.paper_costs(nodes=3), network, rounds=3, faults=af.Faults(events=[af.Pause(0, 1)]))
assert not logging.root.handlers and not structlog.is_configured()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
