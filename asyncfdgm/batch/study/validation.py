"""Checking all of a study's runs before the first starts."""

from collections.abc import Iterable, Mapping
from typing import Any

from asyncfdgm.base.errors import blaming
from asyncfdgm.batch.study.sweep import applied, describe
from asyncfdgm.methods.base import Profile
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.doubts import warn_of_idle_keys
from asyncfdgm.scenario.network import set_up_network
from asyncfdgm.scenario.problem import holders_of


def validate(base: Scenario, runs: Iterable[Mapping[str, Any]]) -> None:
    """Raise what any run with these swept values would raise before its first round."""
    checked: dict[str, dict[str, Profile]] = {}
    for values in runs:
        with blaming(f"With {describe(values)}"):
            scenario = applied(base, values)
            keys = scenario.keys
            warn_of_idle_keys(keys, swept=values)
            if (
                costs := repr((keys.problem, keys.network, keys.seed, keys.record, keys.start))
            ) in checked:
                experiment = set_up_network(scenario, holders_of(scenario)).experiment
                with blaming(str(scenario.path)):
                    experiment.prepared_method(checked[costs])
            else:
                run = Run.of_scenario(scenario)
                run.validate()
                checked[costs] = run.problem.profiles
