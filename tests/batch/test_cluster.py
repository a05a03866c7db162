import contextlib
import os
import re
import shutil
import socket
import sys
import warnings
from functools import partial
from importlib import metadata
from types import SimpleNamespace

import pytest
import tomli_w

import asyncfdgm as af
from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.batch import cluster
from asyncfdgm.batch.search.searching import stress
from asyncfdgm.batch.study.running import run_study
from asyncfdgm.scenario.plugins import load_plugin
from tests.batch.cases import mishaps, table, wait_until, write_scenario
from tests.forked import Program

distributed = pytest.importorskip("distributed")
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def read_settings(_):
    """Dask reads the environment when it is imported, which was before the fork."""
    import dask

    dask.config.refresh()


def pretend(assign, **others):
    """Have a worker give other versions."""
    usual = distributed.versions.get_package_info
    assign(distributed.versions, "get_package_info", lambda names: usual(names) | others)


def lack_asyncfdgm(assign):
    pretend(assign, asyncfdgm=None)
    sys.modules.update({name: None for name in sys.modules if name.startswith("asyncfdgm")})


@contextlib.contextmanager
def dask_cluster(folder, workers, **settings):
    """A real `dask scheduler`. Gives its address, its `dask worker`s, and a way to add one."""
    folder.mkdir()
    settings["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "1s"  # not 30 for a dead worker
    with contextlib.ExitStack() as stack:

        def start(*words, steps=()):
            words = ["-m", "dask", *words, *PRIVATE, "--scheduler-file", "found"]
            steps = [read_settings, *steps]
            process = Program(*words, folder=folder, environment=settings, prepare=steps)
            return stack.enter_context(contextlib.closing(process))

        def add(*steps):
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", "."]
            processes.append(start("worker", *options, steps=steps))
            wait_until(lambda: "Registered to" in processes[-1].errors)
            return processes[-1]

        processes, scheduler = [], start("scheduler", "--port", "0")
        wait_until(lambda: "Scheduler at" in scheduler.errors and (folder / "found").exists())
        for _ in range(workers):
            add()
        address = re.search(r"Scheduler at: +(\S+)", scheduler.errors)[1]
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=processes, add=add)


def test_a_cluster_without_the_files_gives_the_same_table_though_a_worker_dies(tmp_path, reference):
    def interfere(done, total):
        if done == 0:
            shutil.rmtree(tmp_path / "files")
        elif not killed and (busy := [at for at, runs in client.processing().items() if runs]):
            killed.append(pids[busy[0]])
            next(each for each in dask.workers if each.pid in killed).kill()

    scenario, out, killed = write_scenario(tmp_path / "files"), tmp_path / "out", []
    with (
        dask_cluster(tmp_path / "dask", workers=2) as dask,
        distributed.Client(dask.address, set_as_default=False) as client,
    ):
        pids = client.run(os.getpid)
        run_study(scenario, out, scheduler=dask.address, progress=interfere, report=False)
        assert killed, "no run was under way"
        assert sum(worker.status is None for worker in dask.workers) == 1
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
    with dask_cluster(tmp_path / "dask", workers=1) as dask:
        address = dask.address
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
    assert far.describe() == near.describe() and far.trials == 3


def test_a_run_that_kills_its_worker_or_lacks_a_package_there_is_left_for_later(tmp_path):
    scenario, out = mishaps("death", "import", "none", "typo"), tmp_path / "out"
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with (
        dask_cluster(tmp_path / "dask", workers=3, **impatient) as dask,
        pytest.raises(RunError, match="2 runs could not be done"),
    ):
        run_study(scenario, out, scheduler=dask.address)
    assert [row["method.kind"] for row in table(out)] == ["none", "typo"]


OURS = f"asyncfdgm {metadata.version('asyncfdgm')}"
OTHERS = [
    (partial(pretend, python="3.99.0.final.0"), "has Python 3.99, but this command has Python 3."),
    (partial(pretend, asyncfdgm="0.1.0"), f"has asyncfdgm 0.1.0, but this command has {OURS}"),
    (lack_asyncfdgm, "has no asyncfdgm"),
]


@pytest.mark.parametrize(("other", "words"), OTHERS, ids=["python", "release", "none"])
def test_a_worker_with_other_software_is_refused_whenever_it_joins(other, words, tmp_path, cli):
    def swap(done, total):
        if done == 0:
            dask.add(other)
            dask.workers[0].kill()

    scenario, out = mishaps("none", seeds=2), tmp_path / "out"
    (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario))
    with dask_cluster(tmp_path / "dask", workers=1) as dask:
        with pytest.raises(RunError, match=words):
            run_study(scenario, out, scheduler=dask.address, progress=swap)
        assert not (out / "runs").exists()
        done = cli("study", tmp_path / "s.toml", "--out", out / "b", "--scheduler", dask.address)
    assert done.status == 1 and words in done.err and "Start it where Python" in done.err
    assert not (out / "b").exists()


def test_a_cluster_may_start_empty_and_a_lost_scheduler_loses_no_finished_run(
    tmp_path, monkeypatch
):
    def lose(done, total):
        if done == 1:
            dask.scheduler.kill()

    endless = mishaps("none") | {"tolerance": 0, "sweep": {"rounds": [1, 10**7]}}
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with dask_cluster(tmp_path / "dask", workers=0) as dask, warnings.catch_warnings():
        warnings.filterwarnings("always", "The scheduler has no workers yet")
        warnings.showwarning = lambda *_: dask.workers or (dask.add(), dask.add())
        with pytest.raises(RunError, match="The Dask cluster failed"):
            run_study(endless, tmp_path / "out", scheduler=dask.address, progress=lose)
    assert len(table(tmp_path / "out")) == 1


def test_an_address_without_a_scheduler_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_study(mishaps("none"), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
