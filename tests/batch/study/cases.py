"""Small studies, and ways to watch them from outside."""

import csv
import os
import signal
import sys
import time

import numpy as np

from asyncfdgm.batch.study.plan import FORMAT
from asyncfdgm.batch.study.records import Record
from asyncfdgm.batch.study.workers import workers

COMMAND = [sys.executable, "-m", "asyncfdgm"]
BASE = """
rounds = 150
tolerance = 1e-6
problem = {data = "data.csv", loss = "squared", l2 = 0.1}
network.topology = {kind = "random", nodes = 6, links = 9}
faults.delay = {kind = "exponential", mean = 0.02}
"""
SWEEP = """
method = [{name = "fdgm-aa"}, {name = "admm", rho = 0.1}]
faults.drop = [0.0, 0.2]
seed = [0, 1, 2]
"""
RUNS = 12


def write_scenario(folder, sweep=SWEEP, base=BASE, header="a,b,c,y"):
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    features = random.normal(size=(48, 3))
    rows = np.column_stack([features, features @ [1, -2, 0.5] + random.normal(size=48)])
    np.savetxt(folder / "data.csv", rows, "%.3f", ",", header=header, comments="")
    path = folder / "study.toml"
    path.write_text(f"{base}\n[sweep]\n{sweep}", "utf-8")
    return path


def table(folder, name="runs.csv"):
    """The rows of a table, without the wall time."""
    with (folder / name).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{key: cell for key, cell in row.items() if key != "wall_seconds"} for row in rows]


def contents(folder, pattern="*"):
    """Each file's bytes. A run's file holds its wall time, so a repeated run changes it."""
    return {path: path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def play(values):
    """Stands in for a run: it kills its own process, or reports that process's BLAS threads."""
    from threadpoolctl import threadpool_info

    if values.get("deadly"):
        os.kill(os.getpid(), signal.SIGKILL)
    threads = max(pool["num_threads"] for pool in threadpool_info())
    return Record(format=FORMAT, status="converged", numbers={"threads": threads})


def on_workers(task, runs, jobs=None, scheduler=None):
    with workers(task, jobs, scheduler, lasting=False) as batch:
        return {run: given or Record.of_killer() for run, given in batch(runs)}
