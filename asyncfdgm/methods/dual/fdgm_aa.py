"""FDGM with Anderson acceleration (Liu and Wu)."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, Self

import numpy as np
from scipy.linalg.blas import dscal
from scipy.linalg.lapack import dgesv, dposv

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning, check_choice, check_count
from asyncfdgm.costs import Cost
from asyncfdgm.methods.base import MethodSettings, Profile
from asyncfdgm.methods.dual.core import Accelerated, Terms
from asyncfdgm.methods.dual.metric import Frame
from asyncfdgm.methods.dual.state import Dual
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable

REGULARISATION = 1e-8
SUM_SLACK = 1e-13
"""Far below the regularisation, which makes keeping the sum a constraint and not a wish."""
SECANT_RIDGE = 0.01
MATRIX_MEMORY, OVERSHOOT = 5, 1.7
"""Under a matrix term a link is well conditioned, and a longer memory gains nothing. Going past the
link's own optimum does, since the other links then pull back."""
MOST_REMEMBERED = 1_000_000
"""The numbers in one link's history, to which the secant candidate's memory is cut."""


@register
@dataclass(frozen=True)
class FdgmAA(Accelerated):
    """The Fenchel dual gradient method with Anderson acceleration, as in the paper.

    Each link extrapolates from the last `memory` rounds in which it was used.
    The `"paper"` candidate is the affine combination of each end's past `w` that keeps their sum
    and brings their `x` closest, followed by a plain step. Keeping the sum takes `d` equations, so
    it gains nothing until `memory` exceeds half the dimension. The `"secant"` candidate keeps the
    sum by construction and works in any dimension. `"auto"` is the paper's wherever that works.
    """

    name = "fdgm-aa"
    payload_fits = MethodSettings.payload_fits

    memory: int = tunable(40, low=3, high=160)
    """How many of a link's rounds a candidate is built from."""
    candidate: Literal["auto", "paper", "secant"] = "auto"
    """`"paper"`, `"secant"` or `"auto"`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("memory", self.memory, least=1, most=10_000)
        check_choice("candidate", self.candidate, ("auto", "paper", "secant"))
        if (self.candidate, self.metric) == ("paper", "matrix"):
            raise InputError('candidate = "paper" does not go with metric = "matrix". Remove one.')

    def prepare(self, profiles: Mapping[str, Profile]) -> Self:
        settled, first = super().prepare(profiles), next(iter(profiles.values()))
        dimension = first.dimension
        if settled.metric == "matrix":
            return settled
        paper = not (self._is_secant(dimension) or (self.candidate == "auto" and first.partial))
        if self.memory == 1 or (paper and 2 * (self.memory - 1) <= dimension):
            _warn(
                f"memory = {self.memory} is too small to help in {dimension} dimensions: fdgm-aa "
                "will do no better than fdgm. Raise it, and leave candidate out."
            )
        most = self.memory if paper else max(MOST_REMEMBERED // (4 * dimension), 6)
        if most < self.memory != FdgmAA.memory:
            _warn(
                f"memory = {self.memory} would not fit with {dimension:,} features. It is {most}."
            )
        settled = copy.copy(settled)
        vars(settled).update(
            candidate="paper" if paper else "secant", memory=min(self.memory, most)
        )
        return settled

    def _is_secant(self, dimension: int) -> bool:
        if (candidate := self.candidate) == "auto":
            return 2 * (self.memory - 1) <= dimension
        return candidate == "secant"

    def start(self, dual: Dual) -> None:
        dual.memory = {}

    def cost_changed(self, dual: Dual, old: Cost) -> None:
        dual.memory.clear()

    def offer(self, dual: Dual) -> Array:
        return dual.slope() if dual.metric else dual.w

    def propose(self, dual: Dual, keeper: str, offer: Array, terms: Terms) -> Array | None:
        if terms.frame:
            return self._propose_in(terms.frame, dual, keeper, offer, terms)
        # A row an end: (w, βx) here and (w, −βx) at the keeper, so that the two simply add up.
        own, pull = dscal(terms.beta, dual.x.copy()), dscal(terms.beta, terms.g.copy())
        newest = np.concatenate((dual.w, own, offer, pull - own)).reshape(1, 2, -1)
        past = dual.memory.get(keeper, newest[:0])
        dual.memory[keeper] = np.concatenate((newest, past))[: self.memory - 1]
        if self._is_secant(len(own)):
            step = _secant(np.concatenate((newest, past)), terms.g, terms) if len(past) else None
        elif 2 * len(past) > len(own):
            step = _extrapolate((past - newest).reshape(2 * len(past), -1), pull)
        else:
            return None  # too few unknowns: only the plain step keeps the sum
        return None if step is None else dscal(terms.h, step)

    def _propose_in(
        self, frame: Frame, dual: Dual, keeper: str, offer: Array, terms: Terms
    ) -> Array | None:
        """The history holds slopes in place of `w`, so that it stays true as the matrix changes."""
        newest = np.array([[[dual.slope(), dual.x], [offer, dual.x - terms.g]]])
        rows = np.concatenate((newest, dual.memory.get(keeper, newest[:0])))
        dual.memory[keeper] = rows[: min(self.memory, MATRIX_MEMORY) - 1]
        if len(rows) == 1:
            return None
        x = frame.of_x(rows[:, :, 1])
        w = frame.of_w(rows[:, :, 0]) + terms.modulus * x
        history = np.concatenate((w, x * [[terms.beta], [-terms.beta]]), axis=2)
        step = _secant(history, frame.of_x(terms.g), terms)
        return None if step is None else OVERSHOOT * terms.h * frame.back(step)


def _extrapolate(moves: Array, pull: Array) -> Array | None:
    """Combine the two ends' moves to past points, given as alternating rows, into a `Δ`.

    The weights leave the sum of `w` alone and cancel as much as they can of `pull`, which is `β·g`.
    They are the regularised least-norm solution: one Cholesky solve with a Gram matrix.
    """
    d = len(pull)
    moves /= np.sqrt(np.vecdot(moves, moves) + 1e-300)[:, None]
    gram = moves.T.dot(moves)
    diagonal = gram.ravel()[:: 2 * d + 1]
    diagonal += _ridges(d)
    wanted = np.zeros(2 * d)
    np.negative(pull, wanted[d:])
    _, solved, failed = dposv(gram.T, wanted, lower=True, overwrite_a=True)
    if failed:
        return None
    weights = moves.dot(solved)
    step: Array = weights[::2] @ moves[::2, :d] - pull - weights @ moves[:, d:]
    return step


@cache
def _ridges(d: int) -> Array:
    return np.repeat([SUM_SLACK, REGULARISATION], d)


def _secant(history: Array, g: Array, terms: Terms) -> Array | None:
    """Return `Δ = −(H + H')⁻¹·g`, from each end's multisecant model of its conjugate's Hessian.

    With `S` and `Y` the moves of an end's `w` and `x`, the model is
    `σ·I + (Y − σ·S)(SᵀS + ridge·I)⁻¹·Sᵀ`. Here the moves are rows, and the two ends' are stacked.
    """
    d, m = len(g), len(history) - 1
    moves = (history[:-1] - history[1:]).transpose(1, 0, 2)
    S, Y = moves[..., :d], moves[..., d:]
    lengths = np.sqrt(np.vecdot(S, S) + 1e-300)[..., None]
    S, Y = S / lengths, Y / (lengths * [[[terms.beta]], [[-terms.beta]]])
    rise, along = np.vecdot(Y, Y).sum(axis=1), np.vecdot(S, Y).sum(axis=1)
    # An end that has shown no curvature is taken to have the most that it can.
    sigma = np.divide(rise, along, out=np.array([1 / terms.modulus] * 2), where=along > 0)
    total, rest = sigma.sum(), (Y - sigma[:, None, None] * S).reshape(-1, d)
    system = S.reshape(-1, d) @ rest.T
    ridge = SECANT_RIDGE * np.eye(m)
    for end, block in zip(S, (slice(m), slice(m, None)), strict=True):
        system[block, block] += total * (end @ end.T + ridge)
    _, _, weights, failed = dgesv(system, S.reshape(-1, d) @ g)
    step: Array = (weights @ rest - g) / total
    return None if failed else step


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
