"""A field of sensors that each hold only their own and their neighbours' values. Takes a minute."""

import tracemalloc

import numpy as np
from common import print_table

import asyncfdgm as af

ROUNDS = 10


def field(count):
    """Each reading is noisy, and neighbours should be alike."""
    graph, random = af.topology("grid", count), np.random.default_rng(0)
    costs, variables = {}, {node: [node, *graph[node]] for node in graph}
    for node, held in variables.items():
        rows = np.eye(len(held))
        rows[1:, 0] = -1
        costs[node] = af.Quadratic(rows.T @ rows, -random.normal() * rows[0])
    return af.Overlapping(costs, variables), graph


def measure(count):
    seconds = min(af.solve(*field(count), rounds=ROUNDS).wall_seconds for _ in range(2)) / ROUNDS
    tracemalloc.start()
    af.solve(*field(count), rounds=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([1e3 * seconds, peak / 1e6])


if __name__ == "__main__":
    small, large = measure(100), measure(1000)
    rows = zip(
        ["ms per round", "peak MB"],
        small.round(),
        large.round(),
        (large / small).round(1),
        strict=True,
    )
    print_table(["", "100 sensors", "1,000", "ratio"], rows)
    result = af.solve(*field(100))
    print(f"100 sensors: {result.status} after {result.rounds} rounds.")
