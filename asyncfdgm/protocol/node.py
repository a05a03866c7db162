"""The node coroutine."""

from collections.abc import Collection, Mapping
from typing import Any, cast

from msgspec.structs import replace

from asyncfdgm.base.arrays import Indices
from asyncfdgm.base.errors import RunError
from asyncfdgm.base.origins import place_of
from asyncfdgm.base.precision import FULL
from asyncfdgm.costs import Cost
from asyncfdgm.costs.solvers.work import WORK
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.dual.core import DualMethod
from asyncfdgm.methods.guess import Guess
from asyncfdgm.methods.primal import Local, Method, defence_of
from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Alarm, Port, Start
from asyncfdgm.protocol.broadcast import Broadcast
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.lockstep import Lockstep
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.pacing import Exchange, Pacing
from asyncfdgm.protocol.pairing import Pairing
from asyncfdgm.protocol.primal_exchange import PrimalExchange
from asyncfdgm.protocol.settings import Protocol


class Node:
    """Holds one cost and learns of other nodes only through its port.

    `neighbours` are those of the base graph, sorted. `method` and `protocol` are prepared. A node
    that runs free also needs the `times` of its steps. Of the `faults` it learns only what its
    channels may do to numbers. `absent` are the nodes that have yet to join. `shared` has the
    entries that each link carries, if those are not all.
    """

    exchange: Exchange

    def __init__(
        self,
        name: str,
        cost: Cost,
        neighbours: tuple[str, ...],
        method: MethodSettings,
        protocol: Protocol,
        port: Port[Report],
        seed: int,
        times: ComputeTimes | None = None,
        *,
        faults: Faults,
        absent: Collection[str] = (),
        guess: Guess | None = None,
        shared: Mapping[str, Indices] | None = None,
    ) -> None:
        self._shared = shared
        neighbours = (
            neighbours if shared is None else tuple(filter(shared.__contains__, neighbours))
        )
        self.name = name
        self.round = -1
        self.cost = cost
        """A new one takes effect with the next `Start`, which says that it has `changed`."""
        self._neighbours = neighbours
        self._absent = tuple(peer for peer in neighbours if peer in absent)
        self._bits, self._guess = faults.bits or FULL, guess
        self._garbled = not set(faults.wrong_values) <= {"rounding"}

        def worse(peer: str, key: str) -> Any:
            return max(faults.on_link((name, peer), key), faults.on_link((peer, name), key))

        flawed = neighbours if self._garbled else ()
        self._flaws = {peer: (worse(peer, "noise"), worse(peer, "corrupt")) for peer in flawed}
        self._method = method
        self._ledger = protocol.ledger
        self._seed = seed
        self._port = port
        self.pacing: Pacing
        if not protocol.pacing.runs_free:
            exchanges = 1 if method.keeps_ledger else method.hops_per_round()
            self.pacing = Lockstep(name, port, protocol, exchanges)
        else:
            assert times is not None
            free = Pairing if method.keeps_ledger else Broadcast
            self.pacing = free(name, port, protocol, times)

    async def run(self) -> None:
        """Report the starting point, then take part in each round that starts, until cancelled.

        It needs a context of its own, which holds the tally of its work.
        """
        receive, pacing = self._port.receive, self.pacing
        try:
            self._forget_everything()
            if self._absent:
                self.exchange.forget(self._absent)
            self._port.arrive(self.exchange.report())
            while True:
                signal = await receive()
                if type(signal) is Start:
                    self._begin(signal)
                elif type(signal) is Alarm:
                    pacing.wake()
                else:
                    message: Message = signal  # type: ignore[assignment]
                    if message.is_finite():
                        pacing.take(message)
                    else:
                        self._refuse(message)
        except Exception as error:
            when = f"in round {self.round}" if self.round >= 0 else "before round 0"
            cause = error if isinstance(error, RunError) else f"{error!r}{place_of(error)}"
            raise RunError(f"Node {self.name!r} failed {when}: {cause}") from error

    def describe_wait(self) -> str:
        waits = (f"{kind.__name__} from {peer!r}" for peer, kind in self.exchange.expecting.items())
        return f"node {self.name!r} waits for {', '.join(waits) or 'its round to start'}"

    def talks_to(self, neighbour: str) -> bool:
        return self._shared is None or neighbour in self._shared

    def _forget_everything(self, *, restarted: bool = False) -> None:
        own, method = (self.name, self.cost, self._neighbours), self._method
        given: dict[str, Any] = {"bits": self._bits, "guess": self._guess, "shared": self._shared}
        if method.keeps_ledger:
            dual = cast(DualMethod, method)
            given |= {"catch_up": self._ledger, "restarted": restarted, "alarmed": self._garbled}
            self.exchange = DualExchange(*own, dual, **given)
        else:
            seed = self._seed if self.round < 0 else hash((self._seed, self.round))
            local = Local(*own, seed, defence=defence_of(method), flaws=self._flaws, **given)
            self.exchange = PrimalExchange(local, cast(Method, method))

    def _refuse(self, message: Message) -> None:
        self._port.refuse(message)
        self.exchange.refuse(message.sender)
        self.pacing.refuse(message)

    def _begin(self, start: Start) -> None:
        self.round = start.round
        if self._shared is not None:  # a link with nothing to carry is none of the node's
            known, lists = {*self._shared, self.name}.__contains__, ("peers", "departed", "joined")
            start = replace(start, **{k: tuple(filter(known, getattr(start, k))) for k in lists})
        WORK.set(self.exchange.oracle)  # which a checkpoint may have replaced
        if self._guess:  # a link's force goes at both ends, when either of them goes
            for peer in self._neighbours if self.name in start.joined else start.departed:
                self._guess.forces.pop(peer, None)
        if start.restart:
            self._forget_everything(restarted=self.name not in start.joined)
        elif start.joined:
            self.exchange.welcome(start.joined)
        if start.departed:
            self.exchange.forget(start.departed)
        if start.changed and not start.restart:
            self.exchange.turn_to(self.cost)
        if start.sources is not None:
            primal = cast(PrimalExchange, self.exchange)
            primal.sources, primal.local.delivery = start.sources, start.delivery or {}
        self.pacing.begin(start, self.exchange)
