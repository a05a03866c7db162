"""Power flow under both models: rounds, bytes and time. Takes about five minutes.

Name MATPOWER files on the command line to run those in place of the public cases.
"""

import sys
import tempfile
import time
from pathlib import Path

from common import print_table, shared_folder

import asyncfdgm as af

CASES = ("5_pjm", "24_ieee_rts", "30_as", "39_epri", "118_ieee", "162_ieee_dtc", "240_pserc")
CASES += ("300_ieee", "588_sdet", "2312_goc")
LOSSY = {"faults.drop": 0.3, "protocol.sync": "deadline"}


def path_of(name):
    return shared_folder() / "data" / "grids" / f"pglib_opf_case{name}.m"


def run(path, model, agents="areas", keys=None):
    """The result, and its rounds or else its worst broken limit."""
    start = time.perf_counter()
    result = af.run_scenario({"problem": {"grid": path, "model": model, "agents": agents}}, keys)
    rounds = (
        f"{result.rounds:,}" if result.status == "converged" else f"({result.violation:.0e} MW)"
    )
    cost = f"{rounds} / {result.messages.bytes / 1e6:.2g} / {time.perf_counter() - start:.2g}"
    return result, rounds, cost


def row(path, agents="areas", faults=True):
    result, _, borders = run(path, "borders", agents)
    cells = [
        path.stem.removeprefix("pglib_opf_case"),
        len(result.nodes),
        run(path, "prices", agents)[2],
        borders,
    ]
    if not faults:
        return cells
    with tempfile.TemporaryDirectory() as folder:
        (down := Path(folder, "down.csv")).write_text(
            "5,54,{},{}\n".format(*result.timeline.links[0])
        )
        return cells + [
            run(path, "borders", agents, keys)[1] for keys in (LOSSY, {"network.failures": down})
        ]


if __name__ == "__main__":
    headings = ["rounds / MB / seconds", "areas", "prices", "borders"]
    paths = [*map(Path, sys.argv[1:])] or map(path_of, CASES)
    print_table([*headings, "at 30% loss", "a link down for 50 rounds"], map(row, paths))
    if not sys.argv[1:]:
        print_table(headings, (row(path_of("118_ieee"), count, False) for count in (3, 10, 30)))
