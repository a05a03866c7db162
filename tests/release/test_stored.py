"""The second promise: what a release stored opens whole, and its scenarios replay."""

import csv
import json
import os
import re
import runpy
import shutil
import tomllib

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.plugins import load_plugin
from tests.release.conftest import STORED
from tests.release.interface import leaves

RUNS = [
    path.parent.relative_to(STORED).as_posix() for path in sorted(STORED.glob("*/*/history.csv"))
]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def copied(copy, name):
    release, folder = name.split("/")
    return copy(release) / folder


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_loads_whole_and_survives_saving_again(name, tmp_path):
    result = af.load(folder := STORED / name)
    with (folder / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for column in rows[0]:
        stored = [float(row[column] or "nan") for row in rows]
        np.testing.assert_array_equal(result.history[column], stored)
    with np.load(folder / "timeline.npz") as timeline:
        assert np.array_equal(result.timeline.states, timeline["states"])
        assert np.array_equal(result.timeline.distances, timeline["distances"], equal_nan=True)
    assert str(result).startswith(result.method)
    result.save(tmp_path)
    then = summary(folder)
    del then["versions"]
    assert leaves(summary(tmp_path)).items() >= leaves(then).items()


def test_a_stored_model_predicts_its_stored_score():
    result = af.load(STORED / "0.3.0" / "run")
    with (STORED / "0.3.0" / "inputs" / "held_out.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["crop"] != "fallow"]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    right = result.predict(columns) == columns["crop"]
    assert np.average(right, weights=np.array(columns["count"], float)) == result.test_accuracy


def test_a_run_that_was_stored_without_its_model_predicts():
    result = af.load(STORED / "0.1.0" / "run")
    rows = np.loadtxt(STORED / "0.1.0/inputs/rows.csv", delimiter=",", skiprows=1)
    heat, flow, constant = result.coefficients.values()
    assert result.predict(rows[:, :2]) == pytest.approx(rows[:, :2] @ [heat, flow] + constant)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("0.1.0/run", ("fdgm-qn", "Commit", "resend", "heat", "restart")),
        ("0.1.0/study", ("4 of the runs are not done",)),
        ("0.3.0/run", ("admm-adaptive", "Share", "soil=clay")),
        ("0.3.0/study", ("2 of the runs are not done",)),
        ("0.3.0/stress", ("baseline",)),
        ("0.3.0/shrink", ("Commit",)),
        ("0.6.0/lasso", ("accuracy", "intercept")),
        ("0.6.0/grid", ("congested lines", "720.00", "figures/grid")),
        ("0.6.0/changing", ("tracking error", "figures/optimum")),
        ("0.6.0/study", ("2 of the runs are not done",)),
        ("0.6.0/stress", ("baseline",)),
        ("0.6.0/shrink", ("Commit",)),
        ("0.6.0/comparison", ("nids", "rho = 0.682")),
    ],
)
def test_whatever_was_stored_gets_a_report(name, words, copy, blank_figures):
    page = af.write_report(copied(copy, name)).read_text("utf-8")
    assert [word for word in words if word not in page] == []


@pytest.mark.parametrize("name", [name for name in RUNS if not name.endswith("own")])
def test_a_stored_scenario_replays_in_its_own_folder(name, copy, cli):
    then = summary(folder := copied(copy, name))
    now = cli("run", folder / "scenario.toml", "--out", folder, "--json").json
    assert now.keys() >= then.keys()
    if "generation" in then:  # its x is in units of the product's choosing
        assert now["generation"] == pytest.approx(then["generation"], abs=0.05)
    else:
        assert now["optimum"] == pytest.approx(then["optimum"], abs=1e-7)
    if then["status"] == "converged" and "coefficients" in then:
        assert now["coefficients"] == pytest.approx(then["coefficients"], abs=1e-3)
    assert not [*folder.glob("report.html"), *folder.glob("figures/*"), *folder.glob("*.jsonl")]
    assert af.run_scenario(folder / "scenario.toml").x == pytest.approx(now["x"], abs=1e-9)


