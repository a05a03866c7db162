"""Train a small neural network on WDBC, split by class, over lossy links, in plain NumPy.

python demos/small_network.py                # scikit-learn supplies the table
python demos/small_network.py wdbc.data      # or give UCI's file
"""

import sys

import numpy as np

import asyncfdgm as af

FEATURES, HIDDEN, NODES = 30, 6, 8
SIZE = (FEATURES + 2) * HIDDEN + 1


def forward(x, rows):
    """The hidden layer and the score of each row. A row ends in a 1, for the biases."""
    hidden = np.tanh(rows @ x[: -HIDDEN - 1].reshape(-1, HIDDEN))
    return hidden, hidden @ x[-HIDDEN - 1 : -1] + x[-1]


def cost_of(rows, signs, decay=1e-3):
    """The mean logistic loss of the network on a node's rows, with weight decay."""

    def value(x):
        return np.logaddexp(0, -signs * forward(x, rows)[1]).mean() + decay / 2 * x @ x

    def gradient(x, batch=slice(None)):
        own, y = rows[batch], signs[batch]
        hidden, scores = forward(x, own)
        slopes = -y * np.exp(-np.logaddexp(0, y * scores)) / len(y)
        back = np.outer(slopes, x[-HIDDEN - 1 : -1]) * (1 - hidden**2)
        return np.concatenate([(own.T @ back).ravel(), slopes @ hidden, [slopes.sum()]]) + decay * x

    return af.Custom(
        SIZE, value, gradient, convex=False, samples=len(rows), batch_gradient=gradient
    )


def task(path=None):
    """Each node's cost, each node's random start, and the metric of accuracy on held-out rows."""
    if path:
        table = np.loadtxt(path, delimiter=",", dtype=str)
        rows, sick = table[:, 2:].astype(float), table[:, 1] == "M"
    else:
        from sklearn.datasets import load_breast_cancer

        rows, healthy = load_breast_cancer(return_X_y=True)
        sick = healthy == 0
    random = np.random.default_rng(0)
    test, train = np.split(random.permutation(len(rows)), [len(rows) // 4])
    rows = np.c_[(rows - rows[train].mean(0)) / rows[train].std(0), np.ones(len(rows))]
    signs = np.where(sick, 1.0, -1.0)
    parts = np.array_split(train[np.argsort(signs[train], kind="stable")], NODES)
    costs = {node: cost_of(rows[part], signs[part]) for node, part in enumerate(parts)}

    def accuracy(iterates):
        """The mean over the nodes' own networks."""
        return np.mean([forward(x, rows[test])[1] * signs[test] > 0 for x in iterates.values()])

    return costs, {node: random.normal(0, 0.2, SIZE) for node in costs}, accuracy


def main(path=None):
    costs, start, accuracy = task(path)
    options = {
        "start": start,
        "metrics": {"test_accuracy": accuracy},
        "faults": af.Faults(drop=0.3),
        "protocol": af.Protocol("deadline", retries=0),
        "rounds": 300,
    }
    methods = {
        "D-SGD, 8 rows a step": af.Dgd(step=0.2, batch=8),
        "DGD": af.Dgd(step=0.2),
        "Push-Pull": af.PushPull(step=0.1),
    }
    print(f"{SIZE} weights on a ring of {NODES}, nearly every node with one class, 30% loss")
    for name, method in methods.items():
        run = af.solve(costs, af.topology("ring", NODES), method, **options)
        first, last = run.history["test_accuracy"][[0, -1]]
        print(f"{name:22}test accuracy {first:.1%} to {last:.1%}, loss {run.objective / NODES:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
