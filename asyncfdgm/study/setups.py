"""The setups of a study's runs, which parse the files that they share only once."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from asyncfdgm.files.keys import blaming
from asyncfdgm.files.names import natural_order
from asyncfdgm.files.scenario import Scenario
from asyncfdgm.files.schema import GeneratorKeys, ProblemKeys
from asyncfdgm.files.setup import Setup
from asyncfdgm.files.setup_network import NetworkSetup, set_up_network
from asyncfdgm.files.setup_problem import deal_rows, make_costs
from asyncfdgm.methods.base import Profile
from asyncfdgm.study.sweep import applied, describe


class Setups:
    """Keeps tables and the networks from files. Costs are new for every run."""

    def __init__(self, base: Scenario) -> None:
        self._base = base
        self._by_table: dict[ProblemKeys, Setup] = {}
        self._networks: dict[str, NetworkSetup] = {}

    def __reduce__(self) -> tuple[type, tuple[Scenario]]:
        return Setups, (self._base,)  # the files' bytes travel, not what was parsed from them

    def of(self, values: Mapping[str, Any]) -> Setup:
        """The setup of the run with these swept values."""
        scenario = applied(self._base, values)
        first, network = self._first_with_table(scenario), self._network(scenario)
        table = first.table
        rows = deal_rows(scenario, network, table)
        costs = make_costs(scenario, network, table, rows, first.scaling, len(table.target))
        return replace(first, scenario=scenario, experiment=network.experiment, costs=costs)

    def validate(self, runs: Iterable[Mapping[str, Any]]) -> None:
        """Raise what any of these runs would raise before its first round."""
        profiles: dict[str, dict[str, Profile]] = {}
        for values in runs:
            with blaming(f"With {describe(values)}"):
                scenario = applied(self._base, values)
                keys = scenario.keys
                if (costs := repr((keys.problem, keys.network, keys.seed))) not in profiles:
                    setup = self.of(values)
                    setup.validate()
                    profiles[costs] = {name: Profile.of(c) for name, c in setup.costs.items()}
                    continue
                experiment = self._network(scenario).experiment
                with blaming(str(scenario.path)):
                    experiment.prepared_method(profiles[costs])

    def _first_with_table(self, scenario: Scenario) -> Setup:
        unread: Any = {"split": "random", "concentration": None, "delta": None, "constraint": ()}
        reading = replace(scenario.keys.problem, l2=0.0, l1=0.0, **unread)
        if reading not in self._by_table:
            self._by_table[reading] = Setup.of(scenario)
        return self._by_table[reading]

    def _network(self, scenario: Scenario) -> NetworkSetup:
        keys = scenario.keys
        holders = natural_order(set(self._first_with_table(scenario).table.holders or ()))
        if isinstance(keys.network.topology, GeneratorKeys):
            return set_up_network(scenario, holders)
        if (described := repr((keys.network, keys.faults))) not in self._networks:
            self._networks[described] = set_up_network(scenario, holders)
        network = self._networks[described]
        rest = ("method", "protocol", "rounds", "tolerance", "seed")
        with blaming(str(scenario.path)):
            experiment = replace(network.experiment, **{key: getattr(keys, key) for key in rest})
        return replace(network, experiment=experiment)
