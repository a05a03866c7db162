"""A full disk, a refusal or a kill at any step of saving leaves one whole result."""

import contextlib
import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx
import pytest

import asyncfdgm as af
from asyncfdgm.run.storage import atomic, leftovers, together
from asyncfdgm.run.storage.events import EventDraft
from asyncfdgm.run.storage.results import EVENTS, claim_folder, save_result
from tests.run.storage.mishaps import intercept, killed_at, needs_fork, wrecks

KEPT = {"notes.txt": b"mine", ".notes.tmp": b"mine too", "checkpoint.zip": b"state"}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(atomic, "RETRY_PAUSES", (0, 0))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def runs():
    """Two results, each with its events."""
    costs = {name: af.Quadratic([[1.0]], [float(name)]) for name in "012"}
    network, events = nx.path_graph("012"), ([], [])
    return [
        (af.solve(costs, network, rounds=2 + n, tolerance=0, on_event=log.append), log)
        for n, log in enumerate(events)
    ]


def save(folder, run, extras):
    """As `run --out` does. Only with `extras` are there a scenario and an event log."""
    result, events = run
    claim_folder(folder)
    with EventDraft(folder / EVENTS) if extras else contextlib.nullcontext() as log:
        for event in events if log else ():
            log.log(event)
        save_result(result, folder, {"rounds": result.rounds} if log else None, events=log)


@pytest.fixture(
    params=[(True, True), (True, False), (False, True), (None, True)],
    ids=["same files", "fewer files", "more files", "first result"],
)
def case(request, runs, tmp_path):
    """Folders that hold the old result and the new, and a function that saves the new."""
    had, has = request.param
    (old := tmp_path / "old").mkdir()
    for name, content in KEPT.items():
        (old / name).write_bytes(content)
    if had is not None:
        save(old, runs[0], had)
    save(new := shutil.copytree(old, tmp_path / "new"), runs[1], has)
    assert files(new).items() > KEPT.items()
    assert (EVENTS in files(new)) == has
    return old, new, lambda folder: save(folder, runs[1], has)


@pytest.mark.parametrize("lasting", [False, True], ids=["once", "from then on"])
def test_full_disk_at_each_write_leaves_the_old_result(case, tmp_path, monkeypatch, lasting):
    old, new, save_new = case
    monkeypatch.setattr(together, "LONGEST_SWAP", 0)  # the journal's process is this one
    for step in itertools.count():
        folder, steps = shutil.copytree(old, tmp_path / str(step)), itertools.count()

        def fill(step=step, steps=steps):
            if (now := next(steps)) == step or (lasting and now > step):
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            intercept(patch, fill)
            try:
                save_new(folder)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC
        if lasting:  # going back has failed too, so the next reader does it
            together.restore(folder)
        assert files(folder) == files(old)
        save_new(folder)
        assert files(folder) == files(new)
    assert next(steps) == step > 15
    assert files(folder) == files(new)


def shown(folder):
    return {name: data for name, data in files(folder).items() if name in KEPT or name[0] != "."}


@needs_fork
def test_kill_at_each_step_leaves_one_whole_result(case, tmp_path, monkeypatch):
    old, new, save_new = case
    monkeypatch.setattr(together, "LONGEST_SWAP", 0)
    whole, outcomes = [files(old), files(new)], set()
    out = shutil.copytree(old, tmp_path / "out")
    for step, folder in enumerate(wrecks(out, lambda: save_new(out), monkeypatch)):
        # Even another program never finds files of two runs, or a summary without the rest.
        seen = shown(folder)
        assert any(seen.items() <= each.items() for each in whole)
        assert seen in whole or "summary.json" not in seen
        read = shutil.copytree(folder, tmp_path / f"read {step}")
        with contextlib.suppress(af.InputError):
            assert af.load(read).rounds == json.loads(shown(read)["summary.json"])["rounds"]
        outcomes.add((seen in whole, whole.index(shown(read))))
        save_new(folder)
        assert files(folder) == files(new)
    assert outcomes == {(True, 0), (False, 0), (True, 1)}


