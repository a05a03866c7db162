"""The two usual gradient trackers for one-way links."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import check_number
from asyncfdgm.methods.base import Profile, largest_smoothness, require_smooth
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.push.pipes import Pipes
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable


@dataclass(frozen=True)
class _Tracker(Method):
    one_way, calls_mix, faster = True, False, "push-adaptive"

    step: float | None = tunable(None)
    """The step length. By default a twentieth of one over the costs' largest curvature."""

    def __post_init__(self) -> None:
        check_number("step", 1 if self.step is None else self.step, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        require_smooth(self.name, profiles)
        return replace(self, step=self.step or 0.05 / largest_smoothness(profiles, "step"))


@register
class PushDiging(_Tracker):
    """Push-DIGing (Nedić, Olshevsky and Shi 2017), which is gradient tracking by push-sum.

    `u = push(u − step·y)`, `v = push(v)`, `x = u/v` and `y = push(y) + ∇f(new x) − ∇f(old x)`,
    where `push` splits a mass evenly among a node and its listeners. It takes only smooth costs,
    and the mass of a lost message is lost for good, which biases the answer.
    """

    name = "push-diging"
    fragile = True

    def start(self, node: Local) -> None:
        gradient = node.gradient(node.x)
        y = gradient - node.guess.slope if node.guess else gradient
        node.state = np.concatenate((node.x - (self.step or 0) * y, y, [1.0])), gradient

    def send(self, node: Local, neighbour: str) -> Array:
        return np.asarray(node.state[0] / (1 + len(node.listeners)))

    def update(self, node: Local, inbox: Mapping[str, Array]) -> None:
        (mass, old), d = node.state, len(node.x)
        mass = sum(inbox.values(), mass / (1 + len(node.listeners)))
        node.x = mass[:d] / mass[-1]
        y = mass[d:-1] + (gradient := node.gradient(node.x)) - old
        node.state = np.concatenate((mass[:d] - self.step * y, y, mass[-1:])), gradient

    def conserved(self, node: Local) -> Iterator[Array]:
        yield node.state[0][len(node.x) :]
        yield -np.append(node.state[1], 1.0)


@dataclass(slots=True)
class _State:
    pipes: Pipes
    gradient: Array
    descended: Array


@register
class PushPull(_Tracker):
    """Push-Pull (Pu, Shi, Xu and Nedić 2021), with the running sums of ASY-SONATA.

    `x` is the mean of `x − step·y` over the node and those that it heard. The tracker is
    `y = push(y) + ∇f(new x) − ∇f(old x)`. It takes only smooth costs, and stays exact under loss,
    delay and running free.
    """

    name = "push-pull"
    survives_faults = True

    def start(self, node: Local) -> None:
        gradient = node.gradient(node.x)
        node.state = _State(
            Pipes(gradient, len(gradient)), gradient, node.x - (self.step or 0) * gradient
        )

    def send(self, node: Local, neighbour: str) -> dict[str, Array]:
        state: _State = node.state
        return {"x": state.descended, **state.pipes.message(node, neighbour)}

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        state: _State = node.state
        state.pipes.collect(node, inbox)
        node.x = sum((each["x"] for each in inbox.values()), state.descended) / (1 + len(inbox))
        old, state.gradient = state.gradient, node.gradient(node.x)
        state.pipes.mass = state.pipes.mass + state.gradient - old
        state.descended = node.x - (self.step or 0) * state.pipes.mass

    def conserved(self, node: Local) -> Iterator[Array]:
        yield from (*node.state.pipes.conserved(), -node.state.gradient)
