"""FDGM with Anderson acceleration (Liu and Wu)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.lapack import dposv

from asyncfdgm.arrays import Array
from asyncfdgm.checks import check_count
from asyncfdgm.errors import SettingsWarning
from asyncfdgm.methods.base import Profile
from asyncfdgm.methods.dual import Accelerated, Dual, Terms

REGULARISATION = 1e-8
SUM_SLACK = 1e-13
"""Far below the regularisation, which makes keeping the sum a constraint and not a wish."""


@dataclass(frozen=True)
class FdgmAA(Accelerated):
    """Each link extrapolates from the last `memory` rounds in which it was used.

    The candidate is the affine combination of each end's past `w` that keeps their sum and brings
    their `x` closest, followed by a plain step. Keeping the sum takes `d` equations, so the method
    gains nothing until `memory` exceeds half the dimension.
    """

    name = "fdgm-aa"

    memory: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("memory", self.memory, least=1, most=10_000)

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        prepared = super().prepare(profiles)
        dimension = next(iter(profiles.values())).dimension
        if 2 * (self.memory - 1) <= dimension:
            warnings.warn(
                f"memory = {self.memory} is too small to help in {dimension} dimensions: fdgm-aa "
                f"will do no better than fdgm. Set memory above {dimension}, or use fdgm-qn.",
                SettingsWarning,
                stacklevel=2,
            )
        return prepared

    def start(self, dual: Dual) -> None:
        dual.memory = {}

    def offer(self, dual: Dual) -> Array:
        return dual.w

    def candidate(self, dual: Dual, keeper: str, offer: Array, terms: Terms) -> Array | None:
        # A row an end: (w, βx) here and (w, −βx) at the keeper, so that the two simply add up.
        own, pull = terms.beta * dual.x, terms.beta * terms.g
        newest = np.concatenate((dual.w, own, offer, pull - own)).reshape(1, 2, -1)
        past = dual.memory.get(keeper, newest[:0])
        dual.memory[keeper] = np.concatenate((newest, past))[: self.memory - 1]
        if 2 * len(past) <= len(own):
            return None  # too few unknowns: only the plain step keeps the sum
        step = _extrapolate((past - newest).reshape(2 * len(past), -1), pull)
        return None if step is None else terms.h * step


def _extrapolate(moves: Array, pull: Array) -> Array | None:
    """Combine the two ends' moves to past points, given as alternating rows, into a `Δ`.

    The weights leave the sum of `w` alone and cancel as much as they can of `pull`, which is `β·g`.
    They are the regularised least-norm solution: one Cholesky solve with a Gram matrix.
    """
    d = len(pull)
    moves /= np.sqrt(np.vecdot(moves, moves) + 1e-300)[:, None]
    gram = moves.T.dot(moves)
    diagonal = gram.ravel()[:: 2 * d + 1]
    diagonal[:d] += SUM_SLACK
    diagonal[d:] += REGULARISATION
    wanted = np.concatenate((np.zeros(d), -pull))
    _, solved, failed = dposv(gram.T, wanted, lower=True, overwrite_a=True)
    if failed:
        return None
    weights = moves.dot(solved)
    step: Array = weights[::2] @ moves[::2, :d] - pull - weights @ moves[:, d:]
    return step
