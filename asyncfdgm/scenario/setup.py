"""The problem, the schedule and the faults that a scenario describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import networkx as nx

from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.files.named import Files
from asyncfdgm.files.networks.failures import read_failures
from asyncfdgm.files.networks.topologies import Topology, read_topology
from asyncfdgm.files.networks.traces import Trace, read_trace
from asyncfdgm.files.text.decoding import Dialect
from asyncfdgm.network.faults.channels import MeasuredLoss
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.graphs import Graph, generate, node_names
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.problems.keys import Notes, Site
from asyncfdgm.problems.problem import Problem
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import GeneratorKeys, NetworkKeys, PositionKeys, warn_of_idle_keys

_Links = tuple[Schedule, Mapping[str, str], Notes]
"""A schedule, with other names for its nodes."""


@dataclass(frozen=True)
class NetworkSetup:
    experiment: Experiment
    site: Site
    notes: Notes


def set_up_network(scenario: Scenario, holders: Sequence[str] = ()) -> NetworkSetup:
    """Read all of a scenario but its data.

    `holders` are the names in the data's node column, for a generated topology to take on.
    """
    keys, network, files = scenario.keys, scenario.keys.network, scenario.files
    warn_of_idle_keys(keys)
    if keys.problem.has_network:
        holders = list(graph := keys.problem.network(files))
    if isinstance(network.topology, GeneratorKeys):
        with blaming(f"{scenario.path}: network.topology"):
            graph = _generate(network.topology, holders, keys.seed, network.directed)
    if network.trace is None and not isinstance(network.topology, str | PositionKeys):
        links: _Links = _schedule(graph, network, str(scenario.path)), {}, {}
    else:
        links = files.once(read_links, (network, str(scenario.path)))
    schedule, aliases, notes = links
    outages: list[Outage] = []
    if network.failures is not None:
        dialect = Dialect(network.encoding)  # its header gives away the rest
        source = files.source(network.failures)
        failures = read_failures(source, base_graph(schedule), aliases=aliases, dialect=dialect)
        notes = notes | {network.failures: failures.notes}
        outages = [Outage(*row) for row in failures.rows]
    with blaming(str(scenario.path)):
        faults = _faults(keys.faults, outages, aliases)
        limits = (keys.rounds, keys.tolerance, keys.seed)
        experiment = Experiment(
            schedule, keys.method, faults, keys.protocol, *limits, budget=keys.budget
        )
    registered = partial(scenario.plugins.find, "costs")
    site = Site(str(scenario.path), files, keys.seed, schedule.nodes, aliases, registered)
    return NetworkSetup(experiment, site, notes)


def read_links(keys: tuple[NetworkKeys, str], files: Files) -> _Links:
    network, where = keys
    if network.trace is not None:
        trace = read_trace(
            files.source(network.trace),
            columns=network.columns,
            round_seconds=network.round_seconds,
            nodes=network.nodes,
            largest_component=network.largest_component,
            directed=network.directed,
            dialect=network.dialect,
        )
        return _schedule(trace, network, where), {}, {network.trace: trace.notes}
    topology = read_graph(network, files)
    file = network.topology
    if isinstance(file, PositionKeys):
        where, file = f"{where}, with radius {file.radius:g}", file.positions
    return _schedule(topology.graph, network, where), topology.aliases, {str(file): topology.notes}


def read_graph(network: NetworkKeys, files: Files) -> Topology:
    file = network.topology
    assert isinstance(file, str | PositionKeys)
    return read_topology(
        files.source(file if isinstance(file, str) else file.positions),
        format=network.format,
        radius=None if isinstance(file, str) else file.radius,
        nodes=network.nodes,
        largest_component=network.largest_component,
        directed=network.directed,
        dialect=network.dialect,
    )


def base_graph(schedule: Schedule) -> Graph:
    graph: Graph = (nx.DiGraph if schedule.directed else nx.Graph)(schedule.links)
    graph.add_nodes_from(schedule.nodes)
    return graph


def _faults(faults: Faults, outages: Sequence[Outage], aliases: Mapping[str, str]) -> Faults:
    lists = {
        "links": faults.links,
        "events": [*faults.events, *outages],
        "messages": faults.messages,
    }
    with blaming("faults"):
        renamed: Any = {key: [_renamed(each, aliases) for each in lists[key]] for key in lists}
        return replace(faults, **renamed)


def _generate(keys: GeneratorKeys, holders: Sequence[str], seed: int, directed: bool) -> Graph:
    make = partial(
        generate, keys.kind, links=keys.links, radius=keys.radius, seed=seed, directed=directed
    )
    if isinstance(keys.nodes, list):
        names = node_names(keys.nodes)
    elif keys.nodes in (None, len(holders)) and holders:
        names = tuple(holders)
    elif keys.nodes is None:
        raise InputError("Say how many nodes there are, such as nodes = 10.")
    else:
        return make(keys.nodes)
    return nx.relabel_nodes(make(len(names)), dict(enumerate(names)))


def _schedule(links: "Graph | Trace", network: NetworkKeys, where: str) -> Schedule:
    options: dict[str, Any] = {"B": network.B, "connectivity": network.connectivity}
    if network.schedule == "random" and network.up is not None:
        options["up"] = network.up
    with blaming(f"{where}: network"):
        if isinstance(links, Trace):
            options |= {
                "nodes": links.nodes,
                "repeat": network.repeat,
                "directed": network.directed,
            }
            steps, period = links.delivery, len(links.rounds)
            measured = {way: MeasuredLoss(steps[way], period) for way in steps}
            return replace(Schedule.explicit(links.rounds, **options), measured=measured)
        schedule: Schedule = getattr(Schedule, network.schedule or "static")(links, **options)
    return schedule


def _renamed(fault: Any, aliases: Mapping[str, str]) -> Any:
    """Replace a topology file's node ids with the nodes' names."""

    def name(node: object) -> object:
        return aliases.get(str(node), node)

    changes = {key: name(getattr(fault, key)) for key in ("node", "u", "v") if hasattr(fault, key)}
    if hasattr(fault, "nodes"):
        changes["nodes"] = list(map(name, fault.nodes))
    return replace(fault, **changes)


def set_up(scenario: Scenario) -> tuple[Problem, Experiment, Notes]:
    """Read all of a scenario."""
    network = set_up_network(scenario, holders_of(scenario))
    problem, notes = scenario.keys.problem.build(network.site)
    return problem, network.experiment, notes | network.notes


def holders_of(scenario: Scenario) -> list[str]:
    return scenario.keys.problem.holders(scenario.files)
