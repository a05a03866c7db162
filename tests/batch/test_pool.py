import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys

import pytest

from asyncfdgm import RunError, run_study
from asyncfdgm.batch.pool import Pool
from tests import shortcuts
from tests.batch.cases import RUNS, contents, mishaps, table, wait_until, write_scenario
from tests.forked import Program

psutil = pytest.importorskip("psutil")  # it comes with Dask
ENDLESS = ["--set", "tolerance=0", "--set", "sweep={rounds = [1, 2, 10_000_000, 20_000_000]}"]


@contextlib.contextmanager
def running(folder, finished, *options):
    """A study at the command line, once it has saved this many runs."""
    words = ["-m", "asyncfdgm", "study", write_scenario(folder), "--out", folder / "out", *options]
    with contextlib.closing(Program(*words, prepare=[shortcuts.clone_one_worker])) as study:
        saved = folder / "out" / "runs"
        wait_until(lambda: len([*saved.glob("*.json")]) >= finished or study.status is not None)
        yield study, psutil.Process(study.pid).children(recursive=True)


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_jobs_give_the_same_table_as_one_though_both_workers_are_killed(tmp_path, reference):
    killed = []

    def kill_the_workers(done, total):
        if done == 3:
            killed.extend(multiprocessing.active_children())
            for worker in killed:
                os.kill(worker.pid, signal.SIGKILL)

    out = tmp_path / "out"
    run_study(write_scenario(tmp_path), out, jobs=2, progress=kill_the_workers, report=False)
    assert len(killed) == 2 and not multiprocessing.active_children()
    assert table(out) == table(reference.folder)
    assert (out / "summary.csv").read_text() == (reference.folder / "summary.csv").read_text()


def test_a_run_that_always_kills_its_worker_is_left_for_later_and_the_others_go_on(tmp_path):
    (cause := tmp_path / "cause").mkdir()
    scenario, out = mishaps("death", "none", cause=cause), tmp_path / "out"
    with pytest.raises(RunError, match=r"1 run could not be done.*worker died"):
        run_study(scenario, out, jobs=1, report=False)
    assert [row["method.kind"] for row in table(out)] == ["none"]
    cause.rmdir()
    assert run_study(scenario, out, jobs=1, report=False).ran == 1


def test_runs_that_have_finished_are_saved_whatever_stops_the_study(tmp_path, monkeypatch):
    def submit(pool, job, usual=Pool.submit):
        (future := usual(pool, job)).result()
        return future

    def press(done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(Pool, "submit", submit)
    with pytest.raises(KeyboardInterrupt) as stop:
        run_study(mishaps("none", seeds=5), tmp_path, jobs=3, progress=press)
    assert (stop.value.study.ran, stop.value.study.pending, len(table(tmp_path))) == (3, 2, 3)


@pytest.mark.usefixtures("fresh_workers")
def test_workers_that_die_before_reading_a_large_task_stop_the_study(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    scenario = write_scenario(tmp_path, header="a" * 100_000 + ",b,c,y")
    with pytest.raises(RunError, match="keep ending before their first run"):
        run_study(scenario, tmp_path / "out", jobs=1)


@pytest.mark.usefixtures("fresh_workers")
def test_a_worker_has_one_blas_thread_and_its_parent_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with contextlib.closing(Pool(os.getenv, 1)) as pool:
        assert pool.submit("OPENBLAS_NUM_THREADS").result() == "1"
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


def test_a_study_killed_midway_resumes_to_the_same_table_and_repeats_no_run(tmp_path, reference):
    with running(tmp_path, 2, "--jobs", "1") as (study, _):
        study.kill()
    finished = contents(tmp_path / "out" / "runs", "*.json")
    assert 2 <= len(finished) < RUNS
    # A script from standard input, with no guard for `__main__`, as users write them.
    script = "from asyncfdgm import run_study\n"
    script += "print(run_study('study.toml', 'out', jobs=1, report=False).ran)"
    again = subprocess.run(
        [sys.executable, "-"], input=script, cwd=tmp_path, capture_output=True, text=True
    )
    assert (again.stdout, again.stderr) == (f"{RUNS - len(finished)}\n", "")
    assert contents(tmp_path / "out" / "runs").items() >= finished.items()
    assert table(tmp_path / "out") == table(reference.folder)


def test_busy_workers_end_with_a_parent_that_is_killed(tmp_path):
    with running(tmp_path, 2, "--jobs", "1", *ENDLESS) as (study, children):
        study.kill()
        assert children
        wait_until(lambda: all(map(ended, children)), seconds=20)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_finished_runs_and_leaves_no_worker(tmp_path, number):
    with running(tmp_path, 2, "--jobs", "1", "--json", *ENDLESS) as (study, children):
        os.killpg(study.pid, number)
        assert study.wait(30) == 130 and children, study.errors
        printed, complaints = study.output, study.errors
        wait_until(lambda: all(map(ended, children)), seconds=20)
    assert complaints == "Interrupted. The same command resumes.\n"
    described = json.loads(printed)
    assert (described["status"], described["pending"]) == ("interrupted", 2)
    assert [row["rounds"] for row in table(tmp_path / "out")] == ["1", "2"]
