"""What the proximal gradient methods with a constant step share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from asyncfdgm.base.errors import InputError
from asyncfdgm.methods.averaging.settings import Averaging
from asyncfdgm.methods.base import Profile, largest_smoothness
from asyncfdgm.methods.tuning import tunable


@dataclass(frozen=True)
class ConstantStep(Averaging):
    """A method that takes a gradient of each cost's smooth part and a proximal step of the rest."""

    default_step: ClassVar[float] = 0.1  # in units of one over the largest curvature

    step: float | None = tunable(None)
    """The step length, by default from the costs' largest curvature. Too long a step diverges."""

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        for name, profile in profiles.items():
            if not (profile.smooth or profile.has_proximal_step):
                if profile.decides is not None:
                    raise InputError(
                        f"{self.name} needs strongly convex costs to share a resource, and that of "
                        f"node {name!r} is not. Use admm-adaptive or a dual method."
                    )
                raise InputError(
                    f"{self.name} needs costs that split into a smooth part and a proximal step, "
                    f"and that of node {name!r} does not. Use admm-adaptive or a dual method, or "
                    "a built-in cost in place of a CvxpyCost or a subclass of Cost."
                )
        step = self.step or self.default_step / largest_smoothness(profiles, "step")
        return replace(self, step=step)
