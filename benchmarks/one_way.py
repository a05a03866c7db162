"""The rounds of untuned `push-adaptive` to an error of 1e-8, on one-way links."""

import statistics

from common import print_table, reference, shared_folder

import asyncfdgm as af
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario

DATA = shared_folder() / "data"
WDBC = {"data": DATA / "tables/wdbc.data", "target": 2, "ignore": [1]}


def costs_of(problem):
    scenario = {"problem": problem, "network": {"topology": {"kind": "ring", "nodes": 30}}}
    return Run.of_scenario(Scenario.read(scenario)).problem.costs


def rounds(costs, network, **options):
    result = af.solve(costs, network, tolerance=1e-8, rounds=20_000, **options)
    return result.rounds if result.status == "converged" else float("inf")


def row(name, costs):
    costs, static, lossy = dict(enumerate(costs.values())), [], []
    for seed in range(5):
        arcs = af.topology("random", 30, links=90, directed=True, seed=seed)
        static.append(rounds(costs, arcs))
        lossy.append(
            rounds(costs, af.Schedule.periodic(arcs, 5), faults=af.Faults(drop=0.3), seed=seed)
        )
    return [name, *(f"{statistics.median(each)} ({max(each)})" for each in (static, lossy))]


if __name__ == "__main__":
    instances = {
        "loose": reference("loose")[0],
        "tight": reference("tight")[0],
        "WDBC": costs_of(WDBC),
        "WDBC by class": costs_of(WDBC | {"l2": 1e-3, "split": "dirichlet", "concentration": 0.01}),
        "a9a": costs_of({"data": DATA / "large/a9a.gz", "l2": 1e-3, "standardize": False}),
    }
    print_table(
        ["median (most)", "static", "B = 5, 30% loss"], (row(*e) for e in instances.items())
    )
    print("A ring of 50:", rounds(af.paper_costs(nodes=50), af.topology("ring", 50, directed=True)))
    trace = {"trace": DATA / "contacts/grenoble.k7.gz", "round_seconds": 3600, "directed": True}
    scenario = {"problem": {"data": DATA / "tables/heart_scale"}, "network": trace}
    result = af.run_scenario(scenario, {"rounds": 5000, "tolerance": 1e-8})
    print("Grenoble:", result.status, result.rounds)
