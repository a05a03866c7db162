import contextlib
import shutil
import warnings

import pytest

from asyncfdgm.batch.study.study import run_study
from tests.batch.study.cases import write_scenario


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The usual study, done by one job with nothing in its way. Tests must not change it."""
    folder = tmp_path_factory.mktemp("reference")
    return run_study(write_scenario(folder), folder / "out", jobs=1, report=False)


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests of the folder, which need not wait for a worker to start."""

    @contextlib.contextmanager
    def in_turn(task, *_, **__):
        def quietly(values):
            with warnings.catch_warnings(action="ignore"):
                return task(values)

        yield lambda runs: ((run, quietly(values)) for run, values in runs.items())

    monkeypatch.setattr("asyncfdgm.batch.study.study.workers", in_turn)


@pytest.fixture
def moved(reference, tmp_path):
    """A copy of that study's scenario, data and folder, with new paths and times."""
    copy = tmp_path / "elsewhere"
    shutil.copytree(reference.folder.parent, copy, copy_function=shutil.copyfile)
    return copy / "study.toml", copy / "out"
