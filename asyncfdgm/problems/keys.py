"""How a kind of problem builds itself from the table `[problem]` of a scenario."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

from asyncfdgm.base.errors import InputError, check_count
from asyncfdgm.base.parsing import build
from asyncfdgm.files.named import Files
from asyncfdgm.methods import FdgmAA
from asyncfdgm.network.graphs import Graph
from asyncfdgm.problems.problem import Problem

Name: TypeAlias = str | int
Notes: TypeAlias = dict[str, tuple[str, ...]]
"""How each file was understood."""

KEYS: dict[str, type["ProblemKeys"]] = {}
"""By the key that chooses them."""


@dataclass(frozen=True)
class Site:
    """The rest of the scenario, as far as a problem depends on it."""

    path: str
    """The scenario's, for errors."""
    files: Files
    seed: int
    nodes: Sequence[str]
    aliases: Mapping[str, str]
    """Other names for nodes: their ids in a topology file."""
    registered: Callable[[str], Any]
    """Finds a function that makes costs by its name."""


@dataclass(frozen=True)
class Host:
    """A worker as it reads its files. The network may be known only once all have joined."""

    files: Files
    seed: int
    nodes: tuple[str, ...]
    node_of: Callable[[str], str | None]
    """Which of its nodes a file means by a name, if any."""
    allow_few_rows: bool


class ProblemKeys(ABC):
    """A frozen dataclass. `class Mine(ProblemKeys, key="mine")` reads a table with that key."""

    key: ClassVar[str]
    default_method: ClassVar[str] = FdgmAA.name
    has_network: ClassVar[bool] = False
    """Whether `network` can stand in for a topology."""

    def __init_subclass__(cls, key: str) -> None:
        cls.key, KEYS[key] = key, cls

    @classmethod
    def read(cls, table: dict[str, Any]) -> Self:
        """Check the keys, and open no file."""
        return build(cls, table, "problem")

    @abstractmethod
    def build(self, site: Site) -> tuple[Problem, Notes]: ...

    @property
    def function(self) -> str | None:
        """The name of the registered function that it calls, if any."""
        return None

    def holders(self, files: Files) -> list[str]:
        """The nodes that its files name, for a generated topology to take on."""
        return []

    def network(self, files: Files) -> Graph:
        raise NotImplementedError

    def hosting(self) -> "Hosting":
        return Hosting(self)

    def conditions(self) -> Iterator[tuple[str, object, str]]:
        """Each key that needs something else, whether it has that, and what it is."""
        return iter(())


class Hosting:
    """One process's part in spreading a problem over hosts. By default each builds all of it.

    A worker makes an `offer`, `build`s on the terms that the coordinator finds to `agree` with all
    offers, and gives an `outline` of the outcome. Each is checked against its type on arrival.
    """

    private = False
    """Whether the coordinator lacks the costs, and judges by `problem`."""
    names_nodes = False
    """Whether the hosts' own files name the nodes of a generated topology."""
    notes: tuple[str, ...] = ()
    offer_type: Any = None
    terms_type: Any = None
    outline_type: Any = None

    def __init__(self, keys: ProblemKeys) -> None:
        self._keys = keys

    def offer(self, host: Host) -> Any:
        return None

    def mismatch(self, offer: Any, other: Any) -> str | None:
        """Why two workers cannot belong to one problem, if they cannot."""
        return None

    def is_same(self, offer: Any, earlier: Any) -> bool:
        """Whether a worker has come back with the data that it had."""
        return True

    def agree(self, offers: Sequence[Any], whole: Problem | None) -> Sequence[Any]:
        """The terms for each offer. The coordinator may have the `whole` problem."""
        return [None] * len(offers)

    def build(self, site: Site, terms: Any) -> Problem:
        """It needs a cost only for this worker's nodes."""
        return self._keys.build(site)[0]

    def outline(self, built: Problem, nodes: Sequence[str]) -> Any:
        return None

    def problem(self, outlines: Sequence[Any]) -> Problem:
        raise NotImplementedError


def check_periods(every: int | None, key: str, value: object) -> None:
    """`key` is the one that makes the problem change."""
    if every is None and value is not None:
        raise InputError(f"{key} needs every, the rounds in a period. Set it, such as every = 20.")
    if every is not None:
        check_count("every", every, least=1)
        if value is None:
            raise InputError(f"every needs {key}, which makes the problem change. Set that too.")
