"""The dual methods with their defaults on public tables, and their time on a9a. Some minutes."""

import itertools
import statistics
import warnings

from common import ABILENE, print_table, shared_folder

import asyncfdgm as af

TABLES = {
    "heart_scale": {},
    "wdbc.data": {"target": 2, "ignore": [1]},
    "ionosphere.data": {},
    "breast-cancer-wisconsin.data": {"ignore": [1], "missing": "drop"},
    "winequality-red.csv": {"loss": "squared"},
    "german.csv": {},
    "iris.csv": {"loss": "softmax"},
    "occupancy_datatraining.txt": {"ignore": ["date"]},
    "ENB2012_data.xlsx": {"loss": "squared", "target": "Y1", "ignore": ["Y2"]},
    "agaricus-lepiota.data": {"target": 1, "ignore": ["stalk-root"]},
}
GRID = itertools.product(TABLES, (1e-2, 1e-4, 1e-5), ("random", "dirichlet"))
JOBS = [(table, {"l2": l2, "split": split}) for table, l2, split in GRID]
JOBS += [
    ("ENB2012_data.xlsx", {"split": "contiguous"}),
    ("winequality-red.csv", {"standardize": False}),
]
LOSSY = {"faults.drop": 0.3, "protocol.sync": "deadline"}


def row(method, faults):
    data, rounds = shared_folder() / "data", []
    for table, keys in JOBS:
        problem = {"data": data / "tables" / table, **TABLES[table], **keys}
        scenario = {"problem": problem, "network": {"topology": data / ABILENE}, "rounds": 1000}
        result = af.run_scenario(scenario, {"method.name": method, **faults})
        rounds += [result.rounds] * (result.status == "converged")
    loss = "30%" if faults else "none"
    return [method, loss, f"{len(rounds)} of {len(JOBS)}", statistics.median(rounds), max(rounds)]


def a9a(method):
    problem = {"data": shared_folder() / "data/large/a9a.gz", "l2": 1e-3, "standardize": False}
    scenario = {"problem": problem, "network": {"topology": {"kind": "random", "nodes": 30}}}
    runs = [af.run_scenario(scenario, {"method.name": method, "tolerance": 1e-8}) for _ in range(3)]
    return runs[0].rounds, statistics.median(run.wall_seconds for run in runs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", af.SettingsWarning)
    timed = {method: a9a(method) for method in ("admm-adaptive", "fdgm-aa", "fdgm-qn")}
    least = timed["admm-adaptive"][1]
    rows = ([name, n, f"{s:.2f}", f"{s / least:.1f}"] for name, (n, s) in timed.items())
    print_table(["a9a", "rounds", "seconds", "ratio"], rows)
    cases = itertools.product(("fdgm-aa", "fdgm-qn"), ({}, LOSSY))
    print_table(["", "loss", "converged", "median rounds", "most"], itertools.starmap(row, cases))
