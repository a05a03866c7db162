import runpy
import tomllib

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.batch.search.script import Recording, compose
from asyncfdgm.batch.search.shrink import reductions
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.testing import Commit, InvariantError, drop
from tests.batch.cases import contents

RING = nx.cycle_graph(4)
COSTS = {node: af.Quadratic(np.eye(1), float(node) ** 2) for node in RING}
NO_LEDGER = af.Protocol("deadline", retries=0, ledger=False)
NAMES = ["a'); import os #", 'b"""', "c\\", "{d}"]
SCENARIO = {
    "problem": {"costs": "paper", "options": {"features": 2, "lam": 1}},
    "network": {"topology": {"kind": "complete", "nodes": NAMES}},
    "protocol": {"sync": "deadline", "retries": 0, "ledger": False},
    "faults": {"drop": 0.2},
    "rounds": 100,
}
TEST = "test_the_run_survives_these_faults"


@given(
    st.integers(1, 60), st.lists(st.sets(st.integers(0, 59), min_size=1, max_size=4), min_size=1)
)
def test_no_single_item_can_go_from_what_is_left(count, causes):
    def bad(items):
        return len(items) == count or any(cause <= set(items) for cause in causes)

    def first_bad(lists):
        return next((n for n, each in enumerate(lists) if bad(each)), None)

    *_, left = [items := list(range(count)), *reductions(items, first_bad)]
    assert bad(left) and not any(bad(left[:n] + left[n + 1 :]) for n in range(len(left)))


