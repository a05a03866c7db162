"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import NDArray

from asyncfdgm.arrays import Array
from asyncfdgm.emulation.timeline import Timeline
from asyncfdgm.network.traffic import Traffic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    """A scripted pause, leave or restart that took place."""

    node: str
    event: str
    round: int
    until: int | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run. `docs/results.md` describes each field."""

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

    def rounds_to(self, error: float) -> int | None:
        """The first round after which the error was below this level, if any."""
        reached = self.history["round"][self.history["error"] < error]
        return int(reached[0]) if len(reached) else None

    # These two import late: files and plots stand on this layer, not the other way round.

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the error against rounds, on `ax` or in a new figure."""
        from asyncfdgm.report.curves import plot_result

        return plot_result(self, ax, label)

    def save(self, folder: str | Path) -> None:
        """Write the result to a folder, from which `load` and `asyncfdgm report` read it."""
        from asyncfdgm.files.results import claim_folder, save_result

        claim_folder(Path(folder), keep_events=True)
        save_result(self, Path(folder), keep_events=True)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` holds the rounds that were done."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"interrupted after {result.rounds} rounds")
        self.result = result
