"""The part of a run's network that a page can show, with a place for each node."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from asyncfdgm.engine.record import RunRecord
from asyncfdgm.engine.timeline import LinkState
from asyncfdgm.network.graphs import Graph
from asyncfdgm.network.links import Link
from asyncfdgm.report.style import BLUE, GREEN, ORANGE, VERMILION, shortened

MOST_NODES = 300
MOST_LINKS = 900
MOST_TIMELINE_LINKS = 48
WIDTH, HEIGHT = 720, 520

LOOKS = {
    "down": "#d9dee4",
    "live": BLUE,
    "incomplete": ORANGE,
    "repaired": GREEN,
    "failed": VERMILION,
}
"""How a link can look in a frame. Of several that apply, the last is shown."""
_STATES = (LinkState.LIVE, LinkState.MISSED, LinkState.REPAIRED, LinkState.FAILED)


@dataclass(frozen=True, eq=False)
class Picture:
    nodes: list[str]
    places: list[tuple[float, float]]
    links: list[tuple[int, int]]
    """The ends of each link, as positions in `nodes`."""
    looks: NDArray[np.uint8]
    """Frames by links: a position in `LOOKS`."""
    distances: NDArray[np.float32]
    """Frames by nodes."""
    listed: list[int]
    """The links that get a row in the timeline."""

    @classmethod
    def of(cls, result: RunRecord) -> "Picture":
        """A large network is cut down to the surroundings of its troubles."""
        line = result.timeline
        looks = np.zeros_like(line.states)
        for look, state in enumerate(_STATES, 1):
            looks[line.states & state.value > 0] = look
        worst = looks.max(axis=0, initial=0)
        troubled = np.argsort(-worst.astype(int), kind="stable").tolist()
        starts = [event.node for event in result.node_events]
        starts += [line.links[column][0] for column in troubled[:1]]
        rows = surroundings(line.nodes, line.links, starts)
        position = {line.nodes[row]: index for index, row in enumerate(rows)}
        inside = [column for column in troubled if position.keys() >= set(line.links[column])]
        listed = set(inside[:MOST_TIMELINE_LINKS])
        ends = {c: sorted(position[name] for name in line.links[c]) for c in inside[:MOST_LINKS]}
        columns = sorted(ends, key=ends.__getitem__)
        links = [(ends[column][0], ends[column][1]) for column in columns]
        return cls(
            nodes=list(position),
            places=places_of(len(position), links),
            links=links,
            looks=looks[:, columns],
            distances=line.distances[:, rows],
            listed=[index for index, column in enumerate(columns) if column in listed],
        )

    def link_name(self, index: int) -> str:
        return " – ".join(shortened(self.nodes[end], 16) for end in self.links[index])


def surroundings(nodes: Sequence[str], links: Sequence[Link], starts: list[str]) -> list[int]:
    """The positions of the nodes nearest to `starts`, or of all nodes if there are few."""
    if len(nodes) <= MOST_NODES:
        return list(range(len(nodes)))
    graph: Graph = nx.Graph(links)
    graph.add_nodes_from(nodes)
    sources = [name for name in dict.fromkeys(starts) if name in graph][:10]
    nearest = itertools.chain(*nx.bfs_layers(graph, sources), nodes)
    kept = set(list(dict.fromkeys(nearest))[:MOST_NODES])
    return [row for row, name in enumerate(nodes) if name in kept]


def places_of(count: int, links: list[tuple[int, int]]) -> list[tuple[float, float]]:
    graph: Graph = nx.empty_graph(count)
    graph.add_edges_from(links)
    # Separate groups count as a little further apart than any two joined nodes.
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    distances = {u: dict(enumerate(row)) for u, row in enumerate(hops.tolist())}
    # Classical scaling gives a start without knots, from which the layout settles quickly.
    centring = np.eye(count) - 1 / count
    points = np.zeros((count, 2))
    if count > 1:
        points = np.linalg.eigh(-centring @ hops**2 @ centring)[1][:, [-1, -2]]
        points += np.random.default_rng(0).normal(scale=1e-2, size=points.shape)  # breaks ties
        layout = nx.kamada_kawai_layout(graph, dist=distances, pos=dict(enumerate(points)))
        points = np.array([layout[node] for node in range(count)])
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    points *= (WIDTH / 2 - 60, HEIGHT / 2 - 40) / np.maximum(np.abs(points).max(axis=0), 0.3)
    return [(round(x + WIDTH / 2, 1), round(y + HEIGHT / 2, 1)) for x, y in points.tolist()]
