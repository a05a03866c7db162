"""`compare`."""

import base64
import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from secrets import token_hex
from typing import Any

import msgspec

from asyncfdgm.base.arrays import plain
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.parsing import as_toml
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.batch.comparison.contest import contenders, hold, reported_sweep
from asyncfdgm.batch.comparison.entries import COMPARISON, STUDY, Entries
from asyncfdgm.batch.comparison.ranking import with_ranking
from asyncfdgm.batch.measures import measure
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.runner import Runner
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.study.running import begin, claimed
from asyncfdgm.batch.sweep import validate
from asyncfdgm.costs import Cost
from asyncfdgm.engine.experiment import Network
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.registry import register
from asyncfdgm.problems.problem import Problem
from asyncfdgm.report.tables import as_html, table_text
from asyncfdgm.run.identity import UNKNOWN
from asyncfdgm.run.run import LIMITS, Costs, Run
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import SCENARIO
from asyncfdgm.scenario.document import Objects, Scenario
from asyncfdgm.scenario.keys import CompareKeys
from asyncfdgm.scenario.writing import changed_fields

_DRAWN = (PAGE, "table.csv", "table.tex", "curves.csv", "figure.pdf", "figure.png")
_COUNTED = ("converged", "diverged", "failed")
_MEDIANS = ("rounds", "bytes", "gradient_passes", "virtual_seconds", "error")
_OF_THE_SCENARIO = ("method", "the code of the method", "seed", *LIMITS)


@dataclass(frozen=True)
class Comparison:
    """Tuned methods side by side. It prints as a table, and a notebook shows the figure too."""

    folder: Path
    """Where its files are."""
    by: str
    """What the methods were tuned for."""
    ran: int
    """The runs that this call did. The others were already in the folder."""
    _found: Entries = field(repr=False)

    @property
    def methods(self) -> list[dict[str, Any]]:
        """Each method's `name`, `settings`, `trials`, `converged` and medians, as in `--json`."""
        names = (*_MEDIANS, "hops", "sent", self.by, *self._found.recorded)
        return [
            {
                "name": entry.name,
                "settings": entry.settings,
                "trials": len(entry.tuning),
                **{status: entry.runs.count(status) for status in _COUNTED},
                **plain({name: entry.runs.median(name).value for name in names}),
                "tuning": {cost: entry.spent_on_tuning(cost) for cost in _MEDIANS[:3]},
                "notes": list(entry.notes),
            }
            for entry in self._found.entries
        ]

    def describe(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        fields = {"format": FORMAT, "folder": str(self.folder), "by": self.by, "ran": self.ran}
        return fields | {"methods": self.methods}

    def _table(self) -> tuple[str, list[list[str]], list[str]]:
        from asyncfdgm.batch.comparison.page import comparison_table  # late: it loads matplotlib

        (headings, rows), entries = comparison_table(self._found), self._found.entries
        seeds = len(entries[0].runs.records)
        shown = "Median cost to converge," if measure(self.by).is_cost else "Medians"
        title = f"Tuned for {self._found.aim}. {shown} over {seeds} seeds that tuning never saw"
        first, *others = (entry.runs.records for entry in entries)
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
    scenario: str | Path | Mapping[str, Any] | Costs,
    out: str | Path,
    *,
    network: "Network | None" = None,
    methods: Sequence[Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, str], object] | bool | None = None,
    **options: Any,
) -> Comparison:
    """Tune each method with the same number of runs, then compare them on other seeds.

    Every run is saved as it finishes. After Ctrl-C, the same call goes on where it stopped.

    Args:
        scenario: As for `run_scenario`. Its `[compare]` table says what to compare, and how.
            With a `network`, the costs instead, as for `solve`.
        network: As for `solve`.
        out: The folder for the table, the figure, the curves and the report.
        methods: In place of `compare.methods`. A method's class can stand for its name, and an
            instance for a table of its settings.
        overrides: Values for dotted keys, such as `{"compare.trials": 20}`.
        jobs, scheduler: As for `run_study`.
        progress: True shows a bar. A function is called instead, with the runs done and a remark.
        **options: The other keys of `[compare]`, such as `by` and `budget`. With a `network`, also
            the options of `solve`.

    Returns:
        A `Comparison`.
    """
    own = {f"compare.{k}": options.pop(k) for k in CompareKeys.__annotations__ if k in options}
    given = _scenario_of(scenario, network, options).overridden(overrides or {})
    base = _without_sweep(given.overridden(own | _named(methods)))
    run = Run.of_scenario(base)
    base = with_ranking(base, run)
    keys, folder, inner = base.keys.compare, Folder(out), Folder(Path(out, STUDY))
    rivals = contenders(replace(run, scenario=base), keys)
    untuned = reported_sweep(base, rivals)
    validate(base, untuned)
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
        found = Entries(FORMAT, str(keys.by), entries, base.keys.budget, keys.axes)
        folder.write({SCENARIO: plan.scenario, COMPARISON: msgspec.json.encode(found)})
        write_report(out)
    for entry in entries:
        for note in entry.notes:
            warnings.warn(f"{entry.name}: {note}", SettingsWarning, stacklevel=2)
    return Comparison(folder.path, found.by, runner.ran, found)


def _scenario_of(given: Any, network: "Network | None", options: Any) -> Scenario:
    if network is None:
        values = given.values() if isinstance(given, Mapping) else [given]
        if any(isinstance(each, Cost | Problem) for each in values):
            raise InputError("Costs need a network, as in compare(costs, out, network=graph).")
        for key in options:
            raise InputError(f"{key} is no key of [compare]. Put it in the scenario or overrides.")
        return Scenario.read(given)
    run = Run.of(given, network, None, options)
    settings = {key: getattr(run.experiment, key) for key in ("seed", *LIMITS) if key in options}
    # What cannot be compared must never pass for what an earlier call had.
    known = {k: v + token_hex() * (v == UNKNOWN) for k, v in run.identity().items()}
    known = {k: v for k, v in known.items() if k.partition(".")[0] not in _OF_THE_SCENARIO}
    return Scenario(Path("comparison"), as_toml(settings), objects=Objects(run, known))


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
    return scenario.holding(settings)
