"""A worker: joins a run and hosts some of its nodes."""

import contextlib
from collections.abc import Sequence
from functools import cache, partial

from asyncfdgm.base.errors import InputError, RunError, suggest
from asyncfdgm.base.logs import logger
from asyncfdgm.costs import Cost
from asyncfdgm.costs.solvers.work import WORK, Work
from asyncfdgm.engine.emulator import quiet_overflow
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.running import blas_threads_for
from asyncfdgm.files.names import find_node
from asyncfdgm.network.faults.events import OUTSET
from asyncfdgm.network.graphs import neighbours
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.consensus.bounds import appraise
from asyncfdgm.problems.keys import Host
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.node import Node
from asyncfdgm.remote import frames, wire
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import Bus
from asyncfdgm.remote.codec import decode_finite, is_finite, raw, unpack_message
from asyncfdgm.remote.frames import Join, Ready, Terms
from asyncfdgm.remote.handshake import (
    fingerprint,
    named_by_data,
    network_of,
    refuse_changing_costs,
    refuse_emulator_only,
)
from asyncfdgm.remote.nats_port import Switchboard
from asyncfdgm.remote.roster import describe
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.setup import set_up_network


class WorkerData:
    """The rows stay in here. `join` is all that is said of them before the costs are built."""

    def __init__(
        self, scenario: Scenario, names: Sequence[str], *, allow_few_rows: bool = False
    ) -> None:
        refuse_emulator_only(scenario)
        self._scenario, self._hosting = scenario, scenario.keys.problem.hosting()
        self._network = network = None if named_by_data(scenario) else set_up_network(scenario)
        known, aliases = (network.site.nodes, network.site.aliases) if network else (names, {})
        everyone = set(known)
        own = {find_node(name, everyone, aliases): name for name in names}
        if (odd := own.get(None)) is not None:
            raise InputError(f"--nodes: {odd!r} is not in the network. {suggest(odd, known)}")
        if not own or len(own) < len(names):
            raise InputError("--nodes must name each of this worker's nodes once, such as a,b,c.")

        @cache
        def node_of(name: str) -> str | None:
            return node if (node := find_node(name, everyone, aliases)) in own else None

        self.nodes = tuple(filter(None, own))
        host = Host(scenario.files, scenario.keys.seed, self.nodes, node_of, allow_few_rows)
        _refuse_overflow(offer := self._hosting.offer(host))
        self.notes = self._hosting.notes
        self.join = Join(self.nodes, fingerprint(scenario), raw(offer))

    def build(self, terms: Terms) -> tuple[Experiment, dict[str, Cost], Ready]:
        network, hosting = self._network or network_of(self._scenario, terms.seats), self._hosting
        built = hosting.build(network.site, decode_finite(terms.terms, hosting.terms_type))
        refuse_changing_costs(self._scenario, built, network.experiment)
        if missing := [name for name in self.nodes if name not in built.costs]:
            maker = self._scenario.keys.problem.function or "The problem"
            raise InputError(f"{maker} made no cost for node {missing[0]!r}. Add one.")
        costs = {name: built.costs[name] for name in self.nodes}
        self.shared = built.shared_entries(network.experiment.schedule.links)
        with blas_threads_for(costs), quiet_overflow():
            _refuse_overflow(profiles := {name: built.profiles[name] for name in costs})
        return network.experiment, costs, Ready(profiles, raw(hosting.outline(built, self.nodes)))


def _refuse_overflow(summary: object) -> None:
    """The coordinator would drop a summary that is not finite, and wait for another."""
    if not is_finite(summary):
        raise InputError("The squares of the numbers in this worker's data overflow. Rescale them.")


SHORTEST_RESEND = 0.005
"""It can be this short on any network, because the switchboard holds alarms back."""

LONGEST_CALL = 3600
"""Under a timeout of this many seconds no call can look like death, so a thread can beat."""

_MOST_NAMED = 3


