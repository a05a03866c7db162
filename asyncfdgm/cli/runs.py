"""`run` and `check`."""

import contextlib
from collections.abc import Callable
from typing import Annotated

import typer

from asyncfdgm.cli import options
from asyncfdgm.cli.display import finish_run, show_check
from asyncfdgm.cli.terminal import round_bar
from asyncfdgm.errors import InputError


def run(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    events: Annotated[
        bool, typer.Option("--events", help="With --out, log every message to events.jsonl.")
    ] = False,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Run a scenario once."""
    from asyncfdgm.emulation.api import run_experiment
    from asyncfdgm.emulation.result import Interrupted
    from asyncfdgm.files import results
    from asyncfdgm.files.events import event_log
    from asyncfdgm.files.keys import blaming
    from asyncfdgm.files.setup import Setup

    if events and out is None:
        raise InputError("--events needs a folder for the log. Add --out DIR.")
    options.start_logs(verbose, json_logs)
    setup = Setup.of(options.open_scenario(scenario, overrides))
    if out:
        results.claim_folder(out)
    experiment = setup.experiment
    with contextlib.ExitStack() as stack, blaming(str(scenario)):
        tap = stack.enter_context(event_log(out / results.EVENTS)) if out and events else None
        progress = stack.enter_context(round_bar(experiment.method.name, experiment.limit))
        try:
            result = run_experiment(setup.costs, experiment, progress, tap)
        except Interrupted as interrupted:
            result = interrupted.result
    summary = setup.summarise(result)
    try:
        if out:
            results.save_result(result, out, summary, setup.scenario.resolved(), keep_events=events)
    except OSError:
        with contextlib.suppress(typer.Exit):
            finish_run(summary, as_json=as_json)  # a full disk should not cost the answer too
        raise
    finish_run(summary, as_json=as_json)


def check(
    scenario: options.ScenarioFile,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Read a scenario's files, say how each was understood and predict connectivity."""
    from asyncfdgm.files.setup import Setup

    setup = Setup.of(options.open_scenario(scenario, overrides))
    setup.validate()
    show_check(setup.describe(), as_json=as_json)


COMMANDS: list[Callable[..., None]] = [run, check]
