"""ADMM that cuts off the neighbours that lie. `docs/lies.md` gives the rules and their reasons."""

import copy
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.checks import check_number
from asyncfdgm.base.precision import FULL, rounded, spacing
from asyncfdgm.costs import Cost
from asyncfdgm.methods.admm.plain import Admm, AdmmState
from asyncfdgm.methods.base import Profile
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register

CONTACTS = 10
"""A link is cut after this many bad messages in a row, and first tried again after as many good."""
CAP = 3.0
"""The default cap, as a multiple of all the nodes' pulls together."""
RAISE = 4
"""A link that is tried again gets this many times the default cap, and its next cut lasts so."""
OVER_CAP, OVER_MISFIT = 2.0, 10.0
"""How far a link may exceed the middle one of its node's links, whatever the limits say."""
ROUND_OFF = 1e-12
KEPT = 8
"""The messages on a link that an end remembers, each way."""
IDLE = -1
"""The count of steps that an end sends while it holds no `z` for the link."""
TRUSTS, DOUBTS, HAS_CUT = range(3)
"""What an end tells the other of how it stands with it."""


class _Claim(NamedTuple):
    """What the other end's latest message said of it."""

    steps: int
    used: int
    z: Array
    blur: float
    """How far `z` may be off through round-off."""


@dataclass
class _Watch:
    """What one end knows of the other."""

    sent: dict[int, Array] = field(default_factory=dict)
    """The latest `q` that this end sent, by their serials."""
    serial: int = 0
    steps: int = 0
    """How many messages this end has stepped with."""
    used: int = 0
    """The serial of the last of them."""
    claim: _Claim | None = None
    misfits: deque[float] = field(default_factory=lambda: deque(maxlen=KEPT))
    """How far its latest claims were off."""
    demands: deque[float] = field(default_factory=lambda: deque(maxlen=KEPT))
    """The force that its latest messages asked for."""
    strikes: int = 0
    """Its bad messages since the last good one."""
    merits: int = 0
    """Its good messages since the last bad one."""
    leeway: int = 1


@dataclass
class _State(AdmmState):
    watches: dict[str, _Watch] = field(default_factory=dict)
    cap: float = math.inf


