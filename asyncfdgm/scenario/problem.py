"""The problem and the experiment that a scenario describes."""

from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.problems.keys import Notes
from asyncfdgm.problems.problem import Problem
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.network import set_up_network


def set_up(scenario: Scenario) -> tuple[Problem, Experiment, Notes]:
    """Read all of a scenario."""
    network = set_up_network(scenario, holders_of(scenario))
    problem, notes = scenario.keys.problem.build(network.site)
    return problem, network.experiment, notes | network.notes


def holders_of(scenario: Scenario) -> list[str]:
    return scenario.keys.problem.holders(scenario.files)
