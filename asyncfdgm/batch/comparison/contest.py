"""A comparison's runs. They are a study's: filed by hash, so that none is ever done twice."""

import contextlib
import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from asyncfdgm.batch.comparison.contenders import Contender
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.comparison.tuner import Trial, Trials
from asyncfdgm.batch.study.cluster import Batches
from asyncfdgm.batch.study.folder import collect, read_record, save_record, write_plan
from asyncfdgm.batch.study.outcome import Group, Study
from asyncfdgm.batch.study.plan import StudyPlan
from asyncfdgm.batch.study.records import Job, Record
from asyncfdgm.batch.study.sweep import Sweep, combinations, label
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import CompareKeys

FAR_SEEDS = 1_000_000
"""The further seeds for tuning begin this far past the first, beyond all that are reported."""


def reported_sweep(base: Scenario, contenders: Sequence[Contender], keys: CompareKeys) -> Sweep:
    """Each method as tuned so far, on the seeds that follow the scenario's own."""
    tables = {label(each.table): each.table for each in contenders}  # two may be tuned alike
    first = base.keys.seed + 1
    return {"method": list(tables.values()), "seed": list(range(first, first + keys.seeds))}


class Contest:
    """`progress` is called with the runs done, whether by this call or by an earlier one."""

    def __init__(
        self, base: Scenario, folder: Path, batch: Batches, progress: Callable[[int, str], object]
    ) -> None:
        self._base, self._folder, self._batch, self._progress = base, folder, batch, progress
        self._keys, self._done = base.keys.compare, 0
        self.ran = 0

    def tune(self, contenders: Sequence[Contender]) -> None:
        """A method's trials follow one another, so each batch has one of every method."""
        waiting = [(each, each.trials, next(each.trials)) for each in contenders if each.trials]
        while waiting:
            self._progress(self._done, "tuning")
            jobs = [self._job(each, trial) for each, _, trial in waiting]
            records = self._records(dict(jobs))
            self._done += len(jobs)
            following: list[tuple[Contender, Trials, Trial]] = []
            for (each, trials, _), (run, _) in zip(waiting, jobs, strict=True):
                with contextlib.suppress(StopIteration):
                    following.append((each, trials, trials.send(records[run])))
            waiting = following

    def report(self, contenders: Sequence[Contender]) -> tuple[list[Entry], StudyPlan]:
        """Run the tuned methods as a study of their own."""
        sweep = reported_sweep(self._base, contenders, self._keys)
        plan = StudyPlan.of(self._base, sweep)
        study = Study(self._folder, write_plan(self._folder, plan), self._saved(plan.runs))
        runs = zip(plan.runs, combinations(sweep), strict=True)
        missing = {run: Job(values) for run, values in runs if run not in study.records}
        done = self._done + len(study.records)
        study = collect(
            study,
            self._batch(missing),
            len(missing),
            lambda n, _: self._progress(done + n, "seeds"),
        )
        self.ran += study.ran
        groups = {group.labels["method"]: group.records for group in study.groups()}
        entries = [
            Entry(
                each.name,
                {key: value for key, value in each.table.items() if key != "name"},
                Group({}, groups[label(each.table)]),
                each.tuner.done,
                tuple(each.tuner.doubts(groups[label(each.table)])),
            )
            for each in contenders
        ]
        return entries, plan

    def _job(self, contender: Contender, trial: Trial) -> tuple[str, Job]:
        seed = self._base.keys.seed + (trial.seed and FAR_SEEDS + trial.seed)
        values: dict[str, Any] = {"method": contender.fixed | trial.settings, "seed": seed}
        [run] = StudyPlan.of(self._base, {key: [value] for key, value in values.items()}).runs
        if trial.cap is None:
            return run, Job(values)
        cap = self._keys.by, trial.cap
        return hashlib.sha256(repr((run, cap)).encode()).hexdigest()[:16], Job(values, cap)

    def _records(self, jobs: Mapping[str, Job]) -> dict[str, Record]:
        records = self._saved(list(jobs))
        for run, given in self._batch(
            {run: job for run, job in jobs.items() if run not in records}
        ):
            records[run] = given or Record.of_killer()
            save_record(self._folder, run, records[run])
            self.ran += 1
        return records

    def _saved(self, runs: Sequence[str]) -> dict[str, Record]:
        found = {run: read_record(self._folder, run) for run in runs}
        return {run: record for run, record in found.items() if record and record.final}
