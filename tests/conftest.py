import gc
import json
import logging
import os
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import loky
import pytest
import typer
from hypothesis import Phase, settings

from asyncfdgm.cli import main
from tests import shortcuts

gc.set_threshold(20_000)  # the default spends a fifth of the collection time on garbage

UNSHRUNK = (Phase.explicit, Phase.generate)  # shrinking a failure of whole runs takes minutes
settings.register_profile(
    "quick", max_examples=50, deadline=None, derandomize=True, database=None, phases=UNSHRUNK
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def common_shortcuts():
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.skip_syncing(patch.setattr)
        shortcuts.fork_workers(patch.setattr)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of reference scenarios and public data, which is not part of the project."""
    if not (folder := os.environ.get("ASYNCFDGM_SHARED")):
        pytest.skip("ASYNCFDGM_SHARED is not set")
    return Path(folder).resolve()


_PARSERS = {}


def _parser(app, build=typer.main.get_command):
    """Typer reads every command's signature at each call, which takes longer than a small run."""
    commands = tuple(command.callback for command in app.registered_commands)
    if commands not in _PARSERS:
        _PARSERS[commands] = build(app)
    return _PARSERS[commands]


@pytest.fixture
def cli(monkeypatch, capsys):
    """Call the program in this process. Keyword `set` is a list of overrides."""
    logger = logging.getLogger("asyncfdgm")
    monkeypatch.setattr(logger, "handlers", logger.handlers)
    monkeypatch.setattr(typer.main, "get_command", _parser)

    def call(*words, set=()):
        overrides = [word for override in set for word in ("--set", override)]
        monkeypatch.setattr(sys, "argv", ["asyncfdgm", *map(str, words), *overrides])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in words and out else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=parsed)

    yield call
    logger.setLevel(logging.NOTSET)


@pytest.fixture
def blank_figures(monkeypatch):
    """For a test that writes figures and looks at none."""
    shortcuts.leave_figures_blank(monkeypatch.setattr)


@pytest.fixture
def fresh_workers(monkeypatch):
    """A pool's workers are new interpreters, as they are outside the tests."""
    monkeypatch.setattr("asyncfdgm.batch.pool.ProcessPoolExecutor", loky.ProcessPoolExecutor)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all the libraries and tests again


def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a server or another process."""
    return loky.cpu_count() + 1
