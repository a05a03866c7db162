"""The record of a run. It knows no files or plots: the public `Result` adds those."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array
from asyncfdgm.engine.timeline import Timeline
from asyncfdgm.network.traffic import Traffic

Status: TypeAlias = Literal["converged", "round_limit", "diverged", "interrupted"]


@dataclass(frozen=True)
class ConnectivityReport:
    B: int | None
    """The smallest B that held for the links that were up."""
    B_completed: int | None
    """The same for the links whose exchange completed."""
    repairs: int
    violations: int
    incomplete: int
    """Exchanges, one a live link a round, that did not complete at both ends."""


@dataclass(frozen=True)
class NodeChange:
    """A scripted pause, leave, join, restart or lie that took place."""

    node: str
    event: str
    round: int
    until: int | None = None


@dataclass(frozen=True)
class Cut:
    """An honest node cut a neighbour off."""

    node: str
    by: str
    round: int
    until: int | None = None
    """The round in which it took the link back."""


@dataclass(frozen=True, eq=False)
class RunRecord:
    method: str
    status: Status
    rounds: int
    error: float | None
    disagreement: float
    x: Array = field(repr=False)
    nodes: dict[str, Array] = field(repr=False)
    optimum: Array | None = field(repr=False)
    violation: float | None
    lower_bound: float | None
    accepted: float | None
    oracle_calls: int
    messages: Traffic
    connectivity: ConnectivityReport
    node_events: tuple[NodeChange, ...] = field(repr=False)
    virtual_seconds: float
    wall_seconds: float
    notes: tuple[str, ...]
    history: dict[str, NDArray[Any]] = field(repr=False)
    timeline: Timeline = field(repr=False)
    objective: float | None = None
    distance_bound: float | None = None
    gradient_calls: int | None = None
    resumed_from: int | None = None
    gradient_passes: float | None = field(default=None, kw_only=True)
    hops: int | None = field(default=None, kw_only=True)
    suspects: list[str] = field(default_factory=list, kw_only=True)
    cuts: tuple[Cut, ...] = field(default=(), repr=False, kw_only=True)
    periods: list[dict[str, Any]] = field(default_factory=list, repr=False, kw_only=True)
    tracking_error: float | None = field(default=None, kw_only=True)
    kind: str = field(default="", repr=False, kw_only=True)
    """The kind of problem."""
    answer: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    """The further fields that the kind of problem gives, in the user's terms."""

    @property
    def level(self) -> float:
        """The error or, where no optimum is known, the disagreement."""
        return self.disagreement if self.error is None else self.error

    @property
    def score(self) -> str:
        """The name of the field by which runs of this problem rank."""
        if self.tracking_error is not None:
            return "tracking_error"
        return "disagreement" if self.error is None else "error"

    @property
    def worst_period(self) -> dict[str, Any] | None:
        """The entry of `periods` that ended worst: the first only if it alone missed."""

        def rank(entry: dict[str, Any]) -> tuple[bool, bool, float, float]:
            missed, error = not entry.get("converged"), entry["error"]
            error = (math.inf if missed else 0.0) if error is None else error
            return missed, entry["period"] > 0, error, entry.get("disagreement", 0.0)

        return None if self.status == "diverged" else max(self.periods, key=rank, default=None)

    def rounds_to(self, error: float) -> int | None:
        """Return the first round after which the error was below a level, or None.

        Args:
            error: The level.
        """
        reached = self.history["round"][self.history["error"] < error]
        return int(reached[0]) if len(reached) else None
