"""What a node of `admm-adaptive` holds and works out: its bids, its links' steps and its `x`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.cost import Vouched
from asyncfdgm.costs.solvers.linear import pack, unpack
from asyncfdgm.methods.admm.adaptive_link import OVERDUE, AdaptiveLink
from asyncfdgm.methods.admm.agreement import Parts, exact
from asyncfdgm.methods.admm.balance import Balance, settled
from asyncfdgm.methods.admm.penalty import Learner, Shape
from asyncfdgm.methods.admm.plain import solve_alone
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.silence import Silence

STRENGTH = 2.5
"""A node's penalties start out adding up to this many times its curvature."""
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
class State:
    learner: Learner
    links: dict[str, AdaptiveLink] = field(default_factory=dict)
    live: list[AdaptiveLink] = field(default_factory=list)
    """The links on which the node has sent in this round."""
    silence: Silence = field(default_factory=Silence)
    refreshed: bool = False
    past: Array | None = None
    balance: Balance | None = None
    """Where links carry only some entries, it sets the penalties in place of the `learner`."""


def fresh_estimate(node: Local) -> Array:
    """The node's estimate, packed. It is brought up to date at most once a round."""
    state: State = node.state
    estimate = state.learner.estimate
    assert estimate is not None
    if not state.refreshed and (hessian := node.curvature()) is not None:
        estimate.refresh(hessian, state.learner.gain)
    state.refreshed = True
    return estimate.packed


def make_bid(node: Local, peer: str) -> Parts:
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
    matrix = fresh_estimate(node)
    if link.scale:
        # A force that was built up under a stiff penalty would fling x far off under a soft one.
        held = link.scale / link.tautness / strength * pack(link.shape.matrix)
        matrix = matrix + CARRIED * (held - matrix)
    # Early estimates are flat wherever both ends lack data, and would let x stray there.
    ridge = RIDGE * RIDGE_DECAY**link.agreement.renewals * learner.estimate.sizes
    return bid | {"matrix": matrix, "ridge": ridge}


def agreed_shape(own: Parts, theirs: Parts) -> Shape:
    """Both ends get the same bits. The larger ridge would freeze what a heavy node leaves open."""
    if "ridge" not in own:
        return Shape(settled(own["matrix"], theirs["matrix"]))
    ridge = np.minimum(own["ridge"], theirs["ridge"])
    return Shape(unpack((own["matrix"] + theirs["matrix"]) / 2) + np.diag(ridge))


def step_link(
    node: Local, peer: str, message: Parts, wanted: float, now: float, noise: float
) -> None:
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


def solve_locally(node: Local, rho: float | None) -> None:
    """Move `x` to the minimiser of the cost and the links' pulls."""
    assert rho is not None
    if not node.neighbours:
        solve_alone(node, rho)
        return
    learner: Learner = node.state.learner
    links, estimate, d = node.state.links, learner.estimate, len(node.x)
    if balance := node.state.balance:
        known = ((peer, links[peer]) for peer in node.neighbours if peer in links)
        pulls = ((peer, link.shape.matrix, link.drive) for peer, link in known if link.scale)
        node.x, balance.sensitivity = node.minimise_near(pulls, rho), None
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
        proximal = estimate.matrix if estimate else rho
        drive, total = drive + np.dot(proximal, node.x), total + proximal
    if node.cost.decides is not None and learner.turns - learner.young_at > SWINGING:
        drive, total = _damped(node, drive, total)
    node.x = node.minimise(drive, total, SLACK)


def _damped(node: Local, drive: Array, ridge: float) -> tuple[Array, float]:
    """Where costs are linear, nothing but this slow pull to its own past damps a price's swings."""
    state: State = node.state
    past = node.x if state.past is None else state.past
    state.past = past + MEMORY * (node.x - past)
    return drive + DAMPING * ridge * state.past, (1 + DAMPING) * ridge
