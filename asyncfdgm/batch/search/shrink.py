"""The search for the fewest faults that still make a run go wrong."""

import itertools
import math
from collections.abc import Callable, Iterator

from asyncfdgm.batch.search.findings import ShrinkFindings, Verdict
from asyncfdgm.batch.search.reduction import reductions
from asyncfdgm.batch.search.script import Fault, Recording, cause_of, compose, suspects
from asyncfdgm.batch.search.trials import Batch, Trial, Variant, attempt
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

    def run(self, batch: Batch, progress: Callable[[int, str], object]) -> None:
        experiment = self._run.experiment
        progress(0, "recording the faults")
        recording = Recording(experiment)
        original = attempt(self._run, Variant(experiment.faults, inspect=True), recording)
        # A run that fails does so in the round after its last.
        scripts = list(recording.scripts(original.rounds + (original.status == "failed")))
        self._batch, self._progress = batch, progress
        self._found = found = ShrinkFindings(
            "converges", original, original, len(scripts[-2]), [], 1
        )
        if original.status != "converged" or original.broken:
            found.status = self._shrink(scripts)
        self.findings = found

    def _shrink(self, scripts: list[list[Fault]]) -> Verdict:
        found = self._found
        [found.baseline] = self._try([[]], inspect=True)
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

    def _settle_symptom(self, baseline: Trial) -> bool:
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

    def _is_bad(self, trial: Trial) -> bool:
        if self._found.invariant_only:
            return bool(trial.broken)
        status, above = self._found.original.status, self._found.error_above
        return trial.status == status and (above is None or (trial.error or 0.0) > above)

    def _first_bad(self, scripts: Iterator[list[Fault]]) -> int | None:
        """Keep the first script that is still bad, and return its position."""
        passed = 0
        while True:
            left = self._most_runs - self._found.runs
            if not (chunk := list(itertools.islice(scripts, max(min(self._width, left), 1)))):
                return None
            if left <= 0:
                raise _OutOfRuns
            trials = self._try(chunk, inspect=self._found.invariant_only)
            for script, trial in zip(chunk, trials, strict=True):
                if self._is_bad(trial):
                    self._keep(script, trial)
                    return passed
                passed += 1

    def _try(self, scripts: list[list[Fault]], *, inspect: bool) -> list[Trial]:
        experiment, found = self._run.experiment, self._found
        self._progress(found.runs, f"{len(found.causes) or found.faults_before:,} faults")
        trials = dict(
            self._batch([Variant(compose(each, experiment), inspect) for each in scripts])
        )
        found.runs += len(scripts)
        return [trials[position] for position in range(len(scripts))]

    def _keep(self, script: list[Fault], trial: Trial) -> None:
        found, faults = self._found, compose(script, self._run.experiment)
        found.causes, found.faults, found.shrunk = list(map(cause_of, script)), faults, trial
