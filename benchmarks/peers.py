"""The common work in decent-bench and tvopt. `PEERS` holds those that are installed.

Each function returns seconds a round of the peer's own distributed gradient descent.
"""

import importlib.util
import logging
import time
from functools import cache

import networkx as nx
import numpy as np
from scipy.special import expit

STEP = 0.01


@cache
def _configure_decent_bench():
    from decent_array.types import Devices, Frameworks
    from decent_bench.benchmark import configure

    configure(Frameworks.NUMPY, Devices.CPU, log_level=logging.ERROR)


def decent_bench(graph, data, labels, l2, weight, rounds):
    """Its logistic cost is a plain mean with no l2 term, which is a little less work than ours."""
    _configure_decent_bench()
    from decent_array import interoperability
    from decent_bench.agents import Agent
    from decent_bench.algorithms.p2p import DGD
    from decent_bench.costs import LogisticRegressionCost
    from decent_bench.networks import P2PNetwork

    wrap = interoperability.from_numpy
    agents = [
        Agent(
            LogisticRegressionCost(
                [(wrap(a), wrap(y)) for a, y in zip(rows, labels[:, None], strict=True)]
            )
        )
        for rows in data
    ]
    network = P2PNetwork(graph, agents)
    start = time.perf_counter()
    DGD(step_size=STEP).run(network, rounds)
    return (time.perf_counter() - start) / rounds


def tvopt(graph, data, labels, l2, weight, rounds, vectorised=False):
    from tvopt import costs, distributed_solvers, networks

    class Vectorised(costs.LogisticRegression):
        def gradient(self, x):
            return self._Ab.T @ expit(self._Ab @ x) + self.weight * x

    kind = Vectorised if vectorised else costs.LogisticRegression
    # tvopt adds a column of ones itself.
    cost = costs.SeparableCost([kind(rows[:, 1:], labels.copy(), l2 / weight) for rows in data])
    network = networks.Network(nx.to_numpy_array(graph, nodelist=sorted(graph)).astype(np.int64))
    start = time.perf_counter()
    distributed_solvers.dpgm({"f": cost, "network": network}, STEP * weight, num_iter=rounds)
    return (time.perf_counter() - start) / rounds


PEERS = {}
if importlib.util.find_spec("decent_bench"):
    PEERS["decent-bench"] = decent_bench
if importlib.util.find_spec("tvopt"):
    PEERS["tvopt"] = tvopt
    PEERS["tvopt, gradient vectorised by us"] = lambda *work: tvopt(*work, vectorised=True)
