"""Who is let in, and how hosts with different files come to one problem."""

import asyncio

import msgspec
import numpy as np
import pytest

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.remote import wire
from asyncfdgm.remote.handshake import fingerprint, settings_mismatch
from asyncfdgm.remote.roster import Roster
from asyncfdgm.remote.worker import WorkerData
from asyncfdgm.run.storage.results import summarise
from tests.remote.rig import (
    FEATURES,
    GROUPS,
    TARGET,
    assert_same_iterates,
    eventually,
    ridge,
    write_rows,
)

CONVERGE = {"rounds": 5000, "tolerance": 1e-18, "method.name": "fdgm-qn"}


def roster_of(scenario):
    return Roster(fingerprint(scenario), "abcdef", scenario.keys.problem.hosting())


def drop_node_column(rig):
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', ""))


@pytest.mark.parametrize("header", ["site,p,q,r,y", "p,q,r,y"])
async def test_hosts_with_only_their_own_rows_reach_the_pooled_optimum(rig, header):
    rig.settings = CONVERGE | {"problem.standardize": True}
    if "site" not in header:
        drop_node_column(rig)
    for nodes in ("a", "bc", "def"):
        data = write_rows(rig.folder / f"{nodes}.csv", nodes, header=header)
        rig.worker(nodes, {"problem.data": data})
    outcome = await rig.coordinator()
    expected = ridge(standardize=True)
    assert (outcome.result.status, summarise(outcome.result)["samples"]) == ("converged", 60)
    np.testing.assert_allclose(outcome.result.x, expected, atol=1e-6)
    assert summarise(outcome.result)["coefficients"]["q"] == pytest.approx(
        expected[1] / FEATURES[:, 1].std()
    )
    assert ("3 different data files" in str(outcome.result.notes)) == ("site" not in header)


async def test_copies_of_one_file_are_dealt_as_the_emulator_deals_it(rig):
    drop_node_column(rig)
    rig.settings = {"problem.ignore": ["site"], "problem.standardize": True}
    assert_same_iterates((await rig.run(["fa", "ceb", "d"])).result, await rig.emulate())


async def test_generated_network_takes_its_names_from_the_workers(rig):
    rig.settings = {"network.topology.nodes": 6}
    assert_same_iterates((await rig.run(["fa", "ceb", "d"])).result, await rig.emulate())
    with pytest.raises(InputError, match="cannot count the nodes"):
        rig.coordinator({"network.topology": {"kind": "ring"}})


async def test_no_row_crosses_the_server(rig):
    import nats

    client, seen = await nats.connect(rig.url), bytearray()

    async def record(message):
        seen.extend(message.data)

    await client.subscribe(">", cb=record)
    await client.flush()
    rig.settings = {"problem.standardize": True}
    result = (await rig.run()).result
    await eventually(lambda: result.nodes["a"].tobytes() in seen)
    await client.close()
    for number in [*FEATURES.flat, *TARGET]:
        for form in (number.tobytes(), number.byteswap().tobytes(), str(number).encode()):
            assert form not in seen


async def test_refused_workers_learn_why_and_the_run_goes_on(rig):
    rig.settings = {"rounds": 10**6}
    coordinator = rig.coordinator()
    for nodes in GROUPS:
        rig.worker(nodes)
    await eventually(lambda: rig.rounds)
    narrow = write_rows(rig.folder / "narrow.csv")
    renamed = write_rows(rig.folder / "renamed.csv", header="site,p,r,q,y")
    refused = {
        "problem.l2 was 2, not 0.5": rig.worker("ab", {"problem.l2": 2}),
        "2 features and .* has 3": rig.worker(
            "ab", {"problem.data": narrow, "problem.ignore": [2]}
        ),
        "Feature 2 is 'r'": rig.worker("ab", {"problem.data": renamed}),
        "already hosts node 'b'.* claimed twice": rig.worker("bc"),
        "already has a coordinator": rig.coordinator(),
    }
    for reason, task in refused.items():
        with pytest.raises(InputError, match=reason):
            await task
    rounds = rig.rounds
    await eventually(lambda: rig.rounds > rounds)
    assert not coordinator.done()


async def test_worker_of_another_wire_version_is_refused(rig):
    import nats

    rig.coordinator()
    client = await nats.connect(rig.url)
    # Every release's workers listen here, and read this much of what arrives.
    beat = await (await client.subscribe("asyncfdgm.default.workers")).next_msg(60)
    assert msgspec.msgpack.decode(beat.data)[:2] == ["asyncfdgm", wire.VERSION]
    worker = rig.worker("ab", run="later")
    later = msgspec.msgpack.encode(["asyncfdgm", wire.VERSION + 1, "f" * 16])
    while not worker.done():
        await client.publish("asyncfdgm.later.workers", later)
        await asyncio.sleep(0.02)
    await client.close()
    with pytest.raises(InputError, match=f"wire version {wire.VERSION + 1} and this worker"):
        await worker


