"""Time a message from 100 to 10,000 nodes, and peak memory as the rounds grow tenfold.

Every measurement runs in a fresh process. The graphs have a mean degree of 4.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from common import paper, print_table

import asyncfdgm as af


def measure(method, nodes, rounds):
    """Return microseconds a message, and the process's peak memory in MB."""
    result = af.solve(*paper(0, nodes=nodes), method, rounds=rounds, tolerance=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return 1e6 * result.wall_seconds / result.messages.sent, megabytes


def apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main():
    rows = []
    for method in (af.Subgradient(), af.FdgmQN()):
        sizes = (100, 1000, 10_000)
        repeats = [[apart(method, nodes, 25)[0] for nodes in sizes] for _ in range(3)]
        times = [min(column) for column in zip(*repeats, strict=True)]
        rows.append([method.name, *(f"{t:.1f}" for t in times), f"{times[-1] / times[0]:.2f}"])
    print_table(["µs a message", "100 nodes", "1,000", "10,000", "ratio"], rows)
    rows = []
    for nodes, rounds in ((10_000, 30), (30, 2000)):
        short, long = (apart(af.FdgmQN(), nodes, count)[1] for count in (rounds, 10 * rounds))
        rows.append([nodes, rounds, f"{short:.0f}", f"{long:.0f}", f"{long / short:.2f}"])
    print_table(["fdgm-qn, nodes", "rounds", "peak MB", "at ten times the rounds", "ratio"], rows)


if __name__ == "__main__":
    main()
