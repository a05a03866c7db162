"""What runs are measured by, and its medians across runs of which some never finished."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import bdtr

from asyncfdgm.base.wording import number, size
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.sweep import Label

CONFIDENCE = 0.95
STATUSES = ("converged", "round_limit", "diverged", "failed")
SETBACKS = {"round_limit": "at the round limit", "diverged": "diverged", "failed": "failed"}


class Measure(NamedTuple):
    title: str
    is_cost: bool = False
    """A cost is spent until a run converges. Any other measure is read where the run ended."""
    write: Callable[[float], str] = number


_MEASURES = {
    "rounds": Measure("rounds", True),
    "hops": Measure("hops", True),
    "sent": Measure("messages sent", True),
    "virtual_seconds": Measure("virtual seconds", True),
    "bytes": Measure("bytes", True, size),
    "gradient_passes": Measure("gradient passes", True),
    "error": Measure("final error"),
}


def measure(name: str) -> Measure:
    """The traits of any number of a record."""
    return _MEASURES.get(name) or Measure(name.replace("_", " "))


class Median(NamedTuple):
    """A value is infinite where the run at that rank never finished."""

    value: float
    low: float
    high: float
    confidence: float
    """How often such an interval holds the true median. Under six samples it is below 95%."""


def median(samples: Iterable[float]) -> Median:
    """The median, and the narrowest pair of ranks that brackets it with 95% confidence.

    Only ranks are used, so an infinite sample counts as worse than all others without any guess at
    what it would have cost.
    """
    ordered = sorted(samples)
    count = len(ordered)
    if not count:
        return Median(math.nan, math.nan, math.nan, 0.0)

    def coverage(outside: int) -> float:
        return 1 - 2 * float(bdtr(outside, count, 0.5))

    outside = 0
    while coverage(outside + 1) >= CONFIDENCE:
        outside += 1
    middle = ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2
    return Median(middle, ordered[outside], ordered[-1 - outside], coverage(outside))


@dataclass(frozen=True)
class Group:
    """The finished runs that share some swept values."""

    labels: dict[str, Label]
    records: list[Record]
    rising: tuple[str, ...] = ()
    """The measures of which more is better, so that a run which lacks one ranks lowest."""

    def count(self, status: str) -> int:
        return sum(record.status == status for record in self.records)

    @property
    def scores(self) -> list[str]:
        """What the runs rank by in place of their cost to converge, if their problem says so."""
        return sorted({record.score for record in self.records} - {"error"})

    def samples(self, name: str) -> list[float]:
        """Each run's value. It is infinite if the run has none."""
        return self._values(name, stopped=not measure(name).is_cost)

    def median(self, name: str) -> Median:
        return median(self.samples(name))

    def cell(self, name: str) -> tuple[str, str]:
        """The median in words, and its interval. A cost that was not reached has a lower bound."""
        traits, bounds = measure(name), median(self._values(name, stopped=True))

        def write(value: float, least: float) -> str:
            if math.isfinite(value):
                return traits.write(value)
            if not math.isfinite(least):
                return "diverged" if self.count("diverged") else "failed"
            return f"> {int(least) if name == 'rounds' else traits.write(least)}"

        value, low, high = map(write, self.median(name)[:3], bounds[:3])
        return value, "" if low == high or low.startswith(">") else f"{low} to {high}"

    @property
    def finished(self) -> str:
        """Such as "5/6"."""
        return f"{sum(record.finished for record in self.records)}/{len(self.records)}"

    @property
    def setbacks(self) -> str:
        """Such as "2 at the round limit, 1 diverged". Empty if every run converged."""
        missed = [record.status for record in self.records if not record.finished]
        return ", ".join(f"{missed.count(s)} {SETBACKS[s]}" for s in SETBACKS if s in missed)

    def _values(self, name: str, *, stopped: bool) -> list[float]:
        """With `stopped`, a run that met its round limit counts as if it had finished then."""
        found = (
            each.number(name)
            if each.finished or (stopped and each.status == "round_limit")
            else None
            for each in self.records
        )
        worst = -math.inf if name in self.rising else math.inf
        return [worst if value is None else value for value in found]
