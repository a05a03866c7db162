"""A comparison's methods, each with what is to be tuned, and their runs.

The runs are a study's: filed by hash, so that none is ever done twice.
"""

import contextlib
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from asyncfdgm.base.errors import InputError, SettingsWarning, blaming
from asyncfdgm.base.progress import Step
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.comparison.tuner import Trial, Trials, Tuner
from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.records import Job
from asyncfdgm.batch.runner import Runner, name_of
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.study.running import begin, complete
from asyncfdgm.batch.sweep import Sweep, applied, combinations, label
from asyncfdgm.methods.tuning import starts, tunables
from asyncfdgm.run.identity import of_scenario
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import CompareKeys

USUAL = ("fdgm-aa", "fdgm-qn", "admm-adaptive", "admm", "extra", "nids", "diging")
ONE_WAY = ("push-adaptive", "push-pull", "push-diging")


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
    usual = ONE_WAY if run.experiment.schedule.directed else USUAL
    tables = [each if isinstance(each, dict) else {"name": each} for each in keys.methods or usual]
    uses = Counter(str(table.get("name")) for table in tables if "label" not in table)
    usual_names = [label(t if uses[str(t.get("name"))] > 1 else t.get("name")) for t in tables]
    names = [str(t.get("label", name)) for t, name in zip(tables, usual_names, strict=True)]
    tables = [{key: table[key] for key in table if key != "label"} for table in tables]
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

    assert keys.by
    tuner, trials = Tuner(keys.by, run.experiment.tolerance, takes, keys.best == "highest"), None
    free = {key: within for key, within in tunables(method).items() if key not in fixed}
    if grid:
        trials = tuner.grid(grid)
    elif free and keys.trials:
        trials = tuner.search(
            starts(prepared, free, run.experiment.told(run.problem.profiles)), free, keys.trials
        )
    return Contender(name, fixed, tuner, trials)


FAR_SEEDS = 1_000_000
"""The further seeds for tuning begin this far past the first, beyond all that are reported."""


def reported_sweep(base: Scenario, contenders: Sequence[Contender]) -> Sweep:
    """Each method as tuned so far, on the seeds that follow the scenario's own."""
    tables = {label(each.table): each.table for each in contenders}  # two may be tuned alike
    seeds = range(base.keys.seed + 1, base.keys.seed + 1 + base.keys.compare.seeds)
    return {"method": list(tables.values()), "seed": list(seeds)}


def hold(
    base: Scenario, contenders: Sequence[Contender], folder: Folder, runner: Runner, progress: Step
) -> tuple[list[Entry], Plan]:
    """Tune the methods, then run them as a study. `progress` counts an earlier call's runs too."""
    # A method's trials follow one another, so each batch has one of every method.
    done, waiting = (
        0,
        [(each, each.trials, next(each.trials)) for each in contenders if each.trials],
    )
    keys, seeds = base.keys.compare, defaultdict[str, list[int]](list)
    while waiting:
        progress(done, "tuning")
        jobs = [_job(base, each, trial) for each, _, trial in waiting]
        records, asked, waiting = runner.run(dict(jobs), folder), waiting, []
        done += len(jobs)
        for (each, trials, _), (run, job) in zip(asked, jobs, strict=True):
            seeds[each.name].append(job.values["seed"])
            with contextlib.suppress(StopIteration):
                waiting.append((each, trials, trials.send(records[run])))
    sweep = reported_sweep(base, contenders)
    study = begin(folder, Plan.of(base, sweep), base, sweep, runner)
    done += len(study.records)
    complete(study, sweep, runner, lambda more: progress(done + more, "seeds"))
    groups = {group.labels["method"]: group.records for group in study.groups()}
    entries = [
        Entry(
            each.name,
            {key: value for key, value in each.table.items() if key != "name"},
            Group({}, groups[label(each.table)], (str(keys.by),) * (keys.best == "highest")),
            [(settings, replace(record, curve={})) for settings, record in each.tuner.done],
            tuple(each.tuner.doubts(groups[label(each.table)])),
            tuple(seeds[each.name]),
        )
        for each in contenders
    ]
    return entries, study.plan


def _job(base: Scenario, contender: Contender, trial: Trial) -> tuple[str, Job]:
    seed = base.keys.seed + (trial.seed and FAR_SEEDS + trial.seed)
    values = {"method": contender.fixed | trial.settings, "seed": seed}
    changes = {} if trial.cap is None else {"cap": (base.keys.compare.by, trial.cap)}
    return name_of(of_scenario(applied(base, values)) | changes), Job(values, changes)
