"""One seed gives one result, wherever arrays lie in memory and however names hash."""

import os
import subprocess
import sys

import numpy as np
import pytest

import asyncfdgm as af

RUNS = """
import zlib
import networkx as nx, numpy as np, asyncfdgm as af

A = np.random.default_rng(0).normal(size=(5, 300, 3))
names = ["ash", "beech", "cedar", "elm", "fir"]
costs = {name: af.Logistic(a, a[:, 0] > a[:, 1] ** 2, l2=0.1) for name, a in zip(names, A)}
events = [af.Restart("ash", 3), af.Leave("elm", 5), af.Join("elm", 8), af.Lie("fir", "shift", 0.1)]
faults = af.Faults(0.2, noise=1e-6, events=events)
for method in (af.FdgmAA(), af.FdgmQN(), af.AdaptiveAdmm(), af.GuardedAdmm(), af.Proximal()):
    for sync in ("deadline", "free"):
        options = {"faults": faults, "protocol": af.Protocol(sync), "rounds": 12}
        result = af.solve(costs, nx.complete_graph(names), method, **options)
        print(zlib.crc32(result.x), result.objective)
"""


@pytest.mark.parametrize("rows", [300, 900])
@pytest.mark.parametrize("loss", [af.Logistic, af.Squared, af.Huber, af.Softmax])
def test_a_costs_value_does_not_depend_on_where_its_arrays_lie(loss, rows):
    """Solvers compare values, so on a flat cost the last bit decides which way they go."""
    random = np.random.default_rng(0)
    cost = loss(random.normal(size=(rows, 3)), random.integers(2, size=rows))
    for x in random.normal(size=(10, cost.dimension)):
        held, values = [], set()
        for extra in range(16):
            held.append(np.empty(rows + extra))  # which pushes the next arrays elsewhere
            values.add(cost.value(x))
        assert len(values) == 1


def test_fresh_processes_agree():
    def printed(seed):
        command, env = (
            [sys.executable, "-Wignore", "-c", RUNS],
            os.environ | {"PYTHONHASHSEED": seed},
        )
        return subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout.split()

    assert len(first := printed("1")) == 20 and printed("2") == first
