"""What must hold at every barrier, or at every tick of nodes that run free."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.engine.emulator import Emulator, Watcher
from asyncfdgm.network.graphs import Link, link
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Event, Tap
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.primal_exchange import PrimalExchange


class InvariantError(AssertionError):
    """A guarantee of the emulator or the protocol did not hold."""


class Inspector(Watcher):
    """Holds what is needed to check the invariants between rounds. The run's events go to `tap`."""

    emulator: Emulator

    def __init__(self, onward: Tap | None = None) -> None:
        self._onward = onward
        self.latest: list[Event] = []
        """The events of the latest round."""
        self._coming: list[Event] = []
        self.links: tuple[Link, ...] = ()
        self._failed: frozenset[Link] = frozenset()
        self._restarts = self._losses = False
        self._largest = 0.0

    def tap(self, event: Event) -> None:
        self._coming.append(event)
        if self._onward:
            self._onward(event)

    def began(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self._coming.clear()

    def stepped(self, plan: RoundPlan) -> None:
        self.latest, self.links, self._failed = self._coming.copy(), plan.links, plan.failed
        self._restarts |= bool(plan.restarted)
        self._losses |= self._restarts or bool(plan.left) or self.emulator.conductor.has_missed
        self._coming.clear()

    def check(self) -> None:
        experiment = self.emulator.conductor.experiment
        check_barrier(self.latest, self.emulator.conductor.rounds - 1)
        check_links(self.latest, self.links, self._failed, experiment.schedule.directed)
        # Rounding is the one change to a ledger's total that its sender can book.
        exact = set(experiment.faults.wrong_values) <= {"rounding"}
        if exact and (duals := self.dual_exchanges()):
            if not self.emulator.conductor.observer.whole.variables:
                check_balance(duals, self.base_links())
            check_ledger(duals, self.base_links(), restarts=self._restarts)
        elif not (experiment.faults.wrong_values or (experiment.method.fragile and self._losses)):
            self._check_mass()

    def _check_mass(self) -> None:
        nodes, present = self.emulator.nodes, self.emulator.conductor.manager.cast.present
        primal = (e for name in present if isinstance(e := nodes[name].exchange, PrimalExchange))
        if terms := [term for each in primal for term in each.method.conserved(each.local)]:
            self._largest = max(self._largest, float(np.abs(terms).sum()))
            if np.abs(total := np.sum(terms, axis=0)).max() > 1e-11 * self._largest:
                raise InvariantError(f"Mass has been made or lost: it adds up to {total}, not 0.")

    def dual_exchanges(self) -> dict[str, DualExchange]:
        nodes, present = self.emulator.nodes, self.emulator.conductor.manager.cast.present
        exchanges = {name: nodes[name].exchange for name in present}
        return {name: each for name, each in exchanges.items() if isinstance(each, DualExchange)}

    def base_links(self) -> list[Link]:
        conductor = self.emulator.conductor
        present, links = conductor.manager.window.nodes, conductor.experiment.schedule.links
        nodes = self.emulator.nodes
        return [(u, v) for u, v in links if u in present and v in present and nodes[u].talks_to(v)]


def pending(exchanges: Mapping[str, DualExchange], links: Iterable[Link]) -> dict[Link, Array]:
    """For each link whose ends differ in version or in fading, what `Σ w` lacks meanwhile."""
    found = {}
    for keeper, other in links:
        kept, copied = exchanges[keeper].ledger, exchanges[other].ledger
        differ = kept.versions[other] != copied.versions[keeper]
        differ |= kept.faded.get(other) != copied.faded.get(keeper)
        if differ and exchanges[keeper].catch_up:  # or else a missed step is not pending but lost
            found[keeper, other] = kept.held(other) - copied.held(keeper)
    return found


def check_balance(exchanges: Mapping[str, DualExchange], links: Collection[Link]) -> None:
    """`Σ w` plus the entries not yet adopted is zero."""
    behind = pending(exchanges, links).values()
    balance = np.sum([*(exchange.w for exchange in exchanges.values()), *behind], axis=0)
    size = sum(
        np.abs(exchanges[u].ledger.total(v)) + np.abs(exchanges[v].ledger.total(u))
        for u, v in links
    )
    if np.any(np.abs(balance) > 1e-12 * size):
        raise InvariantError(f"Σw plus the pending entries is {balance}, not zero.")


def check_ledger(
    exchanges: Mapping[str, DualExchange], links: Iterable[Link], *, restarts: bool
) -> None:
    """A link's two copies are equal, or one step apart.

    Where they differ, one end must know that they may, or a dead link would go unmended.
    """
    for keeper, other in links:
        kept, copied = exchanges[keeper].ledger, exchanges[other].ledger
        if kept.versions[other] == copied.versions[keeper]:
            if not np.array_equal(kept.total(other), copied.total(keeper), equal_nan=True):
                raise InvariantError(f"Link {keeper}-{other} has two totals under one version.")
        elif not restarts and kept.versions[other] != copied.versions[keeper] + 1:
            raise InvariantError(
                f"The keeper of link {keeper}-{other} is at version {kept.versions[other]} and "
                f"the other end at {copied.versions[keeper]}: a missed step was not caught up."
            )
        elif other not in exchanges[keeper].in_doubt and keeper not in exchanges[other].in_doubt:
            raise InvariantError(f"Link {keeper}-{other} has two versions, and no end is in doubt.")


def check_links(
    events: Iterable[Event], live: Iterable[Link], failed: Iterable[Link], directed: bool = False
) -> None:
    """Over one round's events: messages arrive only on live links, and no failed link is live."""
    up = set(live)
    if both := up.intersection(failed):
        raise InvariantError(f"The failed links {sorted(both)} were brought up.")
    for event in events:
        if event.kind == "deliver" and link(event.u, event.v, directed) not in up:
            raise InvariantError(f"{event} crossed a link that is down.")


def check_barrier(events: Iterable[Event], index: int) -> None:
    """Over one round's events: whoever started finished, and nobody sent for another round."""
    working = set()
    for event in events:
        if event.kind == "start":
            working.add(event.u)
        elif event.kind == "finish":
            working.discard(event.u)
        elif event.kind == "send" and event.message and event.message.round != index:
            raise InvariantError(f"{event} was sent during round {index}.")
    if working:
        raise InvariantError(f"Round {index} closed before {sorted(working)} had finished it.")
