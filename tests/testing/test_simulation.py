import asyncio

import pytest

from asyncfdgm.protocol.ledger import Ledger
from asyncfdgm.testing import InvariantError
from asyncfdgm.testing.simulation import shrunk, simulate


@pytest.mark.parametrize("seed", range(40))
async def test_invariants_hold_and_the_run_converges_once_faults_stop(seed):
    await simulate(seed)


async def test_a_planted_bug_is_found_and_comes_with_its_replay_command(monkeypatch):
    monkeypatch.setattr(Ledger, "drop", lambda self, peer: None)
    with pytest.raises(InvariantError, match=r"python -m asyncfdgm.testing --first \d+ --seeds 1"):
        for seed in range(40):
            await simulate(seed)


def test_a_failing_seed_is_shrunk_to_the_fault_that_shows_the_bug(monkeypatch):
    monkeypatch.setattr(Ledger, "drop", lambda self, peer: None)
    for seed in range(40):
        try:
            asyncio.run(simulate(seed))
        except InvariantError:
            break
    [cause] = shrunk(seed)
    assert cause.startswith("Leave(")
