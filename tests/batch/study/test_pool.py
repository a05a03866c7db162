import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from asyncfdgm.base.errors import RunError
from asyncfdgm.batch.study.study import run_study
from tests.batch.study.cases import (
    COMMAND,
    RUNS,
    contents,
    on_workers,
    play,
    table,
    wait_until,
    write_scenario,
)

psutil = pytest.importorskip("psutil")  # it comes with Dask
ENDLESS = ["--set", "tolerance=0", "--set", "sweep={rounds = [1, 2, 10_000_000, 20_000_000]}"]


@contextlib.contextmanager
def running(folder, finished, *options):
    """A study at the command line, once it has saved this many runs."""
    command = [*COMMAND, "study", write_scenario(folder), "--out", folder / "out", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, start_new_session=True, **pipes) as study:
        try:
            saved = folder / "out" / "runs"
            wait_until(lambda: len([*saved.glob("*.json")]) >= finished or study.poll() is not None)
            yield study, study.children(recursive=True)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(study.pid, signal.SIGKILL)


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


def test_a_run_that_always_kills_its_worker_fails_alone():
    records = on_workers(play, {"a": {}, "deadly": {"deadly": True}, "b": {}}, jobs=2)
    assert records["deadly"].status == "failed" and "worker died" in records["deadly"].reason
    assert records["a"].status == records["b"].status == "converged"


@pytest.mark.usefixtures("fresh_workers")
def test_a_worker_has_one_blas_thread_and_its_parent_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert on_workers(play, {"a": {}}, jobs=1)["a"].numbers == {"threads": 1}
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


def test_more_workers_than_a_pool_may_have_on_windows(monkeypatch):
    class Limited(ThreadPoolExecutor):
        def __init__(self, workers, **_):
            if workers > 61:
                raise ValueError("max_workers must be <= 61")
            super().__init__(workers)

        def shutdown(self, kill_workers):
            super().shutdown()

    monkeypatch.setattr("asyncfdgm.batch.study.pool.ProcessPoolExecutor", Limited)
    together = threading.Barrier(70, timeout=20)
    runs = {str(n): {} for n in range(70)}
    monkeypatch.setattr("asyncfdgm.batch.study.workers._quietly", lambda task, given: task(given))
    done = on_workers(lambda _: 1 + together.wait(), runs, jobs=70)
    assert sorted(done.values()) == list(range(1, 71))


@pytest.mark.usefixtures("fresh_workers")
def test_workers_that_cannot_start_stop_the_study(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with pytest.raises(RunError, match="keep ending before their first run"):
        on_workers(play, {"a": {}}, jobs=1)


def test_a_study_killed_midway_resumes_to_the_same_table_and_repeats_no_run(tmp_path, reference):
    with running(tmp_path, 2, "--jobs", "1") as (study, _):
        study.kill()
    finished = contents(tmp_path / "out" / "runs", "*.json")
    assert 2 <= len(finished) < RUNS
    # A script from standard input, with no guard for `__main__`, as users write them.
    script = "from asyncfdgm import run_study\n"
    script += "print(run_study('study.toml', 'out', jobs=2, report=False).ran)"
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
    with running(tmp_path, 2, "--jobs", "2", "--json", *ENDLESS) as (study, children):
        os.killpg(study.pid, number)
        printed, complaints = study.communicate(timeout=30)
        assert study.returncode == 130 and len(children) >= 2
        wait_until(lambda: all(map(ended, children)), seconds=20)
    assert complaints == "Interrupted. The same command resumes the study.\n"
    described = json.loads(printed)
    assert (described["status"], described["pending"]) == ("interrupted", 2)
    assert [row["rounds"] for row in table(tmp_path / "out")] == ["1", "2"]


@pytest.mark.usefixtures("fresh_workers")
def test_workers_that_die_before_reading_a_large_task_do_not_hang_the_study(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with pytest.raises(RunError, match="keep ending before their first run"):
        on_workers(partial(print, bytes(5_000_000)), {"a": {}}, jobs=1)


def test_a_worker_gets_a_local_function_and_keeps_what_it_has_parsed():
    kept = []

    def hoard(values):
        kept.append(b"x" * values["bytes"])
        time.sleep(values["seconds"])  # loky looks for leaks at most once a second
        return len(kept)

    runs = {"a": {"bytes": 350_000_000, "seconds": 1.1}, "b": {"bytes": 0, "seconds": 0}}
    assert on_workers(hoard, runs, jobs=1) == {"a": 1, "b": 2}
