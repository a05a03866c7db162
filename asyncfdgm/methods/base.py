"""What every method has, whichever way its nodes talk."""

from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Any, ClassVar, Literal, Self

from msgspec import Struct

from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost

WIDEST, MOST_ENTRIES = 320, 5_000_000
"""The features, and the nodes times features squared, up to which a matrix for each link is cheap.
"""


class Profile(Struct, frozen=True):
    """The few facts about a node's cost that are shared before a run."""

    dimension: int
    modulus: float
    smoothness: float | None
    smooth: bool
    accuracy: float = Cost.accuracy
    has_hessian: bool = False
    samples: int = 0
    """The rows of its data, or 0 if it has none."""
    has_proximal_step: bool = False
    mean_curvature: float | None = None
    decides: int | None = None
    """If x is a price, the size of the node's own variable."""

    keeps_theorem: bool = False
    convex: bool = True
    partial: bool = False
    """Whether a link carries only some of its entries."""
    network: Any = None
    """In `prepare`, the `NetworkFacts`, which are the same for every node."""

    @classmethod
    def of(cls, cost: Cost, partial: bool = False) -> "Profile":
        return cls(
            **{key: getattr(cost, key) for key in cls.__struct_fields__[:-2]}, partial=partial
        )


class MethodSettings:
    """A method's settings. Subclass `Method` or `Accelerated`, not this.

    Warnings, notes and the manual's table of faults follow from what is declared here.
    """

    name: ClassVar[str]
    """What scenarios and reports call it. By default the class's name."""
    works_alone: ClassVar[bool] = True
    """Whether a node does anything in a round in which it has no link."""
    keeps_ledger: ClassVar[bool] = False
    """True of the dual methods, whose links exchange `State`, `Propose` and `Commit`."""
    calls_mix: ClassVar[bool] = False
    """Whether it may average by `node.mix`, and so takes `aggregate` and `tolerate`."""
    converges: ClassVar[Literal["linearly", "sublinearly", "nearly"]] = "linearly"
    """How it approaches the optimum of a strongly convex problem, if there are no faults."""
    faster: ClassVar[str] = "admm-adaptive"
    """The method to name to a user whose run is slow, if any."""
    survives_faults: ClassVar[bool] = False
    """Whether it reaches the optimum despite any loss, restarts, leaves and running free."""
    one_way: ClassVar[bool] = False
    """Whether it runs on one-way links, where it hears other neighbours than it sends to."""
    overlaps: ClassVar[bool] = False
    """Whether it solves an `Overlapping` problem, by sending only the entries in `node.shared`."""
    needs_convexity: ClassVar[bool] = False
    """Whether it refuses a cost with `convex=False`."""
    catches_liars: ClassVar[bool] = False
    """Whether it cuts off the neighbours that lie, and puts them in `node.suspects`."""
    fragile: ClassVar[bool] = False
    """Whether a lost message, a restart or a leave makes it settle on a wrong answer."""
    needs_lockstep: ClassVar[bool] = False
    """Whether it settles on a wrong answer when nodes run free, as averaging does."""
    needs_static_links: ClassVar[bool] = False
    """Whether its proof needs the same links in every round. It may diverge if they change."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        """Refuse or warn of a problem that does not suit, and fill in defaults that follow it.

        Args:
            profiles: Facts about each node's cost, by the node's name. They include its
                `dimension`, `modulus`, `smoothness`, `smooth` and `samples`. Each has the same
                `network`, with its `diameter`, its smallest B as `span`, and its `spectrum`.

        Returns:
            The method to run: this one, or a copy with the defaults filled in.
        """
        return self

    def remarks(self) -> Iterable[str]:
        """Return notes for the result, such as on what `prepare` chose. This method is prepared."""
        return ()

    def hops_per_round(self) -> int:
        """Return how many one-way message steps must follow one another in a round."""
        return 1

    def usual_value(self, setting: str, profiles: Mapping[str, Profile]) -> Any:
        """Return the value at which the tuning of a setting begins. This method is prepared.

        Args:
            setting: The name of a field.
            profiles: Facts about each node's cost.
        """
        return getattr(self, setting)

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        """Say whether a neighbour could have sent an array of this shape as its offer or share.

        The shape of a structure is the same structure with shapes in place of its arrays.
        """
        return bool(shape == (dimension,))


def largest_smoothness(profiles: Mapping[str, Profile], key: str) -> float:
    """The largest curvature of any node's cost, from which the default of `key` follows.

    A cost that does not know its curvature is taken to have a condition number of 100.
    """
    largest = max(each.smoothness or 100 * each.modulus for each in profiles.values())
    largest = largest or typical_curvature(profiles)
    if not largest:
        raise InputError(f"The costs' curvature is unknown, so {key} has no default. Set it.")
    return largest


def typical_curvature(profiles: Mapping[str, Profile]) -> float:
    """The curvature of an average node in an average direction, or 0 if no cost knows any."""
    known = (each.mean_curvature or each.smoothness or each.modulus for each in profiles.values())
    return fmean(known)


def require_smooth(name: str, profiles: Mapping[str, Profile]) -> None:
    for node, each in profiles.items():
        if not each.smooth:
            raise InputError(
                f"{name} takes no constraint or L1 term, and the cost of node {node!r} has one. "
                "Remove it, or use another method."
            )


def can_send_hessians(profiles: Mapping[str, Profile]) -> bool:
    first = next(iter(profiles.values()))
    small = first.dimension <= WIDEST and len(profiles) * first.dimension**2 <= MOST_ENTRIES
    exact = first.network is not None and first.network.exact
    return (
        small
        and exact
        and not first.partial
        and all(each.has_hessian for each in profiles.values())
    )
