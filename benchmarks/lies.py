"""What wrong values cost, and how `admm-guarded` fares with liars and without.

Name the tables to print: honest, overhead, floors or liars. By default all.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
from common import INSTANCES, objects, print_table, real, reference, shared_folder

import asyncfdgm as af
from asyncfdgm.testing.hard_instances import HardDraw
from asyncfdgm.testing.instances import Draw

LIES = [("stuck", 1000), ("noise", 1), ("flip", 1), ("nan", 1)]
LINKS = {
    "no loss": (0.0, None),
    "20% loss, barrier": (0.2, None),
    "20% loss, no resends": (0.2, af.Protocol("deadline", retries=0)),
}
WRONG = [{"bits": 32}, {"bits": 16}, {"bits": 8}, {"noise": 1e-4}, {"noise": 1e-2}]
KINDS = ["as drawn", "far start", "pressing constraints", "shared resource", "changing"]
ROUNDS = 120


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


def overhead(costs, schedule):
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


def honest_problem(random, case, kind):
    """The case's own costs, or others for its nodes."""
    costs, nodes = case.costs, list(case.costs)
    size, weights = 10 ** random.uniform(-6, 6), 10 ** random.uniform(-3, 3, len(nodes))
    slopes = size * random.normal(size=(4, len(nodes), 2)) * weights[:, None]

    def bowls(period, limits=None):
        return {
            node: af.Quadratic(weight * np.eye(2), slope, constraint=(limits or {}).get(node))
            for node, weight, slope in zip(nodes, weights, slopes[period] * 30**period, strict=True)
        }

    if kind == "pressing constraints":
        tilt = 10 ** random.uniform(-3, -1)
        walls = af.Halfspace([1, tilt], 0), af.Halfspace([-1, tilt], -size)
        return bowls(0, dict(zip((nodes[0], nodes[-1]), walls, strict=True)))
    if kind == "shared resource":
        limit = af.Box(0, 40)
        plants = {n: af.Quadratic([[w]], n, constraint=limit) for n, w in enumerate(weights)}
        return af.Coupled(plants, {n: [[1]] for n in nodes}, total=[15])
    return af.Changing(bowls, 4, ROUNDS // 4) if kind == "changing" else costs


def honest_run(seed):
    """A run with no liar. Its network, losses, delays and events are those of the simulation."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    case = (HardDraw(seed, af.Admm()) if random.random() < 0.6 else Draw(seed)).case()
    problem, links = honest_problem(random, case, kind), list(case.schedule.links)

    def flaws():
        noise, corrupt = 10 ** random.uniform(-12, 1), random.choice([0.02, 0.2, 0.5, 1])
        return {
            "noise": noise * (random.random() < 0.7),
            "corrupt": corrupt * (random.random() < 0.3),
        }

    u, v = random.permutation(links[random.integers(len(links))]).tolist()
    faults = replace(
        case.faults,
        events=[each for each in case.faults.events if not isinstance(each, af.Lie)],
        rules=(),
        links=[*case.faults.links, af.LinkFaults(u, v, one_way=random.random() < 0.5, **flaws())],
        bits=random.choice([None, None, None, 32, 16, 8]),
        **flaws() if random.random() < 0.7 else {"noise": 0, "corrupt": 0},
    )
    options = {"faults": faults, "protocol": case.protocol, "seed": seed, "tolerance": 0}
    if kind == "far start":
        options["start"] = 10 ** random.uniform(2, 9) * random.normal(size=problem[0].dimension)
    if kind != "changing":
        options["rounds"] = ROUNDS
    with warnings.catch_warnings(action="ignore", category=af.SettingsWarning):
        return (
            kind,
            case.protocol.sync,
            af.solve(problem, case.schedule, af.GuardedAdmm(), **options),
        )


def print_honest():
    runs, cuts = Counter(), Counter()
    for kind, sync, result in map(honest_run, range(1000)):
        runs[kind, sync] += 1
        cuts[kind, sync] += len(result.cuts)
    rows = ([*key, runs[key], cuts[key]] for key in sorted(runs))
    print_table(["nobody lies", "sync", "runs", "cuts"], rows)


def print_overhead():
    instances = {
        n: objects(INSTANCES[n](shared_folder())) for n in ("loose", "tight", "wdbc", "wine")
    }
    print_table(
        ["nobody lies", "admm", "admm-guarded", "cuts", "bytes ×", "time ×"],
        ([name, *overhead(*each)] for name, each in (instances | {"path": wdbc()}).items()),
    )


def print_floors():
    methods = [af.FdgmAA(), af.FdgmQN(), af.AdaptiveAdmm(), af.Admm()]
    print_table(
        ["loose", *(f"{k} = {v:g}" for each in WRONG for k, v in each.items())],
        ([method.name, *(floor(method, wrong) for wrong in WRONG)] for method in methods),
    )


def print_liars():
    print_table(
        ["two liars", "split", *LINKS],
        (
            [how, split, *(with_liars(how, size, split, *each) for each in LINKS.values())]
            for how, size in LIES
            for split in ("random", "dirichlet")
        ),
    )


TABLES = {
    "honest": print_honest,
    "overhead": print_overhead,
    "floors": print_floors,
    "liars": print_liars,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
