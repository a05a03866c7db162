"""Published files, against figures from a separate implementation."""

import json

import numpy as np
import pytest
from scipy.sparse import issparse
from scipy.special import expit

from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source
from asyncfdgm.problems.fit.dataset import Moments, Scaling


def published(shared, folder):
    expected = json.loads((shared / "data/expected.json").read_text())
    names = [name for name in expected if name.startswith(folder)]
    assert names
    return [(Source.read(shared / "data" / name), expected[name]) for name in names]


def test_gradient_vanishes_at_each_tables_listed_optimum(shared):
    for source, expected in published(shared, "tables"):
        keys = expected["problem"]
        classes, l2 = keys.pop("loss") == "logistic", keys.pop("l2")
        table = read_table(source, classes=classes, **keys)
        features = table.features.toarray() if issparse(table.features) else table.features
        rows = Scaling.fit(Moments.of(features), True, True).apply(features)
        x, y = np.array(expected["optimum"]), table.target
        slopes = -y * expit(-y * (rows @ x)) if classes else rows @ x - y
        assert len(y) == expected["samples"], source.name
        assert slopes @ rows / len(y) + l2 * x == pytest.approx(0, abs=1e-9), source.name


def test_each_trace_has_its_listed_figures(shared):
    for source, expected in published(shared, "contacts"):
        trace = read_trace(source, **expected["network"])
        figures = len(trace.nodes), len(set().union(*trace.rounds)), len(trace.rounds)
        assert figures == (expected["nodes"], expected["links"], expected["period"]), source.name


def test_each_topology_has_its_listed_figures(shared):
    for source, expected in published(shared, "topologies"):
        graph = read_topology(source).graph
        assert (len(graph), len(graph.edges)) == (expected["nodes"], expected["links"]), source.name
