"""`study`, `compare` and `report`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from asyncfdgm.base.escaping import printable
from asyncfdgm.cli import options
from asyncfdgm.cli.terminal import INTERRUPTED

Out = Annotated[Path, typer.Option(metavar="DIR", help="Save here, or resume what is here.")]


def study(
    scenario: options.ScenarioFile,
    out: Out,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Run every combination of a scenario's [sweep], and write the report."""
    import json

    from asyncfdgm.batch.study.folder import TABLE
    from asyncfdgm.batch.study.outcome import Study, StudyInterrupted
    from asyncfdgm.batch.study.study import run_study
    from asyncfdgm.report import PAGE

    settings, stopped = options.settings(overrides, plugins), False
    try:
        done: Study = run_study(
            scenario, out, overrides=settings, jobs=jobs, scheduler=scheduler, progress=True
        )
    except StudyInterrupted as interrupted:
        done, stopped = interrupted.study, True
    lines = [str(done), f"table: {out / TABLE}", *[f"report: {out / PAGE}"] * (not stopped)]
    print(json.dumps(done.describe()) if as_json else printable("\n".join(lines)))
    if stopped:
        print("Interrupted. The same command resumes the study.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def compare(
    scenario: options.ScenarioFile,
    out: Out,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Tune the methods in [compare] alike, and write a table and a figure for a paper."""
    import json

    from asyncfdgm.batch.comparison import compare as comparisons
    from asyncfdgm.batch.comparison.folder import FORMAT
    from asyncfdgm.report import PAGE

    settings = options.settings(overrides, plugins)
    try:
        done = comparisons.compare(
            scenario, out, overrides=settings, jobs=jobs, scheduler=scheduler, progress=True
        )
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes the comparison.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    fields = {"format": FORMAT, "folder": str(out), "by": done.by, "ran": done.ran}
    files = {"table": "table.tex", "figure": "figure.pdf", "report": PAGE}
    lines = [str(done), *(f"{label}: {out / name}" for label, name in files.items())]
    print(
        json.dumps(fields | {"methods": done.methods}) if as_json else printable("\n".join(lines))
    )


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A saved run, study, search or comparison.")
    ],
    plugins: options.Plugins = None,
) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from asyncfdgm.report import write_report

    options.settings(None, plugins)
    print(printable(str(write_report(folder))))


COMMANDS: list[Callable[..., None]] = [study, compare, report]
