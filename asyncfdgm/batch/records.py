"""One run among many: what is asked for, and the little that is kept of it."""

import copy
import math
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from asyncfdgm.base.arrays import plain
from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.engine.history import SPENT, STANDARD, evaluate
from asyncfdgm.engine.invariants import Inspector, InvariantError
from asyncfdgm.engine.observer import Observer
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.network.faults.events import OUTSET
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Tap
from asyncfdgm.protocol.messages import Report
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.results import versions

CURVE_POINTS = 160
_FIELDS = ("rounds", "error", "disagreement", "virtual_seconds")
_TRAFFIC = ("bytes", "sent", "delivered", "dropped")
_CONNECTIVITY = ("B", "repairs", "violations", "incomplete")
_WORK = ("oracle_calls", "violation", "accuracy", "rmse", "wall_seconds", "gradient_passes")
NUMBERS = (*_FIELDS, *_TRAFFIC, *_CONNECTIVITY, *_WORK, "distance_bound", "hops")
HELD_OUT = ("test_accuracy", "test_rmse")
"""Kept only by runs that have one."""
_OF_THE_MACHINE = (ImportError, MemoryError, OSError, SystemError, pickle.PickleError)


class Job(NamedTuple):
    values: Mapping[str, Any] = {}
    """For keys of the scenario."""
    changes: Mapping[str, Any] = {}
    """For fields of the experiment, such as its `faults` or its `cap`."""
    inspect: bool = False
    """Whether to check the protocol's invariants."""
    score: str | None = None
    """The number to rank by, in place of the problem's own."""


class Record(Struct, frozen=True, kw_only=True):
    """How a run ended. It is the content of a file in `runs/`."""

    format: int = FORMAT
    status: str
    """A run's status, or `failed`."""
    score: str = "error"
    """The number by which runs of this problem rank."""
    reason: str = ""
    broken: str = ""
    """The first invariant that did not hold, if they were checked."""
    numbers: dict[str, int | float | None] = {}
    curve: dict[str, list[float]] = {}
    """`level` (the error, or else the disagreement) and the costs so far and what the scenario
    records, in some rounds."""
    versions: dict[str, str] = {}
    spent: bool = False
    """Whether it lasted until its budget was spent."""
    final: bool = True
    """False for a failure that an older release stored although the machine may be to blame."""

    @property
    def rounds(self) -> int:
        return int(self.numbers.get("rounds") or 0)

    @property
    def error(self) -> float | None:
        """Its score or, where no optimum is known, the disagreement. None if it is not finite."""
        return self.number(self.score)

    def number(self, name: str) -> float | None:
        found = self.numbers.get(name)
        return self.numbers.get("disagreement") if found is None and name == "error" else found

    @property
    def finished(self) -> bool:
        """Whether it converged or, with a budget or a score of its own, lasted to its end."""
        lasts = self.spent or self.score != "error"
        return self.status == "converged" or (self.status == "round_limit" and lasts)

    @property
    def recorded(self) -> list[str]:
        """The columns of the run's metrics."""
        return [name for name in self.curve if name in self.numbers.keys() - {*SPENT, self.score}]

    @property
    def severity(self) -> tuple[bool, float, float]:
        """A run that does not converge ranks above all that do, and then by its error."""
        error = math.inf if self.error is None else self.error
        return (False, self.rounds, error) if self.status == "converged" else (True, error, 0)

    def __str__(self) -> str:
        stopped = "stopped" if self.score == "violation" else "not converged"
        status = stopped if self.status == "round_limit" else self.status
        text = f"{status} after {self.rounds:,} rounds"
        if self.error is None or (self.status != "round_limit" and self.score == "error"):
            return text
        score = "an error" if self.score == "error" else f"a {self.score.replace('_', ' ')}"
        return f"{text}, with {score} of {self.error:.2g}"


