"""A run that is stopped anywhere and resumed ends with the bits of one that was left alone."""

import errno
import itertools
import json
import os
import shutil
import warnings
import zipfile
from collections import defaultdict, deque
from dataclasses import dataclass, field
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.run.storage import checkpoints
from asyncfdgm.run.storage.snapshots import Restoration, Snapshot
from asyncfdgm.testing import Commit, drop
from asyncfdgm.testing.instances import Draw
from tests.run.storage.mishaps import intercept, killed_at, needs_fork, wrecks

RING = nx.cycle_graph(4)
SCENARIO = """
rounds = 3
tolerance = 0
problem = { costs = "paper", options = { features = 2 } }
network = { topology = { kind = "ring", nodes = 3 }, schedule = "random" }
protocol = { sync = "deadline", retries = 1 }
faults = { drop = 0.2, delay = { kind = "exponential", mean = 0.3 } }
"""


class Killed(Exception):
    pass


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "scenario.toml").write_text(SCENARIO)
    return path


def bowls(shift=0.0):
    return {node: af.Quadratic(np.diag([1.0, 2 + node]), [node, shift]) for node in RING}


def bits(result):
    counts = result.oracle_calls, result.gradient_calls, result.accepted, result.lower_bound
    arrays = (*result.nodes.values(), *result.history.values(), result.timeline.states)
    facts = result.status, result.rounds, result.messages, result.connectivity, result.notes
    return repr((facts, counts)), [each.tobytes() for each in arrays]


def seen(log):
    return lambda event: log.append((event.kind, event.time, event.round, event.u, event.v))


def check_resuming(make, folder, stops, rounds=12):
    """`make` gives new arguments for `solve`, as a new process would have."""

    def solve(**more):
        *given, options = make()
        return af.solve(*given, **{"rounds": rounds, "tolerance": 0} | options, **more)

    def kill(done, _):
        if done in stops:
            raise Killed

    def save(self, usual=checkpoints.Checkpoints._save):
        if self._emulator.conductor.rounds in stops:  # the others would only be overwritten
            usual(self)

    whole, last = solve(on_event=seen(all_events := [])), []
    for turn in range(len(stops)):
        with pytest.raises(Killed), mock.patch.object(checkpoints.Checkpoints, "_save", save):
            solve(out=folder, checkpoint_seconds=0, resume=turn > 0, progress=kill)
    resumed = solve(out=folder, resume=True, on_event=seen(last))
    assert resumed.resumed_from == max(stops) and whole.resumed_from is None
    assert bits(resumed) == bits(whole) == bits(af.load(folder))
    assert [e for e in last if e[2] >= 0] == [e for e in all_events if e[2] >= max(stops)]


@pytest.mark.filterwarnings("error:.*resumed")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RESUMED_SEEDS", 24))))
def test_every_method_fault_and_mode_resumes_to_the_same_bits(seed, tmp_path):
    def make():
        case = Draw(seed).case()
        options = {"faults": case.faults, "protocol": case.protocol, "seed": seed}
        return case.costs, case.schedule, case.method, options

    stops = set(np.random.default_rng(seed).integers(1, 14, 2).tolist())
    check_resuming(make, tmp_path, stops, rounds=18)


def wide(kind, rows, columns, density=None, **more):
    random = np.random.default_rng(0)
    features = [
        sparse.random_array((rows, columns), density=density, rng=random, format="csr")
        if density
        else random.normal(size=(rows, columns))
        for _ in RING
    ]
    signs = np.sign(random.normal(size=rows))
    return {node: kind(features[node], signs, l2=0.1, **more) for node in RING}


def custom():
    return {
        n: af.Custom(
            2, lambda x, n=n: np.cosh(x - n).sum(), lambda x, n=n: np.sinh(x - n), modulus=1
        )
        for n in RING
    }


def modelled():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(2)
    return {
        n: af.CvxpyCost(x, cp.sum_squares(x - n) + cp.norm1(x), [x <= 2], modulus=2) for n in RING
    }