@settings(max_examples=20)
@given(
    st.sampled_from([af.Protocol(), af.Protocol("deadline"), af.Protocol("free")]),
    st.sampled_from([af.FdgmAA(), af.Admm()]),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")
def test_the_recorded_script_is_the_same_run(protocol, method, seed):
    faults = af.Faults(
        drop=af.GilbertElliott(0.2, 0.4),
        delay=af.Exponential(0.1),
        duplicate=0.2,
        links=[af.LinkFaults(0, 1, drop=0.5, bandwidth=900)],
        events=[af.RandomFailures(0.1, 0.4), af.Restart(2, 4), af.Pause(1, 99)],
        compute=af.Uniform(0.1, 0.3),
    )
    experiment = Experiment(af.Schedule.static(RING), method, faults, protocol, seed=seed)
    recording, options = Recording(experiment), {"protocol": protocol, "rounds": 10, "seed": seed}
    run = af.solve(COSTS, RING, method, faults=faults, on_event=recording, **options)
    script = compose([*recording.scripts(run.rounds)][1], experiment)
    replay = af.solve(COSTS, RING, method, faults=script, **options)
    assert not script.drop and len(script.messages) > 5
    assert np.array_equal(run.x, replay.x) and run.messages == replay.messages


async def test_hundreds_of_losses_shrink_to_one_commit_and_a_test_that_the_ledger_passes(tmp_path):
    found = af.shrink(SCENARIO, out=tmp_path, jobs=1)
    [lost] = found.faults.messages
    assert (found.status, lost.message) == ("minimal", "Commit")
    assert found.faults_before > 200 and found.faults_after == 1 and found.runs < 40
    scenario = tmp_path / "scenario.toml"
    replay = af.run_scenario(scenario)
    assert (replay.status, replay.error) == ("round_limit", found.shrunk.error)
    assert replay.messages.dropped == 1 and "[[faults.message]]" in scenario.read_text()
    assert (tmp_path / "report.html").read_text().count("arrow lost") == 1

    test = runpy.run_path(str(tmp_path / "test_shrunk.py"))[TEST]
    with pytest.raises(InvariantError):
        await test()
    scenario.write_text(scenario.read_text().replace("ledger = false", "ledger = true"))
    await test()


@pytest.mark.usefixtures("blank_figures")
def test_the_command_keeps_the_events_that_matter_and_two_jobs_find_the_same(cli, tmp_path):
    keys = ["problem.options={features=2, lam=1}", "network.topology={kind='path', nodes=4}"]
    keys += [
        "network.B=1",
        "rounds=80",
        "faults.delay=0.01",
        "faults.link_failures={fail=0.02, repair=1}",
    ]
    keys.append("faults.partition=[{nodes=[0], round=3}, {nodes=[1], round=1, until=3}]")
    one, two = (
        cli("shrink", "paper", "--out", tmp_path, "--json", "--jobs", jobs, set=keys).json
        for jobs in (1, 2)
    )
    assert one["faults"] == two["faults"] and one["faults_before"] > one["faults_after"] == 1
    left = tomllib.loads((tmp_path / "scenario.toml").read_text())["faults"]
    assert left == {"partition": [{"nodes": [0], "round": 3}]}


def test_a_late_message_is_named_in_place_of_the_delay():
    faults = af.Faults(delay=af.Exponential(0.12))
    found = af.shrink(COSTS, RING, faults=faults, protocol=NO_LEDGER, rounds=60, jobs=1)
    assert not found.faults.delay and [each.message for each in found.faults.messages] == ["Commit"]


def test_a_run_that_fails_shrinks_to_the_outages_that_stop_it():
    network = af.Schedule.static(RING, B=1, connectivity="require")
    faults = af.Faults(drop=0.1, events=[af.RandomFailures(0.1, 0.5)])
    found = af.shrink(COSTS, network, faults=faults, tolerance=0, rounds=50, jobs=1)
    assert found.shrunk.status == "failed" and found.faults_after == len(found.faults.events) == 2


async def test_a_broken_invariant_is_shrunk_though_the_run_converges(tmp_path):
    faults = af.Faults(duplicate=0.5, rules=[drop(Commit, round=2, nth=1)])
    options = {"protocol": NO_LEDGER, "tolerance": 1e-3, "jobs": 1, "out": tmp_path}
    found = af.shrink(COSTS, RING, af.Fdgm(0.5), faults=faults, **options)
    assert found.shrunk.status == "converged" and "In round 2: Σw" in found.shrunk.broken
    assert found.faults_after == 1
    with pytest.raises(InvariantError):
        await runpy.run_path(str(tmp_path / "test_shrunk.py"))[TEST](COSTS, RING, af.Fdgm(0.5))


def test_with_no_tolerance_the_error_must_stay_far_above_the_baselines():
    options = {"protocol": NO_LEDGER, "tolerance": 0, "rounds": 60, "jobs": 1}
    found = af.shrink(COSTS, RING, af.Fdgm(0.5), faults=af.Faults(drop=0.2), **options)
    assert found.faults_after == 1 and found.shrunk.error > 1e6 * found.baseline.error


@pytest.mark.parametrize(
    ("rounds", "status", "words"),
    [(999, "converges", "nothing to shrink"), (3, "no_fault_needed", "same way with no fault")],
)
def test_with_nothing_to_shrink_it_says_so_and_writes_nothing(rounds, status, words, cli, tmp_path):
    keys = [
        "network.topology.nodes=5",
        "problem.options.lam=1",
        "faults.drop=0.1",
        f"rounds={rounds}",
    ]
    done = cli("shrink", "paper", "--out", tmp_path, "--jobs", 1, "--json", set=keys)
    assert (done.status, done.json["status"]) == (0, status) and words in done.json["note"]
    assert done.json["runs"] <= 2 and not list(tmp_path.glob("[!.]*"))


@pytest.mark.usefixtures("blank_figures")
def test_a_search_cut_short_keeps_a_script_that_is_still_bad(tmp_path):
    def press(done, remark):
        if done == 16:
            raise KeyboardInterrupt

    slowed = SCENARIO | {"protocol": {"sync": "deadline"}, "faults": {"drop": 0.7}, "rounds": 12}
    with pytest.raises(KeyboardInterrupt) as stop:
        af.shrink(slowed, out=tmp_path, jobs=1, progress=press)
    found, spent = stop.value.result, af.shrink(slowed, jobs=1, runs=16)
    assert (found.status, spent.status, spent.runs) == ("interrupted", "out_of_runs", 16)
    assert 1 < found.faults_after == spent.faults_after < found.faults_before
    assert af.run_scenario(tmp_path / "scenario.toml").error == found.shrunk.error
    saved = contents(tmp_path / "runs")
    assert af.shrink(slowed, out=tmp_path, jobs=1, runs=17).runs == 17
    assert len(contents(tmp_path / "runs").items() - saved.items()) <= 1 < len(saved)
