"""`compare`."""

import base64
import pickle
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from pathlib import Path
from textwrap import fill
from typing import Any

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.escaping import printable
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.batch.comparison import folder
from asyncfdgm.batch.comparison.contenders import contenders
from asyncfdgm.batch.comparison.contest import Contest, reported_sweep
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.study.folder import claimed
from asyncfdgm.batch.study.plan import StudyPlan
from asyncfdgm.batch.study.records import TRACKING, perform
from asyncfdgm.batch.study.sweep import combinations
from asyncfdgm.batch.study.validation import validate
from asyncfdgm.batch.study.workers import check_workers, workers
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.registry import register
from asyncfdgm.problems.problem import Problem
from asyncfdgm.report import write_report
from asyncfdgm.report.tables import aligned, as_html
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.results import plain
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.network import set_up_network
from asyncfdgm.scenario.problem import holders_of
from asyncfdgm.scenario.writing import changed_fields

_COUNTED = ("converged", "diverged", "failed")
_MEDIANS = ("rounds", "bytes", "gradient_passes", "virtual_seconds", "error")


@dataclass(frozen=True)
class Comparison:
    """Tuned methods side by side. It prints as a table, and a notebook shows the figure too."""

    folder: Path
    """Where its files are."""
    by: str
    """The cost that tuning minimised."""
    ran: int
    """The runs that this call did. The others were already in the folder."""
    _entries: list[Entry] = field(repr=False)

    @property
    def methods(self) -> list[dict[str, Any]]:
        """Each method's `name`, `settings`, `trials`, `converged` and medians, as in `--json`."""
        medians = (*_MEDIANS, *[TRACKING] * (self.by == TRACKING))
        return [
            {
                "name": entry.name,
                "settings": entry.settings,
                "trials": len(entry.tuning),
                **{status: entry.runs.count(status) for status in _COUNTED},
                **plain({measure: entry.runs.median(measure).value for measure in medians}),
                "tuning": {cost: entry.spent_on_tuning(cost) for cost in _MEDIANS[:3]},
                "notes": list(entry.notes),
            }
            for entry in self._entries
        ]

    def _table(self) -> tuple[str, list[list[str]], list[str]]:
        from asyncfdgm.report.comparison import comparison_table  # late: it loads matplotlib

        headings, rows = comparison_table(self._entries, self.by)
        seeds, by = len(self._entries[0].runs.records), self.by.replace("_", " ")
        shown = "Medians" if self.by == TRACKING else "Median cost to converge,"
        title = f"Tuned for {by}. {shown} over {seeds} seeds that tuning never saw"
        first, *others = (entry.runs.records for entry in self._entries)
        alike = all(run.curve == runs[0].curve for runs in (first, *others) for run in runs)
        note = "Nothing in this scenario is random, so each seed repeats the run that was tuned on."
        return title, [headings, *rows], [note] * (alike and seeds > 1 and bool(first[0].curve))

    def __str__(self) -> str:
        title, rows, notes = self._table()
        return printable("\n".join([title, *aligned(rows), *(fill(note, 100) for note in notes)]))

    def _repr_html_(self) -> str:
        figure = self.folder / "figure.png"
        image = base64.b64encode(figure.read_bytes()).decode() if figure.is_file() else ""
        shown = f'<img width="420" alt="Error curves" src="data:image/png;base64,{image}">'
        return as_html(*self._table()) + shown * bool(image)


