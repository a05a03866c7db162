"""What checkpoints add to a run on w8a, with 30 nodes, 60 links and B = 2. Takes some minutes.

All the time that a run spends on checkpoints, the last one included, is set against the rest of the
same run. Each run goes on until it converges, or for at most 1,000 rounds.
"""

import tempfile
import time
from pathlib import Path

from common import print_table, shared_folder

import asyncfdgm as af
from asyncfdgm.run.storage.checkpoints import CHECKPOINT, Checkpoints

spent = []


def timed(call):
    def wrapper(*arguments):
        start = time.perf_counter()
        call(*arguments)
        spent.append(time.perf_counter() - start)

    return wrapper


def main():
    for name in ("began", "stepped", "ending"):
        setattr(Checkpoints, name, timed(getattr(Checkpoints, name)))
    data, rows = shared_folder() / "data" / "large" / "w8a.gz", []
    scenario = {
        "rounds": 1000,
        "problem": {"data": data, "l2": 1e-3, "standardize": False},
        "network": {"topology": {"kind": "random", "nodes": 30}, "schedule": "periodic", "B": 2},
    }
    for method in ("fdgm-aa", "fdgm-qn", "admm", "admm-adaptive"):
        with tempfile.TemporaryDirectory() as out:
            spent.clear()
            start = time.perf_counter()
            result = af.run_scenario(scenario, {"method.name": method}, out=out)
            rest = time.perf_counter() - start - sum(spent)
            size = Path(out, CHECKPOINT).stat().st_size / 1e6
        figures = [f"{rest:.1f}", f"{size:.0f}", f"{spent[-1]:.2f}", f"{sum(spent) / rest:.1%}"]
        rows.append([method, result.rounds, *figures])
    print_table(["w8a", "rounds", "run, s", "checkpoint, MB", "one, s", "all, of the run"], rows)


if __name__ == "__main__":
    main()
