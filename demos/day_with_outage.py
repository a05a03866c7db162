"""A grid follows a day's load, and for one hour of the morning its agents cannot talk.

The load changes every ten minutes, and a round takes 15 seconds. Run it with
`python demos/day_with_outage.py`.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import asyncfdgm as af

FOLDER = Path(__file__).with_name("grid")
PERIODS_AN_HOUR, OUTAGE = 6, (6, 7)


def main(every, out):
    first, end = (hour * PERIODS_AN_HOUR * every for hour in OUTAGE)
    silence = [{"node": n, "event": "pause", "round": first, "until": end} for n in range(1, 6)]
    problem = {"grid": FOLDER / "valleys.m", "load": FOLDER / "day.csv", "every": every}
    result = af.run_scenario({"problem": problem, "faults": {"node": silence}})
    print(result)
    history = result.history
    hours, surplus = history["round"] / (PERIODS_AN_HOUR * every), history["surplus"]
    ends = history["round"] % every == 0
    silent = (first < history["round"]) & (history["round"] <= end)
    usual, worst = np.median(np.abs(surplus[ends & ~silent])), np.abs(surplus[silent]).max()
    print(f"A period ends {usual:.3f} MW out of balance, but the outage up to {worst:.0f} MW.")

    figure = Figure((8, 4.6), dpi=150, layout="constrained")
    cost, balance = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    cost.plot(hours, history["objective"], color="black", linewidth=0.8)
    cost.set(ylabel=r"cost (\$/h)", ylim=(0, 1.2 * history["objective"][ends].max()))
    balance.plot(hours, surplus, linewidth=0.6, label="every round")
    balance.plot(hours[ends], surplus[ends], ".", color="black", ms=3, label="end of a period")
    balance.set(xlabel="hour", ylabel="generation less load (MW)", xlim=(0, 24))
    balance.set(xticks=range(0, 25, 3), ylim=(-1.2 * worst, 0.6 * worst))
    cost.axvspan(*OUTAGE, color="C3", alpha=0.15)
    balance.axvspan(*OUTAGE, color="C3", alpha=0.15, label="no communication")
    balance.legend(loc="lower right", fontsize="small")
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out)
    print(f"Saved {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=40, help="rounds in ten minutes")
    parser.add_argument("--out", type=Path, default=Path("results/day_with_outage.png"))
    arguments = parser.parse_args()
    main(arguments.every, arguments.out)
