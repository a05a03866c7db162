"""The settings that the built-in averaging methods share."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from statistics import fmean
from typing import ClassVar, Literal, Self

from asyncfdgm.base.errors import (
    InputError,
    SettingsWarning,
    check_choice,
    check_count,
    check_number,
)
from asyncfdgm.methods.averaging.aggregates import AGGREGATES
from asyncfdgm.methods.base import MethodSettings, Profile, largest_smoothness
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.tuning import tunable


@dataclass(frozen=True)
class Averaging(Method):
    """A method that mixes one vector with its neighbours', and takes a step."""

    payload_fits = MethodSettings.payload_fits

    step: float | None = None
    aggregate: Literal["mean", "trimmed", "median", "clipped"] = field(default="mean", kw_only=True)
    """`"mean"`, or against lying neighbours `"trimmed"`, `"median"` or `"clipped"`."""
    tolerate: int = field(default=1, kw_only=True)
    """The lying neighbours that `"trimmed"` and `"clipped"` allow for."""

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)
        check_choice("aggregate", self.aggregate, AGGREGATES)
        check_count("tolerate", self.tolerate)


def warn_if_idle(method: MethodSettings) -> None:
    """A user's method may mean something else by these names, so only a near miss is a typo."""
    aggregate = getattr(method, "aggregate", None)
    if not isinstance(aggregate, str):
        return
    if aggregate not in AGGREGATES and (meant := get_close_matches(aggregate, AGGREGATES, 1)):
        message = f"aggregate = {aggregate!r} is no defence. Did you mean {meant[0]!r}?"
    elif isinstance(method, Averaging) and aggregate == "mean" and method.tolerate != 1:
        message = 'tolerate has no effect without aggregate = "trimmed" or "clipped".'
    else:
        return
    warnings.warn(message, SettingsWarning, stacklevel=2)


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


@dataclass(frozen=True)
class Batched(ConstantStep):
    batch: int | None = field(default=None, kw_only=True)
    """The rows of a node's data from which each gradient is estimated. By default all."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("batch", 1 if self.batch is None else self.batch, least=1)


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
