"""`solve`, `emulate` and `run_scenario`."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning
from asyncfdgm.engine.experiment import Network
from asyncfdgm.methods import MethodSettings
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems.problem import Metric
from asyncfdgm.run.result import Interrupted, Result
from asyncfdgm.run.resuming import checkpointing
from asyncfdgm.run.run import Costs, Options, Run, Shown
from asyncfdgm.run.storage.checkpoints import SECONDS, Checkpoints
from asyncfdgm.run.storage.results import save_result
from asyncfdgm.scenario.document import Scenario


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
        costs: A dictionary of each node's `Cost`, by the node's name. Or a `Coupled`, an
            `Overlapping` or a `Changing`.
        network: A `Schedule`, or a networkx graph whose links are always up.
        method: A method with its settings. By default `FdgmAA()`, but `AdaptiveAdmm()` for a
            `Coupled` or an `Overlapping`, and `PushAdaptive()` on one-way links.
        progress: True shows a bar, in a terminal or a notebook. A function is called instead,
            with the rounds done and the error.
        on_event: A function that is called with every `Event` on the network.
        out: A folder for checkpoints, and then for the result.
        resume: Go on from the checkpoint in `out`, also with more `rounds` or a smaller
            `tolerance`.
        checkpoint_seconds: The wall-clock time between checkpoints.
        faults=None: A `Faults`. By default nothing goes wrong.
        protocol=None: A `Protocol`. By default each round waits for all its messages.
        rounds=2000: The round limit.
        tolerance=1e-10: The nodes' mean squared distance from the optimum must fall below this.
            See `docs/results.md#what-converged-promises`.
        seed=0: The random seed of the schedule, the faults and the nodes' own draws.
        optimum=None: The solution to measure the error from, for costs that cannot be pooled.
        metrics=None: More columns for the history, as functions by name. After each round, a
            function gets a dictionary of the nodes' iterates and returns a number.
        budget=None: A cost at which the run stops, such as `{"bytes": 1e6}` or `{"hops": 100}`.
        start=None: A guess at the answer: a vector, a `Result`, or the folder of a saved run. Or a
            dictionary with each node's own first x.
            See `docs/changing.md#starting-from-a-guess`.

    Returns:
        A `Result`.
    """
    run = Run.of(costs, network, method, options)
    with _saving(run, out, checkpoint_seconds, resume) as checkpoints:
        return _concluded(run.execute(progress, on_event, checkpoints), checkpoints)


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
    """Do what `solve` does, beside the loop's other tasks. Cancelling it leaves no task behind.

    Args:
        costs, network, method, progress, on_event, out, resume, checkpoint_seconds, **options:
            As for `solve`.

    Returns:
        A `Result`.
    """
    run = Run.of(costs, network, method, options)
    with _saving(run, out, checkpoint_seconds, resume) as checkpoints:
        return _concluded(await run.emulate(progress, on_event, checkpoints), checkpoints)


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
    """Do what `asyncfdgm run` does. Ctrl-C raises `Interrupted`.

    Args:
        scenario: A TOML file, a dictionary of the same keys, or `"paper"`. The paths in a
            dictionary are relative to the working directory. See `docs/scenarios.md#keys`.
        overrides: Values for dotted keys, such as `{"faults.drop": 0.1}`.
        progress, on_event, out, resume, checkpoint_seconds, metrics: As for `solve`.

    Returns:
        A `Result`.
    """
    options: Options = {} if metrics is None else {"metrics": metrics}
    run = Run.of_scenario(Scenario.read(scenario, overrides), options)
    with _saving(run, out, checkpoint_seconds, resume) as checkpoints:
        return _concluded(run.execute(progress, on_event, checkpoints), checkpoints)


@contextlib.contextmanager
def _saving(
    run: Run, out: str | Path | None, seconds: float, resume: bool
) -> Iterator[Checkpoints | None]:
    """Keep checkpoints, and also what a run that fails has done."""
    with checkpointing(run, out, seconds, resume=resume) as checkpoints:
        try:
            yield checkpoints
        except (InputError, RunError) as error:
            if error.result:
                error.result = run.result_of(error.result)
                _save(error.result, checkpoints)
                error.add_note(
                    "The periods before it are in this error's `result`, and in any `out`."
                )
            raise


def _concluded(result: Result, checkpoints: Checkpoints | None) -> Result:
    _save(result, checkpoints)
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


def _save(result: Result, checkpoints: Checkpoints | None) -> None:
    try:
        if checkpoints:
            save_result(result, checkpoints.folder, result.scenario)
    except (OSError, InputError) as error:
        message = f"The result was not saved: {error}. Call its save() with another folder."
        warnings.warn(message, SettingsWarning, stacklevel=4)
