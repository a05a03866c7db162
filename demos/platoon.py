"""Six vehicles plan their next eight seconds together, over radio links that lose 30% of messages.

Each knows only its own dynamics, and holds a copy of the positions of the vehicle ahead. The leader
must brake for a slow zone. The plan is checked against the same problem solved centrally by CVXPY.
"""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import asyncfdgm as af

STEP, STEPS, SPEED, GAP, LEAST_GAP, BRAKING = 0.5, 16, 20.0, 12.0, 9.5, 3.0
STARTS = [0.0, -10.0, -26.0, -36.5, -50.0, -60.0]
TIMES = STEP * np.arange(1, STEPS + 1)


def model(vehicle, own, ahead):
    """A vehicle's cost and constraints, in its planned positions and those of the one ahead."""
    path = cp.hstack([STARTS[vehicle] - SPEED * STEP, STARTS[vehicle], own])
    speed, acceleration = cp.diff(path)[1:] / STEP, cp.diff(path, 2) / STEP**2
    cost, limits = cp.sum_squares(acceleration), [cp.abs(acceleration) <= BRAKING]
    if ahead is None:
        return cost + cp.sum_squares(speed - SPEED) / 10, [*limits, speed[STEPS // 2 :] <= 11]
    return cost + cp.sum_squares(ahead - own - GAP) / 4, [*limits, ahead - own >= LEAST_GAP]


def positions(vehicle):
    return [f"vehicle {vehicle} at {time:g} s" for time in TIMES]


def distributed():
    costs, variables = {}, {}
    for vehicle in range(len(STARTS)):
        variables[vehicle] = positions(vehicle) + (positions(vehicle - 1) if vehicle else [])
        x = cp.Variable(len(variables[vehicle]))
        cost, limits = model(vehicle, x[:STEPS], x[STEPS:] if vehicle else None)
        costs[vehicle] = af.CvxpyCost(x, cost, limits, modulus=0)
    return af.solve(
        af.Overlapping(costs, variables),
        nx.path_graph(len(STARTS)),
        faults=af.Faults(drop=0.3),
        protocol=af.Protocol("deadline"),
        tolerance=1e-6,
    )


def central():
    plans = cp.Variable((len(STARTS), STEPS))
    parts = [model(n, plans[n], plans[n - 1] if n else None) for n in range(len(STARTS))]
    limits = [*itertools.chain(*(limits for _, limits in parts))]
    cp.Problem(cp.Minimize(sum(cost for cost, _ in parts)), limits).solve(cp.CLARABEL)
    return plans.value


if __name__ == "__main__":
    result, best = distributed(), central()
    plans = np.array([[result.values[name] for name in positions(n)] for n in range(len(STARTS))])
    print(f"{result.method} {result.status} after {result.rounds} rounds.")
    print(f"The plan is within {1000 * abs(plans - best).max():.1f} mm of CVXPY's.")
    assert abs(plans - best).max() < 0.01

    figure = Figure((6.4, 3.6), layout="constrained")
    ax = figure.subplots()
    gaps = -np.diff(np.column_stack([STARTS, plans]), axis=0)
    for vehicle, gap in enumerate(gaps, 1):
        ax.plot([0, *TIMES], gap, label=f"vehicle {vehicle}")
    ax.plot(TIMES, -np.diff(best, axis=0).T, "k.", markersize=2)
    ax.plot([], [], "k.", markersize=2, label="CVXPY")
    ax.axhline(LEAST_GAP, color="grey", linestyle="--", label="least gap")
    ax.set(xlabel="time (s)", ylabel="gap to the vehicle ahead (m)")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig("platoon.png", dpi=150)
    print("Saved platoon.png")
