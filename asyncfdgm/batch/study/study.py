"""A study's runs so far: as rows, as medians across seeds, and in words."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncfdgm.base.arrays import plain
from asyncfdgm.batch.measures import CONFIDENCE, STATUSES, Group, measure
from asyncfdgm.batch.records import HELD_OUT, NUMBERS, Record
from asyncfdgm.batch.runner import read_record
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.sweep import Label, combinations
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.report.tables import as_html, table_text
from asyncfdgm.run.storage.folder import Folder

TABLE, SUMMARY = "runs.csv", "summary.csv"
COSTS = ("rounds", "virtual_seconds", "bytes")
MOST_ROWS = 60


@dataclass(frozen=True)
class Study:
    """A study's runs so far. It prints as a short table of medians across the seeds."""

    folder: Path
    """Where it is saved."""
    plan: Plan = field(repr=False)
    records: dict[str, Record] = field(repr=False)
    ran: int = 0
    """How many runs this call did. The others were already in the folder."""

    @property
    def pending(self) -> int:
        """How many runs are still to do."""
        return sum(run not in self.records for run in self.plan.runs)

    @property
    def columns(self) -> list[str]:
        return [*map(_column, self.plan.sweep), "status", *NUMBERS, *self.extras, "reason", "run"]

    @property
    def extras(self) -> list[str]:
        held_out = [n for n in HELD_OUT if any(n in r.numbers for r in self.records.values())]
        return [*held_out, *self._all.scores]

    @property
    def costs(self) -> list[str]:
        timed = any(record.numbers.get("virtual_seconds") for record in self.records.values())
        return [cost for cost in COSTS if timed or cost != "virtual_seconds"]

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
        rows, names = [], (*COSTS, "error", *self._all.scores)
        for group in self.groups():
            row: dict[str, Any] = {_column(key): value for key, value in group.labels.items()}
            row |= {"runs": len(group.records)} | {each: group.count(each) for each in STATUSES}
            for name in names:
                value, low, high, confidence = group.median(name)
                row |= {f"{name}_median": value, f"{name}_low": low, f"{name}_high": high}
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
        return {
            "format": FORMAT,
            "status": "interrupted" if self.pending else "finished",
            "folder": str(self.folder),
            "runs": len(self.plan.runs),
            "ran": self.ran,
            "pending": self.pending,
            **{status: self._all.count(status) for status in STATUSES},
            "summary": plain(self.summary),
        }

    def __str__(self) -> str:
        return table_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())

    def _table(self) -> tuple[str, list[list[str]], list[str]]:
        total, (headings, rows) = len(self.plan.runs), summary_table(self)
        title = f"{total - self.pending} of {total} runs finished, {self.ran} of them now"
        cells = [[f"{a} ({b})" if b else a for a, b in row] for row in rows[:MOST_ROWS]]
        more = [f"And {len(rows) - MOST_ROWS} more in {SUMMARY}."] * (len(rows) > MOST_ROWS)
        if failed := next((r for r in self.records.values() if r.status == "failed"), None):
            more.append(f"{TABLE} says why runs failed. One reason: {failed.reason}")
        if not rows:
            return title, [], []
        return title, [headings, *cells], [*more, summary_caption(self)]

    @property
    def _all(self) -> Group:
        return Group({}, [self.records[run] for run in self.plan.runs if run in self.records])

    def _finished(self) -> Iterable[tuple[dict[str, Label], str, Record]]:
        for labels, run in zip(combinations(self.plan.sweep), self.plan.runs, strict=True):
            if run in self.records:
                yield labels, run, self.records[run]


def load_study(path: Path) -> Study:
    """Read a study, finished or not."""
    plan = Plan.read(folder := Folder(path))
    records = {run: read_record(folder, run, final=False) for run in plan.runs}
    return Study(path, plan, {run: record for run, record in records.items() if record})


def summary_table(study: Study) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """The headings, and a row for each group. A cell is a value and a remark on it."""
    groups, scores = study.groups(), study._all.scores
    names, held_out = [*study.costs, "error", *scores], [n for n in study.extras if n in HELD_OUT]
    rows = [
        [
            *((str(value), "") for value in group.labels.values()),
            (group.finished, group.setbacks),
            *map(group.cell, names),
            *((_held_out(group, name), "") for name in held_out),
        ]
        for group in groups
    ]
    keys = list(groups[0].labels) if groups else []
    titles = [measure(name).title for name in (*names, *held_out)]
    return [*keys, "finished" if scores else "converged", *titles], rows


def summary_caption(study: Study) -> str:
    """What the table's numbers are."""
    least = min((group.median("rounds").confidence for group in study.groups()), default=0.0)
    scores = " and ".join(measure(name).title for name in study._all.scores)
    text = f"Median cost and {scores}" if scores else "Median cost to converge"
    if least >= CONFIDENCE:
        text += " across seeds, with its 95% confidence interval."
    elif least:
        text += (
            " across seeds, with its confidence interval. With this few seeds the confidence is "
            f"only {math.floor(100 * least)}%: six give 95%."
        )
    else:
        text += ". One run gives no confidence interval: six seeds give one of 95%."
    if scores:
        return f"{text} A run has finished if it lasted for all the periods."
    return f'{text} A run that did not converge ranks as the costliest: ">" gives a lower bound.'


def _held_out(group: Group, name: str) -> str:
    scores = [score for record in group.records if (score := record.number(name)) is not None]
    return f"{statistics.median(scores):.4g}" if scores else ""


def _column(key: str) -> str:
    """The limit `rounds`, if swept, must not take the column of the rounds that a run took."""
    return f"sweep.{key}" if key in NUMBERS else key
