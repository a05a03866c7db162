"""How a kind of problem builds itself from the table `[problem]` of a scenario."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

from asyncfdgm.base.checks import check_count
from asyncfdgm.base.errors import InputError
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

    def conditions(self) -> Iterator[tuple[str, object, str]]:
        """Each key that needs something else, whether it has that, and what it is."""
        return iter(())


def check_periods(every: int | None, key: str, value: object) -> None:
    """`key` is the one that makes the problem change."""
    if every is None and value is not None:
        raise InputError(f"{key} needs every, the rounds in a period. Set it, such as every = 20.")
    if every is not None:
        check_count("every", every, least=1)
        if value is None:
            raise InputError(f"every needs {key}, which makes the problem change. Set that too.")
