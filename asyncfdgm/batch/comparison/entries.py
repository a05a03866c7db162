"""What a comparison knows of each method."""

from dataclasses import dataclass, field
from typing import Any

from asyncfdgm.batch.study.outcome import Group
from asyncfdgm.batch.study.records import Record


@dataclass(frozen=True)
class Entry:
    """One method of a comparison: how it was tuned, and how it then did."""

    name: str
    """Any text. No two entries share one."""
    settings: dict[str, Any]
    """The tuned or fixed values."""
    runs: Group
    """The reported runs, one for each seed."""
    tuning: list[tuple[dict[str, Any], Record]] = field(default_factory=list)
    """Each tuning run's settings and outcome, in order. One stopped early met its round limit."""
    notes: tuple[str, ...] = ()
    """Warnings, such as a best value at the edge of its range."""

    def spent_on_tuning(self, cost: str) -> float:
        return sum(record.numbers.get(cost) or 0 for _, record in self.tuning)
