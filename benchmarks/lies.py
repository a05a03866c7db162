"""What wrong values cost, and how `admm-guarded` fares with liars and without."""

import networkx as nx
import numpy as np
from common import INSTANCES, objects, print_table, real, reference, shared_folder

import asyncfdgm as af

LIES = [("stuck", 1000), ("noise", 1), ("flip", 1), ("nan", 1)]
LINKS = {
    "no loss": (0.0, None),
    "20% loss, barrier": (0.2, None),
    "20% loss, no resends": (0.2, af.Protocol("deadline", retries=0)),
}
WRONG = [{"bits": 32}, {"bits": 16}, {"bits": 8}, {"noise": 1e-4}, {"noise": 1e-2}]


def wdbc(seed=0, split="random"):
    """Its costs on 20 nodes, with the default l2."""
    keys = {"target": 2, "ignore": [1], "l2": 0.01, "split": split}
    network = {"topology": {"kind": "path", "nodes": 20}}
    return objects(
        real("wdbc.data", "", keys)(shared_folder()) | {"network": network, "seed": seed}
    )


def with_liars(how, size, split, drop, protocol):
    """The range of rounds to 1e-8, the latest cut, and the runs that named just the liars."""
    rounds, cuts, right = [], [], 0
    for seed in range(5):
        liars = sorted(np.random.default_rng(seed).choice(20, 2, replace=False).tolist())
        faults = af.Faults(drop, events=[af.Lie(node, how, size) for node in liars])
        options = {"faults": faults, "protocol": protocol, "seed": seed, "tolerance": 1e-8}
        graph = nx.random_regular_graph(6, 20, seed)
        result = af.solve(wdbc(seed, split)[0], graph, af.GuardedAdmm(), **options)
        rounds.append(result.rounds)
        cuts += [cut.round for cut in result.cuts]
        right += result.status == "converged" and result.suspects == list(map(str, liars))
    return f"{right}/5, {min(rounds)}-{max(rounds)}, cut by {max(cuts)}"


def honest(costs, schedule):
    plain, guarded = (
        af.solve(costs, schedule, method, tolerance=1e-8)
        for method in (af.Admm(), af.GuardedAdmm())
    )
    shares = (
        guarded.messages.bytes / plain.messages.bytes,
        guarded.wall_seconds / plain.wall_seconds,
    )
    return plain.rounds, guarded.rounds, len(guarded.cuts), *(f"{each:.1f}" for each in shares)


def floor(method, wrong):
    result = af.solve(*reference("loose"), method, faults=af.Faults(**wrong), tolerance=1e-8)
    if result.status == "converged":
        return f"1e-8 in {result.rounds}"
    return f"{np.median(result.history['error'][-200:]):.0e}"


def main():
    instances = {
        n: objects(INSTANCES[n](shared_folder())) for n in ("loose", "tight", "wdbc", "wine")
    }
    print_table(
        ["nobody lies", "admm", "admm-guarded", "cuts", "bytes ×", "time ×"],
        ([name, *honest(*each)] for name, each in (instances | {"path": wdbc()}).items()),
    )
    methods = [af.FdgmAA(), af.FdgmQN(), af.AdaptiveAdmm(), af.Admm()]
    print_table(
        ["loose", *(f"{k} = {v:g}" for each in WRONG for k, v in each.items())],
        ([method.name, *(floor(method, wrong) for wrong in WRONG)] for method in methods),
    )
    print_table(
        ["two liars", "split", *LINKS],
        (
            [how, split, *(with_liars(how, size, split, *each) for each in LINKS.values())]
            for how, size in LIES
            for split in ("random", "dirichlet")
        ),
    )


if __name__ == "__main__":
    main()
