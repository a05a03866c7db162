"""What one end of a link of `admm-adaptive` holds, and what silence does to it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.admm.agreement import Agreement

OVERDUE = 1.5
"""The turns after which a link that is down loosens."""
SLACKEST = 1e-30
"""Loosening stops here, so that it can be undone however many contacts are lost."""
TRAIL = 0.2
"""The share of the way that a step moves the running mean from which moves are measured."""


@dataclass(slots=True)
class AdaptiveLink:
    """It adds `x·R·x/2 − x·drive` to the node's cost, where `R = scale·shape`.

    `drive` is a force, of which the two ends hold opposite ones, plus a pull towards the point at
    which they last met, of which they hold the same.
    """

    drive: Array
    scale: float = 0.0
    shape: Any = None
    x: Any = None
    """This end's, at the last step."""
    residuals: Any = None
    """The gap and the imbalance at that step."""
    beyond: float = 0.0
    """How far it went beyond the plain step."""
    pull: Array | None = None
    """It is worked out only once the link loosens."""

    sent_force: Any = None
    sent_matrix: bool = False
    offer: Any = None
    """The last bid of a node that balances and is not wary."""
    contacts: int = 0
    matrix_due: int = 0

    stepped_at: float = 0.0
    up_at: float = 0.0
    """When this end last sent on it. Like `stepped_at`, in turns."""
    tautness: float = 1.0
    """The share of `scale` and `pull` that loosening has left."""
    reined_in: bool = False

    agreement: Agreement = field(default_factory=Agreement)
    """Only a wary node uses this, and the trail."""
    trail: Any = None

    def loosen(self, now: float, turns: float) -> None:
        """A link that is down would hold the node back, so it lets go of all but its force."""
        is_down = OVERDUE < now - self.up_at < 20
        if self.scale and is_down and not self.reined_in and self.tautness > SLACKEST:
            self._stretch(math.exp(-2 * turns))

    def let_go(self) -> None:
        """It exerts no force until its next step."""
        self.scale, self.drive = 0.0, np.zeros(len(self.drive))

    def rein_in(self, x: Array) -> None:
        """Tighten a loose link until its next step, if `x` has strayed far from where the ends met.

        After a loss their forces need not cancel, and the rest may have no curvature to hold them.
        """
        if self.scale and self.tautness < 1:
            middle = self.middle()
            if dnrm2(x - middle) > dnrm2(middle) + dnrm2(self.residuals[0]) / 2:
                self._stretch(1 / self.tautness)
                self.tautness, self.reined_in = 1.0, True

    def middle(self) -> Array:
        """The ends' midpoint at the last step."""
        middle: Array = daxpy(self.residuals[0], self.x.copy(), len(self.drive), 0.5)
        return middle

    def moves(self, force: Array, middle: Array) -> Array:
        """How far the force and the midpoint have come from their running mean."""
        now = np.array([force, middle])
        moves: Array = now - (now if self.trail is None else self.trail)
        self.trail = now - (1 - TRAIL) * moves
        return moves

    def _stretch(self, factor: float) -> None:
        if self.pull is None:
            overshoot = -self.beyond / 2 * self.residuals[1]
            self.pull = self.shape.add_times(self.scale, self.middle(), overshoot)
        self.drive = daxpy(self.pull, self.drive.copy(), len(self.drive), factor - 1)
        self.scale, self.pull = factor * self.scale, factor * self.pull
        self.tautness *= factor
