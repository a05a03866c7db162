"""Whatever the bytes, a reader returns sound data or raises InputError."""

from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import issparse

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.networks.failures import read_failures
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files import test_failures, test_libsvm, test_tables, test_topologies, test_traces
from tests.files.sources import file

PIECES = [
    *(bytes([byte]) for byte in b',;\t \n\r"#%:.-0179aeuv[]<>&\0\xe9\xff'),
    *(b"nan", b"inf", b"1e308", b"9" * 30, b"CONN", b"up", b"sep=", b"2024-01-01", b"\x1f\x8b"),
]
DIALECTS = st.just(Dialect()) | st.builds(
    Dialect,
    delimiter=st.sampled_from([None, ",", "space"]),
    decimal=st.sampled_from([None, ","]),
    header=st.sampled_from([None, True, False]),
)


@st.composite
def damaged(draw, samples):
    data = bytearray(file(draw(st.sampled_from(samples))).data)
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 12))] = draw(st.sampled_from([b"", *PIECES]))
    return bytes(data)


def check_table(source, dialect):
    for classes in (False, True):
        with suppress(InputError):
            table = read_table(source, classes=classes, missing="drop", dialect=dialect)
            assert table.features.shape == (len(table.target), len(set(table.names)))
            features = table.features.toarray() if issparse(table.features) else table.features
            assert features.size
            assert np.isfinite(features).all()
            assert set(table.target) == {-1, 1} if classes else np.isfinite(table.target).all()


def check_trace(source, dialect):
    for columns in (None, test_traces.TUV):
        with suppress(InputError):
            trace = read_trace(source, columns=columns, round_seconds=10, dialect=dialect)
            union = nx.Graph(link for links in set(trace.rounds) for link in links)
            assert set(union) == set(trace.nodes)
            assert nx.is_connected(union)


def check_topology(source, dialect):
    with suppress(InputError):
        topology = read_topology(source, dialect=dialect)
        assert all(node and isinstance(node, str) for node in topology.graph)
        assert nx.number_of_selfloops(topology.graph) == 0
        assert set(topology.aliases.values()) <= set(topology.graph)


def check_failures(source, dialect):
    graph = test_failures.GRAPH
    with suppress(InputError):
        for first, last, u, v in read_failures(source, graph, dialect=dialect).rows:
            assert 0 <= first <= (first if last is None else last)
            assert u in graph if v is None else graph.has_edge(u, v)


SAMPLES = {
    check_table: [*test_tables.FORMS.values(), *[test_libsvm.SPARSE] * 6],
    check_trace: [content for content, _ in test_traces.FORMS.values()],
    check_topology: [test_topologies.GML, test_topologies.GRAPHML, test_topologies.EDGES],
    check_failures: [test_failures.HEADER + test_failures.BODY, test_failures.BODY],
}
NOISE = st.binary() | st.lists(st.sampled_from(PIECES)).map(b"".join)


@pytest.mark.filterwarnings("ignore:.*the graph is directed")
@pytest.mark.parametrize("check", SAMPLES)
@settings(max_examples=200)
@given(data=st.data(), dialect=DIALECTS)
def test_reader_returns_data_or_raises_input_error(check, data, dialect):
    check(file(data.draw(damaged(SAMPLES[check]) | NOISE)), dialect)
