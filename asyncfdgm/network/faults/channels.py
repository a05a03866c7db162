"""Models of loss, and of how long a message or a step takes."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist

from asyncfdgm.base.errors import InputError, check_number, check_probability


@dataclass(frozen=True)
class GilbertElliott:
    """Bursty loss. Each direction of a link is in a good or a bad state, and starts good.

    Each message is judged in the current state, and then the state may change.
    """

    p: float
    """The probability of turning bad after a message."""
    r: float
    """The probability of turning good after a message."""
    loss_good: float = 0.0
    """The probability of losing a message in the good state."""
    loss_bad: float = 1.0
    """The probability of losing a message in the bad state."""

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            check_probability(key, value)


class Delay(ABC):
    """A distribution of delays in seconds."""

    @abstractmethod
    def quantile(self, share: float) -> float:
        """The delay that this share of messages stays under, for `0 <= share < 1`."""


@dataclass(frozen=True)
class Constant(Delay):
    seconds: float

    def __post_init__(self) -> None:
        check_number("A constant delay", self.seconds, least=0)

    def quantile(self, share: float) -> float:
        return self.seconds


@dataclass(frozen=True)
class Uniform(Delay):
    """Delays spread evenly over a range."""

    low: float
    """The shortest delay, in seconds."""
    high: float
    """The longest delay, in seconds."""

    def __post_init__(self) -> None:
        check_number("low", self.low, least=0)
        check_number("high", self.high, least=self.low)

    def quantile(self, share: float) -> float:
        return self.low + share * (self.high - self.low)


@dataclass(frozen=True)
class Exponential(Delay):
    """Memoryless delays."""

    mean: float
    """The mean delay, in seconds."""

    def __post_init__(self) -> None:
        check_number("mean", self.mean, above=0)

    def quantile(self, share: float) -> float:
        return -self.mean * math.log1p(-share)


@dataclass(frozen=True)
class Lognormal(Delay):
    """Delays whose logarithm is normal."""

    mean: float
    """The mean delay, in seconds."""
    sigma: float = 1.0
    """The standard deviation of the logarithm."""

    def __post_init__(self) -> None:
        check_number("mean", self.mean, above=0)
        check_number("sigma", self.sigma, least=0, most=20)

    def quantile(self, share: float) -> float:
        normal = NormalDist().inv_cdf(max(share, 1e-300))
        return self.mean * math.exp(self.sigma * normal - self.sigma**2 / 2)


@dataclass(frozen=True)
class Pareto(Delay):
    """Heavy-tailed delays. No delay is shorter than `mean·(shape − 1)/shape`."""

    mean: float
    """The mean delay, in seconds."""
    shape: float = 2.5
    """The tail index, above 1. The smaller it is, the heavier the tail."""

    def __post_init__(self) -> None:
        check_number("mean", self.mean, above=0)
        check_number("shape", self.shape, above=1)

    def quantile(self, share: float) -> float:
        return self.mean * (1 - 1 / self.shape) / math.pow(1 - share, 1 / self.shape)


def as_delay(delay: float | Delay, key: str = "delay") -> Delay:
    if isinstance(delay, Delay):
        return delay
    if not isinstance(delay, Real):
        raise InputError(f"{key} must be seconds or a distribution, not {delay!r}.")
    check_number(key, delay, least=0)
    return Constant(float(delay))


class MeasuredLoss:
    """A direction's share of messages that arrive, from each of some rounds on, and 0 before."""

    def __init__(self, steps: Mapping[int, float], period: int) -> None:
        self._rounds, self._shares, self._period = list(steps), [0.0, *steps.values()], period

    def delivery(self, index: int) -> float:
        return self._shares[bisect_right(self._rounds, index % self._period)]
