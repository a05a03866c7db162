"""What a comparison knows of each method, as it is stored. Its runs are in a study inside it."""

from dataclasses import dataclass, field
from typing import Any

from msgspec import Struct

from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.records import Record
from asyncfdgm.run.storage.folder import Folder

COMPARISON, STUDY = "comparison.json", "study"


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


class Entries(Struct):
    """The content of `comparison.json`."""

    format: int
    by: str
    entries: list[Entry]

    @classmethod
    def read(cls, folder: Folder) -> "Entries":
        return folder.read(COMPARISON, cls, "Compare again, which repeats no run.")
