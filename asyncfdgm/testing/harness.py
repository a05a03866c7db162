"""A run that a test steps by hand."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, Unpack

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, RunError, check_choice
from asyncfdgm.engine.emulator import Emulator
from asyncfdgm.engine.experiment import Network
from asyncfdgm.engine.invariants import Inspector, pending
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.network.graphs import ByName, Link, link
from asyncfdgm.network.message import Message
from asyncfdgm.network.traffic import Event, EventKind, Tap
from asyncfdgm.protocol.free import Free
from asyncfdgm.run.result import Result
from asyncfdgm.run.run import Costs, Options, Run
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.plugins import load_plugin


class _Links(tuple[Link, ...]):
    directed = False

    def __contains__(self, ends: Any) -> bool:
        return super().__contains__(link(ends[0], ends[1], self.directed))


class _Arcs(_Links):
    directed = True


class Harness:
    """A run that a test steps by hand, inside `async with`. See `docs/testing.md#the-harness`.

    Args:
        costs, network, method, on_event, **options: As for `solve`.
        check: Whether to check the invariants at every barrier.
        record: Whether to keep every event in `events`.
    """

    def __init__(
        self,
        costs: Costs,
        network: Network,
        method: MethodSettings | None = None,
        *,
        check: bool = True,
        record: bool = True,
        on_event: Tap | None = None,
        **options: Unpack[Options],
    ) -> None:
        self.events: list[Event] = []
        """Every `Event` so far."""
        self._run = run = Run.of(costs, network, method, options)
        self._inspector = inspector = Inspector(on_event)
        self._emulator = Emulator(run.problem, run.experiment, inspector.tap, inspector)
        self._check, self._record = check, record
        self._running = False

    @classmethod
    def from_scenario(
        cls,
        scenario: str | Path | Mapping[str, Any],
        overrides: Mapping[str, Any] | None = None,
        *,
        plugins: Iterable[str] = (),
        check: bool = True,
        record: bool = True,
        **options: Unpack[Options],
    ) -> Self:
        """Make a harness from a scenario.

        Args:
            scenario, overrides: As for `run_scenario`.
            plugins: Files or modules of your own code, as `--plugin` takes them.
            check, record: As for `Harness`.
            **options: As for `solve`, without `optimum=`. They replace what the scenario says.
        """
        for name in plugins:
            load_plugin(name)
        run = Run.of_scenario(Scenario.read(scenario, overrides), options)
        given = vars(run.experiment)
        own: Any = {key: given[key] for key in given.keys() & Options.__annotations__}
        arguments = run.problem, given["schedule"], given["method"]
        return cls(*arguments, check=check, record=record, **own)

    async def __aenter__(self) -> Self:
        await self._emulator.__aenter__()
        self._running = True
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._running = False
        await self._emulator.__aexit__()

    async def step(self, rounds: int = 1) -> None:
        """Run on, whatever the round limit and the tolerance say.

        Args:
            rounds: How many rounds to run.
        """
        if not self._running:
            raise RunError("The nodes run only inside `async with Harness(...) as run:`.")
        schedule = self._run.experiment.schedule
        for _ in range(rounds):
            if not schedule.repeat and self.rounds == schedule.period:
                raise RunError(f"The schedule ended after {self.rounds} rounds.")
            await self._emulator.step()
            if self._record:
                self.events += self._inspector.latest
            if self._check:
                self.check()

    async def finish(self) -> Result:
        """Run until convergence, divergence or the round limit, and return the `Result`."""
        while self._emulator.conductor.status is None:
            await self.step()
        return self.result()

    def check(self) -> None:
        """Raise `InvariantError` unless the barrier's, the links' and the ledger's rules hold."""
        self._inspector.check()

    def messages(self, kind: type[Message] = Message, fate: EventKind = "send") -> list[Message]:
        """Return a list of the messages so far.

        Args:
            kind: Only those of this class.
            fate: `"send"`, `"deliver"` or `"drop"`: those that were sent, delivered or dropped.
        """
        check_choice("fate", fate, ("send", "deliver", "drop"))
        return [e.message for e in self.events if e.kind == fate and isinstance(e.message, kind)]

    def result(self) -> Result:
        """Return the `Result` of the rounds so far."""
        return Result(**vars(self._emulator.result()))

    @property
    def rounds(self) -> int:
        """The rounds done."""
        return self._emulator.conductor.rounds

    @property
    def links(self) -> tuple[Link, ...]:
        """The links that were up in the latest round. `in` takes ends as `versions` does."""
        return (_Arcs if self._run.experiment.schedule.directed else _Links)(self._inspector.links)

    @property
    def state(self) -> dict[str, Any]:
        """Each node's `node.state` itself, not a copy. For a dual method, each node's `Dual`."""
        own: dict[str, Any] = {name: node.exchange for name, node in self._emulator.nodes.items()}
        dual = self._run.experiment.method.keeps_ledger
        return ByName({name: each.dual if dual else each.local.state for name, each in own.items()})

    @property
    def steps(self) -> dict[str, int]:
        """The steps that each node has finished, when the nodes run free. Otherwise empty."""
        pacings = {name: node.pacing for name, node in self._emulator.nodes.items()}
        return ByName({name: p.steps for name, p in pacings.items() if isinstance(p, Free)})

    @property
    def error(self) -> float:
        """The error at the barrier, or NaN if there is no centralised optimum."""
        error = self._emulator.conductor.observer.judge.error
        return math.nan if error is None else error

    @property
    def x(self) -> dict[str, Array]:
        """Each node's iterate."""
        return self._emulator.conductor.observer.nodes.by_name()

    @property
    def w(self) -> dict[str, Array]:
        """Each node's dual vector. Empty for a primal method."""
        return ByName(
            {name: exchange.w.copy() for name, exchange in self._inspector.dual_exchanges().items()}
        )

    def pending(self) -> dict[Link, Array]:
        """Return the links whose ends are not level, each with what `Σ w` lacks until they are."""
        duals = self._inspector.dual_exchanges()
        return pending(duals, self._inspector.base_links()) if duals else {}

    def versions(self, u: object, v: object) -> tuple[int, int]:
        """Return the version of a link's ledger at its keeper and at its other end.

        Args:
            u, v: The link's ends, in either order.
        """
        duals, (keeper, other) = self._inspector.dual_exchanges(), link(u, v)
        if not duals or (keeper, other) not in self._inspector.base_links():
            raise InputError(f"{u}-{v} has no ledger: it is no link, or the method is not dual.")
        return duals[keeper].ledger.versions[other], duals[other].ledger.versions[keeper]
