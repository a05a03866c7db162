import contextlib
import json
import os
import shutil
import socket
import sys

import pytest

import asyncfdgm as af
from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.search.searching import stress
from asyncfdgm.batch.study import cluster
from asyncfdgm.batch.study.study import run_study
from asyncfdgm.scenario.plugins import load_plugin
from tests.batch.study.cases import on_workers, play, table, wait_until, write_scenario
from tests.forked import Program

distributed = pytest.importorskip("distributed")
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def read_settings(_):
    """Dask reads the environment when it is imported, which was before the fork."""
    import dask

    dask.config.refresh()


@contextlib.contextmanager
def dask_cluster(folder, workers, **settings):
    """A real `dask scheduler` and `dask worker`s. Gives the address and the workers' processes."""
    folder.mkdir()
    settings["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "2s"  # not 30 for a dead worker
    with contextlib.ExitStack() as stack:

        def start(*words):
            words = ["-m", "dask", *words, *PRIVATE, "--scheduler-file", "found"]
            process = Program(*words, folder=folder, environment=settings, prepare=[read_settings])
            return stack.enter_context(contextlib.closing(process))

        start("scheduler", "--port", "0")
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", "."]
        processes = [start("worker", *options) for _ in range(workers)]
        wait_until(lambda: all("Registered to" in worker.errors for worker in processes))
        yield json.loads((folder / "found").read_text())["address"], processes


def test_a_cluster_without_the_files_gives_the_same_table_though_a_worker_dies(tmp_path, reference):
    def interfere(done, total):
        if done == 0:
            shutil.rmtree(tmp_path / "files")
        if done == 1:
            with distributed.Client(address) as client:
                pids = client.run(os.getpid)
                busiest = max(client.processing().items(), key=lambda item: len(item[1]))
            assert busiest[1], "no run was under way"
            next(each for each in workers if each.pid == pids[busiest[0]]).kill()

    scenario, out = write_scenario(tmp_path / "files"), tmp_path / "out"
    with dask_cluster(tmp_path / "dask", workers=2) as (address, workers):
        run_study(scenario, out, scheduler=address, progress=interfere, report=False)
        assert sum(worker.status is None for worker in workers) == 1
    assert table(out) == table(reference.folder)


def test_a_plugin_reaches_workers_that_lack_its_files_in_a_study_a_search_and_a_comparison(
    tmp_path, monkeypatch, blank_figures
):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "shapes.py").write_text("def center(i):\n    return [-2.0 * i]")
    (tmp_path / "own_costs.py").write_text(
        "import asyncfdgm as af, shapes\n@af.register\ndef own(nodes, seed):\n"
        "    return {n: af.Quadratic([[1]], shapes.center(i)) for i, n in enumerate(nodes)}"
    )
    load_plugin(str(tmp_path / "own_costs.py"))
    keys = {"problem.costs": "own", "network.topology.nodes": 3, "network.B": 1, "sweep.seed": [0]}
    with dask_cluster(tmp_path / "dask", workers=1) as (address, _):
        study = run_study(
            "paper", tmp_path / "out", overrides=keys, scheduler=address, report=False
        )
        keys |= {"stress.trials": 3, "compare": {"methods": ["nids"], "trials": 4, "seeds": 1}}
        there, here = (
            af.compare("paper", tmp_path / where, overrides=keys, **{where: workers}).methods
            for where, workers in (("scheduler", address), ("jobs", 1))
        )
        far, near = (
            stress("paper", overrides=keys, **w) for w in ({"scheduler": address}, {"jobs": 1})
        )
    assert [row["status"] for row in study.rows] == ["converged"]
    assert there == here and here[0]["converged"] == 1
    assert far.tried == near.tried and far.trials == 3


def test_a_run_that_always_kills_its_dask_worker_fails_alone(tmp_path):
    runs = {"deadly": {"deadly": True}} | {name: {} for name in "abcdefgh"}
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with dask_cluster(tmp_path / "dask", workers=3, **impatient) as (address, _):
        records = on_workers(play, runs, scheduler=address)
    assert "worker died" in records.pop("deadly").reason
    assert [record.status for record in records.values()] == ["converged"] * 8


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            on_workers(play, {"a": {}}, scheduler=address)
