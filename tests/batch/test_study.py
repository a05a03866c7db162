import errno
import json
import os
import statistics
from pathlib import Path

import pytest
import tomli_w

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning
from asyncfdgm.batch.study.running import run_study
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from tests.batch.cases import BASE, RUNS, contents, mishaps, table, write_scenario

pytestmark = pytest.mark.usefixtures("in_this_process")


def resume(scenario, out, **options):
    return run_study(scenario, out, jobs=1, report=False, **options)


def store_as_an_older_release(out, run, reason, *, final):
    failure = {"format": 1, "status": "failed", "reason": reason, "numbers": {}, "final": final}
    (out / "runs" / f"{run}.json").write_text(json.dumps(failure))


def test_the_table_has_the_swept_keys_first_and_the_rows_in_the_order_of_the_sweep(reference):
    rows = table(reference.folder)
    assert list(rows[0])[:6] == ["method", "faults.drop", "seed", "status", "rounds", "error"]
    assert [tuple(row.values())[:3] for row in rows] == [
        (method, drop, seed)
        for method in ("fdgm-aa", "admm (rho=0.1)")
        for drop in ("0.0", "0.2")
        for seed in "012"
    ]


def test_a_row_is_what_the_same_run_gives_alone(reference):
    values = {"method": {"name": "admm", "rho": 0.1}, "faults.drop": 0.2, "seed": 2}
    setup = Run.of_scenario(Scenario.read(reference.folder.parent / "study.toml", values))
    result, row = setup.execute(), table(reference.folder)[-1]
    assert (row["status"], int(row["rounds"])) == ("converged", result.rounds)
    assert (float(row["error"]), int(row["bytes"])) == (result.error, result.messages.bytes)
    assert int(row["dropped"]) == result.messages.dropped > 0


def test_the_summary_has_the_median_across_the_seeds(reference):
    sent = [int(row["bytes"]) for row in table(reference.folder)[-3:]]
    row = table(reference.folder, "summary.csv")[-1]
    assert (row["method"], row["faults.drop"], row["converged"]) == ("admm (rho=0.1)", "0.2", "3")
    found = [float(row[f"bytes_{part}"]) for part in ("low", "median", "high")]
    assert found == [min(sent), statistics.median(sent), max(sent)]


def test_a_moved_study_with_its_settings_respelled_repeats_nothing(moved, reference):
    overrides = {"problem.l1": 0, "faults.duplicate": 0.0, "sweep.faults.drop": [0, 0.2]}
    assert resume(*moved, overrides=overrides).ran == 0
    assert resume(*moved).ran == 0
    assert table(moved[1]) == table(reference.folder)


def test_only_new_values_damaged_runs_and_victims_of_a_crash_are_run(moved, reference):
    scenario, out = moved
    damaged, crashed, *kept = reference.plan.runs
    (out / "runs" / f"{damaged}.json").write_text('{"format": 1, "sta')
    store_as_an_older_release(out, crashed, "Its worker died on every attempt.", final=False)
    before, told = contents(out / "runs"), []
    study = resume(
        scenario, out, overrides={"sweep.seed": [3, 0, 1, 2]}, progress=lambda *n: told.append(n)
    )
    assert study.ran == 6 and told == [(done, 6) for done in range(7)]
    after = contents(out / "runs")
    assert {path.stem for path in before if before[path] == after.get(path)} == set(kept)
    assert [row for row in table(out) if row["seed"] != "3"] == table(reference.folder)


def test_what_an_older_release_blamed_on_a_run_is_repeated_if_it_may_be_the_machines(
    moved, reference
):
    reasons = [
        "Node '0' failed in round 0: SystemError('unknown opcode') (mine.py, line 9)",
        "study.toml: problem.costs: ModuleNotFoundError: No module named 'torch'",
        "study.toml: rows.csv cannot be read: No such file or directory.",
        "B = 2 is required, but rounds 2 to 3 leave node '0' alone.",
    ]
    for run, reason in zip(reference.plan.runs, reasons, strict=False):
        store_as_an_older_release(moved[1], run, reason, final=True)
    study = resume(*moved)
    assert study.ran == 3
    assert [row["reason"] for row in study.rows if row["status"] == "failed"] == reasons[3:]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("import", "absent_package"),
        ("file", "FileNotFoundError"),
        ("memory", "MemoryError"),
        ("disk", "No space left"),
        ("opcode", "unknown opcode"),
    ],
)
def test_a_failure_of_the_machine_is_no_result(kind, words, tmp_path, cli):
    (cause := tmp_path / "cause").mkdir()
    scenario, out = tmp_path / "study.toml", tmp_path / "out"
    scenario.write_text(tomli_w.dumps(mishaps(kind, "typo", "none", cause=cause)))
    done = cli("study", scenario, "--out", out)
    assert done.status == 1 and "1 run could not be done" in done.err and words in done.err
    assert [row["status"] for row in table(out)] == ["failed", "round_limit"]
    assert len(contents(out / "runs")) == 2
    cause.rmdir()
    assert resume(scenario, out).ran == 1


def test_code_that_a_worker_cannot_unpack_fails_no_run(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="UnpicklingError"):
        patch.setattr("asyncfdgm.scenario.plugins.pack", lambda *_: b"\xff")
        resume(mishaps("none"), tmp_path)
    assert resume(mishaps("none"), tmp_path).ran == 1


def test_a_study_goes_on_from_its_own_scenario_and_keeps_the_users_edits(moved):
    own = moved[1] / "scenario.toml"
    assert resume(own, moved[1]).ran == 0
    own.write_text(edited := own.read_text().replace("seed = [", "seed = [ # one more\n3,"))
    assert resume(own, moved[1]).ran == 4 and own.read_text() == edited
    with pytest.raises(InputError, match=r"scenario\.toml has been changed"):
        resume(*moved)


