"""What the network and its faults know of a message."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias

from msgspec import Struct

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.precision import FULL

HEADER_BYTES = 16
KINDS = ("State", "Propose", "Commit", "Share", "Request", "Accept", "Decline")

Label: TypeAlias = tuple[str, str, str, int, int]


class _Extras(Struct, frozen=True, gc=False, eq=False, kw_only=True, omit_defaults=True):
    """Without a barrier, the round does not say which step or exchange a message belongs to."""

    serial: int = 0
    """The sender's number for it. Like a time stamp, it goes on rising after a restart."""
    answers: int = 0
    """The receiver's number for the same exchange, once it is known."""
    depth: int = 0
    """When running free, the most messages that have had to follow one another up to this one."""
    bits: int = FULL
    """The most bits that each of its numbers takes."""


class Message(_Extras, frozen=True, gc=False):
    """What every message between nodes has. See `docs/protocol.md#messages`.

    Args of methods:
        change: A function of one array. It returns an array of the same shape, or one number.
        values: What takes the place of the present ones.
    """

    sender: str
    """The name of the node that sends it."""
    receiver: str
    """The name of the node that it is for."""
    round: int
    """The round in which it was sent."""
    attempt: int
    """0 at first, then 1, 2 and so on for each resend."""
    asks: bool
    """True on a resend by an end that still waits: please answer again."""

    @property
    def kind(self) -> str:
        """The name of its class."""
        return type(self).__name__

    @property
    def label(self) -> Label:
        """What a scripted loss knows it by."""
        return self.kind, self.sender, self.receiver, self.round, self.attempt

    @property
    def size(self) -> int:
        """Bytes, counted as a fixed header plus those of its numbers."""
        return HEADER_BYTES

    def is_finite(self) -> bool:
        """Say whether all its numbers are finite. A receiver throws any other message away."""
        return True

    def altered(self, change: Callable[[Array], Any]) -> Self:
        """Return a copy with each of its arrays changed, but for those of whole numbers."""
        return self

    def with_values(self, values: Any) -> Self:
        """Return a copy with other `values` in a `Share`, `total` in a `Commit`, or else `x`."""
        return self

    def arrays(self) -> list[Array]:
        """Return the arrays that `altered` would change, in its order."""
        found: list[Array] = []

        def note(values: Array) -> Array:
            found.append(values)
            return values

        self.altered(note)
        return found
