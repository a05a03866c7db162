"""Everything that defines a run, checked as a whole."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from msgspec.structs import replace

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, check_count, check_number, suggest
from asyncfdgm.engine.history import check_budget, check_metrics
from asyncfdgm.methods.averaging.aggregates import warn_if_deaf
from asyncfdgm.methods.averaging.settings import warn_if_idle
from asyncfdgm.methods.base import MethodSettings, Profile
from asyncfdgm.methods.primal import defence_of
from asyncfdgm.network.faults.events import Cast, Leave, Lie, Restart, Slow, casts
from asyncfdgm.network.faults.injector import Injector
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.graphs import Graph
from asyncfdgm.network.mixing import NetworkFacts
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.problems.problem import Metric, Problem
from asyncfdgm.protocol.settings import Protocol

MOST_EXCHANGES = 100
MOST_STEPS_A_TICK = 10_000
DEGREE_ROUNDS = 2000
"""The rounds in which to look for the most links that a node has up at once."""

Network: TypeAlias = "Schedule | Graph"


@dataclass(frozen=True)
class Experiment:
    """A run's settings: all of it but the problem."""

    schedule: Schedule
    method: MethodSettings
    faults: Faults = field(default_factory=Faults)
    protocol: Protocol = field(default_factory=Protocol)
    rounds: int = 2000
    tolerance: float = 1e-10
    seed: int = 0
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    cap: tuple[str, float] | None = None
    """A cost, such as `bytes`, and the amount at which the run stops as at its round limit."""
    budget: Mapping[str, float] = field(default_factory=dict)
    """The same, but a run that has spent it counts as finished."""
    start: Array | dict[str, Array] | None = None
    """A guess at the answer, or each node's own first x, in the user's units."""

    def __post_init__(self) -> None:
        if not isinstance(self.method, MethodSettings):
            raise InputError(f"method must be an instance such as FdgmAA(), not {self.method!r}.")
        for key, kind in (("faults", Faults), ("protocol", Protocol)):
            if not isinstance(given := getattr(self, key), kind):
                raise InputError(f"{key} must be a {kind.__name__}(...), not {given!r}.")
        check_count("method.exchanges", self.method.hops_per_round(), least=1, most=MOST_EXCHANGES)
        check_count("rounds", self.rounds)
        check_number("tolerance", self.tolerance, least=0)
        check_count("seed", self.seed)
        check_metrics(self.metrics)
        check_budget(self.budget)
        self.faults.check(self.schedule.nodes, self.schedule.links, self.schedule.directed)
        if self.protocol.pacing.runs_free:
            self._check_tick()

    @property
    def limit(self) -> int:
        """The round limit, or the end of a schedule that does not repeat."""
        if self.schedule.repeat or self.schedule.period is None:
            return self.rounds
        return min(self.rounds, self.schedule.period)

    @property
    def links_change(self) -> bool:
        failing = any(not isinstance(event, Slow | Lie) for event in self.faults.events)
        return failing or self.schedule.period != 1

    @property
    def casts(self) -> dict[int, Cast]:
        """Who takes part, at the outset and from each round on in which that changes."""
        found = casts(self.schedule.nodes, self.faults.events)
        return {index: cast for index, cast in found.items() if index < self.limit}

    def injector(self) -> Injector:
        return Injector(self.faults, self.seed, self.schedule.measured)

    def first_x(self, name: str) -> Array | None:
        return self.start[name] if isinstance(self.start, dict) else self.start

    def told(self, profiles: Mapping[str, Profile]) -> dict[str, Profile]:
        """With the facts of the network."""
        facts = NetworkFacts(self.schedule, self.seed, exact=not self.faults.wrong_values)
        return {name: replace(each, network=facts) for name, each in profiles.items()}

    def check(self, problem: Problem) -> MethodSettings:
        """Refuse what cannot run. Return the method with its defaults filled."""
        profiles = problem.profiles
        method = self.prepared_method(profiles)
        check_metrics(self.metrics, problem.columns)
        problem.shared_entries(self.schedule.links)  # which refuses holders that are apart
        if self.start is not None and problem.variables:
            raise InputError("start does not go with variables that overlap. Remove it.")
        own = self.start if isinstance(self.start, dict) else {"": self.start}
        if own is self.start and (odd := sorted(own.keys() ^ profiles.keys())):
            raise InputError(f"start needs a vector for each node and no other: check {odd[0]!r}.")
        size = next(iter(profiles.values())).dimension
        for x in own.values():
            if x is not None and len(x) != size:
                raise InputError(
                    f"This problem's x has {size} entries, but start has {len(x)}. Give one "
                    "for each, or a run of a problem with the same features."
                )
        problem.check(self.casts)
        return method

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
            if profile.partial and not self.method.overlaps:
                raise InputError(
                    f"{self.method.name} needs nodes that share all of x. Use admm-adaptive, admm "
                    "or a dual method."
                )
            if self.method.needs_convexity and not profile.convex:
                others = "push-pull" if self.schedule.directed else "dgd, diging, extra or nids"
                raise InputError(
                    f"{self.method.name} needs convex costs, and that of node {name!r} has "
                    f"convex=False. Use {others}."
                )
            if profile.dimension != usual and not profile.partial:
                raise InputError(
                    f"The cost of node {name!r} has dimension {profile.dimension} where others "
                    f"have {usual}. All nodes must share one set of features."
                )
        if self.schedule.directed and not self.method.one_way:
            raise InputError(
                f"{self.method.name} needs two-way links, and these are one-way. Use "
                "push-adaptive, push-pull or push-diging. A method of your own sets one_way = True."
            )
        self._warn_if_fragile()
        self.protocol.warn_if_idle(dual=self.method.keeps_ledger)
        method = self.method.prepare(self.told(profiles))
        warn_if_idle(self.method)
        if defence := defence_of(self.method):
            method = self._defended(method, *defence)
        return method

    def _defended(self, method: MethodSettings, aggregate: str, tolerate: int) -> MethodSettings:
        check_count("tolerate", tolerate)
        degrees: Counter[str] = Counter()
        rounds = min(self.schedule.period or self.limit, DEGREE_ROUNDS)
        for links in set(islice(self.schedule.rounds(self.seed), rounds)):
            degrees |= Counter(end for link in links for end in link)
        warn_if_deaf(aggregate, tolerate, degrees)
        if defence_of(method) is None:  # a copy of a dataclass has only its fields
            vars(method).update(aggregate=aggregate, tolerate=tolerate)
        return method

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
        faults, method, pacing = self.faults, self.method, self.protocol.pacing
        lossy = faults.touch_messages or faults.compute or self.schedule.measured
        upset = any(isinstance(event, Leave | Restart) for event in faults.events)
        if pacing.runs_free and (method.fragile or method.needs_lockstep):
            harm = "settles on a wrong answer when nodes run free, unless they happen to keep step"
        elif method.fragile and (upset or (lossy and (self.schedule.directed or not pacing.waits))):
            harm = "settles on a wrong answer after a missed message, a restart or a leave"
        elif method.fragile and defence_of(method):
            harm = "settles on a wrong answer or diverges unless its aggregate is the mean"
        elif method.needs_static_links and self.links_change:
            harm = "needs static links for its proof, and may diverge since these change"
        else:
            return
        others = "push-adaptive or push-pull" if method.one_way else "A dual method or admm"
        message = f"{method.name} {harm}. {others} does not."
        warnings.warn(message, SettingsWarning, stacklevel=2)
