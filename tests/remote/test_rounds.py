"""Runs over a real server, against the emulator and against the normal equations."""

import asyncio
import re
import time

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from sklearn.datasets import dump_svmlight_file

from asyncfdgm.base.errors import RunError
from asyncfdgm.costs import Squared
from asyncfdgm.remote import codec
from asyncfdgm.remote import nats_port as switchboard
from tests.remote.rig import GROUPS, assert_same_iterates, eventually, ridge


def rejected(outcome):
    return int(re.search(r"Dropped (\d+) messages", " ".join(outcome.result.notes))[1])


@pytest.mark.parametrize("method", ["fdgm", "fdgm-qn", "admm", "admm-adaptive", "diging"])
async def test_iterates_and_traffic_are_the_emulators(rig, method):
    rig.settings = {"method.name": method, "network.schedule": "random"}
    result, expected = (await rig.run()).result, await rig.emulate()
    assert_same_iterates(result, expected)
    assert result.messages == expected.messages
    assert result.error is None


async def test_sparse_rows_are_standardised_across_hosts_as_in_one_process(rig):
    random = np.random.default_rng(0)
    rows = random.normal(size=(60, 100)) * (random.random((60, 100)) < 0.1)
    dump_svmlight_file(rows, rows.sum(axis=1), str(rig.folder / "rows.svm"), zero_based=False)
    rig.settings = {"problem": {"loss": "squared", "data": "rows.svm", "l2": 0.5}}
    assert_same_iterates((await rig.run()).result, await rig.emulate())


async def test_injected_faults_and_failure_schedules_act_as_in_the_emulator(rig):
    (rig.folder / "failures.csv").write_text("first_round,last_round,u,v\n1,3,b,c\n")
    rig.settings = {
        "rounds": 12,
        "network.failures": "failures.csv",
        "faults": {"drop": 0.2, "duplicate": 0.2, "delay": {"kind": "exponential", "mean": 0.001}},
        "faults.node": [
            {"node": "a", "event": "pause", "round": 2, "until": 5},
            {"node": "c", "event": "restart", "round": 6},
            {"node": "d", "event": "slow", "round": 3, "until": 6, "compute": 0.005},
            {"node": "f", "event": "leave", "round": 9},
        ],
    }
    result = (await rig.run()).result
    assert_same_iterates(result, await rig.emulate())
    assert "f" not in result.nodes
    assert result.messages.dropped > 0 < result.messages.duplicated


@pytest.mark.parametrize("method", ["admm-guarded", "fdgm-qn"])
async def test_wrong_values_and_joins_act_as_in_the_emulator(rig, method):
    rig.settings = {
        "rounds": 14,
        "method.name": method,
        "faults": {"noise": 1e-3, "corrupt": 0.002, "bits": 16},
        "faults.node": [
            {"node": "a", "event": "lie", "how": "stuck", "size": 50},
            {"node": "d", "event": "lie", "how": "shift", "round": 2, "until": 5},
            {"node": "f", "event": "join", "round": 4},
        ],
    }
    result, expected = (await rig.run()).result, await rig.emulate()
    assert_same_iterates(result, expected)
    assert (result.messages, result.cuts) == (expected.messages, expected.cuts)
    assert result.suspects == ["a"] * (method == "admm-guarded") and "a" not in result.nodes


async def test_a_nan_crosses_the_wire_and_is_refused_by_its_node(rig):
    lie = {"node": "a", "event": "lie", "how": "nan"}
    rig.settings = {"rounds": 11, "method.name": "admm-guarded", "faults.node": [lie]}
    result = (await rig.run()).result
    assert_same_iterates(result, await rig.emulate())
    assert result.messages.refused > 11 and result.suspects == ["a"]


async def test_compute_time_bandwidth_and_scripted_losses_change_no_iterate(rig):
    lost = {"message": "Commit", "u": "b", "v": "c", "round": 1}
    faults = {"compute": {"kind": "uniform", "low": 0, "high": 0.01}, "bandwidth": 10_000}
    rig.settings = {"rounds": 4, "faults": faults | {"message": [lost]}}
    result, expected = (await rig.run()).result, await rig.emulate()
    assert_same_iterates(result, expected)
    assert result.messages.dropped >= expected.messages.dropped == 1  # real time adds resends


@pytest.mark.parametrize(
    "words", [["cluster", "--processes", 2], ["coordinate"], ["node", "--nodes", 0]]
)
def test_running_free_is_refused_by_name(cli, words):
    server = ["--server", "nats://127.0.0.1:1"] * (words[0] != "cluster")
    done = cli(words[0], "paper", *words[1:], *server, set=["protocol.sync=free"])
    assert done.status == 2 and 'protocol.sync = "free"' in done.err


async def test_measured_loss_of_a_trace_acts_as_in_the_emulator(rig):
    rows = (f"0,{u},{v},0.7\n0,{v},{u},0.9\n" for u, v in zip("abcde", "bcdef", strict=True))
    (rig.folder / "radio.csv").write_text("round,src,dst,pdr\n" + "".join(rows))
    rig.settings = {"rounds": 6, "network": {"trace": "radio.csv"}}
    result = (await rig.run()).result
    assert_same_iterates(result, await rig.emulate())
    assert result.messages.dropped > 0.1 * result.messages.sent


