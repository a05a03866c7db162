"""What the coordinator and the workers say to each other.

    Join → Terms or Stop     Terms → Ready     Launch → Done     Go → Done
    Failure → Stop           Stop → Bye        Bye → Stop        Ping → Pong

A worker joins once it hears the coordinator's beat. The last `Stop` only lets it go.
"""

from typing import Annotated, TypeAlias

from msgspec import Meta, Raw, Struct

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.port import Start
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.problem import Appraisal
from asyncfdgm.protocol.messages import Report
from asyncfdgm.remote.codec import decode, is_finite
from asyncfdgm.remote.wire import Rejected

BEFORE_ROUNDS = -1


class Tally(Struct, frozen=True):
    """One worker's counts since it started."""

    traffic: Traffic
    rejected: int


class _Frame(Struct, frozen=True, tag=True, array_like=True):
    pass


class Join(_Frame, frozen=True):
    """A worker offers to host some nodes."""

    nodes: Annotated[tuple[str, ...], Meta(min_length=1)]
    settings: dict[str, str]
    offer: Raw
    """This, the terms and the outline are of the types that the problem's `Hosting` names."""


class Terms(_Frame, frozen=True):
    """What a worker needs to build its nodes' costs."""

    seats: tuple[tuple[str, ...], ...]
    """The nodes of each worker."""
    terms: Raw


class Ready(_Frame, frozen=True):
    """A worker has built its nodes' costs."""

    profiles: dict[str, Profile]
    outline: Raw


class Launch(_Frame, frozen=True):
    """Every node's profile, from which all workers derive the same defaults of the method."""

    profiles: dict[str, Profile]


class Go(_Frame, frozen=True):
    """A round begins. It is sent again with a shorter roll if a worker is lost meanwhile."""

    round: int
    roll: tuple[str | None, ...]
    """The worker in each seat, or None if it takes no part."""
    starts: dict[str, Start]


class Done(_Frame, frozen=True):
    """All of a worker's nodes have reached the barrier."""

    round: int
    reports: dict[str, Report]
    tally: Tally
    slopes: dict[str, Array]
    """Each node's subgradient, unless that is the `w` in its report."""


class Failure(_Frame, frozen=True):
    """An error, on its way to be raised in another process."""

    reason: str
    bad_input: bool

    @classmethod
    def of(cls, error: Exception, preface: str) -> "Failure":
        return cls(f"{preface} {error}", isinstance(error, InputError))

    def error(self) -> Exception:
        return (InputError if self.bad_input else RunError)(self.reason)


class Stop(_Frame, frozen=True):
    """The run is over for the receiver."""

    failure: Failure | None = None
    answer: Array | None = None
    """The mean iterate, for the worker to appraise beside its nodes' `iterates`."""
    iterates: dict[str, Array] = {}


class Bye(_Frame, frozen=True):
    tally: Tally
    appraisals: dict[str, Appraisal] = {}


class Mail(_Frame, frozen=True):
    """Messages from one worker's nodes to another's, each with its kind."""

    round: int
    messages: list[tuple[str, Raw]]


class Ping(_Frame, frozen=True):
    """Answer once you are in this round and have dealt with all that I sent before."""

    round: int
    number: int


class Pong(_Frame, frozen=True):
    number: int


Frame: TypeAlias = (
    Join | Terms | Ready | Launch | Go | Done | Failure | Stop | Bye | Mail | Ping | Pong
)


def read_frame(data: bytes) -> Frame:
    frame: Frame = decode(data, Frame)  # type: ignore[arg-type]
    # A report that is not finite is how the coordinator learns that the run has diverged.
    if not (isinstance(frame, Done | Bye) or is_finite(frame)):
        raise Rejected("not finite")
    return frame
