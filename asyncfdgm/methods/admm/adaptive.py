"""ADMM whose links learn their penalty. `docs/internals/methods.md` gives the rules."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, Literal, Self

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, check_choice, check_number
from asyncfdgm.costs.cost import Cost, Vouched
from asyncfdgm.costs.solvers.linear import pack, unpack
from asyncfdgm.methods.admm.adaptive_link import OVERDUE, AdaptiveLink
from asyncfdgm.methods.admm.agreement import Parts, exact, floats
from asyncfdgm.methods.admm.balance import RELAXATION, Balance, settled
from asyncfdgm.methods.admm.penalty import Estimate, Learner, Shape
from asyncfdgm.methods.admm.plain import default_rho, solve_alone
from asyncfdgm.methods.base import Profile, typical_curvature
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.silence import Silence
from asyncfdgm.methods.tuning import tunable

WIDEST = 320
"""Beyond this many features, matrices cost more time and bytes than their rounds are worth."""
MOST_ENTRIES = 20_000_000
"""Nodes times features squared. With four links a node, that many take about 2 GB."""
STRENGTH = 2.5
"""A node's penalties start out adding up to this many times its curvature."""
WIDE_START = 2.0
"""A wide problem starts at this many geometric means of the modulus and the mean curvature."""
MIXING = 0.07
"""The share of the way that a round moves a node's level and estimate to its neighbours'."""
CARRIED = 0.3
"""The share of a link's penalty that a bid carries over into the next."""
RIDGE, RIDGE_DECAY = 0.03, 0.3
"""The share of a node's curvature that its first bid adds to each feature, and how that falls."""
SWINGING, DAMPING, MEMORY = 100, 0.2, 0.05
"""After this many turns, a share of the penalty pulls prices to a running mean with this weight."""
SLACK = 1e-3
"""The share of its move by which a solve may stop short, where steps are dear."""
ROUND_OFF = 1e-13


