"""`solve`, `emulate` and `run_scenario`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from asyncfdgm.api.result import Interrupted, Result
from asyncfdgm.emulation.experiment import Network
from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.errors import InputError, SettingsWarning
from asyncfdgm.kinds.problem import Metric
from asyncfdgm.methods import MethodSettings
from asyncfdgm.network.traffic import Tap
from asyncfdgm.runs.resuming import checkpointing
from asyncfdgm.runs.run import Costs, Options, Run, Shown
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.storage.checkpoints import SECONDS


def solve(
    costs: Costs,
    network: Network,
    method: MethodSettings | None = None,
    *,
    progress: Shown = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
    **options: Unpack[Options],
) -> Result:
    """Minimise the sum of `costs`, each known to one node of `network`.

    Ctrl-C raises `Interrupted`, which holds the result of the rounds done.

    Args:
        costs: A dictionary of each node's cost, by the node's name.
        network: A `Schedule`, or a networkx graph whose links are always up.
        method: By default `FdgmAA()`.
        progress: True shows a bar, in a terminal or a notebook. A function is called instead,
            with the rounds done and the error.
        on_event: A function that is called with every `Event` on the network.
        out: A folder for checkpoints, and then for the result.
        resume: Go on from the checkpoint in `out`, also with more `rounds` or a smaller
            `tolerance`.
        checkpoint_seconds: The time between checkpoints.
        faults: A `Faults`. By default nothing goes wrong.
        protocol: A `Protocol`. By default each round waits for all its messages.
        rounds: The round limit, by default 2000.
        tolerance: The error at which the run has converged, by default 1e-10.
        seed: The random seed of the schedule and the faults, by default 0.
        optimum: The solution to measure the error from, for costs that cannot be pooled.
        metrics: More columns for the history, as functions by name. After each round, a function
            gets a dictionary of the nodes' iterates and returns a number.

    Returns:
        A `Result`.
    """
    run = Run.of(costs, network, method, options)
    with checkpointing(run, out, checkpoint_seconds, resume=resume) as checkpoints:
        return _concluded(run, run.execute(progress, on_event, checkpoints), out)


async def emulate(
    costs: Costs,
    network: Network,
    method: MethodSettings | None = None,
    *,
    progress: Shown = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
    **options: Unpack[Options],
) -> Result:
    """Do what `solve` does, with the same arguments, beside the loop's other tasks.

    Cancelling it leaves no task behind.
    """
    run = Run.of(costs, network, method, options)
    with checkpointing(run, out, checkpoint_seconds, resume=resume) as checkpoints:
        return _concluded(run, await run.emulate(progress, on_event, checkpoints), out)


def run_scenario(
    scenario: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Shown = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
    metrics: Mapping[str, Metric] | None = None,
) -> Result:
    """Do what `asyncfdgm run` does. The other arguments and Ctrl-C are as for `solve`.

    Args:
        scenario: A TOML file, a dictionary of the same keys, or `"paper"`. The paths in a
            dictionary are relative to the working directory.
        overrides: Values for dotted keys, as `--set` gives them.

    Returns:
        A `Result`.
    """
    options: Options = {} if metrics is None else {"metrics": metrics}
    run = Run.of_scenario(Scenario.read(scenario, overrides), options)
    with checkpointing(run, out, checkpoint_seconds, resume=resume) as checkpoints:
        return _concluded(run, run.execute(progress, on_event, checkpoints), out)


def _concluded(run: Run, record: RunRecord, out: str | Path | None) -> Result:
    result = Result._of(record, run.scenario.resolved() if run.scenario else None)
    try:
        if out is not None:
            result.save(out)
    except (OSError, InputError) as error:
        message = f"The result was not saved: {error}. Call its save() with another folder."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    if result.status == "interrupted":
        raise Interrupted(result)
    return result
