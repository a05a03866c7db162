"""The schedule and the faults that a scenario describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.errors import InputError
from asyncfdgm.files.failures import read_failures
from asyncfdgm.files.keys import blaming
from asyncfdgm.files.scenario import Scenario
from asyncfdgm.files.schema import GeneratorKeys, NetworkKeys
from asyncfdgm.files.text import Dialect
from asyncfdgm.files.topologies import read_topology
from asyncfdgm.files.traces import read_trace
from asyncfdgm.network.failures import Failure, Outage
from asyncfdgm.network.faults import Faults
from asyncfdgm.network.graphs import Graph, generate, node_names
from asyncfdgm.network.schedule import Schedule


@dataclass(frozen=True)
class NetworkSetup:
    experiment: Experiment
    aliases: Mapping[str, str]
    """Other names for nodes: their ids in a topology file."""
    notes: dict[str, tuple[str, ...]]
    """How each file was understood."""


def set_up_network(scenario: Scenario, holders: Sequence[str] = ()) -> NetworkSetup:
    """Read all of a scenario but its data.

    `holders` are the names in the data's node column, for a generated topology to take on.
    """
    keys, network, where = scenario.keys, scenario.keys.network, f"{scenario.path}: network"
    notes: dict[str, tuple[str, ...]] = {}
    aliases: Mapping[str, str] = {}
    if network.trace is not None:
        trace = read_trace(
            scenario.source(network.trace),
            columns=network.columns,
            round_seconds=network.round_seconds,
            largest_component=network.largest_component,
            dialect=network.dialect,
        )
        notes[network.trace] = trace.notes
        with blaming(where):
            window: Any = {"B": network.B, "connectivity": network.connectivity}
            schedule = Schedule.explicit(
                trace.rounds, nodes=trace.nodes, repeat=network.repeat, **window
            )
    else:
        if isinstance(network.topology, str):
            topology = read_topology(scenario.source(network.topology), dialect=network.dialect)
            graph, aliases = topology.graph, topology.aliases
            notes[network.topology] = topology.notes
            if network.largest_component and not nx.is_connected(graph):
                outside = set(graph) - max(nx.connected_components(graph), key=len)
                graph.remove_nodes_from(outside)
                notes[network.topology] += (f"Left out {len(outside)} nodes in smaller groups.",)
        else:
            assert network.topology is not None
            with blaming(f"{where}.topology"):
                graph = _generate(network.topology, holders, keys.seed)
        with blaming(where):
            schedule = _schedule(graph, network)
    events: list[Failure] = [*keys.faults.node, *keys.faults.partition]
    if keys.faults.link_failures:
        events.append(keys.faults.link_failures)
    if network.failures is not None:
        base: Graph = nx.Graph(schedule.links)
        base.add_nodes_from(schedule.nodes)
        dialect = Dialect(network.encoding)  # its header gives away the rest
        failures = read_failures(
            scenario.source(network.failures), base, aliases=aliases, dialect=dialect
        )
        notes[network.failures] = failures.notes
        events += (Outage(*row) for row in failures.rows)
    with blaming(f"{scenario.path}: faults"):
        faults = Faults(
            keys.faults.drop,
            keys.faults.delay,
            keys.faults.duplicate,
            links=[_renamed(each, aliases) for each in keys.faults.link],
            events=[_renamed(each, aliases) for each in events],
        )
    with blaming(str(scenario.path)):
        limits = (keys.rounds, keys.tolerance, keys.seed)
        experiment = Experiment(schedule, keys.method, faults, keys.protocol, *limits)
    return NetworkSetup(experiment, aliases, notes)


def _generate(keys: GeneratorKeys, holders: Sequence[str], seed: int) -> Graph:
    if isinstance(keys.nodes, list):
        names = node_names(keys.nodes)
    elif keys.nodes in (None, len(holders)) and holders:
        names = tuple(holders)
    elif keys.nodes is None:
        raise InputError("Say how many nodes there are, such as nodes = 10.")
    else:
        return generate(keys.kind, keys.nodes, links=keys.links, radius=keys.radius, seed=seed)
    graph = generate(keys.kind, len(names), links=keys.links, radius=keys.radius, seed=seed)
    return nx.relabel_nodes(graph, dict(enumerate(names)))


def _schedule(graph: Graph, network: NetworkKeys) -> Schedule:
    options: dict[str, Any] = {"B": network.B, "connectivity": network.connectivity}
    if network.schedule == "random" and network.up is not None:
        options["up"] = network.up
    schedule: Schedule = getattr(Schedule, network.schedule or "static")(graph, **options)
    return schedule


def _renamed(fault: Any, aliases: Mapping[str, str]) -> Any:
    """Replace a topology file's node ids with the nodes' names."""

    def name(node: object) -> object:
        return aliases.get(str(node), node)

    changes = {key: name(getattr(fault, key)) for key in ("node", "u", "v") if hasattr(fault, key)}
    if hasattr(fault, "nodes"):
        changes["nodes"] = list(map(name, fault.nodes))
    return replace(fault, **changes)