@register
@dataclass(frozen=True)
class GuardedAdmm(Admm):
    """`Admm` with a guard against lying neighbours. Among honest nodes its iterates are the same.

    A node sends its `x` and the force that the link exerts on it. The receiver ignores a message
    that asks for more force than the cap, or whose `x` and force do not fit what it sent before.
    It cuts a link after ten such messages in a row. A liar that keeps to both rules looks like an
    honest node with other data, and pulls with at most the cap.
    """

    name = "admm-guarded"
    catches_liars = probes_costs = True

    cap: float | None = None
    """The most force that a link may ask for. By default what all the costs could need."""

    chosen_cap: ClassVar[float] = math.inf  # what nodes start from where `cap` is left out

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap is not None:
            check_number("cap", self.cap, above=0)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        prepared = copy.copy(super().prepare(profiles))
        assert prepared.rho is not None
        pulls = sum(each.pull + prepared.rho * each.offset for each in profiles.values())
        object.__setattr__(prepared, "chosen_cap", CAP * pulls if pulls > 0 else math.inf)
        return prepared

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        return bool(shape == {"x": (dimension,), "force": (dimension,), "counts": (4,)})

    def _fresh_state(self, node: Local) -> AdmmState:
        assert self.rho is not None
        zero, guess = np.zeros(len(node.x)), node.guess
        state = _State(cap=self.cap or self.chosen_cap)
        for peer in node.neighbours:  # whose `z` begins as the mirror image of this end's
            z = self.rho * guess.x - guess.forces.get(peer, zero) if guess else zero
            state.watches[peer] = _Watch(claim=_Claim(0, 0, z, 0.0))
        return state

    def cost_changed(self, node: Local, old: Cost) -> None:
        """The default cap was worked out for the old costs."""
        node.state.cap = self.cap or math.inf
        super().cost_changed(node, old)

    def send(self, node: Local, neighbour: str) -> Any:
        assert self.rho is not None
        watch, z = _watch(node, neighbour), self._link(node, neighbour).z
        # The neighbour steps with what arrives, so that is what this end must remember.
        x = rounded(node.x, node.bits)
        force = np.zeros(len(x)) if z is None else rounded(z - self.rho * node.x, node.bits)
        watch.serial += 1
        watch.sent[watch.serial] = self.rho * x - force
        watch.sent.pop(watch.serial - KEPT, None)
        stance = HAS_CUT if neighbour in node.suspects else DOUBTS if watch.strikes else TRUSTS
        counts = [watch.serial, IDLE if z is None else watch.steps, watch.used, stance]
        return {"x": x, "force": force, "counts": np.array(counts)}

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        assert self.rho is not None
        state: _State = node.state
        if state.neighbours is not node.neighbours:
            state.watches = {p: each for p, each in state.watches.items() if p in node.neighbours}
        asked = {peer: self.rho * each["x"] - each["force"] for peer, each in inbox.items()}
        verdicts = self._verdicts(node, inbox, asked) | dict.fromkeys(node.refused, False)
        for peer, verdict in verdicts.items():
            if verdict is not None:
                self._note(node, peer, good=verdict)
        usable = {}
        for peer, q in asked.items():
            watch, link = state.watches[peer], self._link(node, peer)
            serial, _, _, stance = map(int, inbox[peer]["counts"])
            slack = peer in node.suspects or stance == HAS_CUT
            if link.slack and not slack:
                link.z = None  # it has drifted meanwhile, with no force to hold it
            link.slack = slack
            # Two ends that doubt each other must go on stepping, or neither could clear itself.
            if verdicts[peer] is not False and (stance != TRUSTS or not watch.strikes):
                # A count that leaps tells the other end that `z` has begun afresh.
                watch.steps += 1 if link.z is not None else KEPT + 1
                usable[peer], watch.used = q, serial
        super().update(node, usable)

    def _verdicts(
        self, node: Local, inbox: Mapping[str, Any], asked: Mapping[str, Array]
    ) -> dict[str, bool | None]:
        """Whether each message is good. None if nothing speaks for it or against it."""
        assert self.rho is not None
        state: _State = node.state
        checks = {peer: self._check(node, peer, message) for peer, message in inbox.items()}
        for peer, q in asked.items():
            wanted = self.rho * inbox[peer]["x"] if self._link(node, peer).slack else q
            state.watches[peer].demands.append(_length(wanted - self.rho * node.x))
        watches, verdicts = state.watches.values(), {}
        for peer, (misfit, telling) in checks.items():
            watch = state.watches[peer]
            demand, cap = watch.demands[-1], self.cap or state.cap * watch.leeway
            # What most links show is the channel's noise, or a real need for more force.
            bad = (misfit and misfit > OVER_MISFIT * _usual([w.misfits for w in watches])) or (
                demand > cap and demand > OVER_CAP * _usual([w.demands for w in watches])
            )
            verdicts[peer] = False if bad else telling or None
        return verdicts

    def _check(self, node: Local, peer: str, message: Mapping[str, Array]) -> tuple[float, bool]:
        """Return by how much the neighbour's `z` misses what its steps allow, beyond round-off.

        The second part says whether just one step is on show, which a liar cannot pass by chance.
        """
        assert self.rho is not None
        watch, x, force = _watch(node, peer), message["x"], message["force"]
        _, steps, used, _ = map(int, message["counts"])
        blur = self.rho * _blur(x, node.bits) + _blur(force, node.bits)
        before, watch.claim = watch.claim, _Claim(steps, used, z := self.rho * x + force, blur)
        taken = steps - before.steps if before and before.steps != IDLE else -1
        if steps == IDLE:
            misfit = _length(force)
        elif before and taken == 0:
            misfit = _length(z - before.z) - blur - before.blur
        elif before and taken == 1 and (q := watch.sent.get(used)) is not None:
            expected = before.z + self.relaxation * (q - before.z)
            misfit = _length(z - expected) - blur - before.blur - ROUND_OFF * _length(q)
        elif before and 1 < taken <= KEPT and before.used + 1 in watch.sent:
            # Whichever messages it used, they drew `z` no farther than the farthest of them.
            reach = max(_length(q - before.z) for q in watch.sent.values())
            misfit = _length(z - before.z) - blur - before.blur - reach
        else:
            return 0.0, False
        watch.misfits.append(misfit := max(misfit, 0.0))
        return misfit, taken == 1 and steps != IDLE

    def _note(self, node: Local, peer: str, *, good: bool) -> None:
        watch = _watch(node, peer)
        watch.merits, watch.strikes = (watch.merits + 1, 0) if good else (0, watch.strikes + 1)
        if watch.strikes >= CONTACTS:
            node.suspects.add(peer)
            self._link(node, peer).slack = True
        elif peer in node.suspects and watch.merits >= CONTACTS * watch.leeway:
            node.suspects.remove(peer)
            watch.leeway *= RAISE


def _watch(node: Local, peer: str) -> _Watch:
    watch: _Watch = node.state.watches.get(peer) or node.state.watches.setdefault(peer, _Watch())
    return watch


def _length(vector: Array) -> float:
    """One that has overflowed is longer than any limit, and still a number."""
    length = float(dnrm2(vector))
    return length if length < 1e300 else 1e300


def _blur(values: Array, bits: int) -> float:
    """How far a vector may be from what its sender holds."""
    return ROUND_OFF * _length(values) if bits == FULL else _length(spacing(values, bits))


def _usual(links: Sequence[Sequence[float]]) -> float:
    """The median of the links' medians. It is an honest link's while at most half of them lie.

    It is 0 until a few messages have come, and for longer if most links are yet to be heard.
    """
    heard = [each for each in links if each]
    needed = KEPT / 2 if 2 * len(heard) > len(links) else KEPT
    return median_low(map(median_low, heard)) if max(map(len, links)) >= needed else 0.0
