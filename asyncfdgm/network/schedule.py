"""Which links are meant to be up in each round."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import networkx as nx

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError, check_choice, check_count, check_number
from asyncfdgm.base.seeds import stream
from asyncfdgm.network.connectivity import Window, forest_of
from asyncfdgm.network.faults.channels import MeasuredLoss
from asyncfdgm.network.graphs import (
    Graph,
    Link,
    describe_groups,
    distinct_links,
    is_one_way,
    node_names,
)

Connectivity: TypeAlias = Literal["repair", "require", "observe"]
Links: TypeAlias = tuple[Link, ...]


@dataclass(frozen=True)
class Schedule:
    """A connected base graph and the links of each round.

    Build one with a class method, such as `Schedule.periodic(graph, 5)`. Random choices follow the
    seed of the run.

    Args of methods:
        graph: The base graph, as a connected networkx graph. A `DiGraph` is one-way, unless every
            arc has its reverse.
        B: The number of consecutive rounds whose links should connect all nodes.
        connectivity: What to do when they do not: `"repair"` (the default if `B` is set),
            `"require"` or `"observe"`. See `docs/faults.md#b-connectivity`.
        repeat: Whether to start again after the last round. Otherwise the run ends there.
        directed: Whether a pair `(u, v)` is a one-way link from `u` to `v`.
    """

    nodes: tuple[str, ...]
    """The nodes' names, as text."""
    links: Links = field(repr=False)
    """The links of the base graph."""
    rounds: Callable[[int], Iterator[Links]] = field(repr=False)
    """Given a seed, the links of round 0, 1, 2 and so on."""
    period: int | None
    """The rounds after which it repeats or ends. None if each round is drawn at random."""
    B: int | None = None
    connectivity: Connectivity | None = None
    repeat: bool = True
    measured: Mapping[tuple[str, str], MeasuredLoss] = field(
        default_factory=dict, repr=False, compare=False
    )
    """The loss from each sender to each receiver, if the schedule is a trace of delivery ratios."""
    directed: bool = False
    """Whether each link `(u, v)` is one-way, from `u` to `v`."""

    def __post_init__(self) -> None:
        if not self.nodes:
            raise InputError("The network has no nodes. Give it at least one.")
        if self.B is not None:
            check_count("B", self.B, least=1)
        if self.connectivity is not None:
            check_choice("connectivity", self.connectivity, get_args(Connectivity))
        if self.connectivity in ("repair", "require") and self.B is None:
            raise InputError(f"connectivity = {self.connectivity!r} needs a window. Set B.")
        if len(groups := forest_of(self.nodes, self.links, self.directed).groups()) > 1:
            ways = " both ways" * self.directed
            raise InputError(
                f"The network is disconnected: no link ever joins the {len(groups)} groups "
                f"{describe_groups(groups)}{ways}. Add links, or keep one group "
                "(largest_component = true in a scenario)."
            )

    @classmethod
    def static(
        cls, graph: Graph, *, B: int | None = None, connectivity: Connectivity | None = None
    ) -> "Schedule":
        """Every link in every round."""
        nodes, links, directed = _read(graph)
        return cls(
            nodes, links, partial(_replay, [links], True), 1, B, connectivity, directed=directed
        )

    @classmethod
    def periodic(
        cls, graph: Graph, B: int, *, connectivity: Connectivity | None = None
    ) -> "Schedule":
        """The links dealt at random into `B` groups that take turns, as in the paper."""
        check_count("B", B, least=1, most=limits.ROUNDS.most)
        nodes, links, directed = _read(graph)
        return cls(
            nodes, links, partial(_periodic, links, B), B, B, connectivity, directed=directed
        )

    @classmethod
    def random(
        cls,
        graph: Graph,
        up: float = 0.5,
        *,
        B: int | None = None,
        connectivity: Connectivity | None = None,
    ) -> "Schedule":
        """Each link up at random, independently in each round.

        Args:
            up: The probability that a link is up.
        """
        check_number("up", up, least=0, most=1)
        nodes, links, directed = _read(graph)
        return cls(
            nodes, links, partial(_random, links, up), None, B, connectivity, directed=directed
        )

    @classmethod
    def gossip(
        cls, graph: Graph, *, B: int | None = None, connectivity: Connectivity | None = None
    ) -> "Schedule":
        """One link per round, drawn uniformly."""
        nodes, links, directed = _read(graph)
        return cls(nodes, links, partial(_gossip, links), None, B, connectivity, directed=directed)

    @classmethod
    def explicit(
        cls,
        rounds: Iterable[Iterable[tuple[Any, Any]]],
        *,
        nodes: Iterable[object] | None = None,
        repeat: bool = True,
        B: int | None = None,
        connectivity: Connectivity | None = None,
        directed: bool = False,
    ) -> "Schedule":
        """The given rounds in turn.

        Args:
            rounds: For each round, a graph or its `(u, v)` pairs.
            nodes: Nodes to list first, in this order. The rest follow from the links.
        """
        shared: dict[Links, Links] = {}  # long traces repeat few distinct rounds
        listed: list[Links] = []
        previous, given = None, [] if nodes is None else list(nodes)
        known = dict(zip(given, node_names(given), strict=True))
        # A generator may yield one graph or list again and again, and change it in between.
        kept = [_as_it_stands(each) for each in rounds]
        directed = directed or any(map(is_one_way, kept))
        for pairs in kept:
            if pairs is previous:
                listed.append(listed[-1])
            else:
                previous, own = pairs, distinct_links(pairs, known, directed)
                listed.append(shared.setdefault(own, own))
        links = tuple(sorted(set().union(*shared)))
        linked = dict.fromkeys(itertools.chain.from_iterable(links))
        names = tuple(dict.fromkeys(known[node] for node in given) | linked)
        replay = partial(_replay, listed, repeat)
        return cls(names, links, replay, len(listed), B, connectivity, repeat, directed=directed)

    @classmethod
    def table(
        cls,
        rows: Iterable[tuple[int, Any, Any]],
        *,
        repeat: bool = True,
        B: int | None = None,
        connectivity: Connectivity | None = None,
        directed: bool = False,
    ) -> "Schedule":
        """The rounds of a table.

        Args:
            rows: Rows of `(round, u, v)`, in any order. A round with no row has no link.
        """
        pairs: dict[int, list[tuple[Any, Any]]] = {}
        for row in rows:
            if isinstance(row, str) or not isinstance(row, Sized) or len(row) != 3:
                raise InputError(
                    f"A row must be (round, u, v), not {row!r}. "
                    "For a DataFrame, pass its itertuples(index=False)."
                )
            index, u, v = row
            check_count("A row's round", index, most=limits.ROUNDS.most)
            pairs.setdefault(int(index), []).append((u, v))
        rounds = (pairs.get(index, ()) for index in range(max(pairs, default=-1) + 1))
        return cls.explicit(
            rounds, repeat=repeat, B=B, connectivity=connectivity, directed=directed
        )

    def smallest_B(self, seed: int = 0) -> int | None:
        """Return the smallest B that holds without failures, or None if `period` is None.

        Args:
            seed: The run's random seed, which deals the groups of a periodic schedule.
        """
        if self.period is None:
            return None
        window = Window(self.nodes, self.directed)
        for links in itertools.islice(self.rounds(seed), 2 * self.period):
            window.add(links)
            window.close_round()
        return window.smallest_B


