"""`compare`."""

import base64
import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from asyncfdgm.base.arrays import plain
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.batch.comparison.contest import contenders, hold, reported_sweep
from asyncfdgm.batch.comparison.entries import COMPARISON, STUDY, Entries, Entry
from asyncfdgm.batch.measures import measure
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.runner import Runner
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.study.running import begin, claimed
from asyncfdgm.batch.sweep import validate
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.registry import register
from asyncfdgm.problems.problem import Problem
from asyncfdgm.report.tables import as_html, table_text
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import SCENARIO
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.setup import holders_of, set_up_network
from asyncfdgm.scenario.writing import changed_fields

_DRAWN = (PAGE, "table.csv", "table.tex", "curves.csv", "figure.pdf", "figure.png")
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
        return [
            {
                "name": entry.name,
                "settings": entry.settings,
                "trials": len(entry.tuning),
                **{status: entry.runs.count(status) for status in _COUNTED},
                **plain({name: entry.runs.median(name).value for name in (*_MEDIANS, self.by)}),
                "tuning": {cost: entry.spent_on_tuning(cost) for cost in _MEDIANS[:3]},
                "notes": list(entry.notes),
            }
            for entry in self._entries
        ]

    def describe(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        fields = {"format": FORMAT, "folder": str(self.folder), "by": self.by, "ran": self.ran}
        return fields | {"methods": self.methods}

    def _table(self) -> tuple[str, list[list[str]], list[str]]:
        from asyncfdgm.batch.comparison.page import comparison_table  # late: it loads matplotlib

        headings, rows = comparison_table(self._entries, self.by)
        seeds, by = len(self._entries[0].runs.records), self.by.replace("_", " ")
        shown = "Median cost to converge," if measure(self.by).is_cost else "Medians"
        title = f"Tuned for {by}. {shown} over {seeds} seeds that tuning never saw"
        first, *others = (entry.runs.records for entry in self._entries)
        alike = all(run.curve == runs[0].curve for runs in (first, *others) for run in runs)
        note = "Nothing in this scenario is random, so each seed repeats the run that was tuned on."
        return title, [headings, *rows], [note] * (alike and seeds > 1 and bool(first[0].curve))

    def __str__(self) -> str:
        return table_text(*self._table())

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
    base = _without_sweep(Scenario.read(scenario, {**(overrides or {}), **_named(methods)}))
    run = Run.of_scenario(base)
    base = _with_measure(base, run.problem)
    keys, folder, inner = base.keys.compare, Folder(out), Folder(Path(out, STUDY))
    rivals = contenders(replace(run, scenario=base), keys)
    untuned = reported_sweep(base, rivals)
    validate(base, untuned)
    if keys.by == "virtual_seconds" and not _takes_time(base):
        raise InputError(
            f'{base.path}: compare.by = "virtual_seconds" needs time to pass. Set a delay, loss, '
            "compute time or bandwidth in [faults], or a deadline."
        )
    total = sum(keys.seeds + keys.trials * bool(each.trials) for each in rivals)
    with (
        contextlib.closing(Runner(base, jobs, scheduler)) as runner,
        folder.claimed(COMPARISON, [SCENARIO, *_DRAWN], inputs=run.inputs),
        claimed(inner, base),
        progress_bar("runs", total, progress) as call,
    ):
        # The study begins with the methods untuned, so that one in the way costs no tuning.
        begin(inner, Plan.of(base, untuned), base, untuned, runner)
        entries, plan = hold(base, rivals, inner, runner, call)
        call(total, "writing the report")
        stored = msgspec.json.encode(Entries(FORMAT, keys.by, entries))
        folder.write({SCENARIO: plan.scenario, COMPARISON: stored})
        write_report(out)
    for entry in entries:
        for note in entry.notes:
            warnings.warn(f"{entry.name}: {note}", SettingsWarning, stacklevel=2)
    return Comparison(folder.path, keys.by, runner.ran, entries)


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
    """A problem with a score of its own has runs of a fixed length, so only that score can win."""
    by, given = scenario.keys.compare.by, "by" in scenario.settings.get("compare", {})
    if problem.score == "error":
        if not measure(by).is_cost:
            raise InputError(
                f'{scenario.path}: compare.by = "{by}" needs a problem that changes, with two '
                "periods or more. Set problem.every, or remove it."
            )
        return scenario
    if given and by != problem.score:
        raise InputError(
            f'{scenario.path}: compare.by = "{by}" cannot rank runs that all last for the same '
            f'periods. Set it to "{problem.score}".'
        )
    return scenario.overridden({"compare.by": problem.score})


def _takes_time(scenario: Scenario) -> bool:
    experiment = set_up_network(scenario, holders_of(scenario)).experiment
    faults = experiment.faults
    timed = faults.touch_messages or faults.compute or faults.step_times[1:]
    return bool(timed or experiment.schedule.measured or not experiment.protocol.pacing.waits)
