"""How the two ends of a link of `admm-adaptive` agree on its penalty when messages can be lost.

Ends that step with different penalties each magnify the other's force, which is unstable. So a
penalty is made of one bid from each end, every message names the bids that its sender holds, and a
link steps only when those are the receiver's too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from asyncfdgm.base.arrays import Array

SHORTEST, LONGEST = 6, 16
"""The steps after which terms are renewed. Terms with a matrix last longer as they mature."""
BALANCED = 1
"""The same for a balanced penalty, which learns only as it is renewed."""

Parts: TypeAlias = Mapping[str, Array]
"""A message, or those of its arrays that make a bid.

A bid's `"bid"` holds a stamp and a strength. The stamp is a random number above 0, which tells it
from every other bid, even one from before a restart. Its other arrays travel with it.
"""


def exact(*numbers: float) -> Array:
    """Bookkeeping travels as the whole numbers of its bits, which no fault rounds or changes."""
    return np.array(numbers, np.float64).view(np.int64)


def floats(sent: Array) -> list[float]:
    """The reverse."""
    numbers: list[float] = sent.view(np.float64).tolist()
    return numbers


@dataclass
class Agreement:
    """One end's side of the agreement. It repeats its bid until that is known to have arrived."""

    stamps: tuple[float, float] = (0.0, 0.0)
    """Those of this end's bid and of the other's. Zeros mean that nothing is agreed yet."""
    scale: float = 0.0
    """The geometric mean of the two bids' strengths."""
    bid: Parts | None = None
    renewals: int = 0
    steps_left: int = 0

    @property
    def needs_bid(self) -> bool:
        return self.steps_left <= 0 and self.bid is None

    def parts(self) -> Parts:
        """What a message says of the terms."""
        return {"stamps": exact(*self.stamps), **(self.bid or {})}

    def renew(self, message: Parts) -> Parts | None:
        """If the message answers this end's open bid, take up the new terms and return that bid."""
        bid = self.bid
        if bid is None or not self._has_open_bid() or "bid" not in message:
            return None
        (own, own_strength), (theirs, their_strength) = floats(bid["bid"]), floats(message["bid"])
        held = _stamps_of(message)
        if held[1] == theirs and held[0] != own:
            return None  # their bid was spent on an earlier one from this end
        self.stamps, self.scale = (own, theirs), math.sqrt(own_strength * their_strength)
        life = min(max(self.renewals, SHORTEST), LONGEST) if "ridge" in bid else SHORTEST
        life = BALANCED if "matrix" in bid and "ridge" not in bid else life
        self.steps_left, self.renewals = life if self.renewals else 1, self.renewals + 1
        return bid

    def matches(self, message: Parts) -> bool:
        """Say whether the sender holds these terms, and note what that means for the next bid."""
        held, their_bid = _stamps_of(message), _stamp_of(message)
        same = any(held) and held == self.stamps
        catching_up = their_bid == self.stamps[1] != held[1]
        if not (catching_up or self._has_open_bid()):
            self.bid = None
        they_want_new = their_bid not in (0.0, self.stamps[1])
        if they_want_new or not (same or catching_up):
            self.steps_left = 0
        return same

    def _has_open_bid(self) -> bool:
        return self.bid is not None and _stamp_of(self.bid) != self.stamps[0]


def _stamp_of(parts: Parts) -> float:
    return floats(parts["bid"])[0] if "bid" in parts else 0.0


def _stamps_of(message: Parts) -> tuple[float, float]:
    """The stamps of the sender's terms, the receiver's first."""
    theirs, own = floats(message["stamps"]) if "stamps" in message else (0.0, 0.0)
    return own, theirs