def test_values_left_out_are_kept_for_later(moved):
    assert len(resume(*moved, overrides={"seed": 1}).rows) == 4
    assert resume(*moved).ran == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"problem.l2": 0.2}, "problem.l2 was 0.1, not 0.2"),
        ({"protocol.sync": "deadline"}, 'protocol.sync was "barrier"'),
        ({"problem": {"data": "data.csv", "loss": "squared"}}, "problem.l2 was 0.1, not 0.01"),
        ({"sweep.rounds": [5]}, "it swept method, faults.drop, seed, not"),
        ({"problem.data": "other.csv"}, "problem.data was another file"),
    ],
)
def test_a_folder_of_other_settings_is_refused_and_left_as_it_is(moved, overrides, message):
    scenario, out = moved
    (scenario.parent / "other.csv").write_text("a,y\n1,2\n2,3\n4,4\n")
    before = contents(out)
    with pytest.raises(InputError, match=message):
        resume(scenario, out, overrides=overrides)
    assert contents(out) == before


def test_changed_data_is_refused_even_with_the_same_size_and_time(moved):
    data = moved[0].parent / "data.csv"
    stamp = data.stat()
    data.write_text(data.read_text().replace("1", "2", 1))
    os.utime(data, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    with pytest.raises(InputError, match=r"content of data\.csv has changed"):
        resume(*moved)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("runs.csv", "mine", "is your own"),
        ("study.json", "[1]", "is your own"),
        ("summary.json", "{}", "of a run"),
    ],
)
def test_a_foreign_folder_is_refused_and_left_as_it_is(tmp_path, name, text, message):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text(text)
    with pytest.raises(InputError, match=message):
        resume(write_scenario(tmp_path), out)
    assert contents(out) == {out / name: text.encode()}


def test_a_second_study_in_the_same_folder_is_refused(moved):
    with pytest.raises(InputError, match="Another command is running"):
        resume(*moved, progress=lambda done, total: resume(*moved))
    assert resume(*moved).ran == 0


def test_a_table_that_is_open_in_a_spreadsheet_stops_no_run(moved, monkeypatch, reference):
    def refuse(source, target, replace=os.replace):
        if Path(target).name == "runs.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.warns(SettingsWarning) as caught:
        patch.setattr("asyncfdgm.run.storage.folder.RETRY_PAUSES", ())
        patch.setattr(os, "replace", refuse)
        assert resume(*moved, overrides={"seed": 3}).ran == 4
    assert sum("runs.csv is out of date" in str(each.message) for each in caught) == 1
    assert table(moved[1]) == table(reference.folder)
    assert {row["runs"] for row in table(moved[1], "summary.csv")} == {"1"}
    assert resume(*moved, overrides={"seed": 3}).ran == 0
    assert len(table(moved[1])) == 4


def test_a_full_disk_loses_only_the_run_being_saved(tmp_path, monkeypatch, reference):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(done, total):
        if done == 5:
            patch.setattr(os, "fsync", full)

    scenario, out = write_scenario(tmp_path), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        resume(scenario, out, progress=fill_the_disk)
    assert resume(scenario, out).ran == RUNS - 5
    assert table(out) == table(reference.folder)


@pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")
def test_runs_that_fail_diverge_or_stall_are_rows_with_a_reason(tmp_path):
    sweep = """
    method = [{name = "admm"}, {name = "diging", step = 1e9}]
    faults.node = [[], [{node = 0, event = "pause", round = 2}]]
    rounds = [3, 150]
    """
    base = BASE + 'network.B = 2\nnetwork.connectivity = "require"'
    study = resume(write_scenario(tmp_path, sweep, base), tmp_path / "out")
    rows = {(r["method"][:4], r["faults.node"] != "[]", r["sweep.rounds"]): r for r in study.rows}
    stalled, failed = rows["admm", False, 3], rows["admm", True, 150]
    assert (stalled["status"], stalled["rounds"]) == ("round_limit", 3)
    assert stalled["reason"].startswith("Not converged after 3 rounds")
    assert failed["status"] == "failed" and "B = 2 is required" in failed["reason"]
    diverged = rows["digi", False, 150]
    assert diverged["status"] == "diverged" and "no longer finite" in diverged["reason"]
    described = json.loads(json.dumps(study.describe(), allow_nan=False))
    counts = [described[key] for key in ("converged", "round_limit", "diverged", "failed")]
    assert counts == [1, 2, 3, 2]
    medians = [row["rounds_median"] for row in table(study.folder, "summary.csv")]
    assert medians.count("inf") == 7
    assert resume(tmp_path / "study.toml", study.folder).ran == 0


def test_formulas_stay_text_in_the_tables_and_negative_numbers_stay_numbers(tmp_path):
    sweep = """
    problem.target = ["=1+1", "@SUM(A1)", "-x", "$x_$"]
    problem.constraint.lower = [-0.5]
    """
    base = 'rounds = 2\nnetwork.topology = {kind = "ring", nodes = 3}\n'
    base += 'problem = {data = "data.csv", loss = "squared", constraint = {kind = "box"}}'
    scenario = write_scenario(tmp_path, sweep, base, header="=1+1,@SUM(A1),-x,$x_$")
    study = resume(scenario, tmp_path / "out")
    for name in ("runs.csv", "summary.csv"):
        rows = table(study.folder, name)
        assert [row["problem.target"] for row in rows] == ["'=1+1", "'@SUM(A1)", "'-x", "$x_$"]
        assert {row["problem.constraint.lower"] for row in rows} == {"-0.5"}
    assert study.rows[0]["problem.target"] == "=1+1"
