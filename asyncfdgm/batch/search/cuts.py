"""Which links may fail for good, and which would cut the network."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from operator import xor

import networkx as nx

from asyncfdgm.base.seeds import stream
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.faults.events import Leave, Outage, Partition, Pause, failed_links
from asyncfdgm.network.graphs import Graph, Link, link

MOST_CUTS = 50
MOST_LINKS_FOR_TRIPLES = 1500


class CutLabels:
    """Gives each link a number such that a set of links is a cut if theirs cancel under XOR.

    Links off a spanning forest get 120 random bits, and each link on it the XOR of those whose
    cycles pass through it (Pritchard and Thurimella 2011).
    """

    def __init__(self, links: Sequence[Link]) -> None:
        graph: Graph = nx.Graph(links)
        random, tree = stream(0, "cuts"), list(nx.dfs_edges(graph))
        on_tree, crossing = {link(*edge) for edge in tree}, dict.fromkeys(graph, 0)
        self.of = {each: int.from_bytes(random.bytes(15)) for each in links if each not in on_tree}
        for ends, label in self.of.items():
            for end in ends:
                crossing[end] ^= label
        for parent, child in reversed(tree):
            self.of[link(parent, child)] = crossing[child]
            crossing[parent] ^= crossing[child]

    def splits(self, failed: Iterable[Link]) -> bool:
        """Say whether some of these links make a cut."""
        basis: list[int] = []
        for label in (self.of[each] for each in failed if each in self.of):
            if not (rest := reduce(lambda a, b: min(a, a ^ b), basis, label)):
                return True
            basis.append(rest)
        return False

    def cuts(self, largest: int) -> Iterator[tuple[Link, ...]]:
        """The cuts of up to three links that hold no smaller one, smallest first."""
        alike: dict[int, list[Link]] = {}
        for each in sorted(self.of):
            alike.setdefault(self.of[each], []).append(each)
        yield from ((bridge,) for bridge in alike.pop(0, ()))
        for group in alike.values() if largest > 1 else ():
            yield from itertools.combinations(group, 2)
        if largest > 2 and len(alike) <= MOST_LINKS_FOR_TRIPLES:
            for pair in itertools.combinations(alike, 2):
                if (third := xor(*pair)) in alike and third > max(pair):
                    yield from itertools.product(*(alike[label] for label in (*pair, third)))


class LastingNetwork:
    """The network as the scenario's own faults leave it in the end."""

    def __init__(self, experiment: Experiment) -> None:
        schedule, events = experiment.schedule, experiment.faults.events
        last = set([*experiment.casts.values()][-1].present)
        self.lasting: list[Outage | Partition | Leave] = [
            *(each for event in events for each in _for_good(event, experiment.limit)),
            *(Leave(name, 0) for name in schedule.nodes if name not in last),
        ]
        """Its failures for good, as if they held from the start."""
        down = next(failed_links(self.lasting, schedule.links, 0))
        self.links = [each for each in schedule.links if each not in down]
        self._labels = [CutLabels(self.links), *([CutLabels(schedule.links)] if down else [])]

    def stays_connected(self, failed: Collection[Link]) -> bool:
        return not any(labels.splits(failed) for labels in self._labels)

    def cuts(self, largest: int) -> list[tuple[Link, ...]]:
        """One more than `MOST_CUTS` shows that there are others."""
        return list(itertools.islice(self._labels[0].cuts(largest), MOST_CUTS + 1))


def _for_good(event: object, limit: int) -> Iterator[Outage | Partition]:
    match event:
        case Outage(first, last, u, v) if first < limit and (last is None or last >= limit - 1):
            yield Outage(0, None, u, v)
        case Partition(nodes, first, None) if first < limit:
            yield Partition(nodes)
        case Pause(node, first, None) if first < limit:
            yield Outage(0, None, node)
