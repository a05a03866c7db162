"""ADMM that cuts off the neighbours that lie. `docs/internals/methods.md` gives the rules."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import check_number
from asyncfdgm.base.precision import FULL, rounded, spacing
from asyncfdgm.methods.admm.plain import Admm, AdmmState
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.registry import register

CONTACTS = 10
"""A link is cut after this many bad messages in a row, and first tried again after as many good."""
RISK = 1e-8
"""A link that corrupts gets more, until such a run is this unlikely among honest messages."""
JUMP = 10
"""A message that proves nothing may be this many times as large as what the receiver knows."""
HUGE = 1e80
"""A message beyond this size is as bad as an infinite one, since the solvers would overflow."""
ROUND_OFF, UNDERFLOW = 1e-12, 1e-300
KEPT = 8
"""The messages on a link that an end remembers, each way."""
IDLE = -1
"""The count of steps that an end sends while it holds no `z` for the link."""
TRUSTS, DOUBTS, HAS_CUT = range(3)
"""What an end tells the other of how it stands with it."""


class _Claim(NamedTuple):
    """What the other end's latest message said of it."""

    steps: int
    z: Array
    blur: float
    """How far `z` may be off through rounding."""


@dataclass
class _Watch:
    """What one end knows of the other, and what it owes it."""

    z: Array
    """This end's, as the other can work it out."""
    claim: _Claim | None = None
    sent: dict[int, Array] = field(default_factory=dict)
    """The latest `q` that this end sent, by their serials."""
    serial: int = 0
    steps: int = 0
    """How many messages this end has stepped with."""
    used: tuple[int, ...] = (0,) * KEPT
    """The serials of the last of them."""
    size: float = 0.0
    """That of the last `q` that came."""
    just_stepped: bool = False
    doubted: bool = False
    """Whether a bad message has come since the last good one."""
    strikes: int = 0
    """The bad messages in a row."""
    missteps: int = 0
    """The same among those that showed a step."""
    merits: int = 0
    """The good messages since it was last cut off, or since the start."""
    leeway: int = 1


@dataclass
class _State(AdmmState):
    watches: dict[str, _Watch] = field(default_factory=dict)


