import shutil
from pathlib import Path

import pytest

from asyncfdgm.methods.registry import REGISTERED
from tests.batch.conftest import in_this_process  # noqa: F401

STORED = Path(__file__).resolve().parent / "stored"
collect_ignore = ["stored"]


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Gives a copy of a release's files, which a test may change. Its plugin is then forgotten."""
    for kind, names in REGISTERED.items():
        monkeypatch.setitem(REGISTERED, kind, dict(names))
    return lambda release: shutil.copytree(STORED / release, tmp_path / "stored")