def compare(
    scenario: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    methods: Sequence[Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, str], object] | bool | None = None,
) -> Comparison:
    """Tune each method with the same number of runs, then compare them on other seeds.

    Every run is saved as it finishes. After Ctrl-C, the same call goes on where it stopped.

    Args:
        scenario: As for `run_scenario`. Its `[compare]` table says what to compare, and how.
        out: The folder for the table, the figure, the curves and the report.
        methods: In place of `compare.methods`. A method's class can stand for its name, and an
            instance for a table of its settings.
        overrides: Values for dotted keys, such as `{"compare.trials": 20}`.
        jobs, scheduler: As for `run_study`.
        progress: True shows a bar. A function is called instead, with the runs done and a remark.

    Returns:
        A `Comparison`.
    """
    check_workers(jobs, scheduler)
    base = _without_sweep(Scenario.read(scenario, {**(overrides or {}), **_named(methods)}))
    run = Run.of_scenario(base)
    base = _with_measure(base, run.problem)
    keys, place = base.keys.compare, Path(out)
    rivals = contenders(replace(run, scenario=base), keys)
    # The folder is claimed with the methods untuned, so that one in the way costs no tuning.
    untuned = reported_sweep(base, rivals, keys)
    validate(base, combinations(untuned))
    if keys.by == "virtual_seconds" and not _takes_time(base):
        raise InputError(
            f'{base.path}: compare.by = "virtual_seconds" needs time to pass. Set a delay, loss, '
            "compute time or bandwidth in [faults], or a deadline."
        )
    plan = StudyPlan.of(base, untuned)
    pickle.dumps(base.plugins)  # what cannot reach a worker is refused before anything is written
    folder.claim(place)
    total = sum(keys.seeds + keys.trials * bool(each.trials) for each in rivals)
    call: Any = progress or (lambda done, remark: None)
    with (
        claimed(place / folder.STUDY, plan, {}),
        workers(partial(perform, base), jobs, scheduler) as batch,
        progress_bar("runs", total) if progress is True else nullcontext(call) as call,
    ):
        contest = Contest(base, place / folder.STUDY, batch, call)
        contest.tune(rivals)
        entries, plan = contest.report(rivals)
        call(total, "writing the report")
        folder.save(place, entries, keys.by, plan.scenario)
        write_report(place)
    for entry in entries:
        for note in entry.notes:
            warnings.warn(f"{entry.name}: {note}", SettingsWarning, stacklevel=2)
    return Comparison(place, keys.by, contest.ran, entries)


def _named(methods: Sequence[Any] | None) -> dict[str, Any]:
    if methods is None:
        return {}
    listed = [methods] if isinstance(methods, str | type | MethodSettings) else methods
    return {"compare.methods": list(map(_as_table, listed))}


def _as_table(method: Any) -> Any:
    """A class goes by its name. Of an instance, the settings that it was given are fixed."""
    if isinstance(method, MethodSettings):
        fixed: dict[str, Any] = changed_fields(method) if is_dataclass(method) else {}
        return {"name": _as_table(type(method)), **fixed}
    if isinstance(method, Mapping) and "name" in method:
        return {**method, "name": _as_table(method["name"])}
    return register(method).name if isinstance(method, type) else method  # type: ignore[attr-defined]


def _without_sweep(scenario: Scenario) -> Scenario:
    """The methods and the seeds are the comparison's to choose."""
    settings = dict(scenario.settings)
    method, sweep = settings.pop("method", {}), settings.pop("sweep", {})
    if isinstance(method, dict) and method.keys() - {"name"}:
        message = "[method] has no effect on a comparison. Put its keys in compare.methods."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    if isinstance(sweep, dict) and sweep.keys() - {"method", "seed"}:
        message = "[sweep] has no effect on a comparison, which sweeps the methods and the seeds."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    return Scenario(scenario.path, settings, scenario.files, scenario.plugins)


def _with_measure(scenario: Scenario, problem: Problem) -> Scenario:
    """A run of a problem that changes has a fixed length, so only its tracking error can win."""
    by, given = scenario.keys.compare.by, "by" in scenario.settings.get("compare", {})
    if by == TRACKING and problem.periods < 2:
        raise InputError(
            f'{scenario.path}: compare.by = "{by}" needs a problem that changes, with two periods '
            "or more. Set problem.every, or remove it."
        )
    if problem.periods < 2:
        return scenario
    if given and by != TRACKING:
        raise InputError(
            f'{scenario.path}: compare.by = "{by}" cannot rank runs that all last for the same '
            f'periods. Set it to "{TRACKING}".'
        )
    return scenario.overridden({"compare.by": TRACKING})


def _takes_time(scenario: Scenario) -> bool:
    experiment = set_up_network(scenario, holders_of(scenario)).experiment
    faults = experiment.faults
    timed = faults.touch_messages or faults.compute or faults.step_times[1:]
    return bool(timed or experiment.schedule.measured or not experiment.protocol.pacing.waits)
