"""These faults make the run go wrong. The test passes once the run survives them."""

from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm.testing import Harness

FAULTS = af.Faults(
    messages=[
        af.LostMessage(message='Commit', u='0', v='1', round=2),
    ],
)


@pytest.mark.asyncio
async def test_the_run_survives_these_faults():
    harness = Harness.from_scenario(
        Path(__file__).with_name("scenario.toml"),
        faults=FAULTS,
        record=False,
    )
    async with harness as run:
        result = await run.finish()
    assert result.status == "converged"