@pytest.mark.filterwarnings("error:.*resumed")
@pytest.mark.parametrize("method", [af.FdgmAA(), af.AdaptiveAdmm()], ids=lambda each: each.name)
@pytest.mark.parametrize(
    "costs",
    [
        lambda: wide(af.Logistic, 300, 30),
        lambda: wide(af.Logistic, 10, 120),
        lambda: wide(af.Logistic, 40, 60, 0.05, l1=0.01),
        lambda: wide(af.Squared, 600, 2500, 0.002),
        lambda: wide(af.Logistic, 20, 400, 0.05, l1=0.01),
        lambda: wide(af.Softmax, 20, 200, 0.05),
        lambda: {n: af.Squared([[1, n], [n, 1]], [1, 2], l1=0.1) for n in RING},
        custom,
        modelled,
    ],
    ids=[
        *("tall", "wide", "sparse with l1", "large and sparse", "wide with l1", "softmax"),
        *("no l2", "custom", "cvxpy"),
    ],
)
def test_each_local_solver_keeps_what_it_has_learnt(costs, method, tmp_path):
    check_resuming(lambda: (costs(), RING, method, {}), tmp_path, {3}, rounds=6)


def test_a_rule_keeps_its_count(tmp_path):
    def make():
        faults = af.Faults(rules=[drop(Commit, nth=30)])
        return bowls(), RING, af.Fdgm(), {"faults": faults}

    check_resuming(make, tmp_path, {2})


@dataclass
class Notes:
    recent: deque = field(default_factory=lambda: deque(maxlen=3))
    counts: dict = field(default_factory=lambda: defaultdict(int))


@dataclass(frozen=True)
class Noisy(af.Method):
    name = "noisy"
    open_ended: bool = False
    damping: object = np.tanh
    shared: list = field(default_factory=list)

    def start(self, node):
        endless = (n for n in itertools.count()) if self.open_ended else None
        node.state = Notes(), np.random.default_rng(int(node.name)), endless

    def update(self, node, inbox):
        notes, own, _ = node.state
        self.shared.append(own.normal() + node.random.normal())
        notes.recent.append(node.x)
        notes.counts[len(inbox), "heard"] += 1
        noise = self.damping(sum(self.shared)) / notes.counts[len(inbox), "heard"]
        mixed = np.mean([*notes.recent, *inbox.values()], axis=0)
        node.x = mixed - 0.1 * node.cost.gradient(node.x) + noise


@pytest.mark.parametrize("sync", ["barrier", "free"])
def test_a_users_method_resumes(sync, tmp_path):
    options = {"protocol": af.Protocol(sync), "faults": af.Faults(compute=af.Lognormal(1.0))}
    check_resuming(lambda: (bowls(), RING, Noisy(), options), tmp_path, {2, 7})


def test_a_method_whose_state_is_no_data_is_told_before_round_0(tmp_path):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        early = []
        options = {"out": tmp_path, "rounds": 3, "on_event": lambda _: early.append(len(told))}
        result = af.solve(bowls(), RING, Noisy(open_ended=True), **options)
    assert "cannot be resumed: node '0' holds a generator" in str(told[0].message)
    assert early[-1] == len(told) == 1 and early.count(0) <= len(RING)
    assert bits(af.load(tmp_path)) == bits(result)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"rounds": 5}, {}),
        ({"tolerance": 1e-3}, {}),
        ({"rounds": 5}, {"rounds": 5}),
        ({}, {}),
    ],
)
async def test_a_finished_run_goes_on_under_wider_limits(before, after, tmp_path):
    first = await af.emulate(bowls(), RING, af.Fdgm(), out=tmp_path, **before)
    second = await af.emulate(bowls(), RING, af.Fdgm(), out=tmp_path, resume=True, **after)
    assert second.resumed_from == first.rounds
    assert bits(second) == bits(af.solve(bowls(), RING, af.Fdgm(), **after))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rounds": 3}, "rounds was 4, not 3"),
        ({"tolerance": 1e-3}, "tolerance was 1e-10, not 0.001"),
        ({"seed": 1}, "seed was 0, not 1"),
        ({"method": af.FdgmAA(memory=3)}, "method.memory was 40, not 3"),
        ({"method": af.Admm()}, "method was fdgm-aa, not admm"),
        ({"faults": af.Faults(drop=0.1)}, "faults.drop was 0, not 0.1"),
        ({"faults": af.Faults(events=[af.Restart(1, 2)])}, "faults.events has changed"),
        ({"network": nx.complete_graph(4)}, "the network has changed"),
        ({"costs": bowls(1e-6)}, "the cost of node '0' has changed"),
    ],
)
def test_any_other_change_is_refused_by_name(change, words, tmp_path):
    given = {"costs": bowls(), "network": RING, "rounds": 4, "out": tmp_path}
    af.solve(**given)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(af.InputError, match=words):
        af.solve(**given | change, resume=True)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_change_to_a_users_method_is_refused(tmp_path):
    def method(update):
        return type("Own", (af.Method,), {"update": update})()

    given = {"costs": bowls(), "network": RING, "rounds": 2, "out": tmp_path}
    af.solve(**given, method=method(lambda self, node, inbox: None))
    af.solve(**given, method=method(lambda self, node, inbox: None), resume=True)
    with pytest.raises(af.InputError, match="the code of the method has changed"):
        af.solve(**given, method=method(lambda self, node, inbox: node.x), resume=True)


