"""A run, ready to check or to execute."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, blaming, suggest
from asyncfdgm.base.progress import round_bar
from asyncfdgm.costs import Cost, arguments
from asyncfdgm.engine.emulator import Emulator, Progress, Watcher
from asyncfdgm.engine.experiment import Experiment, Network
from asyncfdgm.engine.history import check_metrics
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.engine.running import blas_threads_for, run_to_end
from asyncfdgm.methods import MethodSettings, PushAdaptive
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.problem import Metric, Problem
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.run import identity
from asyncfdgm.run.result import Result
from asyncfdgm.run.storage import results
from asyncfdgm.run.storage.folder import decoded
from asyncfdgm.run.storage.results import SUMMARY
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.setup import set_up

Costs: TypeAlias = Mapping[Any, Cost] | Problem
"""Costs by node stand for the consensus problem."""
Shown: TypeAlias = Progress | bool | None
"""True shows a bar."""
LIMITS = ("rounds", "tolerance", "budget")


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`, `emulate` and `testing.Harness`."""

    faults: Faults
    protocol: Protocol
    rounds: int
    tolerance: float
    seed: int
    optimum: ArrayLike
    metrics: Mapping[str, Metric]
    budget: Mapping[str, float]
    start: ArrayLike | Mapping[Any, ArrayLike] | RunRecord | str | Path


@dataclass(frozen=True)
class Run:
    """Every function and command that starts a run builds one of these. It can be run again."""

    problem: Problem
    experiment: Experiment
    scenario: Scenario | None = None
    files: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """How each of the scenario's files was understood."""
    inputs: tuple[Path, ...] = ()
    """The files that it was made from, which saving it must not overwrite."""

    @classmethod
    def of(
        cls, costs: Costs, network: Network, method: MethodSettings | None, options: Options
    ) -> "Run":
        given = _known(options)
        schedule = network if isinstance(network, Schedule) else Schedule.static(network)
        if not isinstance(costs, Problem):
            costs = Consensus(costs, given.pop("optimum", None))
        _refuse_optimum(given, "for this kind of problem")
        start = given.get("start")
        inputs = (Path(start, SUMMARY),) if isinstance(start, str | os.PathLike) else ()
        given = _fitted(given, costs, given.get("rounds", Experiment.rounds))
        experiment = Experiment(
            schedule,
            method or (PushAdaptive if schedule.directed else costs.default_method)(),
            **given,
        )
        return cls(costs, experiment, inputs=inputs)

    @classmethod
    def of_scenario(cls, scenario: Scenario, options: Options | None = None) -> "Run":
        """`options` replace what the scenario says, but their metrics join those it records."""
        if scenario.objects:
            own = {key: getattr(scenario.keys, key) for key in ("method", "seed", *LIMITS)}
            made: Run = scenario.objects.run.varied(**own)
            problem, experiment, files = made.problem, made.experiment, made.files
            options = {"metrics": experiment.metrics}
        else:
            problem, experiment, files = set_up(scenario)
        given, known = _known(options or {}), problem.metrics()
        _refuse_optimum(given, "for a scenario")
        record = [name for name in scenario.keys.record if name not in problem.columns]
        for name in record:
            if name not in known:
                hint = "Set problem.test." if name.removeprefix("test_") in known else ""
                hint = hint or suggest(name, [*known, *problem.columns])
                raise InputError(f"{scenario.path}: record cannot hold {name!r}. {hint}")
        check_metrics(given.setdefault("metrics", {}))
        given["metrics"] = {name: known[name] for name in record} | given["metrics"]
        given.setdefault(
            "start", experiment.start if scenario.objects else guess_in(scenario, problem)
        )
        given = _fitted(given, problem, given.get("rounds", experiment.rounds))
        inputs = tuple(Path(source.name) for source in scenario.files.sources.values())
        return cls(problem, replace(experiment, **given), scenario, files, inputs)

    @property
    def has_own_code(self) -> bool:
        """Whether a user's code, which may read data that no key names, has a part in it."""
        return not self.scenario or bool(self.scenario.digests())

    def identity(self) -> dict[str, str]:
        """All that defines it. Of a user's `Changing`, only the first period is looked at."""
        scenario, problem, metrics = self.scenario, self.problem, self.experiment.metrics
        found = (
            identity.of_scenario(scenario) if scenario else identity.of_experiment(self.experiment)
        )
        recorded = scenario.keys.record if scenario else ()
        own: dict[str, object] = {
            f"the metric {name!r}": metrics[name] for name in metrics if name not in recorded
        }
        if self.has_own_code:
            found |= identity.of_problem(problem.at(0))
            own |= {"periods": problem.periods, "every": problem.every}
        return found | identity.of_objects(own)

    def varied(self, **changes: Any) -> "Run":
        """The same problem with other fields of the experiment."""
        return replace(self, experiment=replace(self.experiment, **changes))

    def validate(self) -> None:
        """Raise and warn of all that `execute` would before the first round."""
        with self.blamed(), blas_threads_for(self.problem.costs):
            self.experiment.check(self.problem)
            self._warn()

    def execute(
        self, progress: Shown = None, tap: Tap | None = None, watcher: Watcher | None = None
    ) -> Result:
        """Run in an event loop of its own. Ctrl-C ends it with the status `interrupted`."""
        with (
            blas_threads_for(self.problem.costs),
            self._launched(progress, tap, watcher) as (emulator, call),
        ):
            return self.result_of(run_to_end(emulator, call))

    async def emulate(
        self, progress: Shown = None, tap: Tap | None = None, watcher: Watcher | None = None
    ) -> Result:
        """Run beside the other tasks of the present loop, and change no setting of the process."""
        with self._launched(progress, tap, watcher) as (emulator, call):
            async with emulator:
                return self.result_of(await emulator.run(call))

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Put the scenario's name in front of any input error."""
        return blaming(str(self.scenario.path) if self.scenario else "")

    @contextlib.contextmanager
    def _launched(
        self, progress: Shown, tap: Tap | None, watcher: Watcher | None
    ) -> Iterator[tuple[Emulator, Progress | None]]:
        with self.blamed():
            emulator = Emulator(self.problem, self.experiment, tap, watcher)
            self._warn()  # only now, since a run that cannot start needs no advice
            if progress is not True:
                yield emulator, progress or None
                return
            with round_bar(self.experiment.method.name, self.experiment.limit) as bar:
                yield emulator, bar

    def result_of(self, record: RunRecord) -> Result:
        return Result(**vars(record), scenario=self.scenario.resolved() if self.scenario else None)

    def _warn(self) -> None:
        for doubt in self.problem.doubts():
            warnings.warn(doubt, SettingsWarning, stacklevel=2)


