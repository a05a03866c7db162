"""What the two searches find, as it is returned, printed and stored in `search.json`."""

from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from asyncfdgm.base.wording import counted, printable
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.search.cuts import MOST_CUTS
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.graphs import Link
from asyncfdgm.scenario.keys import StressKeys

MOST_LINES = 20

OutageRow: TypeAlias = tuple[int, int | None, str, str]
"""The first round, the last round and the two ends."""


class Tried(Struct, frozen=True):
    outages: list[OutageRow]
    trial: Record

    def rank(self) -> tuple[object, ...]:
        """Of equally bad runs, the one with fewer failures says more."""
        return self.trial.severity, -len(self.outages), self.outages


class StressFindings(Struct, tag="stress", tag_field="search"):
    """The outcome of `stress`. It prints as a few lines."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    budget: StressKeys
    baseline: Record
    cuts: list[tuple[Link, ...]]
    tried: list[Tried] = []
    interrupted: bool = False

    @property
    def _leader(self) -> Tried:
        return max([Tried([], self.baseline), *self.tried], key=Tried.rank)

    @property
    def worst(self) -> Record:
        return self._leader.trial

    @property
    def outages(self) -> list[Outage]:
        """The failures of the worst run, which are none if nothing tried beat the baseline."""
        return [Outage(*row) for row in self._leader.outages]

    @property
    def status(self) -> str:
        return "interrupted" if self.interrupted else "finished"

    @property
    def trials(self) -> int:
        return len(self.tried)

    def describe(self) -> dict[str, Any]:
        """What `stress --json` prints."""
        return {
            "format": FORMAT,
            "status": self.status,
            "baseline": _brief(self.baseline),
            "worst": _brief(self.worst),
            "trials": self.trials,
            "outages": self._leader.outages,
            "cuts": self.cuts[:MOST_CUTS],
        }

    def notes(self) -> Iterator[str]:
        if self.interrupted:
            yield "The search was interrupted. This is the worst so far."
        elif not self.tried:
            yield "No link can fail for good without cutting the network. Set stress.outage."
        elif not self.outages:
            yield "No failure that was tried made the run any worse."
        if self.budget.round:
            yield f"Runs rank by their violation after round {self.budget.round}, on a grid in MW."
        elif self.baseline.status != "converged":
            yield "The baseline does not converge either, so runs rank by their final error."
        if self.worst.status != "converged" and self.worst.reason and not self.budget.round:
            yield self.worst.reason

    def __str__(self) -> str:
        lines = [f"baseline: {self.baseline}", f"worst of {self.trials} trials: {self.worst}"]
        lines += [f"  {describe_outage(each)}" for each in self.outages]
        if cuts := [describe_cut(cut) for cut in self.cuts[:5]]:
            more = ["  and others, in the report"] * (len(self.cuts) > len(cuts))
            lines += ["failures that would cut the network:", *(f"  {cut}" for cut in cuts), *more]
        return printable("\n".join([*lines, *(f"note: {note}" for note in self.notes())]))

    __repr__ = __str__


class Cause(Struct, frozen=True):
    """A fault that remains. `nodes` and `round` say where to look, unless it is a setting."""

    text: str
    nodes: tuple[str, ...] = ()
    round: int | None = None


Verdict: TypeAlias = Literal[
    "minimal", "out_of_runs", "interrupted", "converges", "no_fault_needed"
]
_VERDICTS: dict[Verdict, str] = {
    "minimal": "No fault that is left can go.",
    "out_of_runs": "The runs were used up, so more may be able to go. Allow more runs.",
    "interrupted": "The search was interrupted, so more may be able to go.",
    "converges": "It broke no invariant either, so there is nothing to shrink.",
    "no_fault_needed": "It ends the same way with no fault, so the faults are not the cause.",
}


class ShrinkFindings(Struct, tag="shrink", tag_field="search"):
    """The outcome of `shrink`. It prints as a few lines."""

    status: Verdict
    original: Record
    shrunk: Record
    faults_before: int
    causes: list[Cause]
    runs: int
    baseline: Record | None = None
    """The run with no fault."""
    error_above: float | None = None
    """If the baseline meets its round limit too, the error above which a run is bad."""
    invariant_only: bool = False
    """Whether a run is bad because it breaks an invariant, however it ends."""
    faults: Any = None
    """The `Faults` that remain. They are stored as a scenario, and not here."""

    @property
    def faults_after(self) -> int:
        return self.faults_before if self.status == "converges" else len(self.causes)

    @property
    def found(self) -> bool:
        """Whether there is a bad run to replay."""
        return self.status not in ("converges", "no_fault_needed")

    @property
    def verdict(self) -> str:
        return _VERDICTS[self.status]

    def describe(self) -> dict[str, Any]:
        """What `shrink --json` prints."""
        counts = {key: getattr(self, key) for key in ("faults_before", "faults_after", "runs")}
        runs = {"original": _brief(self.original), "shrunk": _brief(self.shrunk)}
        said = {"faults": [each.text for each in self.causes], "note": self.verdict}
        return {"format": FORMAT, "status": self.status, **counts, **runs, **said}

    def __str__(self) -> str:
        lines = [f"with {counted(self.faults_before, 'fault')}: {self.original}"]
        if self.status != "converges":
            lines.append(f"with {self.faults_after:,}, found in {self.runs} runs: {self.shrunk}")
            lines += [f"  {each.text}" for each in self.causes[:MOST_LINES]]
            lines += ["  and others"] * (len(self.causes) > MOST_LINES)
        notes = filter(None, (self.verdict, self.shrunk.broken, self.shrunk.reason))
        return printable("\n".join([*lines, *(f"note: {note}" for note in notes)]))

    __repr__ = __str__


Findings: TypeAlias = StressFindings | ShrinkFindings


def describe_outage(outage: Outage) -> str:
    first, last = outage.first_round, outage.last_round
    what = f"the links of {outage.u}" if outage.v is None else f"link {outage.u} – {outage.v}"
    when = f"in round {first}" if first == last else f"in rounds {first} to {last}"
    return f"{what} down {f'from round {first} on' if last is None else when}"


def describe_cut(cut: tuple[Link, ...]) -> str:
    return ", ".join(f"{u} – {v}" for u, v in cut) + " (a bridge)" * (len(cut) == 1)


def _brief(record: Record) -> dict[str, Any]:
    return {"status": record.status, "rounds": record.rounds, "error": record.error}
