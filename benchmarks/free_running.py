"""What the barrier costs on the paper's problem with static links. Takes some minutes.

The times are virtual, so they do not depend on the machine.
"""

from statistics import median

import networkx as nx
import numpy as np
from common import print_table

import asyncfdgm as af

SEEDS = range(5)
METHODS = (af.Admm(), af.FdgmQN(), af.AdaptiveAdmm())
STRAGGLERS = {
    "lognormal, σ = 1": af.Faults(compute=af.Lognormal(1.0)),
    "one node ten times slower": af.Faults(compute=1.0, events=[af.Slow(0, 10.0)]),
}


def solve(method, faults, sync, seed):
    instance = af.paper_costs(seed=seed), af.topology("random", 30, seed=seed)
    options = {"faults": faults, "protocol": af.Protocol(sync), "seed": seed}
    result = af.solve(*instance, method, tolerance=1e-8, rounds=20_000, **options)
    assert result.status == "converged", result
    return result


def stragglers():
    rows = []
    for name, faults in STRAGGLERS.items():
        for method in METHODS:
            barrier, free = (
                np.array([solve(method, faults, sync, seed).virtual_seconds for seed in SEEDS])
                for sync in ("barrier", "free")
            )
            shares = f"{median(free / barrier):.2f} ({max(free / barrier):.2f})"
            rows.append(
                [name, method.name, f"{median(barrier):.0f}", f"{median(free):.0f}", shares]
            )
    print_table(["compute times", "method", "barrier, s", "free, s", "ratio (largest)"], rows)


def upsets():
    rows = []
    for method in METHODS:
        runs = []
        for seed in SEEDS:
            graph = af.topology("random", 30, seed=seed)
            spare = max(set(graph) - set(nx.articulation_points(graph)))
            events = [af.Restart(0, 40), af.Leave(spare, 80)]
            faults = af.Faults(drop=0.2, compute=af.Lognormal(1.0), events=events)
            runs.append(solve(method, faults, "free", seed))
        seconds, error = median(run.virtual_seconds for run in runs), max(run.error for run in runs)
        rows.append([method.name, f"{seconds:.0f}", f"{error:.1e}"])
    print_table(["20% loss, a restart and a leave", "free, s", "largest error"], rows)


if __name__ == "__main__":
    stragglers()
    upsets()