def perform(run: Run, job: Job, tap: Tap | None = None) -> Record:
    """Do a run that has the job's `values` already. Raise what is not the run's own failure."""
    run, audit, done = run.varied(**job.changes), _Audit(tap), 0
    faults, score = run.experiment.faults, job.score or run.problem.score
    if faults.rules:  # a rule may count as it goes, so each run gets its own
        run = run.varied(faults=replace(faults, rules=copy.deepcopy(faults.rules)))

    def count(rounds: int, level: float) -> None:
        nonlocal done
        done = rounds

    try:
        result = run.execute(count, *((audit.tap, audit) if job.inspect else (tap, None)))
    except (InputError, RunError) as error:
        if _is_the_machines(error):
            raise
        known: dict[str, Any] = {"numbers": {"rounds": done}, "broken": audit.broken}
        return Record(status="failed", score=score, reason=str(error), **known)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    found = plain(result.messages) | plain(result.connectivity) | vars(result) | result.answer
    metrics, stopped = run.experiment.metrics, result.status == "round_limit"
    found |= {name: result.history[name][-1] for name in metrics if result.rounds}
    kept = (*NUMBERS, *(name for name in HELD_OUT if name in found), score, *metrics)
    spent = stopped and any(found[cost] >= most for cost, most in run.experiment.budget.items())
    stalled = stopped and score == "error" and not spent
    return Record(
        status=result.status,
        score=score,
        reason=" ".join(
            [*[f"Not converged after {result.rounds} rounds."] * stalled, *result.notes]
        ),
        broken=audit.broken,
        numbers=plain({name: found.get(name) for name in kept}),
        curve=_curve_of(result, _origin(run) if result.rounds else {}),
        spent=spent,
        versions=versions(),
    )


def _is_the_machines(error: BaseException | None) -> bool:
    """A node, or a user's function, has its error quoted in one of ours."""
    while error and not isinstance(error, _OF_THE_MACHINE):
        error = error.__cause__ or error.__context__
    return error is not None


class _Audit(Inspector):
    broken = ""

    def stepped(self, plan: RoundPlan) -> None:
        super().stepped(plan)
        try:
            if not self.broken:
                self.check()
        except InvariantError as error:
            self.broken = f"In round {plan.round}: {error}"


def _origin(run: Run) -> dict[str, float]:
    """Round 0, before any work. There is none where the nodes' x is only a part of the answer."""
    problem, experiment, profiles = run.problem, run.experiment, run.problem.profiles
    if problem.every or problem.variables or any(each.decides for each in profiles.values()):
        return {}
    observer = Observer(problem, profiles, lambda name: np.zeros(0), experiment.casts[OUTSET])
    starts = {name: experiment.first_x(name) for name in profiles}
    observer.observe(
        {
            name: Report(np.zeros(profiles[name].dimension) if x is None else x / problem.scale)
            for name, x in starts.items()
        }
    )
    values = evaluate(experiment.metrics, observer.problem, observer.nodes, 0)
    return {"level": observer.judge.level} | dict(zip(experiment.metrics, values, strict=True))


def _curve_of(result: RunRecord, origin: Mapping[str, float]) -> dict[str, list[float]]:
    history = result.history
    level = np.where(np.isnan(history["error"]), history["disagreement"], history["error"])
    kept = np.flatnonzero(np.isfinite(level))
    if (count := len(kept)) > CURVE_POINTS:
        # Even steps for a linear axis, and a few geometric ones for a logarithmic axis.
        early = math.isqrt(CURVE_POINTS)
        steps = [*np.geomspace(1, count, early), *np.linspace(1, count, CURVE_POINTS - early)]
        kept = kept[np.unique(np.rint(steps).astype(int)) - 1]
    columns = {"level": level, "rounds": history["round"]}
    recorded = [name for name in history if name not in STANDARD]
    names = ("virtual_seconds", "bytes", "gradient_passes", "hops", "sent", *recorded)
    columns |= {name: np.nan_to_num(history[name]) for name in names}  # JSON has no infinity
    columns = {name: column[kept] for name, column in columns.items()}
    if origin and count:
        first = {**origin, "level": origin["level"] or level[kept[0]]}  # 0 has no logarithm
        columns = {n: np.append(np.nan_to_num(first.get(n, 0)), c) for n, c in columns.items()}
    return {name: [float(f"{x:.6g}") for x in column] for name, column in columns.items()}
