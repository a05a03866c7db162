"""One run of a study: doing it, and the little that is kept of it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.batch.study.plan import FORMAT
from asyncfdgm.batch.study.sweep import applied
from asyncfdgm.engine.history import STANDARD
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.results import plain, versions
from asyncfdgm.scenario.document import Scenario

CURVE_POINTS = 160
_FIELDS = ("rounds", "error", "disagreement", "virtual_seconds")
_TRAFFIC = ("bytes", "sent", "delivered", "dropped")
_CONNECTIVITY = ("B", "repairs", "violations", "incomplete")
_REST = (
    "oracle_calls",
    "violation",
    "accuracy",
    "rmse",
    "wall_seconds",
    "gradient_passes",
    "distance_bound",
)
NUMBERS = (*_FIELDS, *_TRAFFIC, *_CONNECTIVITY, *_REST)
HELD_OUT = ("test_accuracy", "test_rmse")
TRACKING = "tracking_error"
OPTIONAL = (*HELD_OUT, TRACKING)
"""Kept only by runs that have one."""


class Record(Struct, frozen=True, kw_only=True):
    """The content of a file in `runs/`."""

    format: int
    status: str
    """A run's status, or `failed`."""
    reason: str = ""
    numbers: dict[str, int | float | None] = {}
    curve: dict[str, list[float]] = {}
    """`level` (the error, or else the disagreement) and the costs so far and what the scenario
    records, in some rounds."""
    versions: dict[str, str] = {}
    final: bool = True
    """False if the machine may be to blame, so that a resumed study tries the run again."""

    @property
    def finished(self) -> bool:
        """Whether it converged or, if its problem changes, followed all the periods."""
        lasted = self.status == "round_limit" and TRACKING in self.numbers
        return lasted or self.status == "converged"

    @classmethod
    def failure(cls, reason: str, *, final: bool) -> "Record":
        return cls(format=FORMAT, status="failed", reason=reason, final=final)

    @classmethod
    def of_killer(cls) -> "Record":
        reason = "Its worker died on every attempt, perhaps for lack of memory."
        return cls.failure(reason, final=False)


class Job(NamedTuple):
    values: Mapping[str, Any]
    """The swept values."""
    cap: tuple[str, float] | None = None
    """A cost, and the amount of it past which the run stops as if at its round limit."""


def perform(base: Scenario, job: Job) -> Record:
    """Do one run in a worker."""
    try:
        run = Run.of_scenario(applied(base, job.values))
        result = run.varied(cap=job.cap).execute()
    except (InputError, RunError) as error:
        return Record.failure(str(error), final=not isinstance(error.__cause__, MemoryError))
    except Exception as error:
        return Record.failure(f"{type(error).__name__}: {error}", final=False)
    found = plain(result.messages) | plain(result.connectivity) | vars(result) | result.answer
    tracks = run.problem.periods > 1
    optional = [name for name in HELD_OUT if name in found] + [TRACKING] * tracks
    numbers = {name: found.get(name) for name in (*NUMBERS, *optional)}
    reasons = list(result.notes)
    if result.status == "round_limit" and not tracks:
        reasons.insert(0, f"Not converged after {result.rounds} rounds.")
    return Record(
        format=FORMAT,
        status=result.status,
        reason=" ".join(reasons),
        numbers=plain(numbers),
        curve=curve_of(result),
        versions=versions(),
    )


def curve_of(result: RunRecord) -> dict[str, list[float]]:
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
    names = ("virtual_seconds", "bytes", "gradient_passes", *recorded)
    columns |= {name: np.nan_to_num(history[name]) for name in names}  # JSON has no infinity
    return {name: [float(f"{x:.6g}") for x in column[kept]] for name, column in columns.items()}
