"""How close `stress` comes to the true worst case, beside a random search.

It runs every way to fail three links for good on three small networks, in about 20 minutes.
With `--loose` it compares the two on the reference instance with four links, in about an hour.
"""

import itertools
import random
import statistics
import sys

import networkx as nx
from common import print_table, reference

import asyncfdgm as af

RUNS, TOP = 40, 4
OPTIONS = {"tolerance": 1e-8, "rounds": 3000}


def instances():
    def instance(nodes, links, B, method, seed):
        graph = af.topology("random", nodes, links=links, seed=seed)
        costs = af.paper_costs(nodes=nodes, features=4, lam=0.1, seed=seed)
        name = f"{nodes} nodes, {links} links, B = {B}, `{method.name}`"
        return name, costs, af.Schedule.periodic(graph, B), method

    yield instance(12, 24, 2, af.FdgmAA(), 0)
    yield instance(10, 18, 3, af.FdgmQN(), 1)
    yield instance(10, 20, 1, af.Fdgm(), 2)


def connected(schedule, failed):
    graph = nx.Graph(schedule.links)
    graph.remove_edges_from(failed)
    return nx.is_connected(graph)


def rounds_with(failed, costs, schedule, method, **options):
    """A run that does not converge counts as its limit."""
    faults = af.Faults(events=[af.Outage(0, None, u, v) for u, v in failed])
    return af.solve(costs, schedule, method, faults=faults, **options).rounds


def enumerated(costs, schedule, method):
    triples = itertools.combinations(schedule.links, 3)
    return {
        failed: rounds_with(failed, costs, schedule, method, **OPTIONS)
        for failed in triples
        if connected(schedule, failed)
    }


def small():
    rows, missed = [], False
    for name, *run in instances():
        every = sorted(enumerated(*run).values(), reverse=True)
        found = af.stress(*run, links=3, trials=RUNS, jobs=1, **OPTIONS)
        draws = random.Random(0)
        by_chance = statistics.median_low(max(draws.sample(every, RUNS)) for _ in range(1001))
        ranks = [
            1 + sum(each > rounds for each in every) for rounds in (found.worst.rounds, by_chance)
        ]
        missed |= ranks[0] > TOP
        known = [f"{len(every):,}", found.baseline.rounds, every[len(every) // 2], every[0]]
        rows.append(
            [name, *known, f"{found.worst.rounds} ({ranks[0]})", f"{by_chance} ({ranks[1]})"]
        )
    header = ["instance", "triples", "no failure", "median", "worst"]
    print_table(
        [*header, f"`stress`, {RUNS} runs (rank)", f"{RUNS} at random, median (rank)"], rows
    )
    return missed


def loose():
    costs, schedule = reference("loose")
    options = {"tolerance": 1e-10, "rounds": 6000}
    found = af.stress(costs, schedule, links=4, trials=100, jobs=1, **options)
    print(found, flush=True)
    draws = random.Random(0)
    sets = (draws.sample(schedule.links, 4) for _ in itertools.count())
    chosen = itertools.islice((each for each in sets if connected(schedule, each)), 500)
    by_chance = [rounds_with(each, costs, schedule, af.FdgmAA(), **options) for each in chosen]
    header = ["no failure", "`stress`, 100 runs", "worst of 500 at random", "their median"]
    row = [found.baseline.rounds, found.worst.rounds, max(by_chance), statistics.median(by_chance)]
    print_table(header, [row])
    return found.worst.rounds <= max(by_chance)


if __name__ == "__main__":
    sys.exit(int(loose() if "--loose" in sys.argv else small()))
