"""`study`, `compare`, `stress`, `shrink` and `report`."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from asyncfdgm.base.wording import printable
from asyncfdgm.cli import options
from asyncfdgm.cli.terminal import INTERRUPTED

Out = Annotated[Path, typer.Option(metavar="DIR", help="Save here, or resume what is here.")]
_FINDINGS = {"scenario": "scenario.toml", "report": "report.html"}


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
    from asyncfdgm.batch.study.running import run_study

    done, stopped = _conduct(run_study, scenario, out, overrides, plugins, jobs, scheduler)
    files = {"table": "runs.csv"} | ({} if stopped else {"report": "report.html"})
    _conclude(done, out, files, as_json=as_json, stopped=stopped)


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
    from asyncfdgm.batch.comparison.compare import compare

    done, _ = _conduct(compare, scenario, out, overrides, plugins, jobs, scheduler)
    files = {"table": "table.tex", "figure": "figure.pdf", "report": "report.html"}
    _conclude(done, out, files, as_json=as_json, stopped=False)


def stress(
    scenario: options.ScenarioFile,
    out: Out,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Search for the link failures, within the budget in [stress], that slow a run most."""
    from asyncfdgm.batch.search.searching import stress

    found, stopped = _conduct(stress, scenario, out, overrides, plugins, jobs, scheduler)
    _conclude(found, out, _FINDINGS, as_json=as_json, stopped=stopped)


def shrink(
    scenario: options.ScenarioFile,
    out: Out,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Stop after this many runs.")] = 1000,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Cut a run that goes wrong down to the fewest faults that still make it so."""
    from asyncfdgm.batch.search.searching import shrink

    search = partial(shrink, runs=runs)
    found, stopped = _conduct(search, scenario, out, overrides, plugins, jobs, scheduler)
    files = _FINDINGS | {"test": "test_shrunk.py"} if found.found else {}
    _conclude(found, out, files, as_json=as_json, stopped=stopped)


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A saved run, study, search or comparison.")
    ],
    plugins: options.Plugins = None,
) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from asyncfdgm.batch.reports import write_report

    options.settings(None, plugins)
    print(printable(str(write_report(folder))))


def _conduct(
    call: Callable[..., Any],
    scenario: Path,
    out: Path,
    overrides: list[str] | None,
    plugins: list[str] | None,
    jobs: int | None,
    scheduler: str | None,
) -> tuple[Any, bool]:
    """Give the outcome, and whether Ctrl-C cut it short."""
    from asyncfdgm.run.result import Interrupted

    given = {"overrides": options.settings(overrides, plugins), "jobs": jobs}
    try:
        return call(scenario, out=out, scheduler=scheduler, progress=True, **given), False
    except KeyboardInterrupt as stop:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        if not isinstance(stop, Interrupted):
            raise
        return stop.result, True


def _conclude(done: Any, out: Path, files: dict[str, str], *, as_json: bool, stopped: bool) -> None:
    lines = [str(done), *(f"{label}: {out / name}" for label, name in files.items())]
    print(json.dumps(done.describe()) if as_json else printable("\n".join(lines)))
    raise typer.Exit(INTERRUPTED if stopped else 0)


COMMANDS: list[Callable[..., None]] = [study, compare, report, stress, shrink]
