"""Who controls which buses of a grid, and which of them are neighbours."""

from collections import Counter, deque
from collections.abc import Sequence
from itertools import pairwise

import networkx as nx

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.names import natural_order
from asyncfdgm.network.graphs import Graph

USUAL_PARTS = 3


def owners_of(grid: Grid, agents: str | int) -> list[str]:
    """The name of each bus's agent."""
    areas, count = [bus.area for bus in grid.buses], len(grid.buses)
    if agents == "zones":
        if len({bus.zone for bus in grid.buses}) == 1:
            raise InputError('problem.agents is "zones", but all buses are in one. Give a number.')
        return [bus.zone for bus in grid.buses]
    if agents == "areas" and len(set(areas)) > 1:
        return [area or "no area" for area in areas]
    if agents == "buses" or (agents == "areas" and grid.branches is None):
        return [bus.name for bus in grid.buses]
    parts = agents if isinstance(agents, int) else min(USUAL_PARTS, count)
    if parts > count:
        raise InputError(f"problem.agents is {parts}, but there are only {count} buses. Lower it.")
    if grid.branches is None:
        return [str(1 + bus * parts // count) for bus in range(count)]
    return [str(1 + part) for part in _grown(_lines(grid, range(count)), parts, grid.references[0])]


def links_of(grid: Grid, owners: Sequence[str]) -> Graph:
    """The agents that a line joins. A table of generators has no lines, and gets a ring."""
    graph: Graph = nx.empty_graph(natural_order(set(owners)))
    pairs = nx.cycle_graph(graph) if grid.branches is None else _lines(grid, owners)
    graph.add_edges_from((u, v) for u, v in pairs.edges if u != v)
    return graph


def describe_agents(grid: Grid, owners: Sequence[str]) -> str:
    sizes, held = Counter(owners), "rows" if grid.branches is None else "buses"
    agents = listed([f"{quoted(name)} ({sizes[name]})" for name in natural_order(sizes)])
    return f"{counted(len(sizes), 'agent')}, with their {held}: {agents}."


def _lines(grid: Grid, names: Sequence[object]) -> Graph:
    """Islands that nothing joins are chained by their reference buses, for the run is one."""
    pairs = [each.ends for each in grid.branches or () if each.ends]
    pairs += [(each.bus or 0, each.delivery[0]) for each in grid.dc_lines if each.delivery]
    graph: Graph = nx.empty_graph(names)
    graph.add_edges_from((names[u], names[v]) for u, v in pairs)
    for u, v in pairwise(names[bus] for bus in grid.references):
        if not nx.has_path(graph, u, v):
            graph.add_edge(u, v)
    return graph


def _grown(lines: Graph, parts: int, first: int) -> list[int]:
    """Connected parts of similar size: from buses far apart, they take turns to add a neighbour."""
    seeds: list[int] = []
    hops = nx.single_source_shortest_path_length(lines, first)
    while len(seeds) < parts:
        seeds.append(max(sorted(hops.keys() - set(seeds)), key=hops.__getitem__))
        near = nx.single_source_shortest_path_length(lines, seeds[-1])
        hops = {bus: min(n, hops[bus]) for bus, n in near.items()} if seeds[1:] else near
    seeds.sort()
    owner = {seed: part for part, seed in enumerate(seeds)}
    borders = [deque(sorted(lines[seed])) for seed in seeds]
    while any(borders):
        for part, border in enumerate(borders):
            while border and border[0] in owner:
                border.popleft()
            if border:
                owner[bus := border.popleft()] = part
                border.extend(sorted(lines[bus]))
    return [owner[bus] for bus in range(len(lines))]
