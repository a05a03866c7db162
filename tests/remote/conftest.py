import pytest

from asyncfdgm.remote import bus, coordinator, heartbeat
from asyncfdgm.remote.access import PASSWORD, TOKEN, USER
from tests.remote.rig import Rig


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    pytest.importorskip("nats")
    for name in (TOKEN, USER, PASSWORD):
        monkeypatch.delenv(name, raising=False)
    # Processes in the test's own loop need not wait as long as distant ones.
    monkeypatch.setattr(bus, "TICK", 0.05)
    monkeypatch.setattr(coordinator, "_CLAIM_SECONDS", 0.02)
    monkeypatch.setattr(heartbeat, "LONGEST_CALL", 0)  # a stand-in takes a second to start
    rig = Rig(tmp_path)
    yield rig
    await rig.close()