def _known(options: Options) -> dict[str, Any]:
    for key in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"There is no option {key!r}. {suggest(key, Options.__annotations__)}")
    return {key: value for key, value in options.items() if value is not None}


def _fitted(given: dict[str, Any], problem: Problem, rounds: int) -> dict[str, Any]:
    """Settle the options whose meaning depends on the problem."""
    if isinstance(own := given.get("start"), Mapping):
        given["start"] = {str(name): arguments.array("start", own[name], 1) for name in own}
    elif own is not None:
        given["start"] = guess_of(given["start"], problem)
    if problem.every:
        given["rounds"] = total = problem.periods * problem.every
        if rounds not in (total, Experiment.rounds):
            message = f"rounds has no effect: a run lasts for all its periods, or {total:,} rounds."
            warnings.warn(message, SettingsWarning, stacklevel=2)
    return given


def _refuse_optimum(given: Mapping[str, object], where: str) -> None:
    if "optimum" in given:
        raise InputError(f"optimum cannot be given {where}. It goes with a dictionary of costs.")


def guess_of(start: Any, problem: Problem) -> Array:
    if isinstance(start, str | os.PathLike):
        with blaming("start"):
            start = _answer(results.read_summary(Path(start)), problem)
    elif isinstance(start, RunRecord):
        start = _answer(vars(start) | start.answer, problem)
    return arguments.array("start", start, 1)


def guess_in(scenario: Scenario, problem: Problem) -> Array | None:
    """A saved run is read as one of the scenario's files, so that it travels to workers."""
    start: Any = scenario.keys.start
    with blaming(str(scenario.path)):
        if isinstance(start, str):
            with blaming("start"):
                files, remedy = scenario.files, "Name a folder that `run --out` wrote."
                if start not in files.sources and not (path := files.locate(start)).is_file():
                    results.read_summary(path)  # which says so if the folder holds no run
                source = files.source(start)
                start = _answer(decoded(source.name, source.data, dict[str, Any], remedy), problem)
        return None if start is None else guess_of(start, problem)


def _answer(saved: Mapping[str, Any], problem: Problem) -> Any:
    if "x" not in saved:
        raise InputError("That is no saved run. Name a folder that `run --out` wrote.")
    if saved.get("status") == "diverged" or not np.isfinite(np.array(saved["x"], float)).all():
        raise InputError("That run diverged, so it has no answer to start from. Choose another.")
    return problem.guess_from(saved)
