"""A link's penalty where nodes share only some variables. `docs/internals/methods.md` has the rule.

Where both ends give way to a pull, the penalty falls and a drift speeds up. Where neither does, it
grows and the price moves faster. Each end bids the penalty that it alone calls for, and the link
takes the geometric mean. So a bid needs nothing that a lost message could leave different.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import Cholesky, pack, unpack
from asyncfdgm.methods.primal import Local

RATE, YOUTH = 0.45, 300
"""The most by which a bid's logarithm moves at first, and the turns after which that is a quarter.
"""
RELAXATION = 0.35
"""The share of the usual over-relaxation that a balanced link takes. More makes it ring."""
REACH = 1e4
"""The factor within which a penalty stays of its first bid."""


class Balance:
    """Makes one node's bids."""

    def __init__(self, rho: float) -> None:
        self._rho = rho
        self.sensitivity: Array | None = None
        """That of the last solve, once it has been asked for."""

    def bid(self, node: Local, peer: str, penalty: Array | None, age: float) -> Array:
        """As whole numbers, which no fault changes. `penalty` is the link's present one."""
        assert node.shared is not None
        places = node.shared[peer]
        if (first := node.cost.first_penalty(places)) is None:
            first = self._rho * np.eye(len(places))
        if penalty is None:
            return pack(first).view(np.int64)
        if self.sensitivity is None:
            # An entry that several links hold gives way to each of them so much the less.
            links = np.bincount(np.concatenate([*node.shared.values()]), minlength=len(node.x))
            self.sensitivity = node.sensitivity() * np.sqrt(np.outer(links, links))
        root, rate = np.triu(Cholesky(penalty).upper), RATE / (1 + age / YOUTH) ** 2
        gives, axes = np.linalg.eigh(root @ self.sensitivity[places[:, None], places] @ root.T)
        wanted = _matrix(root, axes, np.exp(rate * (1 - 2 * gives.clip(0, 1))))
        root, sizes, axes = _relative(first, wanted)
        return pack(_matrix(root, axes, sizes.clip(1 / REACH, REACH))).view(np.int64)


def settled(*bids: Array) -> Array:
    """The geometric mean of two bids, with the same bits at both ends."""
    one, other = (unpack(each.view(np.float64)) for each in sorted(bids, key=np.ndarray.tobytes))
    root, sizes, axes = _relative(one, other)
    return _matrix(root, axes, np.sqrt(np.abs(sizes)))


def _relative(base: Array, matrix: Array) -> tuple[Array, Array, Array]:
    """A root of `base`, and the eigenpairs of `matrix` where `base` is the identity."""
    inverse = dtrtri(root := np.triu(Cholesky(base).upper))[0]
    return root, *np.linalg.eigh(inverse.T @ matrix @ inverse)


def _matrix(root: Array, axes: Array, sizes: Array) -> Array:
    half = np.sqrt(sizes)[:, None] * (axes.T @ root)
    return half.T @ half
