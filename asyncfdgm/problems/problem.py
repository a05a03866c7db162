"""What the emulation asks about the problem that it solves. A node sees only its `Cost`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost
from asyncfdgm.costs.softmax import with_common_classes
from asyncfdgm.methods import FdgmAA
from asyncfdgm.methods.base import MethodSettings, Profile
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.network.graphs import Link, node_names
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.overlapping.sharing import Copies, shared_entries

Metric: TypeAlias = Callable[[dict[str, Array]], float]
"""A column of the history, from the nodes' iterates by name."""


class Appraisal(Struct, frozen=True):
    """One node's cost at a point common to all nodes, and at its own iterate."""

    value: float
    violation: float
    own_value: float


class Assessment(NamedTuple):
    """The result's fields of the same names."""

    objective: float | None = None
    violation: float | None = None
    distance_bound: float | None = None
    lower_bound: float | None = None


class Problem(ABC):
    """What the nodes solve together. It holds no state of a run, so many runs can share it."""

    kind = ""
    """The name under which its results are stored, and of the `View` that shows them."""
    default_method: Callable[[], MethodSettings] = FdgmAA
    columns: tuple[str, ...] = ()
    """Further columns that every history has. The judge gives their values."""
    remedy = "standardised features or a larger l2"
    """What to try when ADMM, which has no step to shorten, does badly."""
    scale: Array | float = 1.0
    """The factors from the entries of the nodes' `x` to the user's units, if they differ."""
    legend: tuple[str, ...] = ()
    """The fields of the answer that only name things. An entry of `periods` leaves them out."""
    score = "error"
    """The field of a result by which runs rank."""
    variables: Mapping[str, tuple[str, ...]] | None = None
    """By node, a name for each entry of its `x`, if nodes share only those of the same name."""
    periods: int = 1
    every: int = 0
    """The rounds in a period, or 0 if the problem never changes."""

    def __init__(self, costs: Mapping[Any, Cost]) -> None:
        self.costs: Mapping[str, Cost] = named_costs(costs)
        """By node. Empty where they are on other hosts."""

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        return {name: Profile.of(cost, bool(self.variables)) for name, cost in self.costs.items()}

    @abstractmethod
    def judge(self, nodes: Iterates) -> "Judge":
        """Return the judge of one run, whose iterates `nodes` will hold."""

    def iterates(self, profiles: Mapping[str, Profile], slope: Callable[[str], Array]) -> Iterates:
        """Return what holds the nodes' vectors in one run."""
        return (
            Copies(profiles, slope, self.variables) if self.variables else Iterates(profiles, slope)
        )

    def shared_entries(self, links: Iterable[Link]) -> Mapping[str, Mapping[str, Indices]]:
        """By node and neighbour, the entries that a link carries. Empty if links carry all."""
        return shared_entries(self.variables, links) if self.variables else {}

    def at(self, period: int) -> "Problem":
        """The problem of one period."""
        return self

    def among(self, names: Collection[str]) -> "Problem":
        """The problem while only these nodes are present. It still has a cost for each node."""
        return self

    def check(self, casts: Mapping[int, Cast]) -> None:
        """Refuse a problem that cannot be solved or judged with the cast from some round on."""
        return

    def guess_from(self, saved: Mapping[str, Any]) -> Any:
        """The `x` in this problem's units that the fields of another run's result stand for."""
        return saved["x"]

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        """The answer in the user's terms, as fields of the result. None is a run that diverged."""
        return {}

    def metrics(self) -> dict[str, Metric]:
        """What a scenario's `record` can name."""
        return {}

    def doubts(self) -> list[str]:
        """Reasons why the optimum may not be what the user wants, as warnings and as notes."""
        return []

    def advice(self) -> list[str]:
        """Notes for a run that has met its round limit."""
        return []


class Judge(ABC):
    """Says how far one run is from its goal. Its attributes go into checkpoints."""

    optimum: Array | None = None
    """The reference solution for the nodes that take part, if one is known."""
    error: float | None = None
    distances: Array
    """Each node's squared distance from the goal, for the report."""
    recorded: tuple[float, ...] = ()
    """The latest value of each of the problem's `columns`."""

    def __init__(self, nodes: Iterates) -> None:
        self.nodes = nodes

    @abstractmethod
    def aim(self, near: Array | None = None) -> None:
        """Find the goal of the nodes that take part: at the outset, and whenever they change.

        `near` is the `optimum` of the period before, to start the search from.
        """

    @abstractmethod
    def measure(self) -> None:
        """Set `error` and `distances` from the iterates, which have just moved."""

    @property
    def level(self) -> float:
        """The error or, lacking one, the disagreement."""
        return self.nodes.disagreement if self.error is None else self.error

    def has_arrived(self, rounds: int, tolerance: float) -> bool:
        """Asked after every round."""
        return self.error is not None and self.error < tolerance

    def has_blown_up(self) -> bool:
        """Whether a run at its round limit has diverged, although its numbers are finite."""
        return False

    def is_away(self, tolerance: float) -> bool:
        """Whether the nodes miss the goal by more than the tolerance, and more than round-off."""
        return self.level > tolerance

    def remaining(self) -> float:
        """How far the goal may still be, where `error` is None. Asked only now and then."""
        return self.level

    def excuse(self) -> str | None:
        """Why nodes that have come to rest may only seem to be away from the goal."""
        return None

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        """`appraisals` of the mean iterate come from the hosts, where the costs are not at hand."""
        return Assessment()

    def notes(self, tolerance: float, *, converged: bool) -> Iterable[str]:
        """Explain an outcome that the error and the tolerance alone would not."""
        return ()


@dataclass(frozen=True)
class OfPeriod:
    """A metric that each period has of its own."""

    name: str
    first: Metric

    def of(self, problem: Problem) -> Metric:
        return problem.metrics()[self.name]

    def __call__(self, iterates: dict[str, Array]) -> float:
        return self.first(iterates)


def named_costs(costs: Mapping[Any, Cost]) -> dict[str, Cost]:
    if not isinstance(costs, Mapping):
        raise InputError("costs must map each node's name to its cost, such as {0: cost, ...}.")
    named = dict(zip(node_names(costs), costs.values(), strict=True))
    for name, cost in named.items():
        if not isinstance(cost, Cost):
            raise InputError(
                f"The cost of node {name!r} is a {type(cost).__name__}. "
                "Use Logistic, Softmax, Squared, Huber, Quadratic, Custom or CvxpyCost."
            )
    return {name: cost.pinned_for_run() for name, cost in with_common_classes(named).items()}
