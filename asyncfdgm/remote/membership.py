"""The coordinator's dealings with its workers: joining, orders, silence and return."""

import contextlib
import time
from collections.abc import Callable

from msgspec.structs import asdict, replace

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.base.logs import logger
from asyncfdgm.base.wording import printable
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Problem
from asyncfdgm.protocol.messages import Report
from asyncfdgm.remote import frames
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import Bus
from asyncfdgm.remote.codec import decode, is_finite, raw
from asyncfdgm.remote.roster import Roster, Seat
from asyncfdgm.remote.wire import EVERYONE, Rejected

LISTENING_SECONDS = 0.75
"""How long a coordinator listens for another's beat before it gives its own."""

PARTING_SECONDS = 2
"""The wait for the workers' last words when a run is cut short."""

LONGEST_UNEXPLAINED = 30
"""Seconds of waiting that deserve a remark, however long the timeout is."""

_SET_UP = "to start"


class Membership:
    """Leads each worker, a replacement too, through `Terms` and `Launch` to the rounds."""

    def __init__(self, access: Access, roster: Roster, on_tick: Callable[[], None]) -> None:
        self.bus = Bus(access, self)
        self.roster = roster
        self.profiles: dict[str, Profile] = {}
        self.reports: dict[str, Report] = {}
        self.slopes: dict[str, Array] = {}
        self.farewells: dict[str, frames.Bye] = {}
        self.to_restart: set[str] = set()
        """The nodes to restart in the next round in which their worker is present."""
        self.last_refusal: str | None = None
        self._access = access
        self._on_tick = on_tick
        self._launch: frames.Launch | None = None
        self._stop: frames.Stop | None = None
        self._roll: list[str | None] = []
        self._applicants: dict[str, frames.Join] = {}
        self._turned_away: set[str] = set()
        self._tallies: dict[str, frames.Tally] = {}
        self._waiting_for = _SET_UP
        self._waiting_since = time.monotonic()
        self._remark_after = self._notable = min(access.timeout, LONGEST_UNEXPLAINED)

    @property
    def rejected(self) -> int:
        return self.bus.rejected + sum(tally.rejected for tally in self._tallies.values())

    def traffic(self) -> Traffic:
        """The workers' counts together. Whatever was not delivered counts as dropped."""
        counts = [asdict(tally.traffic) for tally in self._tallies.values()]
        total = Traffic(**{key: sum(each[key] for each in counts) for key in asdict(Traffic())})
        # A killed worker takes its last counts with it, so more may be known to have arrived.
        total.sent = max(total.sent, total.delivered - total.duplicated)
        total.dropped = total.sent + total.duplicated - total.delivered
        return total

    def offer(self, whole: Problem | None) -> None:
        seats = self.roster.seats
        nodes = tuple(seat.join.nodes for seat in seats)
        agreed = self.roster.hosting.agree([seat.offer for seat in seats], whole)
        self._begin_wait(_SET_UP)
        for seat, terms in zip(seats, agreed, strict=True):
            seat.terms = frames.Terms(nodes, raw(terms))
            self._order(seat, seat.terms)

    def launch(self) -> None:
        self._launch = frames.Launch(self.profiles)
        for seat in self.roster.seats:
            if seat.order is None:
                self._order(seat, self._launch)

    def open_round(self, go: frames.Go) -> None:
        """Give each worker on the roll its own nodes' part of `go`."""
        self.reports, self._roll = {}, list(go.roll)
        self._begin_wait(f"in round {go.round}")
        for seat, worker in zip(self.roster.seats, go.roll, strict=True):
            if worker:
                own = {name: go.starts[name] for name in seat.join.nodes if name in go.starts}
                self._order(seat, replace(go, starts=own))

    def round_closed(self) -> bool:
        return not any(isinstance(seat.order, frames.Go) for seat in self.roster.seats)

    async def dismiss(self, cause: Exception | None, nodes: Iterates | None) -> None:
        """Tell the workers to stop, and wait for their last counts and appraisals."""
        failure = frames.Failure.of(cause, "The coordinator ended the run.") if cause else None
        seats, self._stop = self.roster.seats, frames.Stop(failure)
        stop, iterates = self._stop, {}
        if nodes and is_finite(nodes.disagreement):
            stop, iterates = replace(stop, answer=nodes.answer()), nodes.by_name()
        self._begin_wait("to finish")
        for seat in seats:
            own = {name: iterates[name] for name in seat.join.nodes if name in iterates}
            seat.order = replace(stop, iterates=own)
            self.bus.send(seat.worker, seat.order, only=True)

        def gone() -> bool:
            return all(seat.lost or not seat.order for seat in seats)

        if cause:
            await self.bus.linger(gone, PARTING_SECONDS)
        else:
            with contextlib.suppress(InputError, RunError):  # the result stands without them
                await self.bus.until(gone)
        for seat in seats:
            # Without the iterates it is short enough to arrive after this process has ended.
            self.bus.send(seat.worker, self._stop, only=True)

    def hear(self, sender: str, activity: str | None = None, leads: bool = False) -> None:
        if leads and not self.roster.closed:
            raise InputError(
                f"A run named {self._access.run!r} already has a coordinator on this server. "
                "Give this run's processes another name with --run."
            )
        if seat := self.roster.seat_of(sender):
            if seat.lost:
                logger().warning(f"the {seat} is back")
            seat.heard, seat.lost = self.bus.uptime, False
            if activity:
                seat.activity, seat.beats = printable(activity), seat.beats + 1
        elif join := self._applicants.pop(sender, None):
            self._consider(sender, join)

    def receive(self, sender: str, frame: frames.Frame) -> None:
        if seat := self.roster.seat_of(sender):
            self._follow(seat, frame)
        elif isinstance(frame, frames.Join):
            self._consider(sender, frame)
        elif sender not in self._turned_away:
            raise Rejected("from a stranger")

    def tick(self) -> None:
        if self.bus.uptime >= LISTENING_SECONDS:
            self.bus.beat(EVERYONE)
        for seat in list(self.roster.seats):
            silent = self.bus.uptime - seat.heard > self._access.timeout
            if silent and not seat.lost and seat.worker not in self.farewells:
                self._lose(seat)
        self._explain_wait()
        if not self._stop:
            self._on_tick()

    def _begin_wait(self, purpose: str) -> None:
        # Where every round is long, only one that is longer than usual is worth a remark.
        now = time.monotonic()
        usual = now - self._waiting_since if self._waiting_for != _SET_UP else 0
        self._remark_after = self._notable + min(2 * usual, self._access.patience)
        self._waiting_for, self._waiting_since = purpose, now

    def _explain_wait(self) -> None:
        if (waited := time.monotonic() - self._waiting_since) < self._remark_after:
            return
        self._remark_after = waited + min(waited, self._access.patience)
        for seat in self.roster.seats:
            if seat.order or seat.lost:
                silence = self.bus.uptime - seat.heard
                quiet = silence > self._notable / 2
                doing = f"has been silent for {silence:.0f} s" if quiet else f"is {seat.activity}"
                logger().warning(f"waited {waited:.0f} s {self._waiting_for}: the {seat} {doing}")

    def _order(self, seat: Seat, order: frames.Frame | None) -> None:
        seat.order = order
        if order:
            self.bus.send(seat.worker, order)

    def _consider(self, worker: str, join: frames.Join) -> None:
        if self._stop:
            self._turn_away(worker, self._stop)
            return
        holders = {seat: seat.worker for seat in self.roster.seats}
        try:
            seat = self.roster.admit(worker, join, self.bus.uptime)
        except InputError as error:
            self.last_refusal = str(error)
            logger().warning("refused a worker", reason=self.last_refusal)
            refusal = frames.Failure.of(error, "The coordinator refused this worker.")
            self._turn_away(worker, frames.Stop(refusal))
            return
        if not seat:
            self._applicants[worker] = join
        elif seat.terms:
            logger().warning(f"a new {seat} has joined")
            reason = "This worker fell silent, and another has taken over its nodes."
            self._turn_away(holders[seat], frames.Stop(frames.Failure(reason, False)))
            self.to_restart.update(join.nodes)
            self._order(seat, seat.terms)

    def _turn_away(self, worker: str, stop: frames.Stop) -> None:
        self._turned_away.add(worker)
        self.bus.send(worker, stop, only=True)

    def _follow(self, seat: Seat, frame: frames.Frame) -> None:
        match frame, seat.order:
            case frames.Ready(profiles, outline), frames.Terms():
                if profiles.keys() != set(seat.join.nodes):
                    raise Rejected("about other nodes")
                seat.outline = decode(outline, self.roster.hosting.outline_type)
                self.profiles = profiles | self.profiles
                self._order(seat, self._launch)
            case frames.Done(frames.BEFORE_ROUNDS) as done, frames.Launch():
                self._check(done, set(seat.join.nodes))
                if not self._roll:
                    self._take(done)
                seat.order, seat.launched = None, True
            case frames.Done() as done, frames.Go() as go if done.round == go.round:
                self._check(done, set(go.starts))
                self._take(done)
                seat.order, self._tallies[seat.worker] = None, done.tally
            case frames.Bye(tally) as bye, _:
                seat.order, self._tallies[seat.worker] = None, tally
                self.farewells[seat.worker] = bye
            case frames.Failure() as failure, _ if not self._stop:
                raise replace(failure, reason=f"{failure.reason} (the {seat})").error()

    def _take(self, done: frames.Done) -> None:
        self.reports |= done.reports
        self.slopes |= {name: r.w for name, r in done.reports.items() if r.w is not None}
        self.slopes |= done.slopes

    def _check(self, done: frames.Done, nodes: set[str]) -> None:
        if done.reports.keys() != nodes:
            raise Rejected("about other nodes")
        for name, report in done.reports.items():
            shape = (self.profiles[name].dimension,)
            slope = done.slopes.get(name, report.w)
            arrays = (report.x, slope, slope if report.w is None else report.w)
            if any(each is None or each.shape != shape for each in arrays):
                raise Rejected("wrongly sized")
            decides = self.profiles[name].decides
            if report.decision is not None and report.decision.shape != (decides,):
                raise Rejected("wrongly sized")
            if not all(peer in self.profiles for peer in report.missed):
                raise Rejected("about other nodes")

    def _lose(self, seat: Seat) -> None:
        logger().warning(f"the {seat} is silent", seconds=self._access.timeout)
        seat.lost = True
        if not self.roster.closed:
            self.roster.seats.remove(seat)
            self._applicants[seat.worker] = seat.join
        elif seat.worker in self._roll:
            self._roll[self._roll.index(seat.worker)] = None
            for each in self.roster.seats:
                if isinstance(each.order, frames.Go):
                    shorter = replace(each.order, roll=tuple(self._roll))
                    self._order(each, None if each is seat else shorter)