class Worker:
    """Follows the first coordinator that it hears, and no other."""

    def __init__(self, data: WorkerData, access: Access) -> None:
        self._data = data
        self._access = access
        self._bus = Bus(access, self)
        self._coordinator = ""
        self._heard = 0.0
        self._terms: frames.Terms | None = None
        self._launch: frames.Launch | None = None
        self._board: Switchboard | None = None
        self._nodes: dict[str, Node] = {}
        self._costs: dict[str, Cost] = {}
        self._stop: frames.Stop | None = None
        self._released = False

    async def serve(self) -> None:
        """Take part until the run ends. Raise if it fails or this worker is refused."""
        bus, timeout = self._bus, self._access.timeout
        async with bus.connected(apart=timeout < LONGEST_CALL):
            try:
                with contextlib.ExitStack() as stack:
                    await self._start_nodes(stack)
                    await bus.until(lambda: self._stop)
            except (InputError, RunError) as error:
                if self._terms and not self._coordinator_lost():
                    # Last words must not wait behind a long report that no longer matters.
                    self._tell(frames.Failure.of(error, "A worker failed."), only=True)
                    await bus.linger(lambda: self._stop, timeout)
                raise
            finally:
                if self._stop:
                    self._tell(self._farewell(self._stop), only=True)
            if self._stop and self._stop.failure:
                raise self._stop.failure.error()
            with contextlib.suppress(InputError, RunError):  # stay until the farewell has arrived
                await bus.until(lambda: self._released or self._silence > timeout)

    async def _start_nodes(self, stack: contextlib.ExitStack) -> None:
        bus, data = self._bus, self._data
        await bus.until(lambda: self._terms or self._stop)
        if self._stop or not self._terms:
            return
        experiment, costs, ready = data.build(self._terms)
        stack.enter_context(blas_threads_for(costs))
        stack.enter_context(quiet_overflow())
        self._tell(ready)
        await bus.until(lambda: self._launch or self._stop)
        if self._stop or not self._launch:
            return
        method = experiment.prepared_method(self._launch.profiles)
        protocol = experiment.protocol.prepare(experiment.faults, shortest=SHORTEST_RESEND)

        def width(node: str, peer: str) -> int:
            """How many entries a link carries. None fits a link that carries nothing."""
            if data.shared and node in costs:
                return len(data.shared[node].get(peer, ())) or -1
            return costs[data.nodes[0]].dimension

        self._board = Switchboard(
            bus,
            self._terms.seats,
            data.nodes,
            experiment.injector(),
            protocol.round_seconds,
            partial(unpack_message, method=method, width=width),
            self._report,
        )
        around = neighbours(experiment.schedule.links)
        absent = set(experiment.schedule.nodes).difference(experiment.casts[OUTSET].present)
        for name, port in self._board.ports.items():
            own = name, costs[name], around.get(name, ()), method, protocol, port, experiment.seed
            self._nodes[name] = Node(
                *own, faults=experiment.faults, absent=absent, shared=data.shared.get(name)
            )
            bus.spawn(self._nodes[name].run())
        self._costs = costs
        logger().info("joined the run", nodes=len(costs))

    def hear(self, sender: str, activity: str | None = None, leads: bool = False) -> None:
        if leads and not self._coordinator:
            self._coordinator, self._heard = sender, self._bus.uptime
            self._bus.beat(sender)
            self._tell(self._data.join)
        if sender == self._coordinator:
            if self._silence >= 2 * self._access.timeout:
                logger().warning("the coordinator is back")
            self._heard = self._bus.uptime

    def receive(self, sender: str, frame: frames.Frame) -> None:
        match frame:
            case frames.Mail() | frames.Ping() | frames.Pong() if self._board:
                self._board.receive(sender, frame)
            case _ if sender != self._coordinator:
                raise wire.Rejected("from a stranger")
            case frames.Terms():
                self._terms = frame
            case frames.Launch():
                self._launch = frame
            case frames.Go() if self._board:
                self._board.begin(frame)
            case frames.Stop():
                self._stop, self._released = self._stop or frame, bool(self._stop)
            case _:
                raise wire.Rejected("out of place")

    def tick(self) -> None:
        access, bus = self._access, self._bus
        waiting = list(self._board.unfinished)[:_MOST_NAMED] if self._board else []
        bus.activity = f"waiting for the neighbours of {describe(waiting)}" if waiting else "idle"
        if self._coordinator_lost():
            raise RunError(
                "Lost the coordinator: it fell silent and did not come back within "
                f"{access.patience:g} s. Start it and the workers again, or raise --patience."
            )
        if self._coordinator:
            if bus.just_reached(self._heard + 2 * access.timeout):
                logger().warning("the coordinator is silent", seconds=2 * access.timeout)
        elif isinstance(bus.rejection, wire.OtherVersion):
            raise InputError(
                f"The coordinator is {bus.rejection} and this worker of {wire.VERSION}. "
                "Install the same release of asyncfdgm on every host."
            )
        elif bus.uptime > access.patience:
            raise RunError(
                f"No coordinator of the run {access.run!r} answered within {access.patience:g} s. "
                "Start `asyncfdgm coordinate` with the same --run, or raise --patience."
            )
        elif bus.just_reached(access.timeout):
            logger().warning("waiting for the coordinator", run=access.run)

    @property
    def _silence(self) -> float:
        return self._bus.uptime - self._heard if self._coordinator else 0.0

    def _coordinator_lost(self) -> bool:
        return self._silence > 2 * self._access.timeout + self._access.patience

    def _report(self, index: int, reports: dict[str, Report]) -> None:
        WORK.set(Work())  # what the coordinator asks is no work of the node whose task this is
        slopes = {name: self._nodes[name].exchange.slope() for name in reports}
        news = {name: slope for name, slope in slopes.items() if slope is not reports[name].w}
        self._tell(frames.Done(index, reports, self._tally(), news))

    def _farewell(self, stop: frames.Stop) -> frames.Bye:
        own = {name: x for name, x in stop.iterates.items() if name in self._costs}
        own = {name: x for name, x in own.items() if self._costs[name].decides is None}
        if stop.answer is None or not own:
            return frames.Bye(self._tally())
        with quiet_overflow():
            return frames.Bye(self._tally(), appraise(self._costs, own, stop.answer))

    def _tally(self) -> frames.Tally:
        return frames.Tally(self._board.traffic if self._board else Traffic(), self._bus.rejected)

    def _tell(self, frame: frames.Frame, *, only: bool = False) -> None:
        self._bus.send(self._coordinator, frame, only=only)
