"""The same work in decent-bench and tvopt, where they are installed.

`PEERS` serves `round_time.py`: each function returns seconds a round of the peer's own distributed
gradient descent. Run as a script, this races to an error of 1e-8 on a9a, over 30 nodes with 60
static links. Tuning, reading the file and the centralised optimum are not timed.
"""

import importlib.util
import logging
import time
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
from common import print_table, shared_folder
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

import asyncfdgm as af

STEP = 0.01
L2, TARGET = 1e-3, 1e-8
OUT = Path("results", "peers")


@cache
def _configure_decent_bench():
    from decent_array.types import Devices, Frameworks
    from decent_bench.benchmark import configure

    configure(Frameworks.NUMPY, Devices.CPU, log_level=logging.ERROR)


def _decent_bench_network(graph, shards, adjust=lambda cost, rows: cost):
    _configure_decent_bench()
    from decent_array.interoperability import from_numpy
    from decent_bench.agents import Agent
    from decent_bench.costs import LogisticRegressionCost
    from decent_bench.networks import P2PNetwork

    agents = []
    for rows, labels in shards:
        pairs = zip(map(from_numpy, rows), map(from_numpy, labels[:, None]), strict=True)
        agents.append(Agent(adjust(LogisticRegressionCost(list(pairs)), rows)))
    return P2PNetwork(graph, agents)


def decent_bench(graph, data, labels, l2, weight, rounds):
    """Its logistic cost is a plain mean with no l2 term, which is a little less work than ours."""
    network = _decent_bench_network(graph, [(rows, labels) for rows in data])
    from decent_bench.algorithms.p2p import DGD

    start = time.perf_counter()
    DGD(step_size=STEP).run(network, rounds)
    return (time.perf_counter() - start) / rounds


def nids(graph, shards, optimum, step, limit):
    """Return the rounds and seconds that decent-bench's NIDS takes, or None past the limit."""
    _configure_decent_bench()
    from decent_array.interoperability import to_numpy
    from decent_bench.algorithms.p2p import NIDS
    from decent_bench.costs import L2RegularizerCost

    mean_rows = np.mean([len(labels) for _, labels in shards])
    network = _decent_bench_network(
        graph,
        [(rows.toarray(), (labels + 1) / 2) for rows, labels in shards],  # it reads ±1 as ∓1
        lambda cost, rows: len(rows) / mean_rows * cost + L2 * L2RegularizerCost(optimum.shape),
    )

    class Watched(NIDS):
        def step(self, network, iteration):
            super().step(network, iteration)
            if iteration % 10 == 9:
                points = np.array([to_numpy(agent.x) for agent in network.agents()])
                if np.sum((points - optimum) ** 2) / len(points) < TARGET:
                    raise StopIteration(iteration + 1)

    start = time.perf_counter()
    try:
        Watched(step_size=step).run(network, limit)
    except StopIteration as reached:
        return reached.value, time.perf_counter() - start
    return None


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


@af.register
def a9a(nodes, seed):
    options = {"l2": L2 / len(nodes), "weight": 1 / len(table()[1])}
    return {node: af.Logistic(*own, **options) for node, own in zip(nodes, shards(), strict=True)}


@cache
def table():
    from sklearn.datasets import load_svmlight_file

    return load_svmlight_file(shared_folder() / "data" / "large" / "a9a.gz")


def shards():
    features, labels = table()
    padded = sparse.hstack([features, np.ones((len(labels), 1))], "csr")
    dealt = np.array_split(np.random.default_rng(0).permutation(len(labels)), 30)
    return [(padded[own], labels[own]) for own in dealt]


def race():
    """The two NIDS are the same iteration, so the step that `compare` tunes serves both."""
    graph, costs, limit = af.topology("random", 30), a9a(range(30), 0), 10_000
    (OUT / "links").mkdir(parents=True, exist_ok=True)
    nx.write_edgelist(graph, links := OUT / "links" / "links.txt", data=False)
    scenario = {
        "problem": {"costs": "a9a"},
        "network": {"topology": links},
        "compare": {"seeds": 1},
    }
    keys = {"tolerance": TARGET, "rounds": limit}
    tuned = af.compare(scenario, OUT / "tuning", methods=["admm", "nids"], overrides=keys).methods
    admm, ours = af.Admm(**tuned[0]["settings"]), af.Nids(**tuned[1]["settings"])

    rows = []
    for method in (af.AdaptiveAdmm(), af.FdgmQN(), admm, ours):
        result = af.solve(costs, graph, method, **keys)
        assert result.status == "converged"
        rows.append([method, result.rounds, f"{result.wall_seconds:.1f}"])
    if "decent-bench" in PEERS:
        # Its costs are 30 times ours: each is a node's mean loss, and not its share of the mean.
        rounds, seconds = nids(graph, shards(), af.optimum(costs), ours.step / 30, limit)
        rows.append(["decent-bench's NIDS", rounds, f"{seconds:.1f}"])
    print_table(["a9a to 1e-8", "rounds", "seconds"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        race()
