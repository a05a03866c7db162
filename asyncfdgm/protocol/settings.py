"""How a round closes."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from asyncfdgm.base.errors import SettingsWarning, check_choice, check_count, check_number
from asyncfdgm.network.faults.settings import Faults


class PacingRules(NamedTuple):
    """What follows from a choice of `sync`. Other modules ask this, and know no choice by name."""

    runs_free: bool
    """Whether each node steps at its own pace, and a round is only a tick."""
    length_key: str | None
    """The setting that gives a round's length, if the clock ends it."""
    resends_key: str

    @property
    def waits(self) -> bool:
        """Whether a round waits for every exchange, so that loss and delay change no iterate."""
        return self.length_key is None


_PACINGS = {
    "barrier": PacingRules(False, None, "retry_limit"),
    "deadline": PacingRules(False, "deadline", "retries"),
    "free": PacingRules(True, "tick", "retries"),
}


@dataclass(frozen=True)
class Protocol:
    """How a round closes, and when a message is resent. See `docs/protocol.md#closing-a-round`."""

    sync: Literal["barrier", "deadline", "free"] = "barrier"
    """With `"barrier"` a round waits for every exchange, and with `"deadline"` it ends on time.
    With `"free"` each node steps at its own pace.
    """
    deadline: float = 0.5
    """The length in seconds of a round with a deadline."""
    retries: int = 2
    """The most resends of a message, with a deadline or when running free."""
    ledger: bool = True
    """False makes a lost `Commit` a loss for good, to show the bias that follows."""
    retry_limit: int = 100
    """The most resends of a message behind the barrier. The link then counts as absent."""
    timeout: float | None = None
    """Seconds before a resend. By default a little over the slowest link's usual round trip."""
    tick: float = 1.0
    """When running free, the seconds that make a round of the schedule, faults and history."""

    def __post_init__(self) -> None:
        check_choice("sync", self.sync, _PACINGS)
        check_number("tick", self.tick, above=0)
        check_number("deadline", self.deadline, above=0)
        check_count("retries", self.retries, most=100_000)
        check_count("retry_limit", self.retry_limit, most=100_000)
        if self.timeout is not None:
            check_number("timeout", self.timeout, above=0)

    @property
    def pacing(self) -> PacingRules:
        return _PACINGS[self.sync]

    @property
    def round_seconds(self) -> float | None:
        return getattr(self, name) if (name := self.pacing.length_key) else None

    @property
    def resends(self) -> int:
        resends: int = getattr(self, self.pacing.resends_key)
        return resends

    def idle_keys(self, *, dual: bool = True) -> dict[str, str]:
        """The settings that were changed but have no effect, each with what it would need."""
        pacing = self.pacing
        resending = "a dual method, when running free" if pacing.runs_free else 'sync = "deadline"'
        needs = {"deadline": 'sync = "deadline"', "retries": resending, "tick": 'sync = "free"'}
        needs |= {"retry_limit": 'sync = "barrier"', "ledger": "a dual method"}
        acting = {pacing.length_key, dual and "ledger"}
        if dual or not pacing.runs_free:
            acting.add(pacing.resends_key)
        changed = (name for name in needs if getattr(self, name) != getattr(Protocol, name))
        return {name: needs[name] for name in changed if name not in acting}

    def warn_if_idle(self, *, dual: bool = True) -> None:
        for name, condition in self.idle_keys(dual=dual).items():
            message = f"protocol.{name} has no effect without {condition}."
            warnings.warn(message, SettingsWarning, stacklevel=2)

    def prepare(self, faults: Faults, shortest: float = 0.01, *, directed: bool = False) -> Self:
        """Fill in the timeout. `shortest` is what a transport needs with no injected delay."""
        if directed:  # where no node can ask for a resend
            return replace(self, retries=0, retry_limit=0).prepare(faults, shortest)
        if self.timeout is not None:
            return self
        timeout = shortest + 1.25 * faults.round_trip(compute=not self.pacing.runs_free)
        if self.pacing.length_key == "deadline":
            timeout = min(timeout, self.deadline / (self.retries + 1))
        return replace(self, timeout=timeout)
