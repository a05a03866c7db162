"""A method for one-way links with no step to tune. `docs/internals/methods.md` gives its rules."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, check_choice, check_number
from asyncfdgm.costs.cost import Vouched
from asyncfdgm.costs.solvers.linear import pack, shifted, unpack
from asyncfdgm.methods.admm.plain import default_rho
from asyncfdgm.methods.base import Profile, can_send_hessians, typical_curvature
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.push.pipes import Pipes
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable

FIRST, SMALLEST, LARGEST = 0.15, 0.003, 0.3
"""Where the learnt pace starts, and its bounds. Down to `FIRST` it is `γ`. Below that a node steps
less often instead, since a constraint that binds pushes back as hard whatever `γ` is.
"""
STEPS_TO_MIX = 32
"""By default a node steps about this often while the network mixes a millionfold."""
FOLLOWING = 0.1
"""The share of the way that a step moves `T` to the node's Hessian."""
LEG = 3.0
"""A node looks where it has got to after every `LEG/γ` steps."""
STRAIGHT, TURNING, SHRUNK = 0.9, 0.3, 0.8
"""The cosines between two legs that mean drifting and circling, and a ratio that means settling."""
UP, DOWN = 1.3, 0.6
"""The factors on the pace for a node that drifts, and for one that circles and does not settle."""
RIDGE, FLOOR = 0.1, 1e-9
"""The shares of a node's curvature that its first `T` adds to each entry, and that every one does.
"""


@dataclass(slots=True)
class _State:
    pipes: Pipes
    """Its mass is `s`, then `m`, the logarithm of the pace times the trace of `T`, and `T`."""
    g: Array
    floor: Any
    marks: list[Array] = field(default_factory=list)
    steps: int = 0
    due: float = 0.0
    """In how many more rounds with news it steps."""


