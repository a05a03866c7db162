"""Three methods on one-way links that change, with and without loss. The rivals are tuned.

python demos/one_way.py     # saves one_way.png, and each comparison in one_way/
"""

import warnings

import asyncfdgm as af


def main(nodes=20, rounds=1500, trials=8):
    from matplotlib import pyplot

    costs = af.paper_costs(nodes=nodes, features=10, slack=None)
    links = af.Schedule.periodic(af.topology("random", nodes, links=3 * nodes, directed=True), 3)
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    warnings.simplefilter("ignore", af.SettingsWarning)  # that loss biases push-diging is the point
    for ax, loss in zip(axes, (0, 0.3), strict=True):
        options = {"faults": af.Faults(drop=loss), "rounds": rounds, "tolerance": 1e-8}
        rivals = {"Push-Pull": af.PushPull, "Push-DIGing": af.PushDiging}
        folder, methods = f"one_way/loss-{loss}", list(rivals.values())
        tuned = af.compare(
            costs, folder, network=links, methods=methods, trials=trials, seeds=1, **options
        )
        methods = {"push-adaptive, untuned": af.PushAdaptive()} | {
            f"{name}, tuned": method(**found["settings"])
            for (name, method), found in zip(rivals.items(), tuned.methods, strict=True)
        }
        runs = {name: af.solve(costs, links, each, **options) for name, each in methods.items()}
        for name, run in runs.items():
            print(
                f"{loss:4.0%} loss  {name:24}{run.status:12}{run.rounds:6} rounds  {run.error:.0e}"
            )
        af.plot(runs, ax)
        ax.set_title(f"{loss:.0%} loss")
    figure.savefig("one_way.png", dpi=150)


if __name__ == "__main__":
    main()
