"""Distributed proximal minimisation (Margellos, Falsone, Garatti and Prandini)."""

from collections.abc import Mapping

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.averaging.settings import Diminishing
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register


@register
class Proximal(Diminishing):
    """Distributed proximal minimisation.

    `x = argmin f(x) + ‖x − v‖²/(2α)`, where `v` mixes the neighbours' `x` and `α = step/(k+1)`.
    It is stable at any step, but the shrinking step makes convergence sublinear.
    """

    name = "proximal"
    needs_convexity = True

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        ridge = 1 / self.step_at(node)
        node.x = node.minimise(ridge * node.mix(node.x, inbox), ridge)