@pytest.fixture
def cut_short(runs, tmp_path, monkeypatch):
    """A folder whose saving was killed before its last rename, and what it held before."""

    def die_at_the_summary(source, target, replace=os.replace):
        if Path(target).name == "summary.json":
            signal.raise_signal(signal.SIGKILL)
        replace(source, target)

    def work():
        monkeypatch.setattr(os, "replace", die_at_the_summary)
        save(folder, runs[1], False)

    save(folder := tmp_path / "out", runs[0], True)
    before = files(folder)
    assert killed_at(-1, work, monkeypatch)
    monkeypatch.setattr(together, "LONGEST_SWAP", 1e9)  # a dead process is not waited for
    return folder, before


@needs_fork
def test_going_back_may_be_killed_too(cut_short, monkeypatch):
    out, before = cut_short
    left = wrecks(out, lambda: af.load(out), monkeypatch)
    for folder in (*left, out):
        claim_folder(folder)
        assert files(folder) == before
    assert len(left) > 5


@needs_fork
def test_report_shows_the_old_result_after_a_kill(cut_short, blank_figures):
    assert af.write_report(cut_short[0]).is_file()
    assert (cut_short[0] / EVENTS).read_bytes() == cut_short[1][EVENTS]


def test_reader_waits_for_a_live_process_between_its_renames(runs, tmp_path, monkeypatch):
    save(tmp_path, runs[0], False)
    journal, summary = tmp_path / together.JOURNAL, tmp_path / "summary.json"
    existed = {"history.csv": False, "summary.json": False}
    journal.write_text(json.dumps({"process": leftovers.this_process(), "existed": existed}))
    coming = summary.rename(tmp_path / "coming")
    monkeypatch.setattr(time, "sleep", lambda _: (coming.rename(summary), journal.unlink()))
    assert af.load(tmp_path).rounds == 2


def test_journal_cannot_reach_outside_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(together, "LONGEST_SWAP", 0)
    (folder := tmp_path / "out").mkdir()
    (tmp_path / "mine").touch()
    existed = {"../mine": False, "summary.json": False}
    (folder / together.JOURNAL).write_text(json.dumps({"process": "", "existed": existed}))
    claim_folder(folder)
    assert (tmp_path / "mine").exists() and not files(folder)


@pytest.mark.parametrize("refusals", [2, 1000], ids=["a virus scanner", "a spreadsheet"])
def test_file_that_is_open_on_windows(runs, tmp_path, monkeypatch, refusals):
    def refuse(source, target, replace=os.replace):
        if "history.csv" in (Path(source).name, Path(target).name) and next(tries) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    save(tmp_path, runs[0], True)
    before, tries = files(tmp_path), itertools.count()
    monkeypatch.setattr(os, "replace", refuse)
    if refusals == 2:
        save(tmp_path, runs[1], True)
        assert af.load(tmp_path).rounds == 3
    else:
        with pytest.raises(PermissionError, match=r"Close it if it is open.*/history\.csv'"):
            save(tmp_path, runs[1], True)
        assert files(tmp_path) == before


def test_only_the_temporary_files_of_ended_processes_are_cleared(tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        machine = leftovers.this_process().partition("-")[0]
    stale = [f".checkpoint.zip.{machine}-{ended.pid}-0123abcd.tmp", ".history.csv.0123abcd.tmp"]
    elsewhere = [f".{name}.00000000-1-0123abcd.tmp" for name in ("yesterday", "today")]
    for name in (*stale, *elsewhere, *KEPT):
        (tmp_path / name).touch()
    os.utime(tmp_path / elsewhere[0], (0, time.time() - 2 * leftovers.ABANDONED_SECONDS))
    with atomic.atomically(tmp_path / "live") as file:
        claim_folder(tmp_path)
        file.write(b"all of it")
    assert files(tmp_path).keys() == {*KEPT, elsewhere[1], "live"}
