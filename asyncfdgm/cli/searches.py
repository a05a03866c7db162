"""`stress` and `shrink`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asyncfdgm.base.escaping import printable
from asyncfdgm.cli import options
from asyncfdgm.cli.terminal import INTERRUPTED

if TYPE_CHECKING:
    from asyncfdgm.batch.search.findings import Findings

Out = Annotated[Path, typer.Option(metavar="DIR", help="Save what is found in this folder.")]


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
    from asyncfdgm.batch.search import searching as searches

    settings = options.settings(overrides, plugins)
    search = partial(searches.stress, scenario, overrides=settings, jobs=jobs, scheduler=scheduler)
    _conclude(search, out, as_json)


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
    from asyncfdgm.batch.search import searching as searches

    settings = options.settings(overrides, plugins)
    search = partial(searches.shrink, scenario, overrides=settings, jobs=jobs, scheduler=scheduler)
    _conclude(partial(search, runs=runs), out, as_json)


def _conclude(search: Callable[..., "Findings"], out: Path, as_json: bool) -> None:
    from asyncfdgm.batch.search.findings import SearchInterrupted, ShrinkFindings
    from asyncfdgm.batch.search.folder import TEST
    from asyncfdgm.report import PAGE
    from asyncfdgm.run.storage.results import SCENARIO

    try:
        found, status = search(out=out, progress=True), 0
    except SearchInterrupted as interrupted:
        found, status = interrupted.result, INTERRUPTED
    files = {"scenario": SCENARIO, "report": PAGE}
    if isinstance(found, ShrinkFindings):
        files = files | {"test": TEST} if found.found else {}
    lines = [str(found), *(f"{label}: {out / name}" for label, name in files.items())]
    print(json.dumps(found.describe()) if as_json else printable("\n".join(lines)))
    raise typer.Exit(status)


COMMANDS: list[Callable[..., None]] = [stress, shrink]
