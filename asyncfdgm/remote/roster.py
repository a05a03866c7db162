"""Which worker hosts which nodes, and who may join. No clock and no connection."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.problems.keys import Hosting
from asyncfdgm.remote.codec import decode_finite
from asyncfdgm.remote.frames import Frame, Join, Terms
from asyncfdgm.remote.handshake import settings_mismatch

PROOF_OF_LIFE = 3
"""Beats that a worker must give after a rival has asked for its seat. One might be in flight."""


@dataclass(eq=False)
class Seat:
    """A group of nodes. It outlasts the worker process that hosts them."""

    join: Join
    offer: Any
    worker: str
    heard: float
    terms: Terms | None = None
    """Fixed when the last worker has joined. A replacement gets the same."""
    outline: Any = None
    beats: int = 0
    activity: str = "starting"
    """What the latest beat said."""
    lost: bool = False
    launched: bool = False
    """Whether this worker's nodes are running."""
    order: Frame | None = None
    """What the worker has yet to answer."""
    rivals: dict[str, int] = field(default_factory=dict)
    """Other workers that want these nodes, and the count of beats when each first asked."""

    @property
    def present(self) -> bool:
        return self.launched and not self.lost

    def __str__(self) -> str:
        return f"worker of {describe(self.join.nodes)}"


def describe(nodes: Collection[str]) -> str:
    return f"node{'s' * (len(nodes) > 1)} {listed([quoted(name) for name in nodes])}"


class Roster:
    """`nodes` are the network's names, or only their number if the workers' claims name them."""

    def __init__(
        self, settings: Mapping[str, str], nodes: Collection[str] | int, hosting: Hosting
    ) -> None:
        self.hosting = hosting
        self.seats: list[Seat] = []
        self.closed = False
        """Once it is, a worker can only take over a seat as it stands."""
        self._settings = settings
        self._names = None if isinstance(nodes, int) else dict.fromkeys(nodes)
        self._count = nodes if isinstance(nodes, int) else len(nodes)

    @property
    def vacancies(self) -> int:
        return self._count - sum(len(seat.join.nodes) for seat in self.seats)

    def describe_vacancies(self) -> str:
        if self._names is None:
            return f"{self.vacancies} of the {self._count} nodes"
        taken = {name for seat in self.seats for name in seat.join.nodes}
        return describe([name for name in self._names if name not in taken])

    def close(self) -> None:
        # Pooled in a fixed order, the moments round alike whichever worker came first.
        self.seats.sort(key=lambda seat: min(seat.join.nodes))
        self.closed = True

    def seat_of(self, worker: str) -> Seat | None:
        return next((seat for seat in self.seats if seat.worker == worker), None)

    def admit(self, worker: str, join: Join, now: float) -> Seat | None:
        """Seat a worker, or raise the reason not to. None means that it has to wait.

        A worker that was restarted at once looks like a second claim on its nodes. Only time
        tells them apart: either the holder beats again or it is counted as lost.
        """
        wanted = set(join.nodes)
        contested = [seat for seat in self.seats if wanted.intersection(seat.join.nodes)]
        if reason := settings_mismatch(join.settings, self._settings):
            raise InputError(reason)
        self._check(join, offer := decode_finite(join.offer, self.hosting.offer_type), contested)
        if held := [seat for seat in contested if not seat.lost]:
            if min(s.beats - s.rivals.setdefault(worker, s.beats) for s in held) < PROOF_OF_LIFE:
                return None
            twice = describe([name for name in held[0].join.nodes if name in wanted])
            raise InputError(
                f"A running worker already hosts {twice}, and no node can be claimed twice. "
                "Correct --nodes, or stop the other worker."
            )
        if not contested:
            self.seats.append(Seat(join, offer, worker, now))
            return self.seats[-1]
        seat = contested[0]
        if wanted != set(seat.join.nodes):
            raise InputError(f"To replace the {seat}, give --nodes exactly those nodes.")
        if not self.hosting.is_same(offer, seat.offer):
            raise InputError(
                f"The data differs from what the {seat} joined with, and the run rests on that. "
                "Restore the file, or start a new run."
            )
        seat.worker, seat.heard, seat.rivals = worker, now, {}
        seat.lost = seat.launched = False
        return seat

    def _check(self, join: Join, offer: Any, contested: Collection[Seat]) -> None:
        others = [seat for seat in self.seats if self.closed or seat not in contested]
        for seat in others:
            if reason := self.hosting.mismatch(offer, seat.offer):
                raise InputError(reason)
        unknown = self._names is not None and not self._names.keys() >= set(join.nodes)
        surplus = not contested and len(join.nodes) > self.vacancies
        if unknown or surplus or len(set(join.nodes)) < len(join.nodes):
            raise InputError(
                f"The network of {self._count} nodes has no place for {describe(join.nodes)}. "
                "Correct --nodes."
            )
