"""Small problems for tests, with optima that need no solver."""

import networkx as nx
import numpy as np

import asyncfdgm as af

DUAL = [af.Fdgm(), af.FdgmAA(), af.FdgmQN()]
ALL = [*DUAL, af.Subgradient(), af.Proximal(), af.Admm(), af.AdaptiveAdmm(), af.Diging()]


def name_of(method):
    return method.name


class Quadratics:
    """Node i has ½·xᵀQ[i]x + q[i]·x, on a ring with two chords whose links take three turns."""

    def __init__(self, nodes=6, dimension=3, seed=0):
        random = np.random.default_rng(seed)
        roots = random.normal(size=(nodes, dimension, dimension))
        self.Q = roots @ roots.transpose(0, 2, 1) + 0.5 * np.eye(dimension)
        self.q = 3 * random.normal(size=(nodes, dimension))
        self.costs = {str(i): af.Quadratic(self.Q[i], self.q[i]) for i in range(nodes)}
        self.graph = nx.cycle_graph(nodes)
        if nodes > 4:
            self.graph.add_edges_from([(0, 2), (0, 3)])
        self.schedule = af.Schedule.periodic(self.graph, B=3)

    def optimum(self, without=()):
        kept = [i for i in range(len(self.q)) if i not in without]
        return -np.linalg.solve(self.Q[kept].sum(axis=0), self.q[kept].sum(axis=0))

    def solve(self, method=None, **options):
        return af.solve(self.costs, self.schedule, method, **options)


class Opaque(af.Cost):
    """A cost that the centralised solver cannot see into. If `told`, its curvature is known."""

    def __init__(self, inner, told=False):
        self.dimension, self.modulus, self.smooth = inner.dimension, inner.modulus, inner.smooth
        self.inner, self.told = inner, told

    @property
    def smoothness(self):
        return self.inner.smoothness if self.told else None

    def value(self, x):
        return self.inner.value(x)

    def gradient(self, x):
        return self.inner.gradient(x)

    def project(self, x):
        return self.inner.project(x)

    def tilted_minimiser(self, w, near, ridge):
        return self.inner.solve(w, near, ridge)


def iterates(result):
    return np.array(list(result.nodes.values()))


def distance(result, point):
    """The largest difference between any node's iterate and a point."""
    return np.abs(iterates(result) - point).max()
