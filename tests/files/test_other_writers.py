"""Text files as networkx, yEd, K7's tools and others write them."""

import networkx as nx
import pandas as pd
import pytest

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved

GRID = nx.grid_2d_graph(2, 3)


@pytest.mark.parametrize(
    ("write", "format"),
    [
        (nx.write_edgelist, None),
        (lambda graph, f: nx.write_edgelist(graph, f, data=False, delimiter=","), None),
        (nx.write_adjlist, "neighbours"),
    ],
)
def test_nodes_that_are_tuples(write, format):
    graph = read_topology(saved(lambda f: write(GRID, f)), format=format).graph
    assert nx.utils.graphs_equal(graph, nx.relabel_nodes(GRID, str))


@pytest.mark.parametrize(("end", "nodes"), [("a", {*"abc"}), ("g", {*"abcg"})])
def test_a_graphml_group_is_a_node_only_if_an_edge_ends_at_it(end, nodes):
    content = f"""<graphml><graph><node id="c"/>
        <node id="g"><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></node>
        <edge source="c" target="{end}"/></graph></graphml>"""
    assert set(read_topology(file(content)).graph) == nodes


def test_nor_is_a_group_in_yeds_gml():
    nodes = "node [ id 0 isGroup 1 ] node [ id 1 gid 0 ] node [ id 2 gid 0 ]"
    graph = read_topology(file(f"graph [ {nodes} edge [ source 1 target 2 ] ]")).graph
    assert set(graph) == {"1", "2"}


def test_a_k7_row_over_all_neighbours_is_skipped():
    head = '{"channels": [11]}\ndatetime,src,dst,channel,pdr\n'
    rows = [
        f"2018-01-11 16:32:00,{row}\n" for row in (",,11,0.7", "1,,11,0", "1,2,11,1", "2,1,11,1")
    ]
    trace = read_trace(file(head + "".join(rows)), round_seconds=1)
    assert trace.delivery == {("1", "2"): {0: 1}, ("2", "1"): {0: 1}} and noted(trace, "lines 3, 4")
    with pytest.raises(InputError, match="no row names both ends"):
        read_trace(file(head + rows[0]), round_seconds=1)


def test_cells_in_single_quotes():
    table = read_table(file("'a','c','y'\n'1.5','p, q','0'\n'2','it''s','1'\n"), classes=True)
    assert (table.names, table.features[:, 0].tolist()) == (("a", "c=it's", "c=p, q"), [1.5, 2])


def test_a_first_row_that_starts_with_a_hash_gets_a_warning():
    with pytest.warns(SettingsWarning, match="may be data as a comment, on line 2"):
        read_table(file("tag,a,y\n#1,1,2\nn2,3,4\nn3,5,6\n"), classes=False, ignore=["tag"])


def test_names_with_spaces_and_no_quotes_are_refused():
    graph = nx.relabel_nodes(nx.cycle_graph(4), "site {}".format)
    with pytest.raises(InputError, match="names with spaces"):
        read_topology(saved(lambda f: nx.write_edgelist(graph, f)))


def test_pandas_numbered_columns_are_no_row_with_a_gap():
    source = saved(pd.DataFrame([[1.5, 2, 3], [4, 5, 6]]).to_csv)
    with pytest.raises(InputError, match="header of numbers"):
        read_table(source, classes=False, missing="drop")
    assert read_table(source, classes=False, dialect=Dialect(header=True)).names == ("0", "1")
