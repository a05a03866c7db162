"""What the Fenchel dual methods share: a node's dual state, the plain step and the safeguard.

On a link, `g` is the proposer's `x` less the keeper's. A step `Δ` is added to the proposer's `w`
and taken from the keeper's.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from asyncfdgm.arrays import Array
from asyncfdgm.checks import check_choice, check_number
from asyncfdgm.errors import InputError, SettingsWarning
from asyncfdgm.methods.base import AnyMethod, Profile
from asyncfdgm.problems import Cost


class Dual:
    """One node's dual vector `w`, and `x = argmax w·x − f(x)`."""

    def __init__(self, cost: Cost) -> None:
        self.cost = cost
        self.w: Array = np.zeros(cost.dimension)
        self.solution = cost.solve(self.w)
        self.x = self.solution.x
        self.memory: Any = None
        """Whatever an accelerated method keeps."""
        self.oracle_calls = 1

    def move(self, w: Array) -> None:
        self.oracle_calls += 1
        self.w, self.solution = w, self.cost.solve(w, self.solution)
        self.x = self.solution.x

    def excess(self, step: Array) -> float:
        """How far the conjugate at `w + step` lies above its tangent at `w`."""
        self.oracle_calls += 1
        here, trial = self.solution, self.cost.solve(self.w + step, self.solution)
        slope = float(here.x @ step)
        excess = trial.conjugate - here.conjugate - slope
        noise = self.cost.accuracy * (abs(here.conjugate) + abs(float(here.x @ self.w)))
        if excess < 1e3 * noise:
            # The difference of values has drowned in round-off; the trapezoid rule has not.
            return float((trial.x - here.x) @ step) / 2
        return excess


@dataclass(frozen=True)
class DualMethod(AnyMethod):
    """A method in which the two ends of each live link shift part of `w` between them."""

    works_alone = False

    step: float | None = None
    """The paper's β. By default 0.99 times the smaller modulus of a link's two ends."""

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        name = min(profiles, key=lambda name: profiles[name].modulus)
        modulus = profiles[name].modulus
        if modulus <= 0:
            raise InputError(
                f"{self.name} needs strongly convex costs, and that of node {name!r} is not "
                "(l2 = 0). Set l2 above 0, or use admm."
            )
        if self.step is not None and self.step >= modulus:
            warnings.warn(
                f"step = {self.step:g} is outside the range (0, {modulus:g}) for which the theorem "
                "holds, so the run may diverge. Leave step out for a safe value.",
                SettingsWarning,
                stacklevel=2,
            )
        return self

    def beta(self, modulus: float) -> float:
        """The plain step is `−β·g`. `modulus` is the smaller of the two ends'."""
        return self.step or 0.99 * modulus


@dataclass(frozen=True)
class Accelerated(DualMethod, ABC):
    """A dual method that proposes a longer step, and falls back on the plain one if need be."""

    safeguard: Literal["exact", "bound"] = "exact"
    """`"exact"` asks the oracle how a candidate does. `"bound"` uses the worst case instead."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("safeguard", self.safeguard, ("exact", "bound"))

    @abstractmethod
    def start(self, dual: Dual) -> None:
        """Set up `dual.memory`."""

    @abstractmethod
    def offer(self, dual: Dual) -> Array:
        """What the keeper sends, besides its `x`, for the proposer to build a candidate from."""

    @abstractmethod
    def candidate(
        self, dual: Dual, keeper: str, x: Array, offer: Array, beta: float
    ) -> Array | None:
        """The proposer's candidate `Δ`, given the keeper's `x` and offer."""

    def moved(self, dual: Dual, step: Array, change: Array) -> None:
        """Learn that `w` has moved by `step` and `x` by `change`."""

    def excess(self, dual: Dual, step: Array) -> float:
        """One end's share of the rise in the dual value beyond the linear term `g·Δ`."""
        if self.safeguard == "exact":
            return dual.excess(step)
        return float(step @ step) / (2 * dual.cost.modulus)

    @staticmethod
    def allowance(g: Array, step: Array, modulus: float) -> float:
        """The safeguard passes if the two ends' excesses add up to no more than this."""
        c1, c2 = 1e-4 * modulus, 1e-6 / modulus
        return -float(g @ step) - max(c1 * float(g @ g), 2 * c2 * float(step @ step))
