"""The pytest-asyncio test that reproduces a shrunk run.

Every value goes in through `repr`, so that a name from a user's file stays text.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from asyncfdgm.batch.search.findings import ShrinkFindings
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.faults.channels import Constant
from asyncfdgm.scenario.writing import changed_fields

_TEST = '''"""These faults make the run go wrong. The test passes once the run survives them."""

{imports}import pytest

import asyncfdgm as af
from asyncfdgm.testing import Harness

FAULTS = {faults}


@pytest.mark.asyncio
async def test_the_run_survives_these_faults({fixtures}):
{opening}
    async with harness as run:
        result = await run.finish()
    assert {claim}
'''


def reproduction(
    found: ShrinkFindings, experiment: Experiment, plugins: Sequence[str] | None
) -> str:
    """`plugins` is None if there is no scenario. The user's fixtures then give what has no text."""
    coded = [lie for lie in found.faults.lies if callable(lie.how)]
    events = [event for event in found.faults.events if event not in coded]
    faults = _source(dataclasses.replace(found.faults, rules=(), events=events))
    if plugins is None:
        fixtures, imports = ["costs", "network", "method"], ""
        arguments = [*fixtures, "faults=FAULTS"]
        given = {"rules": "rules=rules"} if found.faults.rules else {}
        given |= {"lies": "events=[*FAULTS.events, *lies]"} if coded else {}
        if given:
            fixtures += given
            imports = "from dataclasses import replace\n\n"
            arguments[-1] = f"faults=replace(FAULTS, {', '.join(given.values())})"
        keys = ["protocol", "rounds", "tolerance", "seed"]
        keys += ["start"] * (experiment.start is not None)
        arguments += (f"{key}={_source(getattr(experiment, key))}" for key in keys)
        call, remark = "Harness", "    # Define these arguments as fixtures in conftest.py.\n"
    else:
        fixtures, imports = [], "from pathlib import Path\n\n"
        arguments = ['Path(__file__).with_name("scenario.toml")', "faults=FAULTS"]
        if plugins:
            arguments.append(f"plugins={list(plugins)!r}")
        call, remark = "Harness.from_scenario", ""
    listed = "".join(f"        {each},\n" for each in (*arguments, "record=False"))
    return _TEST.format(
        imports=imports,
        faults=faults,
        fixtures=", ".join(fixtures),
        opening=f"{remark}    harness = {call}(\n{listed}    )",
        claim=_claim(found),
    )


def _claim(found: ShrinkFindings) -> str:
    """The harness itself raises on a broken invariant and on a run that fails."""
    if found.baseline and found.baseline.status == "converged":
        return 'result.status == "converged"'
    if found.error_above is not None:
        level = "result.disagreement if result.error is None else result.error"
        level = level if found.original.score == "error" else f"result.{found.original.score}"
        return f"({level}) <= {found.error_above!r}"
    return 'result.status != "diverged"'


def _source(value: Any, indent: str = "") -> str:
    if isinstance(value, Constant | np.generic):
        return repr(value.seconds if isinstance(value, Constant) else value.item())
    if isinstance(value, list | tuple | np.ndarray | range):
        if not any(map(dataclasses.is_dataclass, value)):
            return f"[{', '.join(map(_source, value))}]"
        return "[\n" + "".join(f"{indent}    {_source(each)},\n" for each in value) + f"{indent}]"
    if not dataclasses.is_dataclass(value):
        return repr(value)
    fields = [f"{name}={_source(each, '    ')}" for name, each in changed_fields(value).items()]
    if any("\n" in each for each in fields):
        return f"af.{type(value).__name__}(\n" + "".join(f"    {f},\n" for f in fields) + ")"
    return f"af.{type(value).__name__}({', '.join(fields)})"
