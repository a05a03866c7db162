"""`run_study`."""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.base.wording import as_csv
from asyncfdgm.batch.records import Job, Record
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.runner import Runner, read_record
from asyncfdgm.batch.study.plan import PLAN, Plan
from asyncfdgm.batch.study.resuming import resumed
from asyncfdgm.batch.study.study import SUMMARY, TABLE, Study
from asyncfdgm.batch.sweep import Sweep, combinations, separate, validate
from asyncfdgm.run.result import Interrupted
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import SCENARIO
from asyncfdgm.scenario.document import Scenario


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
    registered goes to the workers too. Ctrl-C raises `Interrupted`, whose `study` holds the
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
    base, sweep = separate(Scenario.read(scenario), overrides or {})
    plan, folder = Plan.of(base, sweep), Folder(out)
    validate(base, sweep)
    with (
        contextlib.closing(Runner(base, jobs, scheduler)) as runner,
        claimed(folder, base, *[PAGE] * report),
    ):
        study = begin(folder, plan, base, sweep, runner)
        total = study.pending
        with progress_bar("runs", total, progress is True) as bar:
            call = progress if callable(progress) else lambda done, _: bar(done, "")
            try:
                complete(study, sweep, runner, lambda done: call(done, total))
            except KeyboardInterrupt:
                message = f"interrupted with {study.pending} runs to do"
                raise Interrupted(replace(study, ran=runner.ran), message) from None
            if report:
                bar(total, "writing the report")
                write_report(out)
    return replace(study, ran=runner.ran)


def claimed(
    folder: Folder, base: Scenario, *names: str
) -> contextlib.AbstractContextManager[Folder]:
    names += (TABLE, SUMMARY, *[SCENARIO] * (not _runs_from(folder, base)))
    return folder.claimed(PLAN, names, inputs=map(base.files.locate, base.files.sources))


def begin(folder: Folder, plan: Plan, base: Scenario, sweep: Sweep, runner: Runner) -> Study:
    """Store the plan in a claimed folder, once it is known that the workers can be had."""
    study = resumed(folder, plan, base, sweep)
    if study.pending:
        runner.start()
    files = {PLAN: msgspec.json.format(msgspec.json.encode(study.plan), indent=1)}
    folder.write(files | ({} if _runs_from(folder, base) else {SCENARIO: plan.scenario.encode()}))
    return study


def complete(study: Study, sweep: Sweep, runner: Runner, progress: Callable[[int], object]) -> None:
    """Do the runs that a study lacks, and keep its tables up to date."""
    runs = zip(study.plan.runs, combinations(sweep), strict=True)
    missing = {run: Job(values) for run, values in runs if run not in study.records}
    folder, before, due = Folder(study.folder), runner.ran, 0.0

    def note(run: str, record: Record) -> None:
        nonlocal due
        study.records[run] = record
        if (began := time.monotonic()) >= due:
            _save_tables(study, last=False)
            due = began + 50 * (time.monotonic() - began)  # at most 2% of the time
        progress(runner.ran - before)

    try:
        progress(0)
        runner.run(missing, folder, note)
    except BaseException:
        # It may have come between saving a run and noting it, so the folder knows best.
        study.records.update({run: found for run in missing if (found := read_record(folder, run))})
        with contextlib.suppress(OSError):  # the first error is the one to report
            _save_tables(study)
        raise
    _save_tables(study)


def _runs_from(folder: Folder, base: Scenario) -> bool:
    """Whether the scenario is the folder's own, and the user has written or edited it."""
    return base.path.resolve() == (folder.path / SCENARIO).resolve() and not folder.owns(SCENARIO)


def _save_tables(study: Study, *, last: bool = True) -> None:
    """A table that is open in a spreadsheet must not end the study, whose runs are safe."""
    summary = study.summary
    tables = {
        TABLE: as_csv(study.columns, study.rows),
        SUMMARY: as_csv(list(summary[0]), summary) if summary else None,
    }
    for name, text in tables.items():
        try:
            Folder(study.folder).write({name: text})
        except PermissionError:
            if last:
                message = (
                    f"{study.folder / name} is out of date, as it cannot be replaced. Close it if "
                    "it is open in another program, and start the study again. No run is repeated."
                )
                warnings.warn(message, SettingsWarning, stacklevel=2)
