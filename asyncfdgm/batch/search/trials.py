"""One run of a search, and the workers that do many."""

import contextlib
import copy
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from asyncfdgm.base.errors import RunError
from asyncfdgm.batch.study.records import curve_of
from asyncfdgm.batch.study.workers import workers
from asyncfdgm.engine.invariants import Inspector, InvariantError
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Tap
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.plugins import pack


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


class Variant(NamedTuple):
    """Other faults for a run, and whether to check its invariants."""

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


def attempt(run: Run, variant: Variant, tap: Tap | None = None) -> Trial:
    """Ctrl-C is passed on."""
    # A rule may count as it goes, so each run gets its own.
    faults = replace(variant.faults, rules=copy.deepcopy(variant.faults.rules))
    audit, done = _Audit(tap), 0

    def count(rounds: int, level: float) -> None:
        nonlocal done
        done = rounds

    watching = (audit.tap, audit) if variant.inspect else (tap, None)
    try:
        result = run.varied(faults=faults).execute(count, *watching)
    except RunError as error:
        return Trial("failed", done, None, str(error), audit.broken)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    curve = {name: each for name, each in curve_of(result).items() if name in ("rounds", "level")}
    finite = result.level if math.isfinite(result.level) else None
    status: str = result.status
    if result.tracking_error is not None:  # all such runs are as long, so they rank by this
        status, finite = "round_limit", result.tracking_error
    return Trial(status, result.rounds, finite, " ".join(result.notes), audit.broken, curve)


Batch: TypeAlias = Callable[[Sequence[Variant]], Iterator[tuple[int, Trial]]]
"""Does these runs, and yields the position and outcome of each as it finishes."""


@contextlib.contextmanager
def batches(run: Run, jobs: int, scheduler: str | None) -> Iterator[Batch]:
    """Use a study's workers, but one job needs no other process."""
    if jobs == 1 and scheduler is None:
        yield lambda variants: ((n, attempt(run, each)) for n, each in enumerate(variants))
        return

    def batch(variants: Sequence[Variant]) -> Iterator[tuple[int, Trial]]:
        for name, trial in perform({str(n): each for n, each in enumerate(variants)}):
            if trial is None:
                raise RunError("A run kept ending its worker. Free some memory, or use fewer jobs.")
            yield int(name), trial

    with workers(_RemoteAttempt(run), jobs, scheduler) as perform:
        yield batch


class _RemoteAttempt:
    """A worker reads a scenario for itself, and may lack the files of a user's code."""

    def __init__(self, run: Run) -> None:
        self._source = run.scenario or pack(run, "With more than one job, the run")
        pickle.dumps(run.scenario and run.scenario.plugins)  # refused here, if it cannot travel

    @cached_property
    def _run(self) -> Run:
        source = self._source
        run: Run = pickle.loads(source) if isinstance(source, bytes) else Run.of_scenario(source)
        return run.varied(metrics={})

    def __call__(self, variant: Variant) -> Trial:
        return attempt(self._run, variant)
