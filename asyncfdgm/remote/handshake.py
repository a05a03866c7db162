"""What hosts must have in common before a run, and what does not run across them."""

from collections.abc import Mapping, Sequence
from importlib import metadata

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.files.names import natural_order
from asyncfdgm.problems.problem import Problem
from asyncfdgm.run.identity import Identity, differences, of_scenario
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import GeneratorKeys
from asyncfdgm.scenario.setup import NetworkSetup, set_up_network


def refuse_emulator_only(scenario: Scenario) -> None:
    if scenario.keys.protocol.pacing.runs_free:
        raise InputError(
            f'{scenario.path}: protocol.sync = "free" needs the emulator\'s clock, and does not '
            'run over NATS. Use `asyncfdgm run`, or set it to "barrier" or "deadline".'
        )
    unsent = {
        "start": scenario.keys.start,
        "network.directed": scenario.keys.network.directed or None,
    }
    unsent["problem.every"] = getattr(scenario.keys.problem, "every", None)
    for key in (key for key, value in unsent.items() if value is not None):
        raise InputError(
            f"{scenario.path}: {key} does not run over NATS. Use `asyncfdgm run`, or remove it."
        )


def refuse_changing_costs(scenario: Scenario, problem: Problem, experiment: Experiment) -> None:
    """A worker builds its nodes' costs once."""
    if problem.every:
        cause = "A Changing problem"
    elif any(problem.among(cast.present) is not problem for cast in experiment.casts.values()):
        cause = "A leave or a join that shares out line limits or a total anew"
    else:
        return
    raise InputError(f"{scenario.path}: {cause} does not run over NATS. Use `asyncfdgm run`.")


def fingerprint(scenario: Scenario) -> Identity:
    version = {"the version of asyncfdgm": metadata.version("asyncfdgm")}
    return version | of_scenario(scenario, shared=True)


def settings_mismatch(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str | None:
    if not (found := differences(theirs, ours)):
        return None
    return (
        f"The worker's settings differ from the coordinator's: {listed([*map(str, found)])}. "
        "Give both the same scenario, --set and --plugin, or another run its own --run."
    )


def named_by_data(scenario: Scenario) -> bool:
    """Say whether a generated topology takes its nodes' names from the data's node column.

    No host need see all of that column, so across hosts the names are those the workers claim.
    """
    topology = scenario.keys.network.topology
    generated = isinstance(topology, GeneratorKeys) and not isinstance(topology.nodes, list)
    return generated and scenario.keys.problem.hosting().names_nodes


def network_of(scenario: Scenario, seats: Sequence[Sequence[str]]) -> NetworkSetup:
    """The network of a scenario that is `named_by_data`, once every node has been claimed."""
    return set_up_network(scenario, natural_order(name for nodes in seats for name in nodes))
