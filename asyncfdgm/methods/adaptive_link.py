"""What one end of a link of `admm-adaptive` holds, and what silence does to it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.arrays import Array
from asyncfdgm.methods.agreement import Agreement

OVERDUE, LOST = 1.5, 100
"""The turns after which a link that is down loosens, and one that never steps is forgotten."""
SLACKEST = 1e-30
"""Loosening stops here, so that it can be undone however many contacts are lost."""
TRAIL = 0.2
"""The share of the way that a step moves the running mean from which moves are measured."""


@dataclass
class AdaptiveLink:
    """It adds `x·R·x/2 − x·(force + pull)` to the node's cost, where `R = scale·shape`."""

    force: Array
    """The two ends hold opposite ones."""
    pull: Array
    """Towards the point at which the ends last met. The two ends hold the same."""
    scale: float = 0.0
    shape: Any = None
    middle: Any = None
    """The ends' midpoint at the last step."""
    residuals: Any = None
    """The gap and the imbalance at the last step."""

    sent_force: Any = None
    sent_matrix: bool = False
    contacts: int = 0
    matrix_due: int = 0

    stepped_at: float = 0.0
    up_at: float = 0.0
    """When this end last sent on it. Like `stepped_at`, in turns."""
    patience: float = LOST
    tautness: float = 1.0
    """The share of `scale` and `pull` that loosening has left."""
    reined_in: bool = False

    agreement: Agreement = field(default_factory=Agreement)
    """Only a wary node uses this, and the trail."""
    trail: Any = None

    def loosen(self, now: float, turns: float) -> None:
        """A link that is down would hold the node back, so it lets go of all but its force."""
        if self.scale and now - self.stepped_at > self.patience:
            # A link that does come back is given longer each time, and so in the end long enough.
            self.scale, self.patience = 0.0, 4 * self.patience
            self.force, self.pull = np.zeros((2, len(self.force)))
        elif OVERDUE < now - self.up_at < 20 and not self.reined_in and self.tautness > SLACKEST:
            self._stretch(math.exp(-2 * turns))

    def rein_in(self, x: Array) -> None:
        """Tighten a loose link until its next step, if `x` has strayed far from where the ends met.

        After a loss their forces need not cancel, and the rest may have no curvature to hold them.
        """
        if self.scale and self.tautness < 1:
            reach = dnrm2(self.middle) + dnrm2(self.residuals[0])
            if dnrm2(x - self.middle) > reach:
                self._stretch(1 / self.tautness)
                self.tautness, self.reined_in = 1.0, True

    def moves(self, force: Array, middle: Array) -> Array:
        """How far the force and the midpoint have come from their running mean."""
        now = np.array([force, middle])
        moves: Array = now - (now if self.trail is None else self.trail)
        self.trail = now - (1 - TRAIL) * moves
        return moves

    def _stretch(self, factor: float) -> None:
        self.scale, self.pull = factor * self.scale, factor * self.pull
        self.tautness *= factor
