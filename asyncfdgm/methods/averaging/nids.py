"""NIDS, whose step does not depend on the network (Li, Shi and Yan 2019)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.averaging.settings import ConstantStep
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register


@dataclass(slots=True)
class _State:
    u: Array
    descended: Array
    """`x − step·∇f(x) − u`."""
    outgoing: Array


@register
class Nids(ConstantStep):
    """NIDS, a gradient method whose step does not depend on the network.

    `x = prox(z)` with `z = x − step·∇f(x) − u`, where `u` sums `(m − mix(m))/2` over the rounds.
    The message `m` is `2x − z − step·∇f(x) − u`, from the last `z` and `u`. The nodes' `u` add up
    to zero only while the mixing is symmetric, so a message lost in one direction, a restart or a
    leave biases the answer for good. The default step is one over the largest curvature.
    """

    name = "nids"
    fragile = needs_static_links = True
    default_step = 1.0

    def start(self, node: Local) -> None:
        """The first step needs no message."""
        assert self.step is not None
        u = -self.step * node.guess.slope if node.guess else np.zeros(len(node.x))
        self._move(node, node.x - self.step * node.smooth_gradient(node.x) - u, u)

    def send(self, node: Local, neighbour: str) -> Array:
        state: _State = node.state
        return state.outgoing

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        state: _State = node.state
        gap, d = state.outgoing - node.mix(state.outgoing, inbox), len(node.x)
        # daxpy adds a multiple of its first array to its second, in place and at half the cost.
        self._move(node, daxpy(gap, state.descended, d, -0.5), daxpy(gap, state.u, d, 0.5))

    def _move(self, node: Local, z: Array, u: Array) -> None:
        assert self.step is not None
        node.x = x = node.proximal_step(z, self.step)
        descended = daxpy(node.smooth_gradient(x), x - u, len(x), -self.step)
        node.state = _State(u, descended, descended if x is z else descended + (x - z))