async def test_nobody_waits_for_ever(rig):
    lonely = rig.worker("ab", run="other", patience=0.2)
    with pytest.raises(RunError, match="No worker came to host nodes 'a', 'b'"):
        await rig.coordinator(patience=0.2)
    with pytest.raises(RunError, match="No coordinator of the run 'other'"):
        await lonely


async def test_error_in_a_workers_costs_reaches_the_coordinator(rig):
    rig.settings = {"problem.constraint": [{"kind": "ball", "radius": 1, "center": [0, 0]}]}
    rig.worker("abcdef")
    with pytest.raises(InputError, match=r"problem.constraint\[1\]"):
        await rig.coordinator()


async def test_fingerprint_ignores_paths_and_local_keys_but_not_the_networks_content(rig):
    for name, content in {
        "one": b"a b\nb c\n",
        "copy": b"a b\r\nb c\r\n",
        "other": b"a c\nb c\n",
    }.items():
        (rig.folder / name).write_bytes(content)
    rig.settings = {"network.topology": "one"}

    def mismatch(settings):
        return settings_mismatch(fingerprint(rig.scenario(settings)), fingerprint(rig.scenario()))

    local = {"problem.data": "elsewhere.csv", "problem.delimiter": ";", "rounds": 7}
    assert mismatch(local | {"network.topology": "copy", "faults.drop": 0}) is None
    for key, value in {
        "network.topology": "other",
        "seed": 1,
        "method.name": "fdgm-qn",
        "method.memory": 9,
        "protocol.ledger": False,
        "faults.drop": 0.1,
        "problem.intercept": False,
        "problem.constraint": [{"kind": "ball", "radius": 2}],
    }.items():
        assert f"coordinator's: {key}" in mismatch({key: value})


async def test_hosts_must_mean_the_same_by_their_classes(rig):
    rig.settings = {"problem.loss": "logistic"}
    roster = roster_of(rig.scenario())

    def admit(node, negative, positive, **keys):
        labels = np.where(np.median(TARGET) < TARGET, positive, negative)
        keys["data"] = write_rows(rig.folder / "classes.csv", target=labels)
        scenario = rig.scenario({f"problem.{key}": value for key, value in keys.items()})
        return roster.admit(node, WorkerData(scenario, node).join, 0)

    assert admit("a", "-1", "1")
    assert admit("b", "-1.0", "+1")
    assert admit("c", "1", "1", labels=[-1, 1])
    with pytest.raises(InputError, match="classes"):
        admit("d", "1", "2")


async def test_replacement_must_bring_the_same_nodes_and_rows(rig):
    roster = roster_of(rig.scenario())
    join = WorkerData(rig.scenario(), "abcdef").join
    seat = roster.admit("first", join, 0)
    roster.close()
    assert roster.admit("second", join, 0) is None
    seat.lost = True
    with pytest.raises(InputError, match="exactly those nodes"):
        roster.admit("second", WorkerData(rig.scenario(), "abc").join, 0)
    fewer = rig.scenario({"problem.data": write_rows(rig.folder / "fewer.csv", "abcde")})
    with pytest.raises(InputError, match="data differs"):
        roster.admit("second", WorkerData(fewer, "abcdef").join, 0)
    assert roster.admit("second", join, 0) is seat


@pytest.mark.parametrize(("nodes", "reason"), [("az", "not in the network"), ("aa", "once")])
async def test_mistyped_nodes_are_refused_before_connecting(rig, nodes, reason):
    with pytest.raises(InputError, match=reason):
        WorkerData(rig.scenario(), nodes)


async def test_hosts_pool_the_targets_mean(rig):
    rig.settings = CONVERGE | {"problem.standardize": True, "problem.center_target": True}

    async def run():
        for nodes in ("a", "bc", "def"):
            data = write_rows(rig.folder / f"{nodes}.csv", nodes, target=TARGET + 900)
            rig.worker(nodes, {"problem.data": data})
        return await rig.coordinator()

    *slopes, intercept = summarise((await run()).result)["coefficients"].values()
    assert slopes == pytest.approx(ridge(standardize=True)[:3] / FEATURES.std(0), abs=1e-6)
    assert intercept + FEATURES.mean(0) @ slopes == pytest.approx(TARGET.mean() + 900, abs=1e-6)


@pytest.mark.parametrize("l1", [0, 0.4])
@pytest.mark.parametrize("method", ["fdgm-qn", "admm"])
async def test_hosts_give_the_emulators_objective_and_bound(rig, method, l1):
    rig.settings = {"method.name": method, "problem.l1": l1}
    result, emulated = (await rig.run()).result, await rig.emulate()
    assert result.objective == pytest.approx(emulated.objective, rel=1e-12)
    assert result.distance_bound == pytest.approx(emulated.distance_bound, rel=1e-6)
    assert result.distance_bound >= np.sqrt(emulated.error)


async def test_hosts_that_barely_move_have_not_converged(rig):
    rig.settings = {"method": {"name": "subgradient", "step": 1e-8}, "tolerance": 1e-10}
    result = (await rig.run()).result
    assert result.disagreement < 1e-10 and result.status == "round_limit"
