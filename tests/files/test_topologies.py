import gzip
import warnings

import networkx as nx
import pytest

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted

GML = """Creator "a [ tool"
graph [ # a remark
  node [ id 0 label "Z&#252;rich" graphics [ id 9 ] ]
  node [ id 1 label "Bern" ]
  node [ id 2 ]
  edge [ source 0 target 1 ] edge [ source 1 target 0 ]
  edge [ source 1 target 2 ] edge [ source 2 target 2 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="{}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="y">
<key id="d0" for="node" attr.name="label"/><graph edgedefault="directed">
<edge source="0" target="1"/><edge source="1" target="0"/>
<node id="0"><data key="d0">Zürich</data></node>
<node id="1"><data key="d1"><y:NodeLabel>Bern<y:LabelModel/></y:NodeLabel></data></node>
<node id="2"/><edge source="1" target="2"/><edge source="2" target="2"/>
</graph></graphml>"""
EDGES = "Zürich,Bern\nBern,Zürich\nBern,2\n2,2\n"


def links(topology):
    return sorted(map(sorted, topology.graph.edges))


@pytest.mark.parametrize(
    "content",
    [
        GML,
        gzip.compress(GML.encode(), mtime=0),
        *(GRAPHML.format(page).encode(page) for page in ("utf-8", "utf-16", "iso-8859-1")),
        EDGES,
        EDGES.encode("cp1252"),
        EDGES.replace("ü", "u\u0308", 1),
        "Source,Target\n" + EDGES,
        "node1,node2\n" + EDGES,
        "Swiss backbone, draft\nCity A,City B\n" + EDGES,
        EDGES.replace(",", " -- "),
        "km,from,to\n" + "".join(f"5,{row}\n" for row in EDGES.split()),
        "# three word comment\nZürich Bern 1.5\nBern Zürich # back\nBern 2 7\n2 2 1\n",
    ],
    ids=range(14),
)
@pytest.mark.filterwarnings("ignore:.*the graph is directed")
def test_each_form_gives_the_same_graph(content):
    topology = read_topology(file(content))
    assert links(topology) == [["2", "Bern"], ["Bern", "Zürich"]]
    assert noted(topology, "Merged 1 repeated link")
    assert noted(topology, "1 link from a node to itself")


@pytest.mark.parametrize("write", [nx.generate_graphml, nx.generate_gml, nx.generate_edgelist])
def test_file_from_networkx_reads_back(write):
    graph = nx.relabel_nodes(nx.karate_club_graph(), str)
    graph.edges["0", "1"]["kind"] = "a, b"
    assert links(read_topology(file("\n".join(write(graph))))) == sorted(map(sorted, graph.edges))


def test_nodes_that_share_a_label_stay_two_nodes():
    topology = read_topology(file(GML.replace("Z&#252;rich", "Bern")))
    assert list(topology.graph) == ["Bern (0)", "Bern (1)", "2"]
    assert topology.aliases == {"0": "Bern (0)", "1": "Bern (1)"}


def test_id_that_is_another_nodes_name_is_no_alias():
    assert read_topology(file(GML.replace("Bern", "0"))).aliases == {"1": "0"}


@pytest.mark.parametrize(
    "content", ["a,b\nc,d\n", "1, 2\n3, 4\n", "node1 node2\nnode3 node4\n", "New York,b\nc,d e\n"]
)
def test_first_link_is_not_taken_for_a_header(content):
    graph = read_topology(file(content)).graph
    assert (len(graph), graph.number_of_edges()) == (4, 2)
    assert not any("," in node for node in graph)


def test_unfamiliar_header_can_be_declared():
    topology = read_topology(file("here,there\np,q\n"), dialect=Dialect(header=True))
    assert links(topology) == [["p", "q"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GML.replace("target 2", "target 7"), "line 7: no node has the id '7'"),
        (GML.replace("id 2", "id 1"), "line 5: a second node"),
        (GML.replace("id 2", ""), "line 5: the node has no id"),
        (GML[:-1], "line 2: this . is never closed"),
        (GML + "\n" + GML, "second graph"),
        (GRAPHML[:-5], "line 8: the XML is damaged"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
        ("<html></html>", "not GraphML"),
        ("<graphml/>", "no nodes"),
        ('{"nodes": []}', "is JSON"),
        ("graph G {\n a -- b\n}", "DOT"),
        ("id,left,right\n1,2,3\n", "Name them source and target"),
        ("1 2\n2 3\n4\n", "line 3.*two nodes"),
        ("a b\nb c\nNew York c\n", "line 3, column 3"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_topology_is_refused_with_the_place_and_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_topology(file(content))


@pytest.mark.parametrize(
    "content",
    [
        "graph [ directed 1 node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] {back} ]",
        '<graphml><graph edgedefault="directed"><node id="0"/><node id="1"/>'
        '<edge source="0" target="1"/>{back}</graph></graphml>',
        "0 -> 1\n{back}",
    ],
    ids=["gml", "graphml", "arrows"],
)
def test_a_one_way_link_is_named_unless_the_way_back_is_there(content):
    with pytest.warns(SettingsWarning, match="f, line 1: .* one-way link from '0' to '1'"):
        assert read_topology(file(content.format(back=""))).graph.has_edge("1", "0")
    back = {"g": "edge [ source 1 target 0 ]", "<": '<edge source="1" target="0"/>', "0": "1 -> 0"}
    with warnings.catch_warnings(action="error"):
        read_topology(file(content.format(back=back[content[0]])))
