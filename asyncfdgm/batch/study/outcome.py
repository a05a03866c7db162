"""A study's runs so far, as rows and as medians across seeds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncfdgm.batch.study.medians import Median, median
from asyncfdgm.batch.study.plan import FORMAT, StudyPlan
from asyncfdgm.batch.study.records import NUMBERS, OPTIONAL, TRACKING, Record
from asyncfdgm.batch.study.sweep import Label, combinations
from asyncfdgm.run.storage.results import plain

COSTS = ("rounds", "virtual_seconds", "bytes")
STATUSES = ("converged", "round_limit", "diverged", "failed")


@dataclass(frozen=True)
class Group:
    """The finished runs that share some swept values."""

    labels: dict[str, Label]
    records: list[Record]

    def count(self, status: str) -> int:
        return sum(record.status == status for record in self.records)

    @property
    def tracks(self) -> bool:
        """Whether the runs follow a problem that changes."""
        return any(TRACKING in record.numbers for record in self.records)

    def samples(self, measure: str) -> list[float]:
        """Each run's cost to converge, or for `"error"` where it ended. Infinite if it has none."""
        if measure == "error":
            return [_final_error(record) for record in self.records]
        costs = (r.numbers.get(measure) if r.finished else None for r in self.records)
        return [math.inf if cost is None else cost for cost in costs]

    def median(self, measure: str) -> Median:
        return median(self.samples(measure))

    def least(self, measure: str) -> Median:
        """The same if each run that met its round limit had converged just then."""
        stopped = ("converged", "round_limit")
        spent = (r.numbers.get(measure) if r.status in stopped else None for r in self.records)
        return median([math.inf if cost is None else cost for cost in spent])


@dataclass(frozen=True)
class Study:
    """The finished runs of a study. The public `Study` adds a way to show them."""

    folder: Path
    """Where it is saved."""
    plan: StudyPlan = field(repr=False)
    records: dict[str, Record] = field(repr=False)
    """The finished runs, by their hashes in the plan."""
    ran: int = 0
    """How many runs this call did. The others were already in the folder."""

    @property
    def pending(self) -> int:
        """How many runs are still to do."""
        return sum(run not in self.records for run in self.plan.runs)

    @property
    def columns(self) -> list[str]:
        optional = [
            name for name in OPTIONAL if any(name in r.numbers for r in self.records.values())
        ]
        return [*map(_column, self.plan.sweep), "status", *NUMBERS, *optional, "reason", "run"]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of `runs.csv`: the finished runs, in the order of the sweep."""
        columns, rows = self.columns, []
        for labels, run, record in self._finished():
            numbers = map(record.numbers.get, columns[len(labels) + 1 : -2])
            cells = (*labels.values(), record.status, *numbers, record.reason, run)
            rows.append(dict(zip(columns, cells, strict=True)))
        return rows

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of `summary.csv`: counts and medians across the seeds."""
        rows, measures = [], (*COSTS, "error", *[TRACKING] * (TRACKING in self.columns))
        for group in self.groups():
            row: dict[str, Any] = {_column(key): value for key, value in group.labels.items()}
            row |= {"runs": len(group.records)} | {each: group.count(each) for each in STATUSES}
            for measure in measures:
                value, low, high, confidence = group.median(measure)
                row |= {f"{measure}_median": value, f"{measure}_low": low, f"{measure}_high": high}
            rows.append(row | {"confidence": round(confidence, 4)})
        return rows

    def groups(self, keys: Sequence[str] | None = None) -> list[Group]:
        """Group the finished runs by these swept keys, by default all but `seed`."""
        keys = [key for key in self.plan.sweep if key != "seed"] if keys is None else keys
        groups: dict[tuple[Label, ...], Group] = {}
        for labels, _, record in self._finished():
            own = {key: labels[key] for key in keys}
            groups.setdefault(tuple(own.values()), Group(own, [])).records.append(record)
        return list(groups.values())

    def describe(self) -> dict[str, Any]:
        """What `study --json` prints."""
        everything = Group({}, [record for _, _, record in self._finished()])
        return {
            "format": FORMAT,
            "status": "interrupted" if self.pending else "finished",
            "folder": str(self.folder),
            "runs": len(self.plan.runs),
            "ran": self.ran,
            "pending": self.pending,
            **{status: everything.count(status) for status in STATUSES},
            "summary": plain(self.summary),
        }

    def _finished(self) -> Iterable[tuple[dict[str, Label], str, Record]]:
        for labels, run in zip(combinations(self.plan.sweep), self.plan.runs, strict=True):
            if run in self.records:
                yield labels, run, self.records[run]


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. `study` holds the runs that were done, all of them saved."""

    def __init__(self, study: Study) -> None:
        super().__init__(f"interrupted with {study.pending} runs to do")
        self.study = study

    def __reduce__(self) -> tuple[type, tuple[Study]]:
        return type(self), (self.study,)


def _column(key: str) -> str:
    """The limit `rounds`, if swept, must not take the column of the rounds that a run took."""
    return f"sweep.{key}" if key in NUMBERS else key


def _final_error(record: Record) -> float:
    levels = (record.numbers.get("error"), record.numbers.get("disagreement"))
    if record.status == "diverged":
        return math.inf
    return next((level for level in levels if level is not None), math.inf)
