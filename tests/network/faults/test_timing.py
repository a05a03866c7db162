"""Compute time, bandwidth and scripted losses."""

import itertools
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.testing import Commit, Harness

COSTS = dict(enumerate(af.paper_costs(nodes=4, features=3).values()))
RING = nx.cycle_graph(4)
METHODS = [af.Fdgm(), af.FdgmAA(), af.FdgmQN(), af.Admm(), af.AdaptiveAdmm()]


def test_a_round_lasts_as_long_as_its_slowest_step():
    faults = af.Faults(compute=af.Uniform(0, 1))
    result = af.solve(COSTS, RING, af.Admm(), faults=faults, rounds=1000, tolerance=0)
    assert result.virtual_seconds / 1000 == pytest.approx(4 / 5, abs=0.02)  # the largest of four


def test_a_straggler_has_its_own_model_and_leaves_the_other_draws_alone():
    usual = af.Lognormal(1.0)
    slow = af.Slow("a", af.Uniform(10, 11), round=2, until=4)
    plain, mixed = (ComputeTimes(af.Faults(compute=usual, events=each), 0) for each in ([], [slow]))
    for index in range(6):
        before, after = plain.of_round("ab", index), mixed.of_round("ab", index)
        assert before["b"] == after["b"] != before["a"]
        assert 10 <= after["a"] <= 11 if index in (2, 3) else after["a"] == before["a"]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_narrow_link_causes_no_resend(method):
    clean = af.solve(COSTS, RING, method, rounds=8)
    faults = af.Faults(
        bandwidth=10, delay=0.2, links=[af.LinkFaults(0, 1, bandwidth=1, one_way=True)]
    )
    assert af.solve(COSTS, RING, method, faults=faults, rounds=8).messages == clean.messages


def test_a_round_takes_the_time_to_send_its_bytes():
    costs, faults = {n: COSTS[n] for n in (0, 1)}, af.Faults(bandwidth=100, delay=0.25)
    result = af.solve(costs, nx.path_graph(2), af.FdgmAA(), faults=faults, rounds=5)
    assert result.virtual_seconds == pytest.approx(result.messages.bytes / 100 + 15 * 0.25)


@settings(max_examples=25)
@given(
    st.sampled_from(METHODS),
    st.sampled_from([3.0, 200.0, 1e5]),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([0.0, af.Lognormal(1.0, 2.0)]),
    st.integers(0, 99),
)
@example(af.FdgmAA(), 3.0, 0.3, 0.0, 31)
def test_messages_queue_and_the_barrier_keeps_every_bit(method, bandwidth, drop, compute, seed):
    faults = af.Faults(drop, 0.05, bandwidth=bandwidth, compute=compute)
    events, options = [], {"rounds": 6, "seed": seed}
    result = af.solve(COSTS, RING, method, faults=faults, on_event=events.append, **options)
    assert np.array_equal(result.x, af.solve(COSTS, RING, method, **options).x)
    sent = result.messages
    assert sent.sent == sent.delivered + sent.dropped
    arrivals = defaultdict(list)
    for event in events:
        if event.kind == "deliver":
            arrivals[event.u, event.v].append(event)
    for earlier, later in itertools.chain(*map(itertools.pairwise, arrivals.values())):
        assert later.time - earlier.time >= later.message.size / bandwidth * (1 - 1e-9)


def test_a_lost_message_has_used_the_link_too():
    costs, lost = {n: COSTS[n] for n in (0, 1)}, af.LostMessage("Propose", 1, 0, round=0)
    faults, protocol = af.Faults(bandwidth=8, messages=[lost]), af.Protocol(timeout=1.0)
    result = af.solve(
        costs, nx.path_graph(2), af.Fdgm(), faults=faults, protocol=protocol, rounds=1
    )
    assert result.messages.sent == 3 and result.virtual_seconds == result.messages.bytes / 8 + 1


