"""`solve`, `emulate` and `run_scenario`."""

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, TypedDict, Unpack

from asyncfdgm.api.predictions import model_of
from asyncfdgm.api.result import Interrupted, Result
from asyncfdgm.api.resuming import Keeping
from asyncfdgm.bars import round_bar
from asyncfdgm.emulation.emulator import Emulator, Progress
from asyncfdgm.emulation.experiment import Experiment, Network, named_costs
from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.emulation.running import run_experiment
from asyncfdgm.errors import InputError, SettingsWarning, blaming, suggest
from asyncfdgm.faults.settings import Faults
from asyncfdgm.methods import FdgmAA, MethodSettings
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems import Cost
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.setup import Setup
from asyncfdgm.storage.checkpoints import SECONDS


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`, `emulate` and `testing.Harness`."""

    faults: Faults
    protocol: Protocol
    rounds: int
    tolerance: float
    seed: int


def assemble(
    costs: Mapping[Any, Cost], network: Network, method: MethodSettings | None, options: Options
) -> tuple[dict[str, Cost], Experiment]:
    given: Any = {key: value for key, value in options.items() if value is not None}
    for key in given.keys() - Options.__annotations__.keys():
        raise TypeError(f"There is no option {key!r}. {suggest(key, Options.__annotations__)}")
    schedule = network if isinstance(network, Schedule) else Schedule.static(network)
    return named_costs(costs), Experiment(schedule, method or FdgmAA(), **given)


async def emulate(
    costs: Mapping[Any, Cost],
    network: Network,
    method: MethodSettings | None = None,
    *,
    progress: Progress | bool | None = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
    **options: Unpack[Options],
) -> Result:
    """Do what `solve` does, beside the loop's other tasks. Cancelling it leaves no task behind."""
    named, experiment = assemble(costs, network, method, options)
    keeping = Keeping.of(out, checkpoint_seconds, resume)
    checkpoints = keeping.for_costs(named, experiment) if keeping else None
    with _shown(progress, experiment) as call:
        async with Emulator(named, experiment, on_event, checkpoints) as emulator:
            record = await emulator.run(call)
    return _concluded(result_of(record, named), out)


def solve(
    costs: Mapping[Any, Cost],
    network: Network,
    method: MethodSettings | None = None,
    *,
    progress: Progress | bool | None = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
    **options: Unpack[Options],
) -> Result:
    """Minimise the sum of `costs`, each known to one node of `network`.

    `network` is a `Schedule`, or a networkx graph whose links are always up. `method` is
    `FdgmAA()` by default. The run stops after `rounds` (2000) or once it has converged to
    `tolerance` (1e-10); `faults`, `protocol` and `seed` (0) are the other options. `progress=True`
    shows a bar, in a terminal or a notebook; a function is called with the rounds done and the
    error instead. `on_event` is called with every `Event` on the network.

    With `out`, that folder gets a checkpoint every `checkpoint_seconds`, and then the result.
    `resume=True` goes on from its checkpoint, also with more `rounds` or a smaller `tolerance`.

    Ctrl-C raises `Interrupted`, which holds the result of the rounds done.
    """
    named, experiment = assemble(costs, network, method, options)
    keeping = Keeping.of(out, checkpoint_seconds, resume)
    checkpoints = keeping.for_costs(named, experiment) if keeping else None
    with _shown(progress, experiment) as call:
        record = run_experiment(named, experiment, call, on_event, checkpoints)
    return _concluded(result_of(record, named), out)


def run_scenario(
    scenario: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Progress | bool | None = None,
    on_event: Tap | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = SECONDS,
) -> Result:
    """Do what `asyncfdgm run` does, for a file, a dictionary of the same keys, or `"paper"`.

    `overrides` sets dotted keys, as `--set` does. The paths in a dictionary are relative to the
    working directory. The other arguments and Ctrl-C are as for `solve`.
    """
    setup = Setup.of(Scenario.read(scenario, overrides))
    keeping = Keeping.of(out, checkpoint_seconds, resume)
    checkpoints = keeping.for_scenario(setup.scenario) if keeping else None
    setup.warn_of_intercept()
    with _shown(progress, setup.experiment) as call, blaming(str(setup.scenario.path)):
        record = run_experiment(setup.costs, setup.experiment, call, on_event, checkpoints)
    summary = setup.summarise(record)
    summary |= {} if setup.data else model_of(setup.costs.values(), record.x)
    return _concluded(Result._of(record, summary, setup.scenario.resolved()), out)


def result_of(record: RunRecord, costs: Mapping[str, Cost]) -> Result:
    return Result._of(record, model_of(costs.values(), record.x))


def _concluded(result: Result, out: str | Path | None) -> Result:
    try:
        if out is not None:
            result.save(out)
    except (OSError, InputError) as error:
        message = f"The result was not saved: {error}. Call its save() with another folder."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


def _shown(
    progress: Progress | bool | None, experiment: Experiment
) -> AbstractContextManager[Progress | None]:
    if progress is True:
        return round_bar(experiment.method.name, experiment.limit)
    return nullcontext(progress or None)
