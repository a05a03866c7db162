"""A user's own costs, and a method under a name that was not taken then."""

from dataclasses import dataclass

import numpy as np

import asyncfdgm as af


@af.register
def bowls(nodes, seed, spread=1.0):
    return {name: af.Quadratic(np.eye(2), [spread * n, seed]) for n, name in enumerate(nodes)}


@af.register
@dataclass(frozen=True)
class Mine(af.Method):
    name = "nids"
    step: float = 0.1

    def update(self, node, inbox):
        node.x = node.mix(node.x, inbox) - self.step / (1 + node.round) * node.gradient(node.x)
