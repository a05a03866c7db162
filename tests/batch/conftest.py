import pickle
import shutil
import warnings
from concurrent.futures import Future

import pytest

from asyncfdgm.batch.pool import Pool
from asyncfdgm.batch.study.running import run_study
from tests.batch.cases import write_scenario


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The usual study, done by one job with nothing in its way. Tests must not change it."""
    folder = tmp_path_factory.mktemp("reference")
    return run_study(write_scenario(folder), folder / "out", jobs=1, report=False)


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests that need not wait for a worker to start. Gives the list of jobs done."""
    done = []

    class InTurn(Pool):
        def submit(self, job):
            done.append(pickle.loads(job))
            with warnings.catch_warnings(action="ignore"):
                (future := Future()).set_result(self._task(job))
            return future

    monkeypatch.setattr("asyncfdgm.batch.runner.Pool", lambda task, width: InTurn(task, 1))
    monkeypatch.setattr("asyncfdgm.batch.runner.threadpool_limits", lambda threads: None)
    return done


@pytest.fixture
def moved(reference, tmp_path):
    """A copy of that study's scenario, data and folder, with new paths and times."""
    copy = tmp_path / "elsewhere"
    shutil.copytree(reference.folder.parent, copy, copy_function=shutil.copyfile)
    return copy / "study.toml", copy / "out"
