"""DIGing: gradient tracking on time-varying graphs (Nedić, Olshevsky and Shi 2017)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost
from asyncfdgm.methods.averaging.settings import Batched
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register

PROXIMAL_STRETCH = 10
"""How many times `step` a proximal step is. If shorter, the forces swing on changing links."""


class _Tracker(NamedTuple):
    gradient: Array
    """With `force`."""
    outgoing: Array
    """The rows `x` and `y`."""
    force: Array | float = 0.0
    """The subgradient of the L1 term and the constraints that the last proximal step found."""


@register
class Diging(Batched):
    """DIGing, which is gradient tracking for links that change.

    `x = mix(x) − step·y` and `y = mix(y) + ∇f(new x) − ∇f(old x)`.
    With an L1 term or constraints a proximal step follows, and its force counts as part of `∇f`.
    `y` tracks the mean gradient only while the mixing is symmetric, so a message lost in one
    direction, a restart or a leave biases the answer for good. The default step is a tenth of one
    over the largest curvature.
    """

    name = "diging"
    fragile = True

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape == (2, dimension)

    def start(self, node: Local) -> None:
        gradient = node.smooth_gradient(node.x, self.batch)
        slope = node.guess.slope if node.guess else 0.0
        # At a guess, the L1 term and the constraints make up the rest of the cost's slope.
        force = slope - gradient if node.guess and not node.cost.smooth else 0.0
        gradient = gradient + force
        node.state = _Tracker(gradient, np.array([node.x, gradient - slope]), force)

    def cost_changed(self, node: Local, old: Cost) -> None:
        tracker: _Tracker = node.state
        gradient = node.smooth_gradient(node.x, self.batch) + tracker.force
        y = tracker.outgoing[1] + gradient - tracker.gradient
        node.state = _Tracker(gradient, np.array([node.x, y]), tracker.force)

    def send(self, node: Local, neighbour: str) -> Array:
        tracker: _Tracker = node.state
        return tracker.outgoing

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.step is not None
        old: _Tracker = node.state
        outgoing = node.mix(old.outgoing, inbox)
        node.x = outgoing[0] - self.step * old.outgoing[1]
        force: Array | float = 0.0
        if node.cost.smooth:
            gradient = node.gradient(node.x, self.batch)
        else:
            length = PROXIMAL_STRETCH * self.step
            point = node.x + length * old.force  # which a force that is still right undoes
            node.x = node.proximal_step(point, length)
            force = (point - node.x) / length
            gradient = node.smooth_gradient(node.x, self.batch) + force
        outgoing[0], y = node.x, outgoing[1]
        y += gradient
        y -= old.gradient
        node.state = _Tracker(gradient, outgoing, force)