@register
@dataclass(frozen=True)
class GuardedAdmm(Admm):
    """`Admm` with a guard against lying neighbours.

    A node sends its `x` and the force that the link exerts on it. The receiver repeats the sender's
    steps, and ignores a message that misses them by more than the link's rounding and noise allow.
    It cuts a link after ten such messages in a row, or more if the link corrupts. A liar whose
    steps are right looks like an honest node with other data, and only `cap` limits its pull.
    """

    name = "admm-guarded"
    faster, overlaps = "", False
    catches_liars = True

    cap: float | None = None
    """The most force that a link may ask for. By default any, since honest nodes may need any."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap is not None:
            check_number("cap", self.cap, above=0)

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        return bool(shape == {"x": (dimension,), "force": (dimension,), "counts": (3 + KEPT,)})

    def _fresh_state(self, node: Local) -> AdmmState:
        assert self.rho is not None
        zero, guess = np.zeros(len(node.x)), node.guess
        state = _State()
        for peer in node.neighbours:  # whose `z` begins as the mirror image of this end's
            pull, force = (self.rho * guess.x, guess.forces.get(peer, zero)) if guess else (0, zero)
            state.watches[peer] = _Watch(pull + force, _Claim(0, pull - force, 0.0))
        return state

    def send(self, node: Local, neighbour: str) -> Any:
        assert self.rho is not None
        watch, z = _watch(node, neighbour), self._link(node, neighbour).z
        # The neighbour steps with what arrives, so that is what this end must remember.
        x = rounded(node.x, node.bits)
        force = np.zeros(len(x)) if z is None else rounded(z - self.rho * node.x, node.bits)
        watch.serial += 1
        watch.sent[watch.serial] = self.rho * x - force
        watch.sent.pop(watch.serial - KEPT, None)
        if dnrm2((shown := self.rho * x + force) - watch.z) > self._blur(x, force, node.bits):
            # It has begun afresh, or is out of the range of `bits`. A count that leaps says so.
            watch.z, watch.steps = shown, watch.steps + KEPT + 1
        stance = HAS_CUT if neighbour in node.suspects else DOUBTS if watch.doubted else TRUSTS
        counts = watch.serial, stance, IDLE if z is None else watch.steps, *watch.used
        return {"x": x, "force": force, "counts": np.array(counts, np.int32)}

    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        assert self.rho is not None
        state: _State = node.state
        if state.neighbours is not node.neighbours:
            state.watches = {p: each for p, each in state.watches.items() if p in node.neighbours}
        for peer in node.refused:
            self._note(node, peer, bad=True, stepped=False)
        usable = {}
        for peer, message in inbox.items():
            watch, q = _watch(node, peer), self.rho * message["x"] - message["force"]
            watch.just_stepped = self._admits(node, peer, message, q)
            if watch.just_stepped:
                usable[peer], watch.z = q, watch.z + self.relaxation * (q - watch.z)
                watch.used = *watch.used[1:], int(message["counts"][0])
                watch.steps += 1
        super().update(node, usable)

    def _admits(self, node: Local, peer: str, message: Mapping[str, Array], q: Array) -> bool:
        """Judge a message, cut or restore its link, and say whether to step with its `q`."""
        assert self.rho is not None
        watch, link, stance = _watch(node, peer), self._link(node, peer), message["counts"][1]
        before, watch.size = watch.size, dnrm2(q)
        noise = self._noise(node, peer)
        misfit, taken = self._replay(node, watch, message)
        bad = not (misfit <= noise and watch.size < HUGE)
        if self.cap and not bad:
            wanted = self.rho * message["x"] if link.slack else q
            bad = dnrm2(wanted - self.rho * node.x) > self.cap + noise
        self._note(node, peer, bad=bad, stepped=bool(taken))
        slack = peer in node.suspects or stance == HAS_CUT
        if link.slack and not slack:
            link.z = None  # it has drifted meanwhile, with no force to hold it
        link.slack = bool(slack)
        if bad or taken or (taken == 0 and watch.merits and not watch.doubted):
            return not bad
        # Ends that doubt each other must step, or neither could clear itself. They do so every
        # other time, so that the other end also gets messages that it has no cause to ignore.
        if taken == 0 and watch.doubted and (stance == TRUSTS or watch.just_stepped):
            return False
        # It proves nothing, so it must be of a size that this end knows, or else come twice.
        known = 2 * self.rho * dnrm2(node.x) + dnrm2(watch.z) + noise
        if slack or (taken is None and not watch.doubted):
            known = max(known, before)
        return bool(watch.size <= JUMP * known)

    def _replay(
        self, node: Local, watch: _Watch, message: Mapping[str, Array]
    ) -> tuple[float, int | None]:
        """By how much the sender's `z` misses what its steps lead to, beyond rounding.

        The second part is the number of those steps, or None if they cannot be repeated.
        """
        assert self.rho is not None
        x, force, (_, _, steps, *used) = message["x"], message["force"], message["counts"].tolist()
        claim = _Claim(int(steps), self.rho * x + force, self._blur(x, force, node.bits))
        before, watch.claim = watch.claim, None if steps == IDLE else claim
        if steps == IDLE:
            return dnrm2(force), None
        if before is None or not 0 <= (taken := claim.steps - before.steps) <= KEPT:
            return 0.0, None
        z, blur = before.z, before.blur + claim.blur
        for serial in used[KEPT - taken :]:
            if (q := watch.sent.get(serial)) is None:
                return 0.0, None
            z, blur = z + self.relaxation * (q - z), blur + ROUND_OFF * dnrm2(q)
        return dnrm2(claim.z - z) - blur, taken

    def _blur(self, x: Array, force: Array, bits: int) -> float:
        """How far rounding may have moved the `z` that these stand for."""
        assert self.rho is not None
        if bits == FULL:
            return float(ROUND_OFF * (self.rho * dnrm2(x) + dnrm2(force)) + UNDERFLOW)
        return float(dnrm2(self.rho * spacing(x, bits) + spacing(force, bits)))

    def _noise(self, node: Local, peer: str) -> float:
        """The misfit that the link's noise exceeds in under one honest message of 300."""
        assert self.rho is not None
        deviation, _ = node.flaws.get(peer, (0.0, 0.0))
        # One share comes with the claim, and at most one with all that it is compared with.
        each = deviation * math.sqrt(2) * math.hypot(self.rho, 1)
        # Rounding a noisy number can double its noise.
        return (1 if node.bits == FULL else 2) * each * (math.sqrt(len(node.x)) + 2)

    def _note(self, node: Local, peer: str, *, bad: bool, stepped: bool) -> None:
        """Only a step that is right is good, since a stuck node also fits where it took none."""
        watch = _watch(node, peer)
        watch.strikes = watch.strikes + 1 if bad else 0
        if stepped:
            watch.missteps = watch.missteps + 1 if bad else 0
        if bad:
            watch.doubted = True
            if max(watch.strikes, watch.missteps) >= _conviction(node, peer):
                node.suspects.add(peer)
                watch.merits, self._link(node, peer).slack = 0, True
        elif stepped:
            watch.doubted, watch.merits = False, watch.merits + 1
            if peer in node.suspects and watch.merits >= CONTACTS * watch.leeway:
                node.suspects.remove(peer)
                watch.leeway *= 4  # so a neighbour that lies whenever it counts does so ever less


def _watch(node: Local, peer: str) -> _Watch:
    watches: dict[str, _Watch] = node.state.watches
    return watches.get(peer) or watches.setdefault(peer, _Watch(np.zeros(len(node.x))))


def _conviction(node: Local, peer: str) -> float:
    """How many bad messages in a row the link's corruption cannot explain.

    A check rests on three messages, and shares none with the check after the next.
    """
    _, share = node.flaws.get(peer, (0.0, 0.0))
    spoilt = 1 - (1 - share) ** 3
    return max(CONTACTS, 2 * math.log(RISK, spoilt or RISK)) if spoilt < 1 else math.inf