def test_a_scenario_is_known_by_its_keys_and_the_content_of_its_files(cli, scenario, tmp_path):
    (failures := tmp_path / "failures.csv").write_text("1,2,0,1\n")
    run, keys = (
        ("run", scenario, "--out", out := tmp_path / "out"),
        ["network.failures=failures.csv"],
    )
    cli(*run, set=keys)
    for more, words in [
        (["--set", "faults.drop=0.3"], "faults.drop was 0.2, not 0.3"),
        (["--events"], "--events was off, not on"),
    ]:
        refused = cli(*run, "--resume", *more, set=keys)
        assert refused.status == 2 and words in refused.err
    moved = shutil.copytree(out, tmp_path / "moved")
    done = cli("run", moved / "scenario.toml", "--out", moved, "--resume", set=["rounds=7"])
    assert done.status == 0 and "resumed from round 3" in " ".join(done.out.split())
    assert (
        af.run_scenario(out / "scenario.toml", {"rounds": 8}, out=out, resume=True).resumed_from
        == 3
    )
    failures.write_text("1,3,0,1\n")
    assert "network.failures has changed" in cli(*run, "--resume", set=[*keys, "rounds=9"]).err
    assert "--out" in cli("run", scenario, "--resume").err


def test_a_result_with_no_checkpoint_is_run_again_unless_it_was_another(cli, scenario, tmp_path):
    run = ("run", scenario, "--out", tmp_path / "out", "--json")
    cli(*run)
    (tmp_path / "out" / checkpoints.CHECKPOINT).unlink()
    assert "seed was 0, not 1" in cli(*run, "--resume", set=["seed=1"]).err
    again = cli(*run, "--resume", set=["rounds=8"])
    assert (again.json["rounds"], again.json["resumed_from"]) == (8, None)
    assert "holds no checkpoint" in again.err


def test_forgetting_to_resume_does_not_lose_a_checkpoint_that_is_further_on(tmp_path):
    def solve(stop, **more):
        def kill(done, _):
            if done == stop:
                raise Killed

        given = {"out": tmp_path, "checkpoint_seconds": 0, "progress": kill}
        return af.solve(bowls(), RING, af.Fdgm(), rounds=12, **given, **more)

    for stop in (9, 2):
        with pytest.raises(Killed):
            solve(stop)
    assert solve(None, resume=True).resumed_from == 9


def repack(path, name, change):
    with zipfile.ZipFile(path) as stored:
        parts = {each: stored.read(each) for each in stored.namelist()}
    with zipfile.ZipFile(path, "w") as packed:
        for each, data in parts.items():
            packed.writestr(each, change(data) if each == name else data)


