"""`stress` and `shrink`."""

import warnings
from collections.abc import Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, Unpack

from loky import cpu_count

from asyncfdgm.base.errors import InputError, SettingsWarning, check_count
from asyncfdgm.base.progress import Step, progress_bar
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.runner import Runner
from asyncfdgm.batch.search.findings import ShrinkFindings, StressFindings
from asyncfdgm.batch.search.folder import NAMES, SEARCH, save
from asyncfdgm.batch.search.shrink import ShrinkSearch
from asyncfdgm.batch.search.stress import StressSearch
from asyncfdgm.batch.search.variations import Variations
from asyncfdgm.costs import Cost
from asyncfdgm.engine.experiment import Network
from asyncfdgm.methods import MethodSettings
from asyncfdgm.run.result import Interrupted
from asyncfdgm.run.run import Costs, Options, Run
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import StressKeys

Shown: TypeAlias = Step | bool | None

MOST_RUNS = 1000
CLUSTER_WIDTH = 8
NEEDED_OUTAGE = 20


def stress(
    costs: Costs | str | Path | Mapping[str, Any],
    network: "Network | None" = None,
    method: MethodSettings | None = None,
    *,
    links: int | None = None,
    outage: int | None = None,
    trials: int | None = None,
    round: int | None = None,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Shown = None,
    **options: Unpack[Options],
) -> StressFindings:
    """Search for the link failures that slow a run most. See `docs/searching.md#stress`.

    Ctrl-C raises `Interrupted`, whose `result` holds the worst so far.

    Args:
        costs: The nodes' costs. Without `network`, a scenario such as `run_scenario` takes.
        network, method, **options: As for `solve`. They go only with costs. A search takes
            no `metrics`.
        links: The most links that fail. By default the scenario's `stress.links`, or 3.
        outage: The rounds that a failure lasts. By default `stress.outage`, or for good. Where
            variables overlap every link may be needed, so the default is then 20.
        trials: The runs to spend, besides the baseline. By default `stress.trials`, or 100.
        round: For a grid or a shared resource, rank runs by their `violation` after this round,
            and not by their rounds. By default `stress.round`.
        out: A folder for the findings and their report. A search that was cut short resumes there.
        overrides: As for `run_scenario`. They go only with a scenario.
        jobs, scheduler: As for `run_study`.
        progress: As for `compare`.

    Returns:
        The findings. `baseline` and `worst` each have a run's `status`, `rounds` and `error`.
        `outages` are the worst run's failures, `cuts` the sets of links that would cut the network,
        and `trials` the number of runs spent.
    """
    run = _run(costs, network, method, overrides, options)
    budget = run.scenario.keys.stress if run.scenario else StressKeys()
    given = {"links": links, "outage": outage, "trials": trials, "round": round}
    budget = replace(budget, **{key: value for key, value in given.items() if value is not None})
    if run.problem.variables and budget.outage is None:
        budget = replace(budget, outage=NEEDED_OUTAGE)
    if budget.round and ("violation" not in run.problem.columns or run.problem.every):
        raise InputError("stress.round needs a grid or a shared resource that does not change.")
    search = StressSearch(run, budget)
    _conduct(search, run, budget.trials, out, jobs, scheduler, progress)
    assert search.findings
    return search.findings


def shrink(
    costs: Costs | str | Path | Mapping[str, Any],
    network: "Network | None" = None,
    method: MethodSettings | None = None,
    *,
    runs: int = MOST_RUNS,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Shown = None,
    **options: Unpack[Options],
) -> ShrinkFindings:
    """Find the few faults that it takes to make a run go wrong. See `docs/searching.md#shrink`.

    Ctrl-C raises `Interrupted`, whose `result` holds the fewest so far.

    Args:
        costs, network, method, out, overrides, jobs, scheduler, progress, **options:
            As for `stress`.
        runs: The most runs to spend.

    Returns:
        The findings. `faults` are those that remain, which `solve` replays. `faults_before`,
        `faults_after` and `runs` are counts, and `status` says why the search ended.
    """
    check_count("runs", runs, least=2)
    run = _run(costs, network, method, overrides, options)
    search = ShrinkSearch(run, runs, CLUSTER_WIDTH if scheduler else jobs or cpu_count())
    _conduct(search, run, runs, out, jobs, scheduler, progress)
    assert search.findings
    return search.findings


def _run(
    costs: Any,
    network: "Network | None",
    method: MethodSettings | None,
    overrides: Mapping[str, Any] | None,
    options: Options,
) -> Run:
    if options.get("metrics"):
        raise InputError("A search keeps no history, so it takes no metrics. Remove them.")
    if network is not None:
        if overrides:
            raise InputError(
                "overrides are for a scenario. Pass rounds, faults and the rest by name."
            )
        run = Run.of(costs, network, method, options)
    elif isinstance(costs, Mapping) and any(isinstance(each, Cost) for each in costs.values()):
        raise InputError("Costs need a network. Give it as the second argument.")
    elif method or options:
        raise InputError('A scenario has its own settings. Change them like overrides={"seed": 1}.')
    else:
        run = Run.of_scenario(Scenario.read(costs, overrides))
    if run.experiment.schedule.directed:
        raise InputError(
            "stress and shrink do not run on one-way links. Sweep the faults in a study."
        )
    run.validate()
    return run.varied(metrics={})  # nor what the scenario records


def _conduct(
    search: StressSearch | ShrinkSearch,
    run: Run,
    total: int,
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Shown,
) -> None:
    folder, interrupted = None if out is None else Folder(out), False
    with (
        warnings.catch_warnings(action="ignore", category=SettingsWarning),  # shown once already
        closing(Runner(run, jobs, scheduler)) as runner,
        folder.claimed(SEARCH, [*NAMES, PAGE], inputs=run.inputs) if folder else nullcontext(),
    ):
        try:
            with progress_bar("runs", total, progress) as call:
                search.run(Variations(run, runner, folder), call)
        except KeyboardInterrupt:
            if search.findings is None:
                raise
            interrupted = True
        found = search.findings
        assert found is not None
        if folder and (isinstance(found, StressFindings) or found.found):
            save(found, run, folder)
            write_report(folder.path)
    if interrupted:
        raise Interrupted(found, "the search was interrupted")
