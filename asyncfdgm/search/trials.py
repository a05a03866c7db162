"""One run of a search, and the workers that do many."""

import contextlib
import copy
import math
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct
from threadpoolctl import threadpool_limits

from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.emulation.invariants import Inspector, InvariantError
from asyncfdgm.emulation.running import run_experiment
from asyncfdgm.errors import RunError, SettingsWarning
from asyncfdgm.faults.settings import Faults
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems import Cost
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.plugins import pack
from asyncfdgm.scenario.setup import Setup
from asyncfdgm.study.cluster import cluster
from asyncfdgm.study.pool import Pool
from asyncfdgm.study.records import curve_of

Run: TypeAlias = tuple[Mapping[str, Cost], Experiment]


@dataclass
class Subject:
    """The run whose faults are varied: a scenario, or costs and an experiment, perhaps packed."""

    source: Scenario | Run | bytes

    @cached_property
    def run(self) -> Run:
        if isinstance(self.source, Scenario):
            setup = Setup.of(self.source)
            return setup.costs, setup.experiment
        run: Run = pickle.loads(self.source) if isinstance(self.source, bytes) else self.source
        return run

    @property
    def experiment(self) -> Experiment:
        return self.run[1]

    def for_workers(self) -> "Subject":
        """A worker reads a scenario for itself, and may lack the files of a user's code."""
        if isinstance(self.source, Scenario):
            pickle.dumps(self.source.plugins)
            return Subject(self.source)
        return Subject(pack(self.run, "With more than one job, the run"))


class Trial(Struct, frozen=True, omit_defaults=True):
    """How a run ended. `status` is a run's, or `failed`."""

    status: str
    rounds: int
    error: float | None
    """The error or, where no optimum is known, the disagreement. None if it is not finite."""
    reason: str = ""
    broken: str = ""
    """The first invariant that did not hold, if they were checked."""
    curve: dict[str, list[float]] = {}

    @property
    def severity(self) -> tuple[bool, float, float]:
        """A run that does not converge ranks above all that do, and then by its error."""
        error = math.inf if self.error is None else self.error
        return (False, self.rounds, error) if self.status == "converged" else (True, error, 0)

    def __str__(self) -> str:
        if self.status == "converged":
            return f"converged after {self.rounds:,} rounds"
        if self.status == "round_limit" and self.error is not None:
            return f"not converged after {self.rounds:,} rounds, with an error of {self.error:.2g}"
        return f"{self.status} after {self.rounds:,} rounds"


class Order(NamedTuple):
    faults: Faults
    inspect: bool = False


class _Audit(Inspector):
    broken = ""

    def stepped(self, plan: RoundPlan) -> None:
        super().stepped(plan)
        try:
            if not self.broken:
                self.check()
        except InvariantError as error:
            self.broken = f"In round {plan.round}: {error}"


def attempt(subject: Subject, order: Order, tap: Tap | None = None) -> Trial:
    """Run the subject with other faults. Ctrl-C is passed on."""
    costs, experiment = subject.run
    # A rule may count as it goes, so each run gets its own.
    faults = replace(order.faults, rules=copy.deepcopy(order.faults.rules))
    audit, done = _Audit(tap), 0

    def count(rounds: int, level: float) -> None:
        nonlocal done
        done = rounds

    watching = (audit.tap, audit) if order.inspect else (tap, None)
    try:
        result = run_experiment(costs, replace(experiment, faults=faults), count, *watching)
    except RunError as error:
        return Trial("failed", done, None, str(error), audit.broken)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    level = result.disagreement if result.error is None else result.error
    curve = {name: each for name, each in curve_of(result).items() if name in ("rounds", "level")}
    finite = level if math.isfinite(level) else None
    return Trial(result.status, result.rounds, finite, " ".join(result.notes), audit.broken, curve)


Batch: TypeAlias = Callable[[Sequence[Order]], Iterator[tuple[int, Trial]]]
"""Does these runs, and yields the position and outcome of each as it finishes."""


@contextlib.contextmanager
def workers(subject: Subject, jobs: int, scheduler: str | None) -> Iterator[Batch]:
    """A study's workers, but one job needs no other process."""
    if jobs == 1 and scheduler is None:
        yield lambda orders: ((n, attempt(subject, order)) for n, order in enumerate(orders))
        return

    def batch(orders: Sequence[Order]) -> Iterator[tuple[int, Trial]]:
        for name, trial in perform({str(n): order for n, order in enumerate(orders)}):
            if trial is None:
                raise RunError("A run kept ending its worker. Free some memory, or use fewer jobs.")
            yield int(name), trial

    task = partial(_in_worker, subject.for_workers())
    with contextlib.ExitStack() as stack:
        perform: Any
        if scheduler is None:
            perform = stack.enter_context(contextlib.closing(Pool(task, jobs, lasting=True))).run
        else:
            perform = stack.enter_context(cluster(task, scheduler))
        yield batch


def _in_worker(subject: Subject, order: Order) -> Trial:
    threadpool_limits(1)
    warnings.simplefilter("ignore", SettingsWarning)  # the parent has shown them
    return attempt(subject, order)
