"""Ten hospitals fit one diagnostic model while their links come and go.

The data is scikit-learn's bundled copy of the Wisconsin diagnostic breast cancer set (Wolberg,
Street and Mangasarian; UCI). Every node's model is compared with scikit-learn's centralised fit.
"""

import sys

import networkx as nx
import numpy as np

import asyncfdgm as af

try:
    from sklearn.datasets import load_breast_cancer
    from sklearn.linear_model import LogisticRegression
except ImportError:
    sys.exit('This needs scikit-learn. In the asyncfdgm checkout, run: pip install ".[sklearn]"')

HOSPITALS, L2, AGREEMENT = 10, 0.05, 1e-5

features, labels = load_breast_cancer(return_X_y=True)
features = (features - features.mean(axis=0)) / features.std(axis=0)
features = np.column_stack([features, np.ones(len(labels))])

# The costs add up to the mean loss over all patients plus L2/2·‖x‖².
shards = np.array_split(np.random.default_rng(0).permutation(len(labels)), HOSPITALS)
costs = {
    hospital: af.Logistic(features[rows], labels[rows], l2=L2 / HOSPITALS, weight=1 / len(labels))
    for hospital, rows in enumerate(shards)
}
network = af.Schedule.random(nx.petersen_graph(), up=0.3, B=4)
result = af.solve(costs, network, af.FdgmAA(), rounds=5000, tolerance=1e-14)

central = LogisticRegression(
    C=1 / (L2 * len(labels)), fit_intercept=False, solver="newton-cholesky", tol=1e-12
).fit(features, labels)
gap = max(np.abs(x - central.coef_[0]).max() for x in result.nodes.values())

print(f"{result.status} after {result.rounds} rounds, with {result.connectivity.repairs} repairs")
print(f"training accuracy: {np.mean((features @ result.x > 0) == labels):.1%}")
print(f"largest difference between any node's coefficient and scikit-learn's: {gap:.1e}")
sys.exit(0 if gap < AGREEMENT else f"That is above {AGREEMENT:g}.")
