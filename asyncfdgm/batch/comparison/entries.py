"""What a comparison knows of each method, as it is stored. Its runs are in a study inside it."""

from dataclasses import dataclass, field
from typing import Any

from msgspec import Struct

from asyncfdgm.batch.measures import Group, measure
from asyncfdgm.batch.records import Record
from asyncfdgm.engine.history import SPENT
from asyncfdgm.run.storage.folder import Folder

COMPARISON, STUDY = "comparison.json", "study"
_PRINTED = "FDGM FDGM-AA FDGM-QN ADMM DGD DIGing EXTRA NIDS Acc-GT ADOM Push-DIGing Push-Pull"
_TITLES = {title.lower(): title for title in _PRINTED.split()}
_TITLES |= {"admm-adaptive": "adaptive ADMM", "admm-guarded": "guarded ADMM"}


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
    seeds: tuple[int, ...] = ()
    """The seed of each tuning run, where it was stored."""

    @property
    def title(self) -> str:
        """Its name as a paper would print it."""
        head, space, rest = self.name.partition(" (")
        return _TITLES.get(head, head) + space + rest

    def spent_on_tuning(self, cost: str) -> float:
        return sum(record.numbers.get(cost) or 0 for _, record in self.tuning)


class Entries(Struct):
    """The content of `comparison.json`."""

    format: int
    by: str
    entries: list[Entry]
    budget: dict[str, float] = {}
    axes: tuple[str, ...] = ()
    """The costs that the user chose for the figure's panels."""

    @property
    def records(self) -> list[Record]:
        return [record for entry in self.entries for record in entry.runs.records]

    @property
    def recorded(self) -> list[str]:
        """The runs' own columns, first the one that ranks them."""
        found = dict.fromkeys(name for record in self.records for name in record.recorded)
        return sorted(found, key=self.by.__ne__)

    @property
    def costs(self) -> list[str]:
        """Those that are worth showing. Rounds mislead if one method's hold more hops."""
        counted = [record for record in self.records if record.numbers.get("hops")]
        hops = {round((record.numbers["hops"] or 0) / record.rounds) for record in counted}
        shown = {"rounds", "bytes", self.by, *self.budget, *self.axes, *["hops"] * (len(hops) > 1)}
        if any(record.numbers.get("gradient_passes") is not None for record in self.records):
            shown.add("gradient_passes")
        return [cost for cost in SPENT if cost in shown]

    @property
    def aim(self) -> str:
        """Such as "the highest test accuracy at 1 MB"."""
        rising, title = self.by in self.entries[0].runs.rising, measure(self.by).title
        if not self.budget:
            return title
        ((cost, amount),) = self.budget.items()
        spent = measure(cost).write(amount) + f" {measure(cost).title}" * (cost != "bytes")
        return f"the {'highest' if rising else 'lowest'} {title} at {spent}"

    @classmethod
    def read(cls, folder: Folder) -> "Entries":
        return folder.read(COMPARISON, cls, "Compare again, which repeats no run.")
