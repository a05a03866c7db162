"""A scenario with all its files read, ready to check or to run."""

import contextlib
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.emulation.running import blas_threads_for
from asyncfdgm.errors import InputError, RunError, SettingsWarning, blaming
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.problems import Cost, optimum
from asyncfdgm.readers.samples import Table
from asyncfdgm.scenario import doubts
from asyncfdgm.scenario.dataset import Moments, Scaling, class_totals, score
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import CostKeys, ProblemKeys
from asyncfdgm.scenario.network import set_up_network
from asyncfdgm.scenario.problem import (
    call_costs,
    deal_rows,
    make_costs,
)
from asyncfdgm.scenario.tables import read_data, read_test, training_and_test
from asyncfdgm.storage.results import plain, summarise

FORECAST_ROUNDS = 100_000


@dataclass(frozen=True)
class Data:
    """The rows behind a scenario's costs."""

    keys: ProblemKeys
    table: Table
    test: Table | None
    scaling: Scaling
    holders: list[str]

    def summarise(self, result: RunRecord) -> dict[str, Any]:
        summary: dict[str, Any] = {}
        if result.status != "diverged":
            summary = self.scaling.model(result.x, self.table.columns, self.table.classes)
            summary |= score(self.table, self.scaling, result.x)
            held_out = score(self.test, self.scaling, result.x) if self.test else {}
            summary |= {f"test_{name}": value for name, value in held_out.items()}
        return summary | {"samples": len(self.table.target), "dropped_rows": self.table.dropped}


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    experiment: Experiment
    costs: dict[str, Cost]
    data: Data | None
    """None if a registered function made the costs."""
    notes: dict[str, tuple[str, ...]]
    """How each file was understood."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Setup":
        problem, files = scenario.keys.problem, scenario.files
        if isinstance(problem, CostKeys):
            network = set_up_network(scenario)
            costs = call_costs(scenario, problem, network.experiment.schedule.nodes)
            return cls(scenario, network.experiment, costs, None, network.notes)
        table, test = training_and_test(scenario, problem)
        holders = files.once(read_data, problem.for_reading()).holder_names
        network = set_up_network(scenario, holders)
        moments = Moments.of(table.features)
        level = float(table.target.mean()) if problem.centers_target else 0.0
        scaling = Scaling.fit(moments, problem.standardize, problem.intercept, level)
        if problem.standardize:
            doubts.warn_of_round_off(problem.data, table, moments)
        doubts.warn_of_ids(problem.data, table)
        with blaming(str(scenario.path)):
            rows = deal_rows(problem, network, table)
            whole = len(table.target), class_totals(table)
            costs = make_costs(problem, network, table, rows, scaling, *whole)
        sizes = sorted(map(len, rows.values()))
        held = [f"Held out {len(test.target)} rows for the test."] if test else []
        dealt = f"Rows a node: at least {sizes[0]}, at most {sizes[-1]}."
        notes = {problem.data: (*table.notes, *held, dealt)} | network.notes
        if isinstance(problem.test, str):
            test = files.once(read_test, replace(problem.for_reading(), test=problem.test))
            notes = {
                problem.test: (*test.notes, f"The test file, with {len(test.target)} rows.")
            } | notes
        data = Data(problem, table, test, scaling, holders)
        return cls(scenario, network.experiment, costs, data, notes)

    def validate(self) -> dict[str, Profile]:
        """Raise what a run would raise before its first round. Return the costs' profiles."""
        with blaming(str(self.scenario.path)), blas_threads_for(self.costs):
            profiles = self._checked_profiles()
            optimum(self.costs)
        self.warn_of_intercept()
        return profiles

    def _checked_profiles(self) -> dict[str, Profile]:
        profiles = {name: Profile.of(cost) for name, cost in self.costs.items()}
        self.experiment.prepared_method(profiles)
        return profiles

    def warn_of_intercept(self) -> None:
        if self._intercept_note:
            with blaming(str(self.scenario.path)), warnings.catch_warnings(action="ignore"):
                self._checked_profiles()  # a run that cannot start needs no advice
            warnings.warn(self._intercept_note, SettingsWarning, stacklevel=2)

    @cached_property
    def _intercept_note(self) -> str | None:
        """Compare the optimum's fit with the one that `center_target` would give."""
        if not self.data:
            return None
        problem = self.data.keys
        if problem.center_target or not problem.fits_a_level or not (problem.l2 or problem.l1):
            return None
        errors = []
        for setup in (self, Setup.of(self.scenario.overridden({"problem.center_target": True}))):
            with contextlib.suppress(InputError):  # the run will say what is wrong
                if setup.data and (x := optimum(setup.costs)) is not None:
                    errors.append(score(self.data.table, setup.data.scaling, x)["rmse"])
        return doubts.intercept_note(*errors) if len(errors) == 2 else None

    def describe(self) -> dict[str, Any]:
        """What `check --json` prints."""
        schedule = self.experiment.schedule
        return {
            "samples": sum(cost.samples for cost in self.costs.values()),
            "features": next(iter(self.costs.values())).dimension,
            "nodes": len(schedule.nodes),
            "links": len(schedule.links),
            "period": schedule.period,
            "B": schedule.smallest_B(self.experiment.seed),
            "connectivity": _forecast(self.experiment),
            "files": self.notes,
        }

    def summarise(self, result: RunRecord) -> dict[str, Any]:
        """The result's summary, with the model in the data's own terms."""
        summary = summarise(result)
        summary["notes"] += filter(None, [self._intercept_note])
        return summary | plain(self.data.summarise(result)) if self.data else summary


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
