"""What the Fenchel dual methods share: their settings, the plain step and the safeguard.

A link's step is added to the proposer's `w` and taken from the keeper's. It is the paper's `h·Δ`.
A node's new `w` is then an average of the points `w + stretch·step` over its live links, because
the inverses of its stretches add up to at most 1. So if every link's step descends when stretched,
they all descend together. In the paper both ends of a link have the stretch `1/h`.
"""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal, Self

import numpy as np
from msgspec import Struct
from scipy.linalg.blas import ddot, dscal

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, check_choice, check_number
from asyncfdgm.costs import Cost
from asyncfdgm.methods.base import MethodSettings, Profile, can_send_hessians, typical_curvature
from asyncfdgm.methods.dual.metric import Frame
from asyncfdgm.methods.dual.state import Dual
from asyncfdgm.methods.guess import Guess

STEP_SHARE = 0.99
"""The default step, as a share of the modulus that it must stay below."""
MEAN_CONDITION, LARGEST_CONDITION = 20, 150
"""Costs are ill-conditioned if their mean curvature, or their largest, is this many moduli."""
WEIGHT_A_HOP = 0.3
"""A matrix term starts at this weight for each link of the network's diameter."""


class Terms(Struct, frozen=True):
    """What both ends know of their link in one round."""

    g: Array
    """The proposer's `x` less the keeper's."""
    modulus: float
    """The smaller of the two costs' moduli."""
    beta: float
    """The length of the plain step."""
    proposer_stretch: float
    """One over the share of its weight that the proposer gives this link."""
    keeper_stretch: float
    """The same for the keeper."""
    frame: Frame | None = None
    """If the proximal term is a matrix, the coordinates in which `modulus` and `beta` hold. Its
    `of_x` and `of_w` take vectors there, and `back` brings a step back."""

    @property
    def h(self) -> float:
        """The link's weight. A step is `h` times the move that would suit this link alone."""
        return 2 / (self.proposer_stretch + self.keeper_stretch)

    def plain_step(self) -> Array:
        """The step of `fdgm`, `−h·beta·g`."""
        g = self.frame.back(self.frame.of_x(self.g)) if self.frame else self.g.copy()
        step: Array = dscal(-self.h * self.beta, g)
        return step

    def allowance(self, step: Array) -> float:
        """The safeguard passes if the two ends' excesses add up to no more than this."""
        g, h = self.g, self.h
        if self.frame:
            g, step = self.frame.of_x(g), self.frame.of_w(step)
        c1, c2 = 1e-4 * self.modulus, 1e-6 / self.modulus
        return float(-ddot(g, step) - max(c1 * h * ddot(g, g), 2 * c2 * ddot(step, step) / h))


