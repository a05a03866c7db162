"""A scenario with all its files read, ready to check or to run."""

import warnings
from dataclasses import dataclass
from typing import Any

from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.emulation.result import Result
from asyncfdgm.errors import RunError, SettingsWarning
from asyncfdgm.files.dataset import Moments, Scaling, score
from asyncfdgm.files.keys import blaming
from asyncfdgm.files.names import natural_order
from asyncfdgm.files.results import plain, summarise
from asyncfdgm.files.samples import Table
from asyncfdgm.files.scenario import Scenario
from asyncfdgm.files.setup_network import set_up_network
from asyncfdgm.files.setup_problem import deal_rows, make_costs, read_data
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.problems import Cost, optimum

FORECAST_ROUNDS = 100_000


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    experiment: Experiment
    costs: dict[str, Cost]
    table: Table
    scaling: Scaling
    notes: dict[str, tuple[str, ...]]
    """How each file was understood."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Setup":
        problem = scenario.keys.problem
        _warn_of_idle_keys(scenario)
        table = read_data(scenario)
        network = set_up_network(scenario, natural_order(set(table.holders or ())))
        scaling = Scaling.fit(Moments.of(table.features), problem.standardize, problem.intercept)
        rows = deal_rows(scenario, network, table)
        costs = make_costs(scenario, network, table, rows, scaling, len(table.target))
        sizes = sorted(map(len, rows.values()))
        dealt = f"Rows a node: at least {sizes[0]}, at most {sizes[-1]}."
        notes = {problem.data: (*table.notes, dealt)} | network.notes
        return cls(scenario, network.experiment, costs, table, scaling, notes)

    def validate(self) -> None:
        """Raise what a run would raise before its first round."""
        with blaming(str(self.scenario.path)):
            self.experiment.prepared_method({n: Profile.of(c) for n, c in self.costs.items()})
            optimum(self.costs)

    def describe(self) -> dict[str, Any]:
        """What `check --json` prints."""
        schedule = self.experiment.schedule
        return {
            "samples": len(self.table.target),
            "features": len(self.table.names) + self.scaling.intercept,
            "nodes": len(schedule.nodes),
            "links": len(schedule.links),
            "period": schedule.period,
            "B": schedule.smallest_B(self.experiment.seed),
            "connectivity": _forecast(self.experiment),
            "files": self.notes,
        }

    def summarise(self, result: Result) -> dict[str, Any]:
        """The result's summary, with the model in the data's own terms."""
        summary = summarise(result)
        if result.status != "diverged":
            summary["coefficients"] = plain(self.scaling.coefficients(result.x, self.table.names))
            summary |= plain(score(self.table, self.scaling, result.x))
        return summary | {"samples": len(self.table.target), "dropped_rows": self.table.dropped}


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


def _warn_of_idle_keys(scenario: Scenario) -> None:
    problem, network = scenario.keys.problem, scenario.keys.network
    needs = [
        ("problem.delta", problem.delta, 'loss = "huber"', problem.loss == "huber"),
        (
            "problem.concentration",
            problem.concentration,
            'split = "dirichlet"',
            problem.split == "dirichlet",
        ),
        ("network.up", network.up, 'schedule = "random"', network.schedule == "random"),
        ("network.columns", network.columns, "a trace", network.trace),
        ("network.round_seconds", network.round_seconds, "a trace", network.trace),
    ]
    for key, value, condition, holds in needs:
        if value is not None and not holds:
            message = f"{key} has no effect without {condition}."
            warnings.warn(message, SettingsWarning, stacklevel=2)
