"""DIGing: gradient tracking on time-varying graphs (Nedić, Olshevsky and Shi 2017)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from asyncfdgm.arrays import Array
from asyncfdgm.checks import check_number
from asyncfdgm.errors import InputError
from asyncfdgm.methods.base import Profile, largest_smoothness
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable


class _Tracker(NamedTuple):
    gradient: Array
    outgoing: Array
    """The rows `x` and `y`."""


@register
@dataclass(frozen=True)
class Diging(Method):
    """`x = mix(x) − step·y` and `y = mix(y) + ∇f(new x) − ∇f(old x)`.

    `y` tracks the mean gradient only while the mixing is symmetric, so a message lost in one
    direction, a restart or a leave biases the answer for good. Too long a step diverges.
    """

    name = "diging"
    fragile = True

    step: float | None = tunable(None)
    """By default a tenth of one over the largest curvature."""

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        for name, profile in profiles.items():
            if not profile.smooth:
                raise InputError(
                    f"diging needs smooth, unconstrained costs, and node {name!r} has a constraint "
                    "or an l1 term. Use fdgm-qn or admm."
                )
        return replace(self, step=self.step or 0.1 / largest_smoothness(profiles, "step"))

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape == (2, dimension)

    def start(self, node: Local) -> None:
        gradient = node.cost.gradient(node.x)
        node.state = _Tracker(gradient, np.array([node.x, gradient]))

    def send(self, node: Local, neighbour: str) -> Array:
        tracker: _Tracker = node.state
        return tracker.outgoing

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.step is not None
        old: _Tracker = node.state
        x, y = node.mix(old.outgoing, inbox)
        node.x = x - self.step * old.outgoing[1]
        gradient = node.cost.gradient(node.x)
        node.state = _Tracker(gradient, np.array([node.x, y + gradient - old.gradient]))
