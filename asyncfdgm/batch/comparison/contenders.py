"""The methods of a `[compare]` table, each with what is fixed and what is to be tuned."""

import contextlib
import math
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

from asyncfdgm.base.errors import InputError, SettingsWarning, blaming
from asyncfdgm.batch.comparison.tuner import Trials, Tuner
from asyncfdgm.batch.sweep import applied, combinations, label
from asyncfdgm.methods.tuning import starts, tunables
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.keys import CompareKeys

USUAL = ("fdgm-aa", "fdgm-qn", "admm-adaptive", "admm", "extra", "nids", "diging")


@dataclass(frozen=True)
class Contender:
    name: str
    """What the table calls it."""
    fixed: dict[str, Any]
    """Its `[method]` table, less what is tuned."""
    tuner: Tuner
    trials: Trials | None

    @property
    def table(self) -> dict[str, Any]:
        """Its `[method]` table with the best settings so far."""
        return self.fixed | self.tuner.best


def contenders(run: Run, keys: CompareKeys) -> list[Contender]:
    """Refuse, before any run, a method that cannot be run or tuned."""
    base = run.scenario
    assert base is not None
    tables = [each if isinstance(each, dict) else {"name": each} for each in keys.methods or USUAL]
    uses = Counter(str(table.get("name")) for table in tables)
    names = [str(label(t if uses[str(t.get("name"))] > 1 else t.get("name"))) for t in tables]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{base.path}: compare.methods has {twice[0]} twice. Remove one.")
    found = []
    for number, (name, table) in enumerate(zip(names, tables, strict=True), 1):
        try:
            with blaming(f"compare.methods[{number}]" if keys.methods else ""):
                found.append(_contender(name, table, run, keys))
        except InputError as error:
            if keys.methods:
                raise
            warnings.warn(f"{name} is left out. {error}", SettingsWarning, stacklevel=2)
    if not found:
        raise InputError(f"{base.path}: none of the usual methods can run. Set compare.methods.")
    return found


def _contender(name: str, table: dict[str, Any], run: Run, keys: CompareKeys) -> Contender:
    if not isinstance(table.get("name"), str):
        raise InputError('It needs the name of one method, as in { name = "admm", rho = 0.1 }.')
    grid = {key: values for key, values in table.items() if isinstance(values, list)}
    fixed = {key: value for key, value in table.items() if key not in grid}
    if not 0 < (count := math.prod(map(len, grid.values()))) <= max(keys.trials, 1):
        raise InputError(
            f"The grid of {name} has {count:,} points, and needs between 1 and the {keys.trials} "
            "trials that every method gets. Change the grid, or compare.trials."
        )
    base = run.scenario
    assert base is not None
    for point in combinations(grid):
        method = applied(base, {"method": fixed | point}).keys.method
        prepared = run.varied(method=method).experiment.check(run.problem)

    def takes(settings: dict[str, Any]) -> bool:
        with contextlib.suppress(InputError):
            return bool(applied(base, {"method": fixed | settings}).keys)
        return False

    tuner, trials = Tuner(keys.by, run.experiment.tolerance, takes), None
    free = {key: within for key, within in tunables(method).items() if key not in fixed}
    if grid:
        trials = tuner.grid(grid)
    elif free and keys.trials:
        trials = tuner.search(starts(prepared, free, run.problem.profiles), free, keys.trials)
    return Contender(name, fixed, tuner, trials)
