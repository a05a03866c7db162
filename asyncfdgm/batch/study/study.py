"""`run_study`."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from textwrap import fill
from typing import Any

from asyncfdgm.base.escaping import printable
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.batch.study.extension import carried_over
from asyncfdgm.batch.study.folder import SUMMARY, TABLE, claimed, collect
from asyncfdgm.batch.study.outcome import Study as StudyRecord
from asyncfdgm.batch.study.outcome import StudyInterrupted
from asyncfdgm.batch.study.plan import StudyPlan
from asyncfdgm.batch.study.records import Job, perform
from asyncfdgm.batch.study.sweep import combinations, separate
from asyncfdgm.batch.study.validation import validate
from asyncfdgm.batch.study.wording import summary_caption, summary_table
from asyncfdgm.batch.study.workers import check_workers, workers
from asyncfdgm.report import write_report
from asyncfdgm.report.tables import aligned, as_html
from asyncfdgm.scenario.document import Scenario

MOST_ROWS = 60


class Study(StudyRecord):
    """A study's runs so far. It prints as a short table of medians across the seeds."""

    def _table(self) -> tuple[str, list[list[str]], list[str]]:
        total, (headings, rows) = len(self.plan.runs), summary_table(self)
        title = f"{total - self.pending} of {total} runs finished, {self.ran} of them now"
        cells = [[f"{a} ({b})" if b else a for a, b in row] for row in rows[:MOST_ROWS]]
        more = [f"And {len(rows) - MOST_ROWS} more in {SUMMARY}."] * (len(rows) > MOST_ROWS)
        if failed := next((r for r in self.records.values() if r.status == "failed"), None):
            more.append(f"{TABLE} says why runs failed. One reason: {failed.reason}")
        if not rows:
            return title, [], []
        return title, [headings, *cells], [*more, summary_caption(self)]

    def __str__(self) -> str:
        title, rows, notes = self._table()
        return printable("\n".join([title, *aligned(rows), *(fill(note, 100) for note in notes)]))

    def _repr_html_(self) -> str:
        return as_html(*self._table())


def run_study(
    scenario: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | bool | None = None,
    report: bool = True,
) -> Study:
    """Run every combination of the scenario's `[sweep]` that the folder `out` lacks.

    With a higher `rounds`, only the runs that it could change are repeated. What you have
    registered goes to the workers too. Ctrl-C raises a `KeyboardInterrupt` whose `study` holds the
    finished runs.

    Args:
        scenario, overrides: As for `run_scenario`.
        out: The study's folder. Each run is saved there as it finishes.
        jobs: The number of local processes. By default one per core.
        scheduler: The address of a Dask cluster, in place of `jobs`.
        progress: True shows a bar. A function is called instead, with the runs done by this call
            and the number that it has to do. Its first call comes before any run.
        report: Whether to write `report.html` and its figures at the end.

    Returns:
        A `Study`.
    """
    check_workers(jobs, scheduler)
    base, sweep = separate(Scenario.read(scenario), overrides or {})
    plan = StudyPlan.of(base, sweep)
    validate(base, combinations(sweep))
    pickle.dumps(base.plugins)  # what cannot reach a worker is refused before anything is written
    former_code = StudyPlan.of(base, sweep, former=True).code if plan.code else {}
    with claimed(Path(out), plan, former_code) as saved:
        records = carried_over(saved, base, sweep).records
        study = replace(saved, records={run: r for run, r in records.items() if r.final})
        runs = zip(plan.runs, combinations(sweep), strict=True)
        missing = {run: Job(values) for run, values in runs if run not in study.records}
        cluster = scheduler if missing else None
        try:
            with (
                workers(partial(perform, base), jobs, cluster, lasting=False) as batch,
                progress_bar("runs", len(missing), progress is True) as bar,
            ):
                call = progress if callable(progress) else lambda done, total: bar(done, "")
                study = collect(study, batch(missing), len(missing), call)
        except StudyInterrupted as interrupted:
            raise StudyInterrupted(Study(**vars(interrupted.study))) from None
        if report:
            write_report(study.folder)
    return Study(**vars(study))
