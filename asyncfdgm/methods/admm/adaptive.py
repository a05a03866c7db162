"""ADMM whose links learn their penalty. `docs/internals/methods.md` gives the rules."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal, Self

import numpy as np
from scipy.linalg.blas import ddot

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, check_choice, check_number
from asyncfdgm.costs.cost import Cost
from asyncfdgm.methods.admm.adaptive_link import AdaptiveLink
from asyncfdgm.methods.admm.adaptive_node import (
    ROUND_OFF,
    STRENGTH,
    State,
    agreed_shape,
    fresh_estimate,
    make_bid,
    solve_locally,
    step_link,
)
from asyncfdgm.methods.admm.agreement import Parts, exact, floats
from asyncfdgm.methods.admm.balance import RELAXATION, Balance, settled
from asyncfdgm.methods.admm.penalty import Estimate, Learner, Shape
from asyncfdgm.methods.admm.plain import default_rho
from asyncfdgm.methods.base import Profile, typical_curvature
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable

WIDEST = 320
"""Beyond this many features, matrices cost more time and bytes than their rounds are worth."""
MOST_ENTRIES = 20_000_000
"""Nodes times features squared. With four links a node, that many take about 2 GB."""
WIDE_START = 2.0
"""A wide problem starts at this many geometric means of the modulus and the mean curvature."""
MIXING = 0.07
"""The share of the way that a round moves a node's level and estimate to its neighbours'."""


@register
@dataclass(frozen=True)
class AdaptiveAdmm(Method):
    """Relaxed ADMM in which each link's penalty is a matrix that follows the costs' curvature.

    It needs no tuning and few rounds. Once a message has been missed, a link steps only with a
    penalty that both of its ends are known to hold. The method's weaknesses are the bytes of the
    matrices, and that convergence is proved only once the penalties have stopped moving.
    """

    name = "admm-adaptive"
    needs_convexity = True
    works_alone = calls_mix = changes_arrays = False
    survives_faults = overlaps = True
    faster = ""

    penalty: Literal["auto", "matrix", "scalar"] = "auto"
    """`"matrix"`, `"scalar"`, or `"auto"` for a matrix if all costs have a Hessian and it fits."""
    rho: float | None = None
    """What a scalar penalty starts from, in place of the Hessian. By default that of `Admm`."""
    relaxation: float = tunable(0.83, low=0.5, high=1)
    """As for `Admm`, from 0.5 to 1. A node relaxes less while its residuals grow."""

    def __post_init__(self) -> None:
        check_choice("penalty", self.penalty, ("auto", "matrix", "scalar"))
        if self.rho is not None:
            check_number("rho", self.rho, above=0)
        check_number("relaxation", self.relaxation, least=0.5, most=1)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        flat = [name for name, each in profiles.items() if not each.has_hessian]
        first, penalty = next(iter(profiles.values())), self.penalty
        dimension = first.dimension
        if first.partial:
            penalty = "scalar"  # which is only where each link's own matrix starts
        elif penalty == "auto":
            large = dimension > WIDEST or len(profiles) * dimension**2 > MOST_ENTRIES
            linear = all(each.smoothness == 0 for each in profiles.values())
            penalty = "scalar" if flat or large or linear else "matrix"
        elif penalty == "matrix" and (flat or dimension > 10 * WIDEST):
            cause = f"node {flat[0]!r} has none" if flat else f"there are {dimension:,}"
            raise InputError(
                f'penalty = "matrix" needs Hessians of at most {10 * WIDEST:,} features, and '
                f"{cause}. Leave penalty out."
            )
        if self.rho and penalty == "matrix":
            message = 'rho has no effect on a matrix penalty. Remove it, or set penalty = "scalar".'
            warnings.warn(message, SettingsWarning, stacklevel=2)
        known = typical_curvature(profiles) > 0
        rho = self.rho or (default_rho(profiles) if known else 1.0)
        if not self.rho and dimension > WIDEST and first.decides is None:
            rho = min(rho, _wide_start(profiles))
        return replace(self, penalty=penalty, rho=rho)

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        plain = {"x": (dimension,), "force": (dimension,), "facts": (3,)}
        wary = plain | {"stamps": (2,)}
        matrix, bid = {"matrix": (dimension * (dimension + 1) // 2,)}, wary | {"bid": (2,)}
        if self.penalty != "matrix":
            return shape in (plain, plain | matrix, wary, bid, bid | matrix)
        return shape in (plain, plain | matrix, wary, bid | matrix | {"ridge": (dimension,)})

    def start(self, node: Local) -> None:
        node.state = State(Learner(self._estimate(node)))
        node.state.balance = None if node.shared is None else Balance(self.rho or 1.0)
        for peer, force in node.guess.forces.items() if node.guess else ():
            node.state.links[peer] = AdaptiveLink(force)
        solve_locally(node, self.rho)

    def cost_changed(self, node: Local, old: Cost) -> None:
        """The forces still balance. The curvature is estimated afresh, and sent at once."""
        state: State = node.state
        state.learner.rejuvenate()
        state.past = None
        solve_locally(node, self.rho)
        state.learner.estimate = self._estimate(node) or state.learner.estimate
        for link in state.links.values():
            link.contacts = link.matrix_due = 0

    def send(self, node: Local, neighbour: str) -> dict[str, Array]:
        state: State = node.state
        learner, estimate, x = state.learner, state.learner.estimate, node.x_on(neighbour)
        if (link := state.links.get(neighbour)) is None:
            link = state.links[neighbour] = AdaptiveLink(np.zeros(len(x)))
        link.sent_force = link.drive
        if link.scale:
            link.sent_force = link.shape.add_times(-link.scale, x, link.drive.copy())
        facts = learner.level, learner.trust, len(node.neighbours)
        message = {"x": x, "force": link.sent_force, "facts": exact(*facts)}
        if learner.wary:
            if link.agreement.needs_bid:
                link.agreement.bid = make_bid(node, neighbour)
            message |= link.agreement.parts()
        elif state.balance:
            link.offer = message["matrix"] = make_bid(node, neighbour)["matrix"]
        elif estimate and link.contacts >= link.matrix_due:
            link.matrix_due += 1 if link.contacts < 2 else min(max(link.contacts // 4, 4), 16)
            message["matrix"] = fresh_estimate(node)
        link.contacts, link.sent_matrix = link.contacts + 1, "matrix" in message
        state.live.append(link)
        return message

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        state: State = node.state
        learner = state.learner
        learner.wary = learner.wary or _out_of_step(state, inbox)
        turns = len(inbox) / len(node.neighbours) if inbox else 0.0
        now = learner.turns + turns
        for link in state.live:
            link.up_at = now
        if inbox:
            noise = ROUND_OFF**2 * ddot(node.x, node.x)
            for peer, message in inbox.items():
                self._hear(node, peer, message, now, noise)
            for link in () if state.balance else state.links.values():
                if link.stepped_at != now:
                    link.loosen(now, turns)
                link.rein_in(node.x)
            learner.close(turns)
        stepped = [peer for peer in inbox if state.links[peer].stepped_at == now]
        for peer in state.silence.overdue(stepped, node.neighbours):
            if peer in state.links:
                state.links[peer].let_go()
        state.live, state.refreshed = [], False
        if len(state.links) > len(node.neighbours):  # one that joins again starts afresh
            state.links = {p: link for p, link in state.links.items() if p in node.neighbours}
        solve_locally(node, self.rho)

    def _estimate(self, node: Local) -> Estimate | None:
        assert self.rho is not None
        if self.penalty != "matrix" or (hessian := node.curvature()) is None:
            return None
        # Each feature has a floor in its own units, unless the cost is flat along it.
        sizes = np.where(hessian.diagonal() > 0, hessian.diagonal(), self.rho)
        central = node.cost.lagrangian_hessian(node.cost.project(0 * node.x), None)
        return Estimate(hessian, sizes, node.cost.modulus, hessian if central is None else central)

    def _hear(self, node: Local, peer: str, message: Parts, now: float, noise: float) -> None:
        """Settle the link's penalty, and step if the other end is known to use the same."""
        assert self.rho is not None
        state: State = node.state
        link, learner, estimate = state.links[peer], state.learner, state.learner.estimate
        level, trust, degree = floats(message["facts"])
        weight = MIXING / (1 / node.weights[peer] - 1)
        learner.follow(level, weight)
        wanted = STRENGTH * math.exp((learner.level + level) / 2)
        wanted = 1.0 if state.balance else wanted / math.sqrt(degree * len(node.neighbours))
        if learner.wary:
            if bid := link.agreement.renew(message):
                link.shape = agreed_shape(bid, message) if "matrix" in bid else Shape(self.rho)
                if estimate:
                    estimate.follow(message["matrix"], weight)
            if not link.agreement.matches(message) and not bid:
                return
            link.agreement.steps_left -= 1
        elif state.balance:
            link.shape = Shape(settled(link.offer, message["matrix"]))
        elif estimate and "matrix" in message:
            link.shape = estimate.halfway(message["matrix"])
            estimate.follow(message["matrix"], weight)
        elif link.shape is None:
            link.shape = Shape(estimate.matrix if estimate else self.rho)
        # With no trust left this is 0, the plain method, which has the widest margin of stability.
        link.beyond = (2 * self.relaxation - 1) * min(learner.trust, trust)
        link.beyond *= RELAXATION if state.balance else 1
        step_link(node, peer, message, wanted, now, noise)


def _wide_start(profiles: Mapping[str, Profile]) -> float:
    """With many features, the few stiff directions that set `admm`'s penalty say little."""
    curvature = typical_curvature(profiles)
    modulus = fmean(each.modulus for each in profiles.values()) or curvature / 100
    return WIDE_START * math.sqrt(modulus * curvature) or math.inf


def _out_of_step(state: State, inbox: Mapping[str, Any]) -> bool:
    """Whether a message is missing, or comes from a node that is wary or was restarted."""
    return len(inbox) < len(state.live) or any(
        "stamps" in message or ("matrix" in message) != state.links[peer].sent_matrix
        for peer, message in inbox.items()
    )
