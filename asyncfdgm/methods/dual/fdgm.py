"""The Fenchel dual gradient method (Wu and Lu 2019)."""

from dataclasses import dataclass

from asyncfdgm.methods.dual.core import DualMethod
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable


@register
@dataclass(frozen=True)
class Fdgm(DualMethod):
    """The Fenchel dual gradient method.

    Every live link takes the plain step `Δ = −β·g`.
    `β` must stay below the costs' modulus, so the method is slow when `l2` is small.
    """

    name = "fdgm"

    step: float | None = tunable(None)
    """The plain step's length β. By default 0.99 times the smaller modulus of a link's ends."""
