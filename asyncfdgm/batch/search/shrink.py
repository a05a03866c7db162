"""The search for the fewest faults that still make a run go wrong."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from asyncfdgm.base.progress import Step
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.search.findings import ShrinkFindings, Verdict
from asyncfdgm.batch.search.script import Fault, Recording, cause_of, compose, suspects
from asyncfdgm.batch.search.variations import Variations
from asyncfdgm.run.run import Run

MARGIN = 100
"""If a run meets its limit even with no fault, the faults must raise its error this much."""
ROUND_OFF = 1e-20


class _OutOfRuns(Exception):
    pass


class ShrinkSearch:
    """`findings` holds the shortest bad script so far, so it survives Ctrl-C."""

    def __init__(self, run: Run, runs: int, width: int) -> None:
        """`width` runs are tried at once. It changes how many are spent, not what is found."""
        self._run, self._most_runs, self._width = run, runs, width
        self.findings: ShrinkFindings | None = None

    def run(self, variations: Variations, progress: Step) -> None:
        experiment = self._run.experiment
        progress(0, "recording the faults")
        recording = Recording(experiment)
        original = variations.measure(experiment.faults, inspect=True, tap=recording)
        # A run that fails does so in the round after its last.
        scripts = list(recording.scripts(original.rounds + (original.status == "failed")))
        self._variations, self._progress = variations, progress
        self._found = found = ShrinkFindings(
            "converges", original, original, len(scripts[-2]), [], 1
        )
        if original.status != "converged" or original.broken:
            found.status = self._shrink(scripts)
        self.findings = found

    def _shrink(self, scripts: list[list[Fault]]) -> Verdict:
        found = self._found
        found.baseline = self._variations.measure(compose([], self._run.experiment), inspect=True)
        found.runs += 1
        if not self._settle_symptom(found.baseline):
            found.shrunk = found.baseline
            return "no_fault_needed"
        found.status, self.findings = "interrupted", found
        self._keep(scripts[-1], found.original)
        try:
            position = self._first_bad(iter(scripts[:-1]))
            script = scripts[-1 if position is None else position]
            found.faults_before = len(script)
            for _ in reductions(script, self._first_bad, suspects(script)):
                pass
        except _OutOfRuns:
            return "out_of_runs"
        return "minimal"

    def _settle_symptom(self, baseline: Record) -> bool:
        """Choose what counts as bad. Return False if the run is as bad with no fault."""
        found, original = self._found, self._found.original
        if original.status == baseline.status == "round_limit":
            floor = max(baseline.error or 0.0, ROUND_OFF)
            if (error := original.error or 0.0) > MARGIN * floor:
                found.error_above = math.sqrt(floor * error)
                return True
        elif original.status not in ("converged", baseline.status):
            return baseline.status in ("converged", "round_limit")
        found.invariant_only = True
        return bool(original.broken) and not baseline.broken

    def _is_bad(self, record: Record) -> bool:
        if self._found.invariant_only:
            return bool(record.broken)
        status, above = self._found.original.status, self._found.error_above
        return record.status == status and (above is None or (record.error or 0.0) > above)

    def _first_bad(self, scripts: Iterator[list[Fault]]) -> int | None:
        """Keep the first script that is still bad, and return its position."""
        passed = 0
        while True:
            left = self._most_runs - self._found.runs
            if not (chunk := list(itertools.islice(scripts, max(min(self._width, left), 1)))):
                return None
            if left <= 0:
                raise _OutOfRuns
            for script, record in zip(chunk, self._try(chunk), strict=True):
                if self._is_bad(record):
                    self._keep(script, record)
                    return passed
                passed += 1

    def _try(self, scripts: list[list[Fault]]) -> list[Record]:
        found, faults = self._found, [compose(each, self._run.experiment) for each in scripts]
        self._progress(found.runs, f"{len(found.causes) or found.faults_before:,} faults")
        records = self._variations.vary(faults, inspect=found.invariant_only)
        found.runs += len(scripts)
        return records

    def _keep(self, script: list[Fault], record: Record) -> None:
        found, faults = self._found, compose(script, self._run.experiment)
        found.causes, found.faults, found.shrunk = list(map(cause_of, script)), faults, record


Item = TypeVar("Item")


def reductions(
    items: Sequence[Item],
    first_bad: Callable[[Iterator[list[Item]]], int | None],
    suspects: Sequence[Item] = (),
) -> Iterator[list[Item]]:
    """Yield ever shorter bad lists, until no single item can go. The empty list must be good.

    `first_bad` tries lists in order, and gives the position of the first that is still bad. Pieces
    are cut out from the end, since early faults tend to do most harm and later ones rest on them.
    `suspects` are tried alone first: cutting can end at a pair although some other item suffices.
    """
    if len(items) > 2 and (alone := first_bad([each] for each in suspects)) is not None:
        yield [suspects[alone]]
        return
    kept, size, changed = list(items), len(items), False
    while len(kept) > 1 and (size > 1 or changed):
        size, end, changed = (min(size, len(kept)) + 1) // 2, len(kept), False
        while end > 0:
            pieces = [slice(max(stop - size, 0), stop) for stop in range(end, 0, -size)]
            pieces = [each for each in pieces if each.stop - each.start < len(kept)]
            rests = (kept[: each.start] + kept[each.stop :] for each in pieces)
            if (found := first_bad(rests)) is None:
                break
            end, changed = pieces[found].start, True
            kept = kept[:end] + kept[pieces[found].stop :]
            yield kept
