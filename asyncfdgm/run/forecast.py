"""What `check` says of a run without running it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from asyncfdgm.base.errors import RunError
from asyncfdgm.base.wording import printable
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.report.tables import aligned, cells, connectivity
from asyncfdgm.run.run import Run


def show_check(description: Mapping[str, Any], *, as_json: bool) -> None:
    lines = _check_lines(description)
    print(json.dumps(description, allow_nan=False) if as_json else printable("\n".join(lines)))


def _rows(rows: Mapping[str, object]) -> Iterator[str]:
    return aligned(cells(rows))


def _check_lines(description: Mapping[str, Any]) -> Iterator[str]:
    for name, notes in description["files"].items():
        yield name
        yield from (f"  {note}" for note in notes)
    yield "scenario"
    yield from _rows(
        {key: description[key] for key in ("samples", "features") if description["samples"]}
        | {key: description[key] for key in ("nodes", "links", "period", "B")}
    )
    forecast = description["connectivity"]
    yield f"forecast for {forecast['rounds']} rounds: {connectivity(forecast)}"
    if forecast["first_violation"]:
        stop = "; the run would stop there" if forecast["stops_the_run"] else ""
        yield f"  first violation: {forecast['first_violation']}{stop}"
    if forecast["separated"]:
        yield f"  at the end, failed links separate {forecast['separated']}"


FORECAST_ROUNDS = 100_000


def describe(run: Run) -> dict[str, Any]:
    """What `check --json` prints."""
    schedule, costs = run.experiment.schedule, run.problem.costs.values()
    return {
        "samples": sum(cost.samples for cost in costs),
        "features": next(iter(costs)).dimension,
        "nodes": len(schedule.nodes),
        "links": len(schedule.links),
        "period": schedule.period,
        "B": schedule.smallest_B(run.experiment.seed),
        "connectivity": _forecast(run.experiment),
        "files": run.files,
    }


def _forecast(experiment: Experiment) -> dict[str, Any]:
    """Play the link manager alone, which decides the same as it would in the run."""
    manager = LinkManager(experiment.schedule, experiment.faults, experiment.seed)
    stops = False
    try:
        for _ in range(min(experiment.limit, FORECAST_ROUNDS)):
            manager.plan()
    except RunError:
        stops = True
    groups = manager.separated()
    return {
        "rounds": manager.round,
        "B": manager.smallest_B,
        "repairs": manager.repairs,
        "violations": manager.violations,
        "first_violation": manager.first_violation,
        "separated": describe_groups(groups) if len(groups) > 1 else None,
        "stops_the_run": stops,
    }