def test_a_link_too_narrow_for_the_deadline_builds_no_backlog_and_is_named():
    events, protocol = [], af.Protocol("deadline")
    faults = af.Faults(bandwidth=20)
    result = af.solve(
        COSTS, RING, faults=faults, protocol=protocol, rounds=200, on_event=events.append
    )
    assert "too short for the bandwidth" in result.notes[0]
    assert max(e.round - e.message.round for e in events if e.kind == "deliver") < 15
    assert any(event.reason == "round closed" for event in events)


async def test_a_scripted_loss_takes_just_that_message():
    script = [af.LostMessage("Commit", 0, 1, round=2), af.LostMessage("Commit", "0", "1", 2, 1)]
    async with Harness(COSTS, RING, faults=af.Faults(messages=script)) as run:
        await run.step(4)
        lost = [(m.sender, m.receiver, m.round, m.attempt) for m in run.messages(fate="drop")]
        assert lost == [("0", "1", 2, 0), ("0", "1", 2, 1)] and len(run.messages(Commit)) == 18


def test_the_keys_give_the_same_run_as_python():
    model = {"kind": "lognormal", "mean": 2.0}
    keys = {"compute": model, "bandwidth": 500, "link": [{"u": 0, "v": 1, "bandwidth": 50}]}
    keys["node"] = [{"node": 2, "event": "slow", "compute": {"kind": "exponential", "mean": 9}}]
    keys["message"] = [{"message": "State", "u": "0", "v": "1", "round": 1, "attempt": 0}]
    network = {"topology": {"kind": "ring", "nodes": 4}}
    problem = {"costs": "paper", "options": {"features": 3}}
    read = af.run_scenario({"problem": problem, "network": network, "faults": keys, "rounds": 5})
    faults = af.Faults(
        compute=af.Lognormal(2.0),
        bandwidth=500,
        links=[af.LinkFaults(0, 1, bandwidth=50)],
        events=[af.Slow(2, af.Exponential(9))],
        messages=[af.LostMessage("State", 0, 1, 1)],
    )
    built = af.solve(COSTS, RING, faults=faults, rounds=5)
    assert (read.virtual_seconds, read.messages) == (built.virtual_seconds, built.messages)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"faults.bandwidth": 0}, "bandwidth must be"),
        ({"faults.compute": -1}, "compute must be"),
        ({"protocol.tick": 0}, "tick must be"),
        ({"faults.message": [{"message": "commit", "u": 0, "v": 1, "round": 0}]}, "mean 'Commit'"),
        ({"faults.message": [{"message": "Commit", "u": 0, "v": "x", "round": 0}]}, "unknown node"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(af.InputError, match=message):
        af.run_scenario("paper", keys)


@pytest.mark.parametrize(("u", "v", "noted"), [(0, 1, False), (1, 0, True)])
def test_a_scripted_loss_of_a_message_that_is_never_sent_is_noted(u, v, noted):
    costs = af.paper_costs(nodes=2, features=2)
    faults = af.Faults(messages=[af.LostMessage("Commit", u, v, round=1)])
    result = af.solve(costs, nx.path_graph(2), faults=faults, rounds=3, tolerance=0)
    assert any("1 sent 0 no such Commit in round 1" in note for note in result.notes) == noted
    assert result.messages.dropped == (not noted)


@pytest.mark.parametrize(
    "options", [{"faults": af.Faults(compute=1e308)}, {"protocol": af.Protocol("free", tick=1e308)}]
)
def test_times_that_overflow_are_no_deadlock(options):
    with pytest.raises(af.RunError, match="overflowed"):
        af.solve(af.paper_costs(nodes=3, features=2), nx.path_graph(3), tolerance=0, **options)


def test_a_step_that_outlasts_all_resends_leaves_some_for_a_later_loss():
    faults = af.Faults(
        events=[af.Slow(1, 50.0)],
        rules=[lambda m: "drop" if m.kind == "Propose" and m.attempt < 3 else None],
    )
    options = {"protocol": af.Protocol(timeout=0.01, retry_limit=5), "rounds": 2}
    assert af.solve(COSTS, RING, faults=faults, **options).connectivity.incomplete == 0
