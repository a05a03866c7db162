"""Users' network files, read from Python as a scenario reads them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from asyncfdgm.base.parsing import as_toml, build
from asyncfdgm.files.named import Files, TextKeys
from asyncfdgm.files.networks import failures
from asyncfdgm.files.networks.topologies import Format
from asyncfdgm.files.text.decoding import Dialect, Source
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.graphs import Graph
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.scenario import setup as networks
from asyncfdgm.scenario.keys import NetworkKeys, PositionKeys


def read_topology(
    path: str | Path,
    *,
    largest_component: bool = False,
    format: Format | None = None,
    nodes: Sequence[str | int] | None = None,
    radius: float | None = None,
    directed: bool = False,
    **dialect: Any,
) -> Graph:
    """Read a file of links. See `docs/files.md#topologies`.

    Args:
        path: GraphML, GML, an edge list, lists of neighbours, a matrix or positions.
        largest_component: Keep only the largest group of a disconnected network.
        format: `"matrix"`, `"edges"` or `"neighbours"`, for a file that could be more than one.
        nodes: Keep only these nodes.
        radius: Read the file as positions, and link the nodes that are at most this far apart.
        directed: Keep each link's direction, from its first node to its second, in a `DiGraph`.
        **dialect: `sheet`, `encoding`, `delimiter`, `decimal` and `header`, for an ambiguous file.

    Returns:
        A networkx graph whose nodes are text.
    """
    build(TextKeys, as_toml(dialect), "")
    file = path if radius is None else PositionKeys("geometric", radius, os.fspath(path))
    choices = {"largest_component": largest_component, "format": format, "nodes": nodes}
    keys = _keys(topology=file, directed=directed, **choices, **dialect)
    topology = networks.read_graph(keys, Files(Path()))
    topology.graph.graph["aliases"] = topology.aliases
    return topology.graph


def read_trace(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    round_seconds: float | None = None,
    **keys: Any,
) -> Schedule:
    """Read a file that says when links are up. See `docs/files.md#traces`.

    Args:
        path: Timed contacts, a table of `round,u,v` or measured delivery ratios.
        columns: What each column is, such as `["time", "u", "v"]`. By default the header says.
        round_seconds: The length of a round, in the file's unit. A file of times needs it.
        **keys: Other keys of `[network]`, such as `directed`, `largest_component` and `B`. See
            `docs/scenarios.md#network`.

    Returns:
        A `Schedule`.
    """
    network = _keys(trace=path, columns=columns, round_seconds=round_seconds, **keys)
    return networks.read_links((network, str(path)), Files(Path()))[0]


def read_failures(
    path: str | Path, network: "Graph | Schedule | None" = None, *, encoding: str | None = None
) -> list[Outage]:
    """Read a failure schedule. See `docs/files.md#failure-schedules`.

    Args:
        path: A table of `first_round,last_round,u,v`.
        network: A graph or a `Schedule`. A node or link that it lacks is refused. The nodes of a
            graph from `read_topology` may go by their ids.
        encoding: The file's encoding. By default it is detected.

    Returns:
        A list of `Outage` events, for `Faults(events=...)`.
    """
    graph = aliases = None
    if network is not None:
        aliases = network.graph.get("aliases") if isinstance(network, nx.Graph) else None
        schedule = network if isinstance(network, Schedule) else Schedule.static(network)
        graph = networks.base_graph(schedule)
    source = Source.read(Path(path).expanduser())
    found = failures.read_failures(source, graph, aliases=aliases, dialect=Dialect(encoding))
    return [Outage(*row) for row in found.rows]


def _keys(**given: Any) -> NetworkKeys:
    return build(NetworkKeys, as_toml(given), "", topology=lambda path, key: path)
