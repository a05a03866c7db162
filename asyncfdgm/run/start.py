"""A guess to start from: a vector, a result, or a folder that holds one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.costs import arguments
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.problems.problem import Problem
from asyncfdgm.run.storage import results
from asyncfdgm.run.storage.folder import decoded
from asyncfdgm.scenario.document import Scenario


def guess_of(start: Any, problem: Problem) -> Array:
    if isinstance(start, str | os.PathLike):
        with blaming("start"):
            start = _answer(results.read_summary(Path(start)), problem)
    elif isinstance(start, RunRecord):
        start = _answer(vars(start) | start.answer, problem)
    return arguments.array("start", start, 1)


def guess_in(scenario: Scenario, problem: Problem) -> Array | None:
    """A saved run is read as one of the scenario's files, so that it travels to workers."""
    start: Any = scenario.keys.start
    with blaming(str(scenario.path)):
        if isinstance(start, str):
            with blaming("start"):
                files, remedy = scenario.files, "Name a folder that `run --out` wrote."
                if start not in files.sources and not (path := files.locate(start)).is_file():
                    results.read_summary(path)  # which says so if the folder holds no run
                source = files.source(start)
                start = _answer(decoded(source.name, source.data, dict[str, Any], remedy), problem)
        return None if start is None else guess_of(start, problem)


def _answer(saved: Mapping[str, Any], problem: Problem) -> Any:
    if "x" not in saved:
        raise InputError("That is no saved run. Name a folder that `run --out` wrote.")
    if saved.get("status") == "diverged" or not np.isfinite(np.array(saved["x"], float)).all():
        raise InputError("That run diverged, so it has no answer to start from. Choose another.")
    return problem.guess_from(saved)
