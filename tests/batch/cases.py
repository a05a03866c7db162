"""Small studies, and ways to watch them from outside."""

import csv
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import asyncfdgm as af

BASE = """
rounds = 60
tolerance = 1e-4
problem = {data = "data.csv", loss = "squared", l2 = 0.1}
network.topology = {kind = "random", nodes = 4, links = 5}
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


@af.register
@dataclass(frozen=True)
class Mishap(af.Method):
    """While the file `cause` exists, it meets with this mishap."""

    name = "mishap"
    kind: str = "none"
    cause: str = "."

    def update(self, node, inbox):
        if self.kind != "none" and Path(self.cause).exists():
            if self.kind == "death":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.kind == "import":
                import absent_package  # noqa: F401
            if self.kind == "file":
                Path(self.cause, "absent.csv").read_text()
            raise {
                "memory": MemoryError(),
                "disk": OSError(28, "No space left on device"),
                "opcode": SystemError("unknown opcode"),
                "typo": AttributeError("gradeint"),
            }[self.kind]


def mishaps(*kinds, cause=".", seeds=1):
    """A study of one round."""
    return {
        "rounds": 1,
        "problem": {"costs": "paper", "options": {"features": 2}},
        "network": {"topology": {"kind": "ring", "nodes": 3}},
        "method": {"name": "mishap", "cause": str(cause)},
        "sweep": {"method.kind": list(kinds), "seed": list(range(seeds))},
    }