@register
@dataclass(frozen=True)
class PushAdaptive(Method):
    """A method for one-way links that needs no tuning, and takes constraints and L1 terms.

    A node pushes a curvature `T`, the point `m = T·x`, and a share `s` of the summed gradient. It
    solves `x = argmin f(x) + (s − g)·x + (x·T·x/2 − m·x)/γ`, where `g` is its last gradient. It can
    rest only at the optimum, but that it gets there is measured and not proved.
    """

    name = "push-adaptive"
    needs_convexity = True
    one_way = survives_faults = True
    works_alone = calls_mix = changes_arrays = False
    faster = ""

    gamma: float | None = tunable(None, high=1)
    """The share of a Newton step that a round takes. By default the nodes learn it."""
    metric: Literal["auto", "matrix", "scalar"] = "auto"
    """Whether `T` is a matrix or a number. `"auto"` takes a matrix if the Hessians can be sent."""
    rho: float | None = None
    """What stands in for a node's Hessian where `T` is a number. By default that of `Admm`."""
    every: int | None = None
    """A node steps in one of this many rounds in which it hears something, and else only pushes.

    By default it follows from how slowly the base graph mixes. On a one-way ring of `n` nodes,
    stepping in each round is stable only with a `γ` that falls as `1/n³`.
    """

    def __post_init__(self) -> None:
        check_choice("metric", self.metric, ("auto", "matrix", "scalar"))
        for key in ("gamma", "rho", "every"):
            check_number(key, 1 if (value := getattr(self, key)) is None else value, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        fits = can_send_hessians(profiles) and any(
            each.smoothness != 0 for each in profiles.values()
        )
        if self.metric == "matrix" and not fits:
            raise InputError('metric = "matrix" needs small Hessians, sent exactly. Leave it out.')
        rho = self.rho or (default_rho(profiles) if typical_curvature(profiles) else 1.0)
        network = next(iter(profiles.values())).network
        every = self.every or max(1, round(network.mixing_rounds / STEPS_TO_MIX))
        metric: Any = "matrix" if fits and self.metric != "scalar" else "scalar"
        return replace(self, metric=metric, rho=rho, every=every)

    def usual_value(self, setting: str, profiles: Mapping[str, Profile]) -> Any:
        return super().usual_value(setting, profiles) or FIRST

    def start(self, node: Local) -> None:
        own, d = self._curvature(node), len(node.x)
        sizes = np.where(own.diagonal() > 0, own.diagonal(), self.rho or 1.0)
        T = shifted(own, RIDGE * sizes * (len(own) == d))
        floor = shifted(0 * T, FLOOR * sizes) + (0.0 if node.cost.modulus else 1e-4) * T
        node.state = _State(Pipes(np.zeros(0), d), np.zeros(d), floor)
        self._step(node, np.zeros(d), _times(T, node.x), T, self.gamma or FIRST)

    def cost_changed(self, node: Local, old: object) -> None:
        node.state.marks = []

    def send(self, node: Local, neighbour: str) -> dict[str, Array]:
        state: _State = node.state
        return state.pipes.message(node, neighbour)

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        state: _State = node.state
        state.pipes.collect(node, inbox)
        state.due -= bool(inbox or not node.neighbours)
        if state.due < 0.5:
            s, m, weighted, packed = np.split(state.pipes.mass, np.cumsum([len(node.x)] * 2 + [1]))
            if not (trace := (T := unpack(packed)).trace()) > 0:  # wrong values have spoilt it
                T, m, weighted = (
                    state.floor / FLOOR,
                    _times(state.floor / FLOOR, node.x),
                    0 * weighted,
                )
            bounds = np.log([SMALLEST, LARGEST])
            learnt = math.exp(np.clip(weighted[0] / abs(trace or 1), *bounds))
            self._step(node, s, m, T, self.gamma or learnt)

    def conserved(self, node: Local) -> Iterator[Array]:
        yield from (*node.state.pipes.conserved(), -node.state.g)

    def _curvature(self, node: Local) -> Array:
        """A number is a matrix of one entry."""
        hessian = node.curvature() if self.metric == "matrix" else None
        return np.array([[self.rho]]) if hessian is None else hessian

    def _step(self, node: Local, s: Array, m: Array, T: Array, pace: float) -> None:
        state: _State = node.state
        gamma = self.gamma or max(pace, FIRST)
        state.due += (self.every or 1) * gamma / pace
        ridge = shifted(T, FLOOR * T.diagonal()) / gamma
        w = state.g - s + m / gamma + FLOOR * T.diagonal() * node.x / gamma
        node.x = x = node.minimise(
            w, ridge.view(Vouched) if self.metric == "matrix" else ridge.item(), 1e-3
        )
        new = (m - _times(T, x)) / gamma
        state.g = state.g + new - s
        T = T + FOLLOWING * (self._curvature(node) + state.floor - T)
        weighted = T.trace() * math.log(pace * _review(state, x, T, gamma))
        state.pipes.mass = np.concatenate((new, _times(T, x), [weighted], pack(T)))


def _times(T: Array, x: Array) -> Array:
    return T @ x if len(T) == len(x) else T[0] * x


def _review(state: _State, x: Array, T: Array, gamma: float) -> float:
    """The factor on the pace. A node that drifts can go faster, and one that circles must slow."""
    state.steps += 1
    if state.marks and state.steps < LEG / gamma:
        return 1.0
    state.steps, state.marks = 0, [*state.marks[-2:], x]
    if len(state.marks) < 3:
        return 1.0
    first, second = np.diff(state.marks, axis=0)
    before, after, along = (
        a @ _times(T, b) for a, b in ((first, first), (second, second), (first, second))
    )
    if not (before > 0 and after > 0 and dnrm2(second) > 1e-12 * dnrm2(x)):
        return 1.0
    if (cosine := along / math.sqrt(before) / math.sqrt(after)) > STRAIGHT:
        return UP
    return DOWN if cosine < TURNING and after > SHRUNK**2 * before else 1.0
