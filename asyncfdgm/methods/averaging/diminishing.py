"""The step rule that the paper's two baselines share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

from asyncfdgm.checks import check_number
from asyncfdgm.methods.base import MethodSettings, Profile, largest_smoothness
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.tuning import tunable


@dataclass(frozen=True)
class Diminishing(Method):
    """A method whose step in round `k` is `step / (k + 1)`."""

    needs_lockstep = True
    payload_fits = MethodSettings.payload_fits

    step: float | None = tunable(None)
    """The step length of round `k = 0`. By default one over the mean modulus, but no more than ten
    over the largest curvature.
    """

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        if self.step is not None:
            return self
        modulus = fmean(each.modulus for each in profiles.values())
        return replace(self, step=1 / max(modulus, largest_smoothness(profiles, "step") / 10))

    def step_at(self, node: Local) -> float:
        assert self.step is not None
        return self.step / (node.round + 1)
