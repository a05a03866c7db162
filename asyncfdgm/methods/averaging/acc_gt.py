"""Accelerated gradient tracking on time-varying graphs (Li and Lin 2021)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import check_number
from asyncfdgm.methods.averaging.settings import Averaging
from asyncfdgm.methods.base import Profile, largest_smoothness, require_smooth
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable


@dataclass(slots=True)
class _State:
    theta: float
    gradient: Array
    """That at the last `y`."""
    outgoing: Array
    """The rows `x`, `μα/θ·y + z` and the last tracker `s`."""
    y: Array


@register
@dataclass(frozen=True)
class AccGt(Averaging):
    """Acc-GT, which is gradient tracking with Nesterov's momentum.

    With `y = θ·z + (1 − θ)·x` and `s = mix(s) + ∇f(y) − ∇f(old y)`, it sets
    `z = (mix(μα/θ·y + z) − α/θ·s)/(1 + μα/θ)` and `x = θ·z + (1 − θ)·mix(x)`. `θ` is `√(μα)/2`, or
    with no modulus falls from 1. It takes only smooth costs, and a lost message biases it for good.
    """

    name = "acc-gt"
    needs_convexity = True
    fragile = True

    step: float | None = tunable(None)
    """The step `α`. By default the network's spectral gap over the costs' largest curvature."""
    modulus: float | None = None
    """`μ`. By default the costs' mean modulus."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("modulus", self.modulus or 0, least=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        require_smooth(self.name, profiles)
        step, modulus, network = self.step, self.modulus, next(iter(profiles.values())).network
        if step is None:
            gap = min(network.spectrum[0] / network.span, 0.25)
            step = gap / largest_smoothness(profiles, "step")
        modulus = fmean(each.modulus for each in profiles.values()) if modulus is None else modulus
        return replace(self, step=step, modulus=modulus)

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape == (3, dimension)

    def start(self, node: Local) -> None:
        assert self.step is not None and self.modulus is not None
        theta, zero = min(math.sqrt(self.modulus * self.step) / 2, 1) or 1.0, 0 * node.x
        self._hold(node, theta, node.x, zero, node.guess.slope if node.guess else zero)

    def send(self, node: Local, neighbour: str) -> Array:
        state: _State = node.state
        return state.outgoing

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.step is not None and self.modulus is not None
        state: _State = node.state
        (x, pulled, s), theta = node.mix(state.outgoing, inbox), state.theta
        s = s + (gradient := node.gradient(state.y)) - state.gradient
        z = (theta * pulled - self.step * s) / (theta + self.modulus * self.step)
        node.x = theta * z + (1 - theta) * x
        if not self.modulus:
            theta *= (math.sqrt(theta**2 + 4) - theta) / 2
        self._hold(node, theta, z, s, gradient)

    def _hold(self, node: Local, theta: float, z: Array, s: Array, gradient: Array) -> None:
        assert self.step is not None and self.modulus is not None
        y = theta * z + (1 - theta) * node.x
        pulled = self.modulus * self.step / theta * y + z
        node.state = _State(theta, gradient, np.array([node.x, pulled, s]), y)
