"""Which nodes of a graph a figure can show, and where."""

import itertools
from collections.abc import Sequence

import networkx as nx
import numpy as np

MOST_NODES = 300
WIDTH, HEIGHT = 720, 520


def surroundings(
    nodes: Sequence[str], links: Sequence[tuple[str, str]], starts: list[str]
) -> list[int]:
    """The positions of the nodes nearest to `starts`, or of all nodes if there are few."""
    if len(nodes) <= MOST_NODES:
        return list(range(len(nodes)))
    graph: nx.Graph[str] = nx.Graph(links)
    graph.add_nodes_from(nodes)
    sources = [name for name in dict.fromkeys(starts) if name in graph][:10]
    nearest = itertools.chain(*nx.bfs_layers(graph, sources), nodes)
    kept = set(list(dict.fromkeys(nearest))[:MOST_NODES])
    return [row for row, name in enumerate(nodes) if name in kept]


def places_of(count: int, links: list[tuple[int, int]]) -> list[tuple[float, float]]:
    graph: nx.Graph[int] = nx.empty_graph(count)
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
