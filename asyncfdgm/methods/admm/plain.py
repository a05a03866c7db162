"""Relaxed edge-based ADMM, which tolerates lost messages."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Self

import numpy as np
from scipy.linalg.blas import dscal

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import check_number
from asyncfdgm.costs import Cost
from asyncfdgm.methods.base import MethodSettings, Profile, largest_smoothness, typical_curvature
from asyncfdgm.methods.oracle import lone_ridges
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.silence import Silence
from asyncfdgm.methods.tuning import tunable


@dataclass
class _Link:
    z: Array | None
    """None while the link is forgotten."""
    slack: bool = False
    """Whether `z` exerts no force, although it is kept up."""


@dataclass
class AdmmState:
    links: dict[str, _Link] = field(default_factory=dict)
    silence: Silence = field(default_factory=Silence)
    neighbours: tuple[str, ...] | None = None
    """Those for which `links` was last put in order."""


@register
@dataclass(frozen=True)
class Admm(Method):
    """Relaxed ADMM on the links. Each node keeps a vector `z` for each neighbour and sets

        x = argmin f(x) + rho·degree/2·‖x‖² − x·Σz.

    On a live link it sends `q = 2·rho·x − z` and moves `z` towards the `q` it receives. A lost
    message leaves `z` as it is. A link that has long been silent is forgotten, or it would go on
    pulling. The method's weakness is `rho`: the best value depends on the data, the constraints and
    the network, and a value three times off can triple the rounds.
    """

    name = "admm"
    needs_convexity = True
    works_alone = calls_mix = False
    survives_faults = overlaps = True
    payload_fits = MethodSettings.payload_fits

    rho: float | None = tunable(None)
    """The penalty. By default the geometric mean of the costs' modulus and largest curvature."""
    relaxation: float = tunable(0.9, low=0.5, high=0.99)
    """The share of the way that `z` moves towards `q`. Plain ADMM is 0.5, and the most is 1."""

    def __post_init__(self) -> None:
        if self.rho is not None:
            check_number("rho", self.rho, above=0)
        check_number("relaxation", self.relaxation, above=0, most=1)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        return self if self.rho else replace(self, rho=default_rho(profiles))

    def start(self, node: Local) -> None:
        assert self.rho is not None
        node.state, guess = self._fresh_state(node), node.guess
        for peer in node.neighbours:
            zero = np.zeros(len(node.x_on(peer)))
            z = self.rho * guess.x + guess.forces.get(peer, zero) if guess else zero
            node.state.links[peer] = _Link(z)
        self.update(node, {})

    def cost_changed(self, node: Local, old: Cost) -> None:
        """The forces still balance, so only `x` moves."""
        self._solve(node)

    def send(self, node: Local, neighbour: str) -> Array:
        assert self.rho is not None
        z, x = self._link(node, neighbour).z, node.x_on(neighbour)
        # BLAS scales a short vector in half the time that NumPy takes.
        return self.rho * x if z is None else dscal(2 * self.rho, x.copy()) - z

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        assert self.rho is not None
        state: AdmmState = node.state
        for peer, q in inbox.items():
            link = state.links[peer]
            z = self.rho * node.x_on(peer) if link.z is None else link.z
            link.z = z + dscal(self.relaxation, q - z)
        for peer in state.silence.overdue(inbox, node.neighbours):
            self._link(node, peer).z = None
        self._solve(node)

    def _fresh_state(self, node: Local) -> AdmmState:
        return AdmmState()

    def _link(self, node: Local, peer: str) -> _Link:
        """That to a neighbour which has joined pulls only once it has been heard."""
        links: dict[str, _Link] = node.state.links
        return links.get(peer) or links.setdefault(peer, _Link(None))

    def _solve(self, node: Local) -> None:
        assert self.rho is not None
        state: AdmmState = node.state
        if state.neighbours is not node.neighbours:  # one that joins again starts afresh
            state.links = {peer: self._link(node, peer) for peer in node.neighbours}
            state.neighbours = node.neighbours
        pulls = [link.z for link in state.links.values() if not (link.z is None or link.slack)]
        if pulls and node.shared is not None:
            held = ((p, self.rho, link.z) for p, link in state.links.items() if link.z is not None)
            node.x = node.minimise_near(held, self.rho)
        elif pulls:
            node.x = node.minimise(sum(pulls[1:], pulls[0]), self.rho * len(pulls))
        elif node.cost.modulus:
            node.x = node.minimise(np.zeros(len(node.x)), 0.0)
        else:
            solve_alone(node, self.rho)


def default_rho(profiles: Mapping[str, Profile]) -> float:
    if all(each.decides is not None for each in profiles.values()):
        return typical_curvature(profiles)  # limits flatten a cost of prices, and kinks stiffen it
    curvature = largest_smoothness(profiles, "rho")
    modulus = fmean(each.modulus for each in profiles.values()) or curvature / 100
    return math.sqrt(modulus * curvature)


def solve_alone(node: Local, rho: float) -> None:
    """With no link to add a penalty, take proximal steps to the node's own minimiser."""
    for ridge in lone_ridges(rho):
        node.x = node.minimise(ridge * node.x, ridge)