def test_a_stored_scenario_is_known_when_copied_alone_and_a_users_own_is_not(copy):
    stored, rounds = copy("0.6.0"), {"rounds": 1}
    lines = (stored / "regression/scenario.toml").read_text().splitlines(keepends=True)
    (alone := stored / "inputs/copy.toml").write_text("".join(lines[1:]))
    then = summary(stored / "regression")["optimum"]
    assert af.run_scenario(alone, rounds).optimum == pytest.approx(then)
    assert af.run_scenario(
        af.load(stored / "regression").scenario, rounds
    ).optimum == pytest.approx(then)
    own = af.run_scenario(stored / "inputs/regression.toml", out=stored / "new")
    assert own.rmse < 1.5 < summary(stored / "regression")["rmse"]
    assert af.run_scenario(stored / "new/scenario.toml").rmse == own.rmse


@pytest.mark.parametrize("release", ["0.1.0", "0.3.0", "0.6.0"])
def test_resuming_a_stored_run_repeats_it_and_refuses_a_change(release, copy, cli):
    then = summary(folder := copy(release) / "run")
    words = ("run", folder / "scenario.toml", "--out", folder, "--events", "--resume", "--json")
    assert "seed was" in cli(*words, set=["seed=99"]).err
    done = cli(*words)
    assert "starts from round 0" in done.err and done.json["rounds"] == then["rounds"]


def test_a_stored_checkpoint_of_a_users_costs_is_run_again(copy, cli):
    plugin = (stored := copy("0.3.0")) / "inputs/plugin.py"
    plugin.write_text(plugin.read_text().partition("@af.register\n@dataclass")[0])  # a taken name
    words = ("run", stored / "inputs/own.toml", "--plugin", plugin)
    done = cli(*words, "--out", stored / "own", "--resume", "--json")
    assert "Another version of asyncfdgm wrote" in done.err
    assert done.json["x"] == cli(*words, "--json").json["x"]


@pytest.mark.parametrize(("release", "left"), [("0.1.0", 4), ("0.6.0", 2)])
def test_a_half_done_study_resumes_and_repeats_no_run(release, left, copy, in_this_process):
    folder = copy(release) / "study"
    with (folder / "runs.csv").open() as file:
        then = [float(row["wall_seconds"]) for row in csv.DictReader(file) if row["wall_seconds"]]
    study = af.run_study(folder / "scenario.toml", folder, report=False)
    assert study.ran == left == len(then)
    assert {row["wall_seconds"] for row in study.rows} > set(then)
    if release == "0.6.0":  # the intercept is still pulled towards 0
        rmse = summary(folder.with_name("regression"))["rmse"]
        assert [row["rmse"] for row in study.rows] == pytest.approx([rmse] * 4, rel=0.1)


def test_a_half_done_study_takes_a_higher_round_limit_and_repeats_no_run(copy, in_this_process):
    folder, options = copy("0.1.0") / "study", {"overrides": {"rounds": 3000}, "report": False}
    assert af.run_study(folder / "scenario.toml", folder, **options).ran == 4


def test_a_half_done_study_is_not_mixed_with_runs_under_new_defaults(copy):
    stored = copy("0.6.0")
    with pytest.raises(af.InputError, match=r"center_target was false.*scenario\.toml in this one"):
        af.run_study(stored / "inputs/study.toml", stored / "study")


def test_a_half_done_study_that_swept_whole_problems_keeps_their_old_defaults(copy):
    settings = tomllib.loads((copy("0.6.0") / "study/scenario.toml").read_text())
    settings["sweep"]["problem"] = [settings.pop("problem")]
    [problem] = Scenario.read(settings).settings["sweep"]["problem"]
    assert (problem["center_target"], problem["l1_on_intercept"]) == (False, True)


