"""Text files as networkx, yEd, K7's tools and others write them."""

import io
import zipfile

import networkx as nx
import pandas as pd
import pytest

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved, workbook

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


def as_r_writes(rows, mark, quote, labels):
    def line(cells):
        return mark.join(f"{quote}{c}{quote}" if isinstance(c, str) else str(c) for c in cells)

    named = ([label, *row] for label, row in zip(labels, rows[1:], strict=True))
    return file("\n".join(map(line, [rows[0], *named])))


@pytest.mark.parametrize(
    ("mark", "quote"), [(" ", '"'), (",", '"'), ("\t", '"'), (";", '"'), (",", ""), ("\t", "")]
)
@pytest.mark.parametrize("labels", ["1234", ["Fiat", "Audi", "Seat", "Opel"]])
def test_r_leaves_out_the_header_of_its_row_names(mark, quote, labels):
    rows = [["temp", "light", "busy"], [20.5, 3, 0], [21, 7, 1], [19, 2, 1], [22, 5, 0]]
    table = read_table(as_r_writes(rows, mark, quote, labels), classes=False)
    assert list(table.names) == ["temp", "light"]
    assert table.features.tolist() == [row[:2] for row in rows[1:]]


def test_an_edge_list_from_r_keeps_its_row_names_out_of_the_links():
    rows = [["from", "to"], ["a", "b"], ["b", "c"], ["c", "d"]]
    assert [*map(list, read_topology(as_r_writes(rows, ",", '"', "123")).graph.edges)] == rows[1:]


@pytest.mark.parametrize("format", [None, "edges"])
@pytest.mark.parametrize("line", ["gain\t{}\t{}\t-71.5", "e {} {}", "link,n{},n{}"])
def test_a_keyword_before_each_link_is_no_node(line, format):
    wheel = nx.wheel_graph(5)
    graph = read_topology(
        file("\n".join(line.format(*e) for e in wheel.edges)), format=format
    ).graph
    assert nx.is_isomorphic(graph, wheel)


@pytest.mark.parametrize("text", ["e 1 2\ne 2 3\ne 3 4", "gain 1 2 -7\ngain 2 1 -8\nnoise 1 -9 4"])
def test_a_word_that_may_be_a_keyword_or_a_hub_is_refused(text):
    with pytest.raises(InputError, match="may be a keyword or a node"):
        read_topology(file(text))


def test_a_hub_with_weighted_links_is_a_node():
    assert read_topology(file("hub 1 2.5\nhub 2 1\nhub 3 1")).graph.degree["hub"] == 3


def test_a_carriage_return_in_a_workbooks_cell():
    rows = [["wet_x000D_\ndays", "y"], [1, 2], ["3_x000D_", 5]]
    table = read_table(workbook(data=rows), classes=False)
    assert (list(table.names), table.features.tolist()) == (["wet days"], [[1], [3]])


def test_a_workbook_in_the_strict_format():
    usual = zipfile.ZipFile(io.BytesIO(workbook(data=[["a", "y"], [1, 2], [3, 5]]).data))
    names = {
        b"spreadsheetml/2006/main": b"spreadsheetml/main",
        b"officeDocument/2006/relationships": b"officeDocument/relationships",
    }
    with zipfile.ZipFile(strict := io.BytesIO(), "w") as copy:
        for member in usual.namelist():
            xml = usual.read(member).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for old, new in names.items():
                xml = xml.replace(
                    b"schemas.openxmlformats.org/" + old, b"purl.oclc.org/ooxml/" + new
                )
            copy.writestr(member, xml)
    assert read_table(file(strict.getvalue()), classes=False).target.tolist() == [2, 5]
