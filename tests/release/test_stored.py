"""The second promise: what a release stored opens whole."""

import csv
import json
import re
import runpy
import sys

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.remote import frames
from asyncfdgm.remote.wire import OtherVersion, Wire
from tests.batch.study.cases import contents
from tests.release import interface
from tests.release.record import RELEASES, STORED
from tests.release.recorded import assert_holds, recorded

each_release = pytest.mark.parametrize("release", RELEASES)
pytestmark = pytest.mark.filterwarnings("ignore:The penalty pulls the intercept")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@each_release
def test_a_stored_run_loads_whole_and_survives_saving_again(release, tmp_path):
    folder = STORED / release / "run"
    result = af.load(folder)
    with (folder / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for column in rows[0]:
        stored = [float(row[column] or "nan") for row in rows]
        np.testing.assert_array_equal(result.history[column], stored)
    with np.load(folder / "timeline.npz") as timeline:
        assert np.array_equal(result.timeline.states, timeline["states"])
        assert np.array_equal(result.timeline.distances, timeline["distances"], equal_nan=True)
    result.save(tmp_path / "again")
    assert_holds(summary(tmp_path / "again"), summary(folder))


def test_a_stored_model_predicts_its_stored_score():
    result = af.load(STORED / "0.3.0" / "run")
    with (STORED / "0.3.0" / "inputs" / "held_out.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["crop"] != "fallow"]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    right = result.predict(columns) == columns["crop"]
    assert np.average(right, weights=np.array(columns["count"], float)) == result.test_accuracy


@pytest.mark.parametrize(
    ("release", "folder", "words"),
    [
        ("0.1.0", "run", ("fdgm-qn", "Commit", "resend", "heat", "restart")),
        ("0.1.0", "study", ("4 of the runs are not done",)),
        ("0.3.0", "run", ("admm-adaptive", "Share", "soil=clay")),
        ("0.3.0", "study", ("2 of the runs are not done",)),
        ("0.3.0", "stress", ("baseline",)),
        ("0.3.0", "shrink", ("Commit",)),
    ],
)
def test_whatever_was_stored_gets_a_report(release, folder, words, copy):
    folder = copy(release) / folder
    page = af.write_report(folder).read_text("utf-8")
    assert [word for word in words if word not in page] == []
    assert folder.name != "study" or (folder / "figures" / "error-1.png").is_file()


@each_release
def test_a_stored_runs_scenario_repeats_it_in_the_same_folder(release, copy, cli):
    folder = copy(release) / "run"
    then, events = summary(folder), (folder / "events.jsonl").read_text().splitlines()
    assert_holds(
        cli("run", folder / "scenario.toml", "--out", folder, "--events", "--json").json, then
    )
    for now, line in zip((folder / "events.jsonl").read_text().splitlines(), events, strict=True):
        assert_holds(json.loads(now), json.loads(line))


@each_release
def test_resuming_a_stored_run_repeats_it_and_refuses_a_change(release, copy, cli):
    folder = copy(release) / "run"
    then = summary(folder)
    words = ("run", folder / "scenario.toml", "--out", folder, "--events", "--resume", "--json")
    assert "seed was" in cli(*words, set=["seed=99"]).err
    assert_holds(cli(*words).json, then)


def test_a_stored_checkpoint_of_a_users_method_leads_to_the_same_end(copy, cli):
    stored = copy("0.3.0")
    words = ("run", stored / "inputs/own.toml", "--plugin", stored / "inputs/plugin.py")
    done = cli(*words, "--out", stored / "own", "--resume", "--json")
    assert "Another version of asyncfdgm wrote" in done.err
    assert_holds(done.json, recorded("0.3.0", "outputs")["run own"])


@pytest.mark.parametrize("scenario", ["inputs/study.toml", "study/scenario.toml"])
def test_a_half_done_study_resumes_and_repeats_no_run(scenario, copy, in_this_process):
    stored = copy("0.1.0")
    finished = contents(stored / "study" / "runs")
    study = af.run_study(stored / scenario, stored / "study", report=False)
    assert study.ran == 4
    assert contents(stored / "study" / "runs").items() > finished.items()
    assert_holds(study.describe(), recorded("0.1.0", "outputs")["study"], "fdgm-aa")


def test_a_half_done_study_takes_a_higher_round_limit_and_repeats_no_run(copy, in_this_process):
    stored = copy("0.1.0")
    finished = contents(stored / "study" / "runs").values()
    options = {"overrides": {"rounds": 3000}, "report": False}
    assert af.run_study(stored / "inputs/study.toml", stored / "study", **options).ran == 4
    assert {*contents(stored / "study" / "runs").values()} > {*finished}


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="its hashes are of Python 3.11's bytecode")
@pytest.mark.filterwarnings("error")
def test_a_study_of_a_users_code_resumes_but_not_once_that_has_changed(copy, in_this_process):
    stored = copy("0.3.0")
    plugin, arguments = stored / "inputs/plugin.py", (stored / "inputs/own.toml", stored / "study")
    interface.load(plugin)
    study = af.run_study(*arguments, report=False)
    assert study.ran == 2
    assert_holds(study.describe(), recorded("0.3.0", "outputs")["study"])
    plugin.write_text(plugin.read_text().replace("1 + node.round", "20 + node.round"))
    interface.load(plugin)
    with pytest.warns(af.SettingsWarning, match="has changed"):
        assert af.run_study(*arguments, report=False).ran == 4


@pytest.mark.parametrize("verb", ["stress", "shrink"])
def test_a_search_finds_the_same_and_its_stored_scenario_replays(verb, copy, cli, monkeypatch):
    monkeypatch.setattr("asyncfdgm.batch.search.searching.write_report", lambda folder: None)
    stored, then = copy("0.3.0"), recorded("0.3.0", "outputs")[verb]
    findings = json.loads((stored / verb / "search.json").read_text())["findings"]
    trial = findings["shrunk"] if verb == "shrink" else findings["tried"][0]["trial"]
    replayed = af.run_scenario(stored / verb / "scenario.toml")
    assert (replayed.status, replayed.rounds) == (trial["status"], trial["rounds"])
    again = cli(verb, stored / "inputs/searched.toml", "--out", stored / verb, "--jobs=1", "--json")
    assert_holds(again.json, then, "fdgm-aa")


async def test_the_test_that_shrink_wrote_still_fails_for_its_reason():
    test = runpy.run_path(str(STORED / "0.3.0/shrink/test_shrunk.py"))
    with pytest.raises(AssertionError):
        await test["test_the_run_survives_these_faults"]()


def test_the_stored_files_name_no_absolute_path():
    for path, content in contents(STORED).items():
        binary = path.suffix in (".npz", ".zip", ".pyc")
        assert binary or not re.search(rb'"(/|[A-Z]:)\w', content), path


def test_a_host_of_a_release_is_understood_or_told_apart_by_its_wire_version():
    with pytest.raises(OtherVersion, match="wire version 1"):
        Wire().unpack("workers", (STORED / "0.1.0" / "wait.msgpack").read_bytes())
    assert frames.Wait() in Wire().unpack("workers", (STORED / "0.3.0/wait.msgpack").read_bytes())