@pytest.mark.filterwarnings("ignore:The code of")
@pytest.mark.parametrize(("edited", "left"), [(-60, 2), (60, 4)])
def test_a_stored_study_of_a_users_code_keeps_its_runs_unless_that_is_newer(
    edited, left, copy, in_this_process
):
    plugin, folder = (stored := copy("0.3.0")) / "inputs/plugin.py", stored / "study"
    plugin.write_text(plugin.read_text().partition("@af.register\n@dataclass")[0])  # a taken name
    os.utime(plugin, ((folder / "study.json").stat().st_mtime + edited,) * 2)
    load_plugin(str(plugin))
    assert af.run_study(folder / "scenario.toml", folder, report=False).ran == left
    assert af.run_study(folder / "scenario.toml", folder, report=False).ran == 0


@pytest.mark.parametrize("name", ["0.3.0/stress", "0.3.0/shrink", "0.6.0/stress", "0.6.0/shrink"])
def test_a_stored_searchs_scenario_replays(name):
    findings = json.loads((STORED / name / "search.json").read_text())["findings"]
    trial = findings.get("shrunk") or findings["tried"][0]["trial"]
    replayed = af.run_scenario(STORED / name / "scenario.toml")
    assert (replayed.status, replayed.rounds) == (trial["status"], trial["rounds"])


@pytest.mark.parametrize(
    ("verb", "scenario", "name"),
    [("shrink", "searched", "shrink"), ("compare", "comparison", "comparison")],
)
def test_a_stored_folder_takes_the_same_command_again(
    verb, scenario, name, copy, cli, blank_figures
):
    stored = copy("0.6.0")
    assert (
        cli(verb, stored / f"inputs/{scenario}.toml", "--out", stored / name, "--jobs=1").status
        == 0
    )
    assert (stored / name / "report.html").is_file()


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("run/scenario.toml", lambda text: text.replace(b"l2 = 0.3", b"l2 = 0.4")),
        ("run/scenario.toml", lambda text: text.replace(b"target = false", b"target = true")),
        ("grid/scenario.toml", lambda text: text + b"# Try case30 next.\n"),
        ("run/history.csv", lambda _: b"day,price\n"),
        ("lasso/report.html", lambda _: b"<!doctype html><title>Mine</title>"),
        ("lasso/figures/error.png", lambda image: image + b"annotated"),
    ],
)
def test_a_users_file_in_an_old_folder_stays(name, edit, copy, blank_figures):
    stored = copy("0.6.0")
    (path := stored / name).write_bytes(mine := edit(path.read_bytes()))
    folder = stored / name.partition("/")[0]
    with pytest.raises(af.InputError, match="is your own"):
        af.run_scenario(stored / "inputs/run.toml", out=folder)
        af.write_report(folder)
    assert path.read_bytes() == mine


def test_an_old_saving_that_was_killed_is_undone(copy):
    folder = copy("0.6.0") / "grid"
    for name in ("summary.json", "history.csv"):
        shutil.move(folder / name, folder / f".{name}.replaced")
    (folder / "history.csv").write_text("round,error,\n")
    existed = dict.fromkeys(("history.csv", "timeline.npz", "summary.json"), True)
    (folder / ".replacing").write_text(json.dumps({"process": "0-1", "existed": existed}))
    assert len((result := af.load(folder)).history["round"]) == result.rounds


@pytest.mark.parametrize("release", ["0.3.0", "0.6.0"])
async def test_the_test_that_shrink_wrote_still_fails_for_its_reason(release):
    test = runpy.run_path(str(STORED / release / "shrink/test_shrunk.py"))
    with pytest.raises(AssertionError):
        await test["test_the_run_survives_these_faults"]()


def test_the_stored_files_name_no_absolute_path():
    for path, content in contents(STORED).items():
        binary = path.suffix in (".npz", ".zip", ".pyc", ".png", ".pdf")
        assert binary or not re.search(rb'"(/|[A-Z]:)\w', content), path
