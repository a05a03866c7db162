"""A full disk, a refusal or a kill at any step of saving leaves one whole result."""

import contextlib
import errno
import itertools
import json
import os
import shutil
import threading
from pathlib import Path

import networkx as nx
import pytest

import asyncfdgm as af
from asyncfdgm.run.storage import results
from asyncfdgm.run.storage.events import EVENTS, EventDraft
from asyncfdgm.run.storage.folder import MANIFEST, Folder
from tests.run.storage.mishaps import intercept, needs_fork, wrecks

KEPT = {"notes.txt": b"mine", ".notes.tmp": b"mine too", "checkpoint.zip": b"state"}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("asyncfdgm.run.storage.folder.RETRY_PAUSES", (0, 0))


def files(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def shown(folder):
    return {name: data for name, data in files(folder).items() if name in KEPT or name[0] != "."}


@pytest.fixture(scope="module")
def runs():
    """Two results, each with its events."""
    costs = {name: af.Quadratic([[1.0]], [float(name)]) for name in "012"}
    network, events = nx.path_graph("012"), ([], [])
    return [
        (af.solve(costs, network, rounds=2 + n, tolerance=0, on_event=log.append), log)
        for n, log in enumerate(events)
    ]


def save(path, run, extras):
    """As `run --out` does. Only with `extras` are there a scenario and an event log."""
    result, events = run
    with (
        results.claimed(path, None, [EVENTS]) as folder,
        contextlib.closing(EventDraft(path)) as log,
    ):
        for event in events:
            log.log(event)
        results.save_result(result, folder, *[{"rounds": result.rounds}, log] * extras)


@pytest.fixture(
    params=[(True, False), (None, False), ("unlisted", True)],
    ids=["fewer files", "first result", "more than an older release wrote"],
)
def case(request, runs, tmp_path):
    """Folders that hold the old result and the new, and a function that saves the new."""
    had, has = request.param
    (old := tmp_path / "old").mkdir()
    for name, content in KEPT.items():
        (old / name).write_bytes(content)
    if had is not None:
        save(old, runs[0], had is True)
    if had == "unlisted":
        (old / MANIFEST).unlink()
    save(new := shutil.copytree(old, tmp_path / "new"), runs[1], has)
    assert files(new).items() > KEPT.items()
    assert (EVENTS in files(new)) == has
    return old, new, lambda folder: save(folder, runs[1], has)


def test_full_disk_at_each_write_leaves_one_whole_result(case, tmp_path, monkeypatch):
    (old, new, save_new), kept = case, []
    for step in itertools.count():
        folder, steps = shutil.copytree(old, tmp_path / str(step)), itertools.count()

        def fill(step=step, steps=steps):
            if next(steps) >= step:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            intercept(patch, fill)
            try:
                save_new(folder)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC
        kept.append([shown(old), shown(new)].index(shown(folder)))
        save_new(folder)
        assert files(folder) == files(new)
    assert kept[:-1] == [0] * (step - 1) and step > 15  # the last write is the manifest's renaming


@needs_fork
def test_kill_at_each_step_leaves_one_whole_result(case, tmp_path, monkeypatch):
    old, new, save_new = case
    whole, outcomes = [shown(old), shown(new)], set()
    out = shutil.copytree(old, tmp_path / "out")
    for folder in wrecks(out, lambda: save_new(out), monkeypatch):
        # Even another program never finds files of two runs, or a summary without the rest.
        seen = shown(folder)
        assert any(seen.items() <= each.items() for each in whole)
        assert seen in whole or "summary.json" not in seen
        if seen != whole[0] or "summary.json" in seen:
            assert af.load(folder).rounds == json.loads(shown(folder)["summary.json"])["rounds"]
        outcomes.add((seen in whole, whole.index(shown(folder))))
        save_new(folder)
        assert files(folder) == files(new)
    assert outcomes == {(True, 0), (True, 1), (False, 1)}


@pytest.fixture
def cut_short(runs, tmp_path, monkeypatch):
    """A folder whose saving ended when the old files were gone, and no new one had come."""
    save(folder := tmp_path / "out", runs[0], True)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(shutil, "move", lambda *_: 1 / 0)
        save(folder, runs[1], True)
    assert not shown(folder)
    return folder


@needs_fork
def test_completing_may_be_killed_too(cut_short, monkeypatch):
    left = wrecks(cut_short, lambda: af.load(cut_short), monkeypatch)
    for folder in left:
        assert af.load(folder).rounds == 3 and files(folder) == files(cut_short)
    assert len(left) > 5


def test_a_report_and_a_start_find_the_result_after_a_kill(cut_short, blank_figures):
    costs, other = {n: af.Quadratic([[1.0]], [0]) for n in (0, 1)}, cut_short.with_name("other")
    start = shutil.copytree(cut_short, other)
    assert af.solve(costs, nx.path_graph(2), start=start, rounds=1).rounds == 1
    assert af.write_report(cut_short).is_file()


def test_a_file_that_the_user_put_there_after_the_kill_stays(cut_short):
    (mine := cut_short / "history.csv").write_text("mine")
    with pytest.raises(af.InputError, match=r"history\.csv is your own"):
        af.load(cut_short)
    assert mine.rename(cut_short / "mine.csv").read_text() == "mine"
    assert af.load(cut_short).rounds == 3


def test_a_reader_waits_for_a_writer_between_its_renames(runs, tmp_path, monkeypatch):
    def move(source, target, usual=shutil.move):
        if not reader.ident:
            reader.start()
            reader.join(0.05)
        usual(source, target)

    save(tmp_path, runs[0], False)
    read = []
    reader = threading.Thread(target=lambda: read.append(af.load(tmp_path).rounds))
    monkeypatch.setattr(shutil, "move", move)
    save(tmp_path, runs[1], False)
    reader.join()
    assert read == [3]


@pytest.mark.parametrize("refusals", [2, 1000], ids=["a virus scanner", "a spreadsheet"])
def test_file_that_is_open_on_windows(runs, tmp_path, monkeypatch, refusals):
    def refuse(source, target, replace=os.replace):
        if Path(source) == tmp_path / "history.csv" and next(tries) < refusals:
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
        assert files(Folder(tmp_path).path) == before
