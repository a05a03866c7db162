"""The second promise: what release 524ea51 stored opens whole."""

import csv
import json
import re

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.remote.wire import OtherVersion, Wire
from tests.release.record import STORED
from tests.release.recorded import assert_holds, recorded
from tests.study.cases import contents


def test_a_stored_run_loads_whole_and_survives_saving_again(stored, tmp_path):
    then = json.loads((stored / "run" / "summary.json").read_text())
    result = af.load(stored / "run")
    with (stored / "run" / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for column in rows[0]:
        assert result.history[column].tolist() == [float(row[column]) for row in rows]
    with np.load(stored / "run" / "timeline.npz") as timeline:
        assert np.array_equal(result.timeline.states, timeline["states"])
        assert np.array_equal(result.timeline.distances, timeline["distances"], equal_nan=True)
    result.save(tmp_path / "again")
    of_the_scenario = ("coefficients", "rmse", "samples", "dropped_rows")
    assert_holds(
        json.loads((tmp_path / "again" / "summary.json").read_text()),
        {key: value for key, value in then.items() if key not in of_the_scenario},
    )


def test_a_stored_run_gets_a_report_with_its_messages_and_model(stored):
    page = af.write_report(stored / "run").read_text("utf-8")
    assert all(word in page for word in ("fdgm-qn", "Commit", "resend", "heat", "restart"))


def test_a_stored_runs_scenario_repeats_it_in_the_same_folder(stored, cli):
    then = json.loads((stored / "run" / "summary.json").read_text())
    events = (stored / "run" / "events.jsonl").read_text().splitlines()
    again = cli("run", stored / "run/scenario.toml", "--out", stored / "run", "--events", "--json")
    assert_holds(again.json, then)
    logged = (stored / "run" / "events.jsonl").read_text().splitlines()
    for now, line in zip(logged, events, strict=True):
        assert_holds(json.loads(now), json.loads(line))


def test_resuming_a_stored_run_repeats_it_and_refuses_a_change(stored, cli):
    then = json.loads((stored / "run" / "summary.json").read_text())
    words = ("run", stored / "run/scenario.toml", "--out", stored / "run", "--resume", "--json")
    assert "seed was" in cli(*words, set=["seed=99"]).err
    assert_holds(cli(*words).json, then)


def test_a_half_done_study_gets_a_report(stored):
    assert "4 of the runs are not done" in af.write_report(stored / "study").read_text("utf-8")
    assert (stored / "study" / "figures" / "error-1.png").is_file()


@pytest.mark.parametrize("scenario", ["inputs/study.toml", "study/scenario.toml"])
def test_a_half_done_study_resumes_and_repeats_no_run(stored, scenario):
    finished = contents(stored / "study" / "runs")
    study = af.run_study(stored / scenario, stored / "study", jobs=1, report=False)
    assert study.ran == 4
    assert contents(stored / "study" / "runs").items() > finished.items()
    assert_holds(study.describe(), recorded("outputs")["study"], "fdgm-aa")


def test_a_half_done_study_takes_a_higher_round_limit_and_repeats_no_run(stored):
    finished = contents(stored / "study" / "runs").values()
    options = {"overrides": {"rounds": 3000}, "jobs": 1, "report": False}
    assert af.run_study(stored / "inputs/study.toml", stored / "study", **options).ran == 4
    assert {*contents(stored / "study" / "runs").values()} > {*finished}


def test_the_stored_files_name_no_absolute_path():
    for path, content in contents(STORED).items():
        assert path.suffix == ".npz" or not re.search(rb'"(/|[A-Z]:)\w', content), path


def test_a_host_of_the_release_is_told_apart_by_its_wire_version():
    with pytest.raises(OtherVersion, match="wire version 1"):
        Wire().unpack("workers", (STORED / "wait.msgpack").read_bytes())
