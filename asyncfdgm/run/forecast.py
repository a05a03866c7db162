"""What `check` says of a run without running it."""

from typing import Any

from asyncfdgm.base.errors import RunError
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.run.run import Run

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