@dataclass(frozen=True)
class DualMethod(MethodSettings):
    """A method in which the two ends of each live link shift part of `w` between them."""

    works_alone = False
    keeps_ledger = needs_convexity = survives_faults = overlaps = True

    step: float | None = None
    """The plain step's length β. By default 0.99 times the smaller modulus of a link's ends."""

    proximal: float | None = field(default=None, kw_only=True)
    """The weight ε of a term ε/2·‖x − y‖² on each node, whose `y` follows `x`. With 0 the method is
    the paper's. By default the term is on where the costs are ill-conditioned."""
    learn_proximal: bool | None = field(default=None, kw_only=True)
    """Whether each node adapts ε as it goes. By default only if `proximal` and `step` are left out,
    and `x` is no price."""
    metric: Literal["auto", "matrix", "scalar"] = field(default="auto", kw_only=True)
    """With `"matrix"`, the term's norm is that of the Hessians around the node. `"auto"` takes that
    if `proximal` and `step` are left out, and the Hessians are small enough to send."""

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)
        if self.proximal is not None:
            check_number("proximal", self.proximal, least=0)
        check_choice("metric", self.metric, ("auto", "matrix", "scalar"))

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        name = min(profiles, key=lambda name: profiles[name].modulus)
        if self.metric == "matrix" and not (self.proximal != 0 and can_send_hessians(profiles)):
            raise InputError(
                'metric = "matrix" needs a proximal term, small Hessians, and numbers that arrive '
                "as they were sent. Leave metric out."
            )
        settled = self._settled(profiles)
        if (modulus := profiles[name].modulus + (settled.proximal or 0)) <= 0:
            raise InputError(
                f"With proximal = 0, {self.name} needs strongly convex costs, and that of node "
                f"{name!r} is not (l2 = 0). Leave proximal out, or set l2 above 0."
            )
        if self.step is not None and self.step >= modulus:
            warnings.warn(
                f"step = {self.step:g} is outside the range (0, {modulus:g}) for which the theorem "
                "holds, so the run may diverge. Leave step out for a safe value.",
                SettingsWarning,
                stacklevel=2,
            )
        return settled

    def _settled(self, profiles: Mapping[str, Profile]) -> Self:
        """With the proximal term's defaults filled in, if the costs need one."""
        own, curvature = list(profiles.values()), typical_curvature(profiles)
        modulus = fmean(each.modulus for each in own) * all(each.modulus for each in own)
        # A step that the user set suits one weight only. A price's slow swings pass for drift.
        free = self.step is None and all(each.decides is None for each in own)
        stiff = curvature > MEAN_CONDITION * modulus
        stiff |= fmean(each.smoothness or 0 for each in own) > LARGEST_CONDITION * modulus
        helps = free and stiff and not all(each.keeps_theorem for each in own)
        if self.proximal is not None or not (helps or not modulus or self.metric == "matrix"):
            return self
        # With no modulus and too few rows, some direction has no curvature for a matrix to follow.
        curved = modulus or sum(each.samples for each in own) >= 2 * own[0].dimension
        metric = self.metric
        if metric == "auto":
            suits = free and curved and getattr(self, "candidate", "") != "paper"
            metric = "matrix" if suits and can_send_hessians(profiles) else "scalar"
        weight = math.sqrt(modulus * curvature) or curvature or 1.0
        if metric == "matrix":
            weight = WEIGHT_A_HOP * max(own[0].network.diameter, 3)
        settled = copy.copy(self)  # which keeps what a subclass has set in a constructor of its own
        learns = free if self.learn_proximal is None else self.learn_proximal
        vars(settled).update(
            proximal=weight, learn_proximal=learns, metric=metric, _chose=modulus > 0
        )
        return settled

    def remarks(self) -> Iterator[str]:
        if vars(self).get("_chose") and self.proximal:
            yield (
                f"The costs are ill-conditioned, so {self.name} added a proximal term, which "
                "leaves the answer as it is. For the paper's method, set proximal = 0."
            )

    def hops_per_round(self) -> int:
        return 2

    def usual_value(self, setting: str, profiles: Mapping[str, Profile]) -> Any:
        if setting == "step" and self.step is None:  # each link has its own
            least = min(each.modulus for each in profiles.values())
            return STEP_SHARE * (least + (self.proximal or 0))
        return super().usual_value(setting, profiles)

    @property
    def accelerated(self) -> "Accelerated | None":
        return None

    def new_node(self, cost: Cost, guess: Guess | None = None) -> Dual:
        """If an override of `prepare` has left the term out, a node that needs one picks it."""
        own = self if cost.modulus else self._settled({"": Profile.of(cost)})
        return Dual(
            cost,
            own.proximal or 0.0,
            bool(own.learn_proximal),
            guess,
            own.metric == "matrix",
        )

    def loads(self, dual: Dual, peers: tuple[str, ...]) -> dict[str, float]:
        """Return the least stretch that this end needs on each live link: by default its degree.

        Their inverses must add up to at most 1.
        """
        return dict.fromkeys(peers, float(len(peers)))

    def stretches(self, proposer_load: float, keeper_load: float) -> tuple[float, float]:
        """Return the two ends' stretches, each at least its load: by default the larger load."""
        larger = max(proposer_load, keeper_load)
        return larger, larger

    def terms(
        self, g: Array, modulus: float, loads: tuple[float, float], frame: Frame | None
    ) -> Terms:
        """`modulus` is the smaller of the two ends'. The proposer's load comes first."""
        beta = self.step or STEP_SHARE * modulus
        return Terms(g, modulus, beta, *self.stretches(*loads), frame)


@dataclass(frozen=True)
class Accelerated(DualMethod, ABC):
    """Subclass this to try your own candidate step in the dual method. Only `propose` is needed.

    The safeguard takes the plain step in place of a candidate that does not descend enough, so the
    paper's theorem holds whatever you propose.

    Args of methods:
        dual: This end's `Dual`.
        keeper, peer: The name of the link's other end.
        peers: The names of the neighbours whose links are live.
        proposer_load, keeper_load: What `loads` gave the link at each end.
        offer: What the keeper's `offer` returned.
        terms: The link's `Terms` in this round.
        w, x: The node's vectors before it moved.
        old: The `Cost` that the node had until now.
    """

    safeguard: Literal["exact", "bound"] = "exact"
    """`"exact"` asks the oracle how a candidate does. `"bound"` uses the worst case instead."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if callable(vars(cls).get("candidate")):  # a setting of that name would hide it
            raise TypeError(f"{cls.__name__}.candidate would never be called. Rename it propose.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("safeguard", self.safeguard, ("exact", "bound"))

    def hops_per_round(self) -> int:
        return 3

    @property
    def accelerated(self) -> Self:
        return self

    def start(self, dual: Dual) -> None:
        """Set up `dual.memory`, at the outset and after a restart."""

    def cost_changed(self, dual: Dual, old: Cost) -> None:
        """Learn that `dual.cost` is a new one, and that `x` has moved to suit it."""

    def offer(self, dual: Dual) -> Array:
        """Return the array that the keeper sends, besides its `x`. It must not change later."""
        return np.zeros(0)

    @abstractmethod
    def propose(self, dual: Dual, keeper: str, offer: Array, terms: Terms) -> Array | None:
        """Return the step to add to this end's `w` and take from the keeper's, or None."""

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        return True

    def heard(self, dual: Dual, peer: str, terms: Terms) -> None:
        """Learn, at either end, how a link stands."""

    def moved(self, dual: Dual, w: Array, x: Array) -> None:
        """Learn that the node has moved on from this `w` and `x`."""

    def excess(self, dual: Dual, step: Array, stretch: float) -> float:
        """One end's part of the rise in the dual value, beyond the linear term `g·step`."""
        if self.safeguard == "exact":
            return dual.excess(stretch * step) / stretch
        step = dual.metric.frame.of_w(step) if dual.metric else step
        return stretch * float(step @ step) / (2 * dual.modulus)
