"""Connectivity of the union of recent rounds."""

import functools
import itertools
from collections.abc import Iterable

import networkx as nx

from asyncfdgm.network.graphs import Link

REMEMBERED_LINKS = 5000
NEVER = -1


class Forest:
    """Groups of nodes that links have joined (union-find, kept bare because rounds call it)."""

    def __init__(self, nodes: Iterable[str], links: Iterable[Link] = ()) -> None:
        self._parent = {node: node for node in nodes}
        self.count = len(self._parent)
        self.join(links)

    def root(self, node: str) -> str:
        parent = self._parent
        while (above := parent[node]) != node:
            parent[node] = parent[above]
            node = above
        return node

    def join(self, links: Iterable[Link]) -> list[Link]:
        """Add links in order until one group is left. Return those that joined two groups."""
        joining = []
        for u, v in links:
            if self.count == 1:
                break
            if (a := self.root(u)) != (b := self.root(v)):
                self._parent[a] = b
                self.count -= 1
                joining.append((u, v))
        return joining

    def groups(self) -> list[list[str]]:
        members: dict[str, list[str]] = {}
        for node in self._parent:
            members.setdefault(self.root(node), []).append(node)
        return list(members.values())


class Strands(Forest):
    """The same for one-way links: groups in which each node can reach every other."""

    def __init__(self, nodes: Iterable[str], links: Iterable[Link] = ()) -> None:
        self._graph: nx.DiGraph[str] = nx.empty_graph(nodes, nx.DiGraph)
        self._reached = [{*itertools.islice(self._graph, 1)} for _ in range(2)]
        """From the first node along the links, and against them."""
        self.count = len(self._graph)
        self.join(links)

    def join(self, links: Iterable[Link]) -> list[Link]:
        """`count` is only 1 or more. The links returned are two trees of the first node."""
        graph, used = self._graph, set[Link]()
        for u, v in (added := [*links]):
            if self.count == 1:
                break
            if u not in graph or v not in graph:
                continue
            graph.add_edge(u, v)
            for reached, onward, way in zip(
                self._reached, (graph.succ, graph.pred), (1, -1), strict=True
            ):
                waiting = [(u, v)[::way]]
                while waiting:
                    near, far = waiting.pop()
                    if near in reached and far not in reached:
                        reached.add(far)
                        used.add((near, far) if way > 0 else (far, near))
                        waiting += ((far, each) for each in onward[far])
            self.count = 1 + 2 * len(graph) - sum(map(len, self._reached))
        return [each for each in dict.fromkeys(added) if each in used]

    def groups(self) -> list[list[str]]:
        return [sorted(group) for group in nx.strongly_connected_components(self._graph)]


def forest_of(nodes: Iterable[str], links: Iterable[Link], directed: bool) -> Forest:
    return (Strands if directed else Forest)(nodes, links)


def _spanning_tree(
    nodes: tuple[str, ...], links: tuple[Link, ...], directed: bool
) -> tuple[Link, ...]:
    """The first links that connect the nodes, or none if all of them do not."""
    forest = forest_of(nodes, (), directed)
    tree = forest.join(links)
    return tuple(tree) if forest.count == 1 else ()


# A periodic schedule asks the same few questions again and again.
_remembered_tree = functools.lru_cache(64)(_spanning_tree)


class Window:
    """Remembers when each link was last up, and the smallest B that has held so far.

    A spanning tree of the most recent links proves that a window is connected, and usually
    stays a proof for many rounds, so most rounds need no graph search.
    """

    def __init__(self, nodes: Iterable[str], directed: bool = False) -> None:
        self.nodes, self._directed = dict.fromkeys(nodes), directed
        self.last_up: dict[Link, int] = {}
        self._excused: dict[Link, int] = {}
        self._rounds = 0
        self._span = 1
        self._tree: tuple[Link, ...] = ()
        self._since = NEVER  # the rounds from this one on are known to be connected

    @property
    def smallest_B(self) -> int | None:
        """The smallest B for which every B consecutive rounds were connected, if there is one."""
        return self._span if self._span <= self._rounds else None

    def add(self, links: Iterable[Link]) -> None:
        """Note links that are up in the round under way."""
        self.last_up.update(dict.fromkeys(links, self._rounds))

    def close_round(self) -> None:
        self._rounds += 1
        if not self.connected_since(self._rounds - self._span):
            self._span = self._rounds - self._since

    def keep_to(self, nodes: Iterable[str]) -> None:
        """Count these nodes from the round under way on."""
        before, self.nodes = self.nodes, dict.fromkeys(nodes)
        if self.nodes == before:
            return
        self.last_up = {e: up for e, up in self.last_up.items() if self.nodes.keys() >= set(e)}
        self._tree, self._since = (), NEVER
        # Nothing is owed to a newcomer for the rounds before it came.
        if veteran := next((name for name in self.nodes if name in before), None):
            new = [name for name in self.nodes if name not in before]
            pairs = (pair for name in new for pair in ((veteran, name), (name, veteran)))
            self._excused |= dict.fromkeys(pairs, self._rounds - 1)
        self._excused = {e: up for e, up in self._excused.items() if self.nodes.keys() >= set(e)}

    def connected_since(self, first: int) -> bool:
        """Say whether the union of the rounds from `first` on is connected."""
        if self._since >= first or len(self.nodes) == 1:
            return True
        last_up = self._joining()
        if self._tree:
            self._since = min(map(last_up.__getitem__, self._tree))
        if self._since < first and len(last_up) >= len(self.nodes) - 1:
            newest = tuple(sorted(last_up, key=last_up.__getitem__, reverse=True))
            find = _remembered_tree if len(newest) <= REMEMBERED_LINKS else _spanning_tree
            if tree := find(tuple(self.nodes), newest, self._directed):
                self._tree, self._since = tree, last_up[tree[-1]]
        return self._since >= first

    def forest_since(self, first: int) -> Forest:
        recent = (link for link, up in self._joining().items() if up >= first)
        return forest_of(self.nodes, recent, self._directed)

    def _joining(self) -> dict[Link, int]:
        return self._excused | self.last_up if self._excused else self.last_up