@dataclass
class _State:
    learner: Learner
    links: dict[str, AdaptiveLink] = field(default_factory=dict)
    live: list[AdaptiveLink] = field(default_factory=list)
    """The links on which the node has sent in this round."""
    silence: Silence = field(default_factory=Silence)
    refreshed: bool = False
    past: Array | None = None
    balance: Balance | None = None
    """Where links carry only some entries, it sets the penalties in place of the `learner`."""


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
        node.state = _State(Learner(self._estimate(node)))
        node.state.balance = None if node.shared is None else Balance(self.rho or 1.0)
        for peer, force in node.guess.forces.items() if node.guess else ():
            node.state.links[peer] = AdaptiveLink(force)
        self._solve(node)

    def cost_changed(self, node: Local, old: Cost) -> None:
        """The forces still balance. The curvature is estimated afresh, and sent at once."""
        state: _State = node.state
        state.learner.rejuvenate()
        state.past = None
        self._solve(node)
        state.learner.estimate = self._estimate(node) or state.learner.estimate
        for link in state.links.values():
            link.contacts = link.matrix_due = 0

    def send(self, node: Local, neighbour: str) -> dict[str, Array]:
        state: _State = node.state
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
                link.agreement.bid = _bid(node, neighbour)
            message |= link.agreement.parts()
        elif state.balance:
            link.offer = message["matrix"] = _bid(node, neighbour)["matrix"]
        elif estimate and link.contacts >= link.matrix_due:
            link.matrix_due += 1 if link.contacts < 2 else min(max(link.contacts // 4, 4), 16)
            message["matrix"] = _fresh_estimate(node)
        link.contacts, link.sent_matrix = link.contacts + 1, "matrix" in message
        state.live.append(link)
        return message

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        state: _State = node.state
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
        self._solve(node)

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
        state: _State = node.state
        link, learner, estimate = state.links[peer], state.learner, state.learner.estimate
        level, trust, degree = floats(message["facts"])
        weight = MIXING / (1 / node.weights[peer] - 1)
        learner.follow(level, weight)
        wanted = STRENGTH * math.exp((learner.level + level) / 2)
        wanted = 1.0 if state.balance else wanted / math.sqrt(degree * len(node.neighbours))
        if learner.wary:
            if bid := link.agreement.renew(message):
                link.shape = _agreed_shape(bid, message) if "matrix" in bid else Shape(self.rho)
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
        _step(node, peer, message, wanted, now, noise)

    def _solve(self, node: Local) -> None:
        assert self.rho is not None
        if not node.neighbours:
            solve_alone(node, self.rho)
            return
        learner: Learner = node.state.learner
        links, estimate, d = node.state.links, learner.estimate, len(node.x)
        if balance := node.state.balance:
            known = ((peer, links[peer]) for peer in node.neighbours if peer in links)
            pulls = ((peer, link.shape.matrix, link.drive) for peer, link in known if link.scale)
            node.x, balance.sensitivity = node.minimise_near(pulls, self.rho), None
            return
        ridge: Any = np.zeros(d * d) if estimate else 0.0
        drive, held = np.zeros(d), False
        for peer in node.neighbours:
            if (link := links.get(peer)) and link.scale:
                held = held or learner.turns - link.stepped_at <= OVERDUE
                drive, matrix = daxpy(link.drive, drive), link.shape.matrix
                if estimate:
                    ridge = daxpy(matrix.ravel(), ridge, d * d, link.scale)
                else:
                    ridge += link.scale * matrix
            elif link and node.guess:
                drive = daxpy(link.drive, drive)
        total = ridge.reshape(d, d).view(Vouched) if estimate else ridge
        if not held:
            proximal = estimate.matrix if estimate else self.rho
            drive, total = drive + np.dot(proximal, node.x), total + proximal
        if node.cost.decides is not None and learner.turns - learner.young_at > SWINGING:
            drive, total = _damped(node, drive, total)
        node.x = node.minimise(drive, total, SLACK)


def _damped(node: Local, drive: Array, ridge: float) -> tuple[Array, float]:
    """Where costs are linear, nothing but this slow pull to its own past damps a price's swings."""
    state: _State = node.state
    past = node.x if state.past is None else state.past
    state.past = past + MEMORY * (node.x - past)
    return drive + DAMPING * ridge * state.past, (1 + DAMPING) * ridge


def _wide_start(profiles: Mapping[str, Profile]) -> float:
    """With many features, the few stiff directions that set `admm`'s penalty say little."""
    curvature = typical_curvature(profiles)
    modulus = fmean(each.modulus for each in profiles.values()) or curvature / 100
    return WIDE_START * math.sqrt(modulus * curvature) or math.inf


def _out_of_step(state: _State, inbox: Mapping[str, Any]) -> bool:
    """Whether a message is missing, or comes from a node that is wary or was restarted."""
    return len(inbox) < len(state.live) or any(
        "stamps" in message or ("matrix" in message) != state.links[peer].sent_matrix
        for peer, message in inbox.items()
    )


def _fresh_estimate(node: Local) -> Array:
    """The node's estimate, packed. It is brought up to date at most once a round."""
    state: _State = node.state
    estimate = state.learner.estimate
    assert estimate is not None
    if not state.refreshed and (hessian := node.curvature()) is not None:
        estimate.refresh(hessian, state.learner.gain)
    state.refreshed = True
    return estimate.packed


def _bid(node: Local, peer: str) -> Parts:
    """This end's half of the link's next penalty."""
    learner: Learner = node.state.learner
    link: AdaptiveLink = node.state.links[peer]
    if balance := node.state.balance:
        penalty, age = link.shape.matrix if link.scale else None, learner.turns - learner.young_at
        matrix = balance.bid(node, peer, penalty, age)
        return {"bid": exact(1 + node.random.random(), 1.0), "matrix": matrix}
    strength = STRENGTH * math.exp(learner.level) / len(node.neighbours)
    bid = {"bid": exact(1 + node.random.random(), strength)}
    if not learner.estimate:
        return bid
    matrix = _fresh_estimate(node)
    if link.scale:
        # A force that was built up under a stiff penalty would fling x far off under a soft one.
        held = link.scale / link.tautness / strength * pack(link.shape.matrix)
        matrix = matrix + CARRIED * (held - matrix)
    # Early estimates are flat wherever both ends lack data, and would let x stray there.
    ridge = RIDGE * RIDGE_DECAY**link.agreement.renewals * learner.estimate.sizes
    return bid | {"matrix": matrix, "ridge": ridge}


def _agreed_shape(own: Parts, theirs: Parts) -> Shape:
    """Both ends get the same bits. The larger ridge would freeze what a heavy node leaves open."""
    if "ridge" not in own:
        return Shape(settled(own["matrix"], theirs["matrix"]))
    ridge = np.minimum(own["ridge"], theirs["ridge"])
    return Shape(unpack((own["matrix"] + theirs["matrix"]) / 2) + np.diag(ridge))


def _step(node: Local, peer: str, message: Parts, wanted: float, now: float, noise: float) -> None:
    """ADMM's step on one link. Whatever the penalty, it rests only at the optimum.

    `wanted` is the scale that the ends' levels call for. Wary ends keep to the agreed one.
    `noise` is the square of a gap that is round-off.
    """
    learner: Learner = node.state.learner
    link: AdaptiveLink = node.state.links[peer]
    d, shape, earlier = len(x := node.x_on(peer)), link.shape, link.residuals
    scale, reach = link.agreement.scale if learner.wary else wanted, (1 + link.beyond) / 2
    gap, imbalance = link.residuals = message["x"] - x, message["force"] + link.sent_force
    link.x, square = x, ddot(gap, gap)
    if (
        not node.state.balance
        and link.scale
        and not (
            square <= 4 * noise
            and dnrm2(imbalance) <= 2 * ROUND_OFF * scale * dnrm2(shape.times(x))
        )
    ):
        learner.watch(square, imbalance, earlier[1], now - link.stepped_at)
        # A penalty that fell faster in a turn than an imbalance fades would fall for ever.
        share = min(1 / len(node.state.live), 1.5 / len(node.neighbours))
        if learner.wary:
            moves = link.moves(link.sent_force - imbalance / 2, link.middle())
            learner.weigh_moves(moves, shape, wanted, share)
        else:
            learner.weigh(link.residuals, earlier, shape, scale, share)
    drive = daxpy(imbalance, link.sent_force.copy(), d, -reach)
    link.drive = shape.add_times(scale, daxpy(gap, x.copy(), d, reach), drive)
    link.scale, link.stepped_at = scale, now
    link.pull, link.sent_force, link.tautness, link.reined_in = None, None, 1.0, False
