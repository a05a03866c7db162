"""`run` and `check`."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from asyncfdgm.bars import round_bar
from asyncfdgm.cli import options
from asyncfdgm.cli.display import show_check, show_run
from asyncfdgm.cli.terminal import FAILED, INTERRUPTED, describe_file_error
from asyncfdgm.errors import InputError, RunError

if TYPE_CHECKING:
    from asyncfdgm.emulation.record import RunRecord
    from asyncfdgm.scenario.document import Scenario
    from asyncfdgm.storage.events import EventDraft


def run(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    events: Annotated[
        bool, typer.Option("--events", help="With --out, log every message to events.jsonl.")
    ] = False,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Run a scenario once."""
    from asyncfdgm.emulation.running import run_experiment
    from asyncfdgm.errors import blaming
    from asyncfdgm.scenario.setup import Setup
    from asyncfdgm.storage import results
    from asyncfdgm.storage.events import EventDraft

    if events and out is None:
        raise InputError("--events needs a folder for the log. Add --out DIR.")
    options.start_logs(verbose, json_logs)
    setup = Setup.of(options.open_scenario(scenario, overrides, plugins))
    if out:
        results.claim_folder(out)
    setup.warn_of_intercept()
    experiment = setup.experiment
    with EventDraft(out / results.EVENTS) if out and events else contextlib.nullcontext() as log:
        with blaming(str(scenario)), round_bar(experiment.method.name, experiment.limit) as bar:
            result = run_experiment(setup.costs, experiment, bar, log.log if log else None)
        conclude(result, setup.summarise(result), setup.scenario, out, as_json, events=log)


def check(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
) -> None:
    """Read a scenario's files, say how each was understood and predict connectivity."""
    from asyncfdgm.scenario.setup import Setup

    setup = Setup.of(options.open_scenario(scenario, overrides, plugins))
    setup.validate()
    show_check(setup.describe(), as_json=as_json)


def conclude(
    result: "RunRecord",
    summary: dict[str, Any],
    scenario: "Scenario",
    out: Path | None,
    as_json: bool,
    *,
    events: "EventDraft | None" = None,
    error: Exception | None = None,
) -> None:
    """Save and print a run, even if `error` cut it short or the disk is full. Then exit to suit."""
    from asyncfdgm.emulation.running import deferred_interrupt
    from asyncfdgm.storage.results import save_result

    with deferred_interrupt():  # there is nothing left to stop, and much to lose
        try:
            if out:
                save_result(result, out, summary, scenario.resolved(), events=events)
        except OSError as failure:
            unsaved = f"The result was not saved. {describe_file_error(failure)}"
            error = RunError(f"{error} {unsaved}" if error else unsaved)
        show_run(summary, as_json=as_json)
    if error:
        raise error
    raise typer.Exit({"diverged": FAILED, "interrupted": INTERRUPTED}.get(result.status, 0))


COMMANDS: list[Callable[..., None]] = [run, check]
