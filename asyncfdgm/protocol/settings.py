"""How a round closes."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal, Self

from asyncfdgm.checks import check_choice, check_count, check_number
from asyncfdgm.errors import SettingsWarning
from asyncfdgm.faults.settings import Faults


@dataclass(frozen=True)
class Protocol:
    """Behind a `"barrier"` a round waits for every exchange, and with a `"deadline"` it does not.

    Nodes that run `"free"` each step at their own pace.
    """

    sync: Literal["barrier", "deadline", "free"] = "barrier"
    deadline: float = 0.5
    """The length in seconds of a round with a deadline."""
    retries: int = 2
    """Resends a message before the deadline, or when running free."""
    ledger: bool = True
    """False makes a lost `Commit` a loss for good, to show the bias that follows."""
    retry_limit: int = 100
    """Resends a message behind the barrier, after which the link counts as absent."""
    timeout: float | None = None
    """Seconds before a resend. By default a little over the slowest link's usual round trip."""
    tick: float = 1.0
    """When running free, the seconds that make a round of the schedule, faults and history."""

    def __post_init__(self) -> None:
        check_choice("sync", self.sync, ("barrier", "deadline", "free"))
        check_number("tick", self.tick, above=0)
        check_number("deadline", self.deadline, above=0)
        check_count("retries", self.retries, most=100_000)
        check_count("retry_limit", self.retry_limit, most=100_000)
        if self.timeout is not None:
            check_number("timeout", self.timeout, above=0)

    @property
    def round_seconds(self) -> float | None:
        return {"barrier": None, "deadline": self.deadline, "free": self.tick}[self.sync]

    @property
    def resends(self) -> int:
        return self.retry_limit if self.sync == "barrier" else self.retries

    def warn_if_idle(self, *, dual: bool = True) -> None:
        changed = {key for key, value in vars(self).items() if value != getattr(Protocol, key)}
        free = self.sync == "free"
        resending = "a dual method, when running free" if free else 'sync = "deadline"'
        for key, acts, condition in (
            ("deadline", self.sync == "deadline", 'sync = "deadline"'),
            ("retries", self.sync == "deadline" or (free and dual), resending),
            ("tick", free, 'sync = "free"'),
            ("retry_limit", self.sync == "barrier", 'sync = "barrier"'),
            ("ledger", dual, "a dual method"),
        ):
            if key in changed and not acts:
                message = f"protocol.{key} has no effect without {condition}."
                warnings.warn(message, SettingsWarning, stacklevel=2)

    def prepare(self, faults: Faults, shortest: float = 0.01) -> Self:
        """Fill in the timeout. `shortest` is what a transport needs with no injected delay."""
        if self.timeout is not None:
            return self
        timeout = shortest + 1.25 * faults.round_trip(compute=self.sync != "free")
        if self.sync == "deadline":
            timeout = min(timeout, self.deadline / (self.retries + 1))
        return replace(self, timeout=timeout)
