"""Everything that defines a run, checked as a whole."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from asyncfdgm.checks import check_count, check_number
from asyncfdgm.errors import InputError, SettingsWarning, suggest
from asyncfdgm.faults.events import Leave, Restart
from asyncfdgm.faults.injector import Injector
from asyncfdgm.faults.settings import Faults
from asyncfdgm.methods.base import MethodSettings, Profile
from asyncfdgm.methods.dual import DualMethod
from asyncfdgm.methods.primal import Method
from asyncfdgm.network.graphs import Graph, node_names
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.problems import Cost
from asyncfdgm.protocol.settings import Protocol

MOST_EXCHANGES = 100
MOST_STEPS_A_TICK = 10_000

Network: TypeAlias = "Schedule | Graph"


@dataclass(frozen=True)
class Experiment:
    """A run's settings: all of it but the nodes' private costs."""

    schedule: Schedule
    method: MethodSettings
    faults: Faults = field(default_factory=Faults)
    protocol: Protocol = field(default_factory=Protocol)
    rounds: int = 2000
    tolerance: float = 1e-10
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.method, Method | DualMethod):
            raise InputError(f"method must be an instance such as FdgmAA(), not {self.method!r}.")
        for key, kind in (("faults", Faults), ("protocol", Protocol)):
            if not isinstance(given := getattr(self, key), kind):
                raise InputError(f"{key} must be a {kind.__name__}(...), not {given!r}.")
        if isinstance(self.method, Method):
            check_count("method.exchanges", self.method.exchanges, least=1, most=MOST_EXCHANGES)
        check_count("rounds", self.rounds)
        check_number("tolerance", self.tolerance, least=0)
        check_count("seed", self.seed)
        self.faults.check(self.schedule.nodes, self.schedule.links)
        if self.protocol.sync == "free":
            self._check_tick()

    @property
    def limit(self) -> int:
        """The round limit, or the end of a schedule that does not repeat."""
        if self.schedule.repeat or self.schedule.period is None:
            return self.rounds
        return min(self.rounds, self.schedule.period)

    def injector(self) -> Injector:
        return Injector(self.faults, self.seed, self.schedule.measured)

    def prepared_method(self, profiles: Mapping[str, Profile]) -> MethodSettings:
        """Check the nodes' costs against the settings. Return the method with defaults filled."""
        nodes = dict.fromkeys(self.schedule.nodes)
        for name in profiles:
            if name not in nodes:
                raise InputError(
                    f"Node {name!r} has a cost but is not in the network. {suggest(name, nodes)}"
                )
        for name in nodes:
            if name not in profiles:
                raise InputError(f"Node {name!r} is in the network but has no cost. Give it one.")
        usual = Counter(each.dimension for each in profiles.values()).most_common(1)[0][0]
        for name, profile in profiles.items():
            if profile.dimension != usual:
                raise InputError(
                    f"The cost of node {name!r} has dimension {profile.dimension} where others "
                    f"have {usual}. All nodes must share one set of features."
                )
        self._warn_if_fragile()
        self.protocol.warn_if_idle(dual=isinstance(self.method, DualMethod))
        return self.method.prepare(profiles)

    def _check_tick(self) -> None:
        tick = self.protocol.tick
        for model in self.faults.step_times:
            if model.quantile(0.99) and (usual := model.quantile(0.5)) < tick / MOST_STEPS_A_TICK:
                raise InputError(
                    f"Half of all steps take under {usual:.2g} s, so a tick of {tick:g} s would "
                    f"hold over {MOST_STEPS_A_TICK:,} of them. Set protocol.tick to about the "
                    "compute time."
                )

    def _warn_if_fragile(self) -> None:
        faults, method, sync = self.faults, self.method, self.protocol.sync
        lossy = faults.touch_messages or faults.compute or self.schedule.measured
        upset = any(isinstance(event, Leave | Restart) for event in faults.events)
        if sync == "free" and (method.fragile or method.needs_lockstep):
            cause = "when nodes run free, unless they happen to keep step"
        elif method.fragile and (upset or (lossy and sync == "deadline")):
            cause = "after a missed message, a restart or a leave"
        else:
            return
        message = (
            f"{method.name} settles on a wrong answer {cause}. A dual method or admm does not."
        )
        warnings.warn(message, SettingsWarning, stacklevel=2)


def named_costs(costs: Mapping[Any, Cost]) -> dict[str, Cost]:
    if not isinstance(costs, Mapping):
        raise InputError("costs must map each node's name to its cost, such as {0: cost, ...}.")
    named = dict(zip(node_names(costs), costs.values(), strict=True))
    for name, cost in named.items():
        if not isinstance(cost, Cost):
            raise InputError(
                f"The cost of node {name!r} is a {type(cost).__name__}. "
                "Use Logistic, Squared, Huber, Quadratic, Custom or CvxpyCost."
            )
    return {name: cost.pinned_for_run() for name, cost in named.items()}
