import contextlib

import pytest

from asyncfdgm.remote import worker
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER
from tests.remote.rig import Rig, start_server
from tests.shortcuts import hurry


@pytest.fixture(scope="package")
def common_server(tmp_path_factory):
    """For the tests that neither configure a server nor stop it."""
    with contextlib.ExitStack() as stack:
        yield start_server(stack, tmp_path_factory.mktemp("server"))[1]


@pytest.fixture
async def rig(tmp_path, monkeypatch, common_server):
    for name in (TOKEN, USER, PASSWORD):
        monkeypatch.delenv(name, raising=False)
    hurry(monkeypatch.setattr)
    monkeypatch.setattr(worker, "LONGEST_CALL", 0)  # a thread starts sooner than a process
    rig = Rig(tmp_path, common_server, monkeypatch)
    yield rig
    await rig.close()
