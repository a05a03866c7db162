"""ADOM, an accelerated dual method for time-varying graphs (Kovalev and others 2021)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, check_number
from asyncfdgm.methods.base import Profile, largest_smoothness, require_smooth
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable


@dataclass(slots=True)
class _State:
    z: Array
    between: Array
    """The paper's `z_g`, at which `x` is the oracle's answer."""
    outgoing: Array
    """The rows `m − η·x` and `x`."""
    gossiped: Array
    """Their product with the Laplacian, over the step's rounds so far."""


@register
@dataclass(frozen=True)
class Adom(Method):
    """ADOM: Nesterov's method on the dual, with error feedback for links that change.

    Each step needs a connected graph, so it spans as many rounds as it takes to connect the nodes.
    The constants are those of the paper's theorem, from the costs and the network's spectrum. It
    takes only smooth, strongly convex costs, and a lost message biases it for good.
    """

    name = "adom"
    needs_convexity = True
    fragile = True
    calls_mix = False

    momentum: float = tunable(1.0, low=0.3, high=1000)
    """A factor on the theorem's `η` and `τ`, which are cautious."""
    step: float | None = tunable(None)
    """The dual step, in the place of `μ` in `θ`. By default the costs' least modulus."""
    _constants: ClassVar[tuple[float, ...]]  # which `prepare` gives the copy that it returns

    def __post_init__(self) -> None:
        check_number("momentum", self.momentum, above=0)
        check_number("step", 1 if self.step is None else self.step, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        require_smooth(self.name, profiles)
        if not (modulus := min(each.modulus for each in profiles.values())):
            raise InputError("adom needs strongly convex costs. Set l2 above 0, or use fdgm-aa.")
        network = next(iter(profiles.values())).network
        (least, most), largest = network.spectrum, largest_smoothness(profiles, "adom's momentum")
        prepared = replace(self, step=(step := self.step or modulus))
        tau = min(self.momentum * least / most / 7 * math.sqrt(step / largest), 0.9)
        constants = network.span, tau, 2 * tau * largest, 1 / most, step / most
        vars(prepared)["_constants"] = constants
        return prepared

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape == (2, dimension)

    def start(self, node: Local) -> None:
        z = node.guess.slope if node.guess else np.zeros(len(node.x))
        self._begin_step(node, z, z, 0 * z)

    def send(self, node: Local, neighbour: str) -> Array:
        state: _State = node.state
        return state.outgoing

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        state: _State = node.state
        span, tau, _, sigma, theta = self._constants
        state.gossiped = state.gossiped + state.outgoing - node.mix(state.outgoing, inbox)
        if (node.round + 1) % span == 0:
            change = sigma * state.gossiped[0]
            z = state.z + tau * (state.between - state.z) + change  # the paper's ηα is τ
            fast = state.between - theta * state.gossiped[1]
            self._begin_step(node, z, fast, state.outgoing[0] - change)

    def _begin_step(self, node: Local, z: Array, fast: Array, error: Array) -> None:
        _, tau, eta, *_ = self._constants
        between = tau * z + (1 - tau) * fast
        node.x = node.minimise(between, 0.0)
        outgoing = np.array([error - eta * node.x, node.x])
        node.state = _State(z, between, outgoing, np.zeros(outgoing.shape))
