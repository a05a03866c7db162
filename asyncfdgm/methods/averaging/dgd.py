"""Decentralised gradient descent with a constant step (Nedić and Ozdaglar 2009)."""

from collections.abc import Mapping

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.averaging.settings import Batched
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register


@register
class Dgd(Batched):
    """Decentralised gradient descent with a constant step.

    `x = prox(mix(x) − step·∇f(x))`, by default with a tenth of one over the largest curvature.
    It stops short of the optimum, by a distance in proportion to the step.
    """

    name = "dgd"
    needs_lockstep = True
    converges = "nearly"

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.step is not None
        point = node.mix(node.x, inbox) - self.step * node.smooth_gradient(node.x, self.batch)
        node.x = node.proximal_step(point, self.step)
