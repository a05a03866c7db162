"""FDGM with an over-relaxed quasi-Newton candidate."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from asyncfdgm.arrays import Array
from asyncfdgm.checks import check_count, check_number
from asyncfdgm.methods.dual import Accelerated, Dual


@dataclass(frozen=True)
class FdgmQN(Accelerated):
    """The candidate is `Δ = −ω·(H + H' + 1e-3·L·I)⁻¹·g`, from each end's L-BFGS model."""

    name = "fdgm-qn"

    memory: int = 5
    relaxation: float = 1.8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("memory", self.memory, least=1, most=1000)
        check_number("relaxation", self.relaxation, above=0, most=2)

    def payload_fits(self, shape: tuple[int, ...], dimension: int) -> bool:
        return shape[1:] == (2, dimension) and shape[0] <= self.memory

    def start(self, dual: Dual) -> None:
        dual.memory = np.zeros((0, 2, dual.cost.dimension))

    def offer(self, dual: Dual) -> Array:
        pairs: Array = dual.memory
        return pairs

    def moved(self, dual: Dual, step: Array, change: Array) -> None:
        length = float(np.linalg.norm(step))
        if length > 0 and step @ change > 1e-8 * length**2 / dual.cost.modulus:
            pair = np.array([[step, change]]) / length
            dual.memory = np.concatenate((dual.memory, pair))[-self.memory :]

    def candidate(
        self, dual: Dual, keeper: str, x: Array, offer: Array, beta: float
    ) -> Array | None:
        g, scale = dual.x - x, 1e-3 / beta
        rows, signs = [], []
        for pairs in (dual.memory, offer):
            gamma = pairs[-1, 0] @ pairs[-1, 1] if len(pairs) else 1 / beta
            scale += gamma
            own = np.zeros((0, len(g)))
            for s, y in pairs:
                b = gamma * s + (own @ s * np.resize([-1, 1], len(own))) @ own
                own = np.vstack((own, b / np.sqrt(s @ b), y / np.sqrt(s @ y)))
            rows.append(own)
            signs += [-1.0, 1.0] * len(pairs)
        if not signs:
            return None
        u = np.vstack(rows)
        solved = dgesv(u @ u.T + scale * np.diag(signs), u @ g)[2]
        step: Array = -self.relaxation * (g - solved @ u) / scale
        return step