def _read(graph: Graph) -> tuple[tuple[str, ...], Links, bool]:
    if not hasattr(graph, "edges"):
        raise InputError(f"The network must be a networkx graph, not a {type(graph).__name__}.")
    names, directed = node_names(graph), is_one_way(graph)
    return names, distinct_links(graph, dict(zip(graph, names, strict=True)), directed), directed


def _as_it_stands(pairs: Any) -> Any:
    if isinstance(pairs, nx.Graph):
        return type(pairs)(pairs.edges())
    return tuple(pairs) if isinstance(pairs, Iterable) else pairs


def _replay(rounds: Sequence[Links], repeat: bool, seed: int) -> Iterator[Links]:
    return itertools.cycle(rounds) if repeat else iter(rounds)


def _periodic(links: Links, groups: int, seed: int) -> Iterator[Links]:
    order = stream(seed, "schedule").permutation(len(links)).tolist()
    return itertools.cycle(
        tuple(links[i] for i in sorted(order[group::groups])) for group in range(groups)
    )


def _random(links: Links, up: float, seed: int) -> Iterator[Links]:
    random = stream(seed, "schedule")
    while True:
        yield tuple(itertools.compress(links, (random.random(len(links)) < up).tolist()))


def _gossip(links: Links, seed: int) -> Iterator[Links]:
    random = stream(seed, "schedule")
    while True:
        yield (links[random.integers(len(links))],) if links else ()
