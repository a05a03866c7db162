"""The logistic regression problem of Liu and Wu's numerical experiment."""

import math

import numpy as np

from asyncfdgm.base.seeds import stream
from asyncfdgm.costs import arguments
from asyncfdgm.costs.constraints import Ball
from asyncfdgm.costs.cost import Cost
from asyncfdgm.costs.losses import Logistic


def paper_costs(
    *,
    nodes: int = 30,
    features: int = 20,
    samples: int = 20,
    lam: float = 0.01,
    slack: float | None = 1.0,
    seed: int = 0,
) -> dict[str, Cost]:
    """Draw the paper's logistic regression problem.

    The paper does not give its balls. Ours all contain the origin.

    Args:
        nodes: How many costs to draw.
        features: The number of entries of x.
        samples: The rows of each node.
        lam: Each node's `l2`.
        slack: The most room that a ball leaves around the origin. The smaller it is, the more
            balls bind. With None there are no balls.
        seed: The random seed.

    Returns:
        The costs of the nodes "0", "1" and so on.
    """
    for name, given in {"nodes": nodes, "features": features, "samples": samples}.items():
        arguments.count(name, given)
    lam = arguments.nonnegative("lam", lam)
    if slack is not None:
        slack = arguments.nonnegative("slack", slack)
    data = stream(seed, "paper", "data").normal(2, math.sqrt(8), (nodes, samples, features))
    data[:, :, -1] = 1
    labels = np.where(np.arange(samples) < samples / 2, 1, -1)
    centers = stream(seed, "paper", "centers").normal(0, features**-0.5, (nodes, features))
    margins = stream(seed, "paper", "margins").uniform(0.1, 1, nodes)
    costs: dict[str, Cost] = {}
    for node, (rows, center, margin) in enumerate(zip(data, centers, margins, strict=True)):
        ball = None if slack is None else Ball(center, np.linalg.norm(center) + slack * margin)
        weight = 1 / (nodes * samples)
        costs[str(node)] = Logistic(rows, labels, l2=lam, weight=weight, constraint=ball)
        costs[str(node)].keeps_theorem = True
    return costs
