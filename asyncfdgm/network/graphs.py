"""Node names, links and the named graph generators."""

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import Any, TypeAlias, TypeVar

import networkx as nx

from asyncfdgm.base import limits
from asyncfdgm.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
)
from asyncfdgm.base.seeds import stream

Link: TypeAlias = tuple[str, str]
"""A one-way link has its sender in front, and any other the end whose name sorts first."""


def link(u: object, v: object, directed: bool = False) -> Link:
    a, b = str(u), str(v)
    return (a, b) if directed or a < b else (b, a)


def neighbours(links: Iterable[Link]) -> dict[str, tuple[str, ...]]:
    """Return each linked node's neighbours, sorted if `links` is."""
    found: dict[str, list[str]] = {}
    for u, v in links:
        found.setdefault(u, []).append(v)
        found.setdefault(v, []).append(u)
    return {name: tuple(peers) for name, peers in found.items()}


def listeners(arcs: Iterable[Link]) -> dict[str, tuple[str, ...]]:
    """Return the nodes that each sender reaches, sorted."""
    found: dict[str, list[str]] = {}
    for u, v in sorted(arcs):
        found.setdefault(u, []).append(v)
    return {name: tuple(peers) for name, peers in found.items()}


def is_one_way(graph: object) -> bool:
    """A directed graph is, unless every arc has its reverse."""
    return isinstance(graph, nx.DiGraph) and any(not graph.has_edge(v, u) for u, v in graph.edges())


Graph: TypeAlias = "nx.Graph[Any]"
Value = TypeVar("Value")


class ByName(dict[str, Value]):
    """Values by node name. Names are text, but `3` finds the node `"3"` too."""

    def __missing__(self, node: object) -> Value:
        if isinstance(node, str):
            raise KeyError(node)
        return self[str(node)]

    def __contains__(self, node: object) -> bool:
        return super().__contains__(str(node))

    def get(self, node: object, default: Any = None) -> Any:
        return super().get(str(node), default)


def distinct_links(
    pairs: Iterable[tuple[Any, ...]], names: dict[Any, str], directed: bool
) -> tuple[Link, ...]:
    """Return the links of a graph or a list in a fixed order, without repeats or loops.

    `names` gains each new node's name, so that nodes which are equal, like 1 and 1.0, have one.
    """

    def name(node: object) -> str:
        return names.setdefault(node, str(node)) if isinstance(node, Hashable) else str(node)

    if directed and isinstance(pairs, nx.Graph):
        pairs = pairs.to_directed(as_view=True)
    pairs = getattr(pairs, "edges", pairs)
    try:
        links = {link(name(u), name(v), directed) for u, v, *_ in pairs}
    except (TypeError, ValueError):
        raise InputError(f"A round's links must be a list of pairs, not {pairs!r:.60}.") from None
    return tuple(sorted((u, v) for u, v in links if u != v))


def node_names(nodes: Iterable[object]) -> tuple[str, ...]:
    names: dict[str, object] = {}
    for node in nodes:
        if str(node) in names:
            raise InputError(
                f"Nodes {names[str(node)]!r} and {node!r} have the same name as text. Rename one."
            )
        names[str(node)] = node
    return tuple(names)


def describe_groups(groups: Iterable[Collection[str]]) -> str:
    """Name separated groups of nodes briefly, smallest first."""

    def describe(group: Collection[str]) -> str:
        more = f" and {len(group) - 5} more" if len(group) > 5 else ""
        return "{" + ", ".join(itertools.islice(group, 5)) + more + "}"

    ordered = sorted(groups, key=len)
    more = f" and {len(ordered) - 6} more groups" if len(ordered) > 6 else ""
    return ", ".join(map(describe, ordered[:6])) + more


