"""The step rule that the paper's two baselines share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

from asyncfdgm.methods.averaging.settings import Averaging
from asyncfdgm.methods.base import Profile, largest_smoothness
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.tuning import tunable


@dataclass(frozen=True)
class Diminishing(Averaging):
    """A method whose step in round `k` is `step / (k + 1)`. With each new cost, `k` begins at 0."""

    needs_lockstep = True
    converges = "sublinearly"

    step: float | None = tunable(None)
    """The step length of round `k = 0`. By default one over the mean modulus, but no more than ten
    over the largest curvature.
    """

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        if self.step is not None:
            return self
        modulus = fmean(each.modulus for each in profiles.values())
        return replace(self, step=1 / max(modulus, largest_smoothness(profiles, "step") / 10))

    def step_at(self, node: Local) -> float:
        assert self.step is not None
        return self.step / (node.round - node.cost_since + 1)
