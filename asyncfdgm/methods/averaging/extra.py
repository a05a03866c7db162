"""EXTRA in its proximal form, PG-EXTRA (Shi, Ling, Wu and Yin 2015)."""

from collections.abc import Mapping

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.averaging.settings import ConstantStep
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register


@register
class Extra(ConstantStep):
    """EXTRA, in its proximal form PG-EXTRA.

    `x = prox(mix(x) − step·∇f(x) − u)`, where `u` sums `(x − mix(x))/2` over earlier rounds.
    The nodes' `u` add up to zero only while the mixing is symmetric, so a message lost in one
    direction, a restart or a leave biases the answer for good. The default step is half of one
    over the largest curvature.
    """

    name = "extra"
    fragile = needs_static_links = True
    default_step = 0.5

    def start(self, node: Local) -> None:
        assert self.step is not None
        node.state = -self.step * node.guess.slope if node.guess else np.zeros(len(node.x))

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.step is not None
        x, u = node.x, node.state
        mixed = node.mix(x, inbox)
        node.x = node.proximal_step(mixed - self.step * node.smooth_gradient(x) - u, self.step)
        node.state = u + (x - mixed) / 2
