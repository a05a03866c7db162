"""`study` and `report`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from asyncfdgm.cli import options
from asyncfdgm.cli.terminal import INTERRUPTED
from asyncfdgm.escaping import printable


def study(
    scenario: options.ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Save here, or resume what is here.")],
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Run every combination of a scenario's [sweep], and write the report."""
    import json

    from asyncfdgm.api.studies import run_study
    from asyncfdgm.report import PAGE
    from asyncfdgm.study.folder import TABLE
    from asyncfdgm.study.outcome import Study, StudyInterrupted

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


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A saved run, study or search.")],
    plugins: options.Plugins = None,
) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from asyncfdgm.report import write_report

    options.settings(None, plugins)
    print(printable(str(write_report(folder))))


COMMANDS: list[Callable[..., None]] = [study, report]
