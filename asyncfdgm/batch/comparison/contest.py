"""A comparison's runs. They are a study's: filed by hash, so that none is ever done twice."""

import contextlib
from collections.abc import Sequence

from msgspec.structs import replace

from asyncfdgm.base.progress import Step
from asyncfdgm.batch.comparison.contenders import Contender
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.comparison.tuner import Trial
from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.records import Job
from asyncfdgm.batch.runner import Runner, name_of
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.study.running import begin, complete
from asyncfdgm.batch.sweep import Sweep, applied, label
from asyncfdgm.run.identity import of_scenario
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.scenario.document import Scenario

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
    while waiting:
        progress(done, "tuning")
        jobs = [_job(base, each, trial) for each, _, trial in waiting]
        records, asked, waiting = runner.run(dict(jobs), folder), waiting, []
        done += len(jobs)
        for (each, trials, _), (run, _) in zip(asked, jobs, strict=True):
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
            Group({}, groups[label(each.table)]),
            [(settings, replace(record, curve={})) for settings, record in each.tuner.done],
            tuple(each.tuner.doubts(groups[label(each.table)])),
        )
        for each in contenders
    ]
    return entries, study.plan


def _job(base: Scenario, contender: Contender, trial: Trial) -> tuple[str, Job]:
    seed = base.keys.seed + (trial.seed and FAR_SEEDS + trial.seed)
    values = {"method": contender.fixed | trial.settings, "seed": seed}
    changes = {} if trial.cap is None else {"cap": (base.keys.compare.by, trial.cap)}
    return name_of(of_scenario(applied(base, values)) | changes), Job(values, changes)