def test_a_checkpoint_that_is_damaged_foreign_or_newer_is_named(cli, scenario, tmp_path):
    run, path = ("run", scenario, "--out", tmp_path / "out"), tmp_path / "out/checkpoint.zip"
    cli(*run)
    good = path.read_bytes()

    def flip():
        with zipfile.ZipFile(path) as stored:
            at = good.index(stored.read("arrays.bin")) + 3
        path.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])

    def header(**fields):
        return lambda: repack(path, "header.json", lambda d: json.dumps(json.loads(d) | fields))

    def call(data):
        return data.replace(b"asyncfdgm.network.clock:Clock", b"subprocess:Popen")

    for harm, status, words in [
        (lambda: path.write_bytes(good[:-50]), 2, "is damaged"),
        (flip, 2, "is damaged"),
        (lambda: repack(path, "state.json", call), 2, "is no container"),
        (header(format=2), 2, "Upgrade asyncfdgm"),
        (header(engine="other"), 0, "starts from round 0"),
        (lambda: zipfile.ZipFile(path, "w").close(), 2, "would be overwritten"),
    ]:
        path.write_bytes(good)
        harm()
        path.with_name(".asyncfdgm.json").unlink(missing_ok=True)  # or any change is the user's
        done = cli(*run, "--resume")
        assert done.status == status and words in done.err and "checkpoint.zip" in done.err


def outcome(folder):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert json.loads(files.pop(".asyncfdgm.json"))["files"].keys() == {
        n for n in files if n[0] != "."
    }
    summary = json.loads(files.pop("summary.json"))
    del files["checkpoint.zip"], files["timeline.npz"], summary["wall_seconds"]
    return files, summary | {"resumed_from": None}


@pytest.fixture
def command(cli, scenario, tmp_path):
    """Runs with an event log and a checkpoint each round. `whole` is what that should leave."""

    def run(folder, *more):
        return cli(
            "run", scenario, "--out", folder, "--events", "--json", "--checkpoint-seconds", 0, *more
        )

    run(tmp_path / "whole")
    run.whole = outcome(tmp_path / "whole")
    return run


@needs_fork
def test_a_run_killed_at_any_moment_resumes_to_the_same_files(command, tmp_path, monkeypatch):
    (out := tmp_path / "out").mkdir()
    left = wrecks(out, lambda: command(out), monkeypatch)
    steps, starts = len(left), set()
    for step in [*range(0, steps - 30, (steps - 30) // 12), *range(steps - 30, steps, 5)]:
        folder = left[step]
        if step % 3 == 0:  # and again, while it resumes
            killed_at(step // 4, lambda folder=folder: command(folder, "--resume"), monkeypatch)
        starts.add(command(folder, "--resume").json["resumed_from"])
        assert outcome(folder) == command.whole
    assert starts >= {None, 1, 2, 3}


def test_a_disk_that_fills_at_any_time_leaves_the_last_good_state(command, tmp_path, monkeypatch):
    starts = []
    short = ("--set", "rounds=2")
    for step in itertools.count(1, 4):
        folder, steps = tmp_path / str(step), itertools.count()

        def fill(step=step, steps=steps):
            if next(steps) >= step:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            intercept(patch, fill)
            if (done := command(folder, *short)).status == 0:
                break
        assert done.json["rounds"] == 2 and "No space left" in done.err
        resumed = command(folder, "--resume")
        starts.append(resumed.json["resumed_from"] or 0)
        assert outcome(folder) == command.whole
    assert starts == sorted(starts) and set(starts) == {0, 1, 2}


def test_python_returns_the_result_that_it_cannot_save(tmp_path, monkeypatch):
    def fill():
        raise OSError(errno.ENOSPC, "No space left on device")

    intercept(monkeypatch, fill)
    with pytest.warns(af.SettingsWarning) as told:
        assert af.solve(bowls(), RING, out=tmp_path).status == "converged"
    assert "The result was not saved" in str(told[-1].message)


leaves = (
    st.none()
    | st.integers()
    | st.floats()
    | st.text()
    | st.binary()
    | st.builds(np.float32, st.integers(0, 9))
    | st.builds(np.arange, st.integers(0, 3))
)
keys = st.integers() | st.text() | st.tuples(st.text(), st.integers())


@given(
    st.recursive(
        leaves,
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(keys, inner),
        max_leaves=12,
    )
)
def test_containers_of_numbers_and_arrays_come_back_as_they_were(value):
    taken, target = Snapshot({"part": Notes(value, [value])}, {}), Notes()
    buffers = iter(taken.buffers)
    restoration = Restoration({"part": target}, lambda into: np.copyto(into, next(buffers)), {})
    restoration.apply(json.loads(json.dumps(taken.tree)))
    assert repr(target.recent) == repr(value)
    assert target.counts[0] is target.recent or not isinstance(value, list | dict | np.ndarray)