def generate(
    kind: str,
    nodes: int,
    *,
    links: int | None = None,
    radius: float | None = None,
    seed: int = 0,
    directed: bool = False,
) -> Graph:
    """Build a connected graph.

    Args:
        kind: `"ring"`, `"path"`, `"star"`, `"complete"`, `"grid"`, `"exponential"`, `"random"`
            or `"geometric"`. An exponential graph links each node to those 1, 2, 4 and so on ahead.
        nodes: The number of nodes.
        links: The number of links of a random graph. By default twice `nodes` if so many fit, or
            three times if they are one-way.
        radius: A geometric graph links points of the unit square that are at most this far apart.
            By default it is `√(2·ln(nodes + 1)/(π·nodes))`.
        seed: The random seed of a random or geometric graph.
        directed: Make a ring, an exponential or a random graph one-way, and strongly connected.

    Returns:
        A networkx graph on the nodes `0` to `nodes − 1`.
    """
    check_choice("kind", kind, KINDS)
    check_count("nodes", nodes, least=1, most=2000 if kind == "complete" else limits.NODES.most)
    for key, value, owner in (("links", links, "random"), ("radius", radius, "geometric")):
        if value is not None and kind != owner:
            raise InputError(f"{key} applies to a {owner} topology, not to a {kind}. Remove it.")
    if directed and kind not in ("ring", "exponential", "random"):
        raise InputError(f'A {kind} has no one-way form. Use "ring", "exponential" or "random".')
    if kind == "random":
        return _random(nodes, links, seed, directed)
    if directed:
        return _ahead(nodes, nx.DiGraph, 2 if kind == "ring" else nodes)
    if kind == "geometric":
        return _geometric(nodes, radius, seed)
    return _REGULAR[kind](nodes)


def _grid(nodes: int) -> Graph:
    width = math.ceil(math.sqrt(nodes))
    graph: Graph = nx.empty_graph(nodes)
    graph.add_edges_from((i - 1, i) for i in range(nodes) if i % width)
    graph.add_edges_from((i - width, i) for i in range(width, nodes))
    return graph


def _ahead(nodes: int, kind: "type[Graph]" = nx.Graph, reach: int | None = None) -> Graph:
    """Link each node to those a power of two ahead, less than `reach`."""
    steps = [2**power for power in range((min(reach or nodes, nodes) - 1).bit_length())]
    graph: Graph = nx.empty_graph(nodes, kind)
    graph.add_edges_from((node, (node + step) % nodes) for node in graph for step in steps)
    return graph


def _random(nodes: int, links: int | None, seed: int, directed: bool) -> Graph:
    """A uniform random tree or one-way ring, so that it is connected, plus uniform extra links."""
    possible, random = nodes * (nodes - 1) // (2 - directed), stream(seed, "topology")
    links = min((2 + directed) * nodes, possible) if links is None else links
    least = min(nodes - 1 + directed, possible)
    check_count(
        f"links for {nodes} nodes", links, least=least, most=min(possible, limits.LINKS.most)
    )
    graph: Graph = nx.empty_graph(nodes, nx.DiGraph if directed else nx.Graph)
    if nodes > 1 and directed:
        nx.add_cycle(graph, random.permutation(nodes).tolist())
    elif nodes > 1:
        graph = nx.from_prufer_sequence(random.integers(nodes, size=nodes - 2).tolist())
    missing = links - least
    while missing:
        u, v = random.integers(nodes, size=2).tolist()
        if u != v and not graph.has_edge(u, v):
            graph.add_edge(u, v)
            missing -= 1
    return graph


def _geometric(nodes: int, radius: float | None, seed: int) -> Graph:
    if radius is None:
        radius = math.sqrt(2 * math.log(nodes + 1) / (math.pi * nodes))
    check_number("radius", radius, above=0)
    if min(math.pi * radius**2, 1) * nodes**2 / 2 > limits.LINKS.most:
        raise InputError(
            f"radius {radius:g} gives over {limits.LINKS.most:,} links. Use a smaller one."
        )
    random = stream(seed, "topology")
    for _ in range(50):
        places = dict(enumerate(map(tuple, random.random((nodes, 2)).tolist())))
        graph: Graph = nx.random_geometric_graph(nodes, radius, pos=places)
        if nx.is_connected(graph):
            return graph
    raise InputError(f"radius {radius:g} left the network disconnected in 50 draws. Raise it.")


_REGULAR: dict[str, Callable[[int], Graph]] = {
    "ring": nx.cycle_graph,
    "path": nx.path_graph,
    "star": lambda nodes: nx.star_graph(nodes - 1),
    "complete": nx.complete_graph,
    "grid": _grid,
    "exponential": _ahead,
}
KINDS = (*_REGULAR, "random", "geometric")