async def test_deadline_closes_rounds_on_a_dead_link_and_the_run_converges(rig):
    rig.settings = {
        "rounds": 2000,
        "tolerance": 1e-7,
        "method.name": "fdgm-qn",
        "protocol": {"sync": "deadline", "deadline": 0.015},
        "faults.link": [{"u": "b", "v": "c", "drop": 1.0}],
    }
    result = (await rig.run(["ab", "cdef"])).result
    assert result.status == "converged"
    assert result.connectivity.incomplete >= result.rounds
    np.testing.assert_allclose(result.x, ridge(), atol=1e-2)


@pytest.mark.parametrize("step", [1e30, 1e308])
@pytest.mark.filterwarnings("ignore:step")
async def test_diverging_run_ends_as_diverged(rig, step):
    rig.settings = {"method": {"name": "fdgm", "step": step}}
    result, expected = (await rig.run()).result, await rig.emulate()
    assert (result.status, result.rounds) == ("diverged", expected.rounds)


async def test_names_that_are_subject_syntax_are_only_names(rig):
    names = ["*", ">", "a.b", "c d", "e\r\nPUB", "é"]
    rig.settings = {"network.topology.nodes": names, "problem.ignore": ["site"]}
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', ""))
    assert_same_iterates((await rig.run([names[:3], names[3:]])).result, await rig.emulate())


async def test_runs_that_share_a_server_do_not_mix(rig):
    runs = {"one": {"problem.l2": 0.3}, "two": {"problem.l2": 3.0}}
    for name, settings in runs.items():
        for nodes in GROUPS:
            rig.worker(nodes, settings, run=name)
    outcomes = await asyncio.gather(*(rig.coordinator(runs[name], run=name) for name in runs))
    for outcome, settings in zip(outcomes, runs.values(), strict=True):
        assert_same_iterates(outcome.result, await rig.emulate(settings))


async def test_junk_on_the_runs_subjects_is_counted_and_changes_nothing(rig):
    import nats

    client, random = await nats.connect(rig.url, no_echo=True), np.random.default_rng(0)
    subjects = set()

    async def answer_with_junk(message):
        subjects.add(message.subject)
        data, at = message.data, random.integers(len(message.data))
        junk = [b"", random.bytes(50), data[:at], data, msgspec.msgpack.encode({"x": [np.nan]})]
        junk.append(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        for payload in junk:
            await client.publish(message.subject, payload)
        await client.publish(random.choice(sorted(subjects)), data)

    # A damaged version would be a reason to refuse a coordinator, so this starts after joining.
    rig.settings, release = {"rounds": 6}, rig.hold_round(2)
    running = rig.spawn(rig.run())
    await eventually(lambda: rig.rounds)
    await client.subscribe(">", cb=answer_with_junk)
    await client.flush()
    release()
    outcome = await running
    await client.close()
    assert_same_iterates(outcome.result, await rig.emulate())
    assert rejected(outcome) > 100


async def test_bad_messages_from_a_worker_are_counted_and_dropped(rig, monkeypatch):
    spoilers = [
        {"x": np.ones(9)},
        {"x": np.full(4, np.nan)},
        {"sender": "nobody"},
        {"receiver": "nobody"},
        {"round": 10**6},
    ]

    def spoil_some(message):
        if spoilers and hasattr(message, "x"):
            message = replace(message, **spoilers.pop())
        return codec.pack_message(message)

    monkeypatch.setattr(switchboard, "pack_message", spoil_some)
    outcome = await rig.run()
    assert_same_iterates(outcome.result, await rig.emulate())
    assert (rejected(outcome), outcome.result.messages.refused) == (4, 1)


async def test_oracle_call_longer_than_the_timeout_loses_no_worker(rig, monkeypatch, caplog):
    expected, solve, waits = await rig.emulate(), Squared.solve, [1.0]

    def slow_once(self, *arguments):
        if rig.rounds and waits:
            time.sleep(waits.pop())
        return solve(self, *arguments)

    monkeypatch.setattr(Squared, "solve", slow_once)
    # Each worker has a thread to itself, so the coordinator's clock runs on meanwhile.
    coordinator = rig.coordinator(timeout=0.6)
    for nodes in GROUPS:
        rig.worker(nodes, thread=True)
    result = (await coordinator).result
    assert not waits
    assert re.search(r"in round \d+: the worker of nodes .* is computing", caplog.text)
    assert "is waiting for the neighbours of node" in caplog.text
    assert not result.node_events
    assert_same_iterates(result, expected)


async def test_failing_node_ends_the_run_everywhere_with_its_name(rig, monkeypatch):
    solve = Squared.solve

    def fail_later(self, *arguments):
        if rig.rounds == 3:
            raise ArithmeticError("no luck")
        return solve(self, *arguments)

    monkeypatch.setattr(Squared, "solve", fail_later)
    workers = [rig.worker(nodes) for nodes in GROUPS]
    outcome = await rig.coordinator()
    assert re.search(r"Node '.' failed in round 3.*no luck", str(outcome.error))
    for worker in workers:
        with pytest.raises(RunError, match="no luck"):
            await worker
