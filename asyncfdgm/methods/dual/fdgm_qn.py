"""FDGM with an over-relaxed quasi-Newton candidate."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg.blas import ddot, dnrm2
from scipy.linalg.lapack import dgesv

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import check_count, check_number
from asyncfdgm.methods.dual.core import Accelerated, Terms
from asyncfdgm.methods.dual.state import Dual
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable

DAMPING = 1e-3
"""Added to the models, as a share of the largest curvature that a conjugate can have."""
EVEN_SHARE = 0.1
"""The part of a node's weight that is spread evenly, so that no link is ever starved."""


@dataclass(slots=True)
class _Memory:
    pairs: Array
    """The latest moves of `w`, scaled to length 1, each with the move of `x` that it caused."""
    gaps: dict[str, float] = field(default_factory=dict)
    """`‖g‖` on each link when it was last up, if the exchange got that far."""


@register
@dataclass(frozen=True)
class FdgmQN(Accelerated):
    """The Fenchel dual gradient method with a quasi-Newton candidate.

    Each node models its conjugate's Hessian `H` by L-BFGS from its last `memory` moves.
    The candidate is `−relaxation·(a·H + a'·H' + damping)⁻¹·g`, where `a` and `a'` are the two
    ends' stretches. A node gives most weight, so the least stretch, to the links on which it last
    disagreed most. Its weakness is a binding constraint, whose multiplier must be gathered from
    the whole network one descending step at a time.
    """

    name = "fdgm-qn"

    memory: int = tunable(5, low=1, high=40)
    """How many of its last moves a node's model is built from."""
    relaxation: float = tunable(1.8, low=0.8, high=2)
    """The factor by which a candidate overshoots. At most 2."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("memory", self.memory, least=1, most=200)
        check_number("relaxation", self.relaxation, above=0, most=2)

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape[1:] == (2, dimension) and shape[0] <= self.memory

    def start(self, dual: Dual) -> None:
        dual.memory = _Memory(np.zeros((0, 2, len(dual.x))))

    def offer(self, dual: Dual) -> Array:
        memory: _Memory = dual.memory
        return memory.pairs

    def loads(self, dual: Dual, peers: tuple[str, ...]) -> dict[str, float]:
        # A gap is used once, so that a link which has gone silent does not keep its old claim.
        known = {peer: gap for peer in peers if (gap := dual.memory.gaps.pop(peer, 0.0)) > 0}
        unknown = max(known.values(), default=1.0)
        gaps = [known.get(peer, unknown) for peer in peers]
        total = sum(gaps)
        return {
            peer: 1 / ((1 - EVEN_SHARE) * (gap / total) + EVEN_SHARE / len(peers))
            for peer, gap in zip(peers, gaps, strict=True)
        }

    def stretches(self, proposer_load: float, keeper_load: float) -> tuple[float, float]:
        return proposer_load, keeper_load

    def heard(self, dual: Dual, peer: str, terms: Terms) -> None:
        dual.memory.gaps[peer] = dnrm2(terms.g)

    def moved(self, dual: Dual, w: Array, x: Array) -> None:
        step, change = dual.w - w, dual.x - x
        there = dual.metric.frame.of_w(step) if dual.metric else step
        square = ddot(there, there)
        # A move that shows no curvature, as against a constraint, would make the model singular.
        if square > 0 and ddot(step, change) > 1e-8 * square / dual.modulus:
            pair = np.array([[step, change]]) / math.sqrt(square)
            memory: _Memory = dual.memory
            memory.pairs = np.concatenate((memory.pairs, pair))[-self.memory :]

    def propose(self, dual: Dual, keeper: str, offer: Array, terms: Terms) -> Array | None:
        """Solve with the two models in compact form, by the Woodbury identity."""
        g, own, frame = terms.g, dual.memory.pairs, terms.frame
        rows = np.concatenate((own, offer)).reshape(-1, len(g))
        if frame:
            g, rows[::2], rows[1::2] = frame.of_x(g), frame.of_w(rows[::2]), frame.of_x(rows[1::2])
        gram = rows.dot(rows.T)
        middle = np.zeros(gram.shape)
        diagonal = DAMPING / (terms.h * terms.modulus)
        for block, stretch in (
            (slice(0, 2 * len(own)), terms.proposer_stretch),
            (slice(2 * len(own), len(rows)), terms.keeper_stretch),
        ):
            if block.start == block.stop:
                diagonal += stretch / terms.modulus  # nothing learnt yet: assume the worst
            else:
                scale, inner = _compact(gram[block, block])
                middle[block, block] = inner / stretch
                diagonal += stretch * scale
        if len(rows):
            _, _, solved, failed = dgesv(diagonal * middle - gram, rows.dot(g))
            if failed:
                return None
            g = g + solved.dot(rows)
        return -self.relaxation / diagonal * (frame.back(g) if frame else g)


def _compact(gram: Array) -> tuple[float, Array]:
    """Return `γ` and `M` of the model `γ·I − Uᵀ·M⁻¹·U`, given `U·Uᵀ`.

    The rows of `U` are the pairs in turn: s, y, s, y and so on (Byrd, Nocedal and Schnabel 1994).
    """
    curvatures = gram.diagonal(1)[::2]
    scale = gram.diagonal()[1::2].sum() / curvatures.sum()
    inner = gram * _pattern(len(gram)) / scale
    inner.ravel()[len(gram) + 1 :: 2 * len(gram) + 2] = -curvatures
    return scale, inner


@cache
def _pattern(size: int) -> Array:
    """Ones where an s meets any s or an earlier y."""
    row, column = np.indices((size, size))
    pattern: Array = 1.0 * (np.maximum(row, column) % 2 == 0)
    return pattern
