"""The distributed projected subgradient method (Nedić, Ozdaglar and Parrilo 2010)."""

from collections.abc import Mapping

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.averaging.settings import Diminishing
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register


@register
class Subgradient(Diminishing):
    """The distributed projected subgradient method.

    `x = project(v − α·∇f(v))`, where `v` mixes the neighbours' `x` and `α = step/(k + 1)`.
    Rounds are cheap, but the shrinking step makes convergence sublinear.
    """

    name = "subgradient"

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        v, step = node.mix(node.x, inbox), self.step_at(node)
        node.x = node.project(v - step * node.cost.gradient(v), step)
