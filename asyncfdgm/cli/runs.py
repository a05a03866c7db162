"""`run` and `check`."""

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from asyncfdgm.base.errors import InputError, RunError, check_number
from asyncfdgm.cli import options
from asyncfdgm.cli.terminal import FAILED, INTERRUPTED, describe_file_error

if TYPE_CHECKING:
    from asyncfdgm.engine.record import RunRecord


def run(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    events: Annotated[
        bool, typer.Option("--events", help="With --out, log every message to events.jsonl.")
    ] = False,
    checkpoint_seconds: options.CheckpointSeconds = options.CHECKPOINT_SECONDS,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in the --out folder.")
    ] = False,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Run a scenario once."""
    from asyncfdgm.run.resuming import checkpointing
    from asyncfdgm.run.run import Run
    from asyncfdgm.run.storage.results import save_result

    check_number("--checkpoint-seconds", checkpoint_seconds, least=0)
    if events and out is None:
        raise InputError("--events needs a folder for the log. Add --out DIR.")
    if resume and out is None:
        raise InputError("--resume needs the folder of the run to resume. Add --out DIR.")
    options.start_logs(verbose, json_logs)
    run = Run.of_scenario(opened := options.open_scenario(scenario, overrides, plugins))
    with checkpointing(run, out, checkpoint_seconds, resume=resume, events=events) as checkpoints:
        log, save = None, None
        if checkpoints:
            log, folder = checkpoints.log, checkpoints.folder
            save = partial(save_result, folder=folder, scenario=opened.resolved(), events=log)
        try:
            result = run.execute(True, log.log if log else None, checkpoints)
        except (InputError, RunError) as error:
            if error.result:
                conclude(error.result, save, as_json, error)
            raise
        conclude(result, save, as_json)


def check(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
) -> None:
    """Read a scenario's files, say how each was understood and predict connectivity."""
    from asyncfdgm.run.forecast import describe, show_check
    from asyncfdgm.run.run import Run

    run = Run.of_scenario(options.open_scenario(scenario, overrides, plugins))
    run.validate()
    show_check(describe(run), as_json=as_json)


def conclude(
    result: "RunRecord",
    save: "Callable[[RunRecord], None] | None",
    as_json: bool,
    error: Exception | None = None,
) -> None:
    """Save and print a run, even if `error` cut it short or the disk is full. Then exit to suit."""
    from asyncfdgm.engine.running import deferred_interrupt
    from asyncfdgm.report.tables import as_text
    from asyncfdgm.run.storage.results import summarise

    with deferred_interrupt():  # there is nothing left to stop, and much to lose
        try:
            if save:
                save(result)
        except (OSError, InputError) as failure:
            why = describe_file_error(failure) if isinstance(failure, OSError) else failure
            unsaved = f"The result was not saved. {why}"
            error = RunError(f"{error} {unsaved}" if error else unsaved)
        print(json.dumps(summarise(result), allow_nan=False) if as_json else as_text(result))
    if error:
        raise error
    raise typer.Exit({"diverged": FAILED, "interrupted": INTERRUPTED}.get(result.status, 0))


COMMANDS: list[Callable[..., None]] = [run, check]
