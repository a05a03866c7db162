"""Matrices, lists of neighbours and positions, and edge lists that could be something else."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved, workbook

pytestmark = pytest.mark.filterwarnings("ignore:.*weights are not used")

GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2)])
A = nx.to_numpy_array(GRAPH, nodelist=range(5))
LAPLACIAN = np.diag(A.sum(axis=1)) - A
MIXING = np.eye(5) - LAPLACIAN / 4
TOWNS = ["Oslo", "Bergen", "Tromsø", "Bodø", "Alta"]
FRAME = pd.DataFrame(MIXING, TOWNS, TOWNS)


def grid(rows, mark=","):
    return "".join(mark.join(f"{value:g}" for value in row) + "\n" for row in rows)


def same(topology, graph=GRAPH, names=range(100)):
    wanted = {frozenset((str(names[u]), str(names[v]))) for u, v in graph.edges}
    found = set(map(frozenset, topology.graph.edges))
    return found == wanted and len(topology.graph) == len(graph)


UNNAMED = {
    "adjacency": grid(A),
    "self-loops": grid(A + np.eye(5), " "),
    "mixing": grid(MIXING, "\t"),
    "decimal commas": "Mixing weights\n\n" + grid(MIXING, ";").replace(".", ","),
    "laplacian": grid(LAPLACIAN).replace("\n", ",\n"),
    "upper": grid(np.triu(A)),
    "lower, ragged": grid(row[: n + 1] for n, row in enumerate(A)),
    "upper, ragged": grid((row[n:] for n, row in enumerate(LAPLACIAN)), " "),
    "infinite distances": grid(np.where(A, 7.5, math.inf)),
    "a blank diagonal": pd.DataFrame(MIXING).mask(np.eye(5) > 0).to_csv(header=False, index=False),
    "round-off": grid(MIXING + 1e-17),
    "true and false": pd.DataFrame(A > 0).to_csv(index=False),
    "data frame": pd.DataFrame(A).to_csv(),
}
NAMED = {
    "both sides": FRAME.to_csv(),
    "a corner": FRAME.to_csv(index_label="from/to"),
    "no corner": FRAME.to_csv(index_label=False, sep=" "),
    "above": FRAME.to_csv(index=False),
    "beside": FRAME.to_csv(header=False),
    "rows in another order": FRAME.iloc[::-1].to_csv(),
    "a blank triangle": FRAME.where(np.triu(A) > 0).to_csv(),
    "dashes": FRAME.mask(np.eye(5) > 0).to_csv(na_rep="x"),
}


@pytest.mark.parametrize("form", UNNAMED)
@pytest.mark.filterwarnings("error:.*directed")
def test_a_matrix_has_a_link_for_each_entry_off_its_diagonal(form):
    assert same(read_topology(file(UNNAMED[form])))


@pytest.mark.parametrize("form", NAMED)
def test_a_matrix_names_its_nodes(form):
    assert same(read_topology(file(NAMED[form])), names=TOWNS)


@pytest.mark.parametrize(
    ("write", "first"),
    [
        (lambda f: np.save(f, A > 0), 0),
        (lambda f: np.savez_compressed(f, W=MIXING, step=0.1, x=np.ones((5, 3))), 0),
        (lambda f: sparse.save_npz(f, sparse.csr_array(A)), 0),
        (lambda f: np.save(f, np.array(GRAPH.edges)), 0),
        (
            lambda f: scipy.io.savemat(
                f, {"W": MIXING, "n": 5, "s": {"a": 1}}, do_compression=True
            ),
            1,
        ),
        (lambda f: scipy.io.savemat(f, {"L": sparse.csc_array(LAPLACIAN)}), 1),
        (lambda f: scipy.io.mmwrite(f, sparse.coo_array(A)), 1),
        (lambda f: scipy.io.mmwrite(f, MIXING), 1),
    ],
)
def test_saved_arrays_count_their_nodes_as_their_tools_do(write, first):
    assert same(read_topology(saved(write)), names=range(first, 9))


def test_a_matrix_in_a_workbook():
    rows = [
        ["Links"],
        [],
        [None, *TOWNS],
        *([name, *row] for name, row in zip(TOWNS, A, strict=True)),
    ]
    assert same(read_topology(workbook(W=rows)), names=TOWNS)


def test_sheet_chooses_among_several_matrices():
    source = saved(lambda f: np.savez(f, A=A, K=np.ones((3, 3))))
    with pytest.raises(InputError, match=r"2 square matrices.*'A' \(5, 5\).*`sheet`"):
        read_topology(source)
    assert same(read_topology(source, dialect=Dialect(sheet="a")))


def test_unused_weights_and_one_way_links_are_pointed_out():
    with pytest.warns(SettingsWarning, match="weights are not used"):
        read_topology(file(grid(MIXING)))
    with pytest.warns(SettingsWarning, match="one-way link from '0' to '1'"):
        read_topology(file("0,1,0\n0,0,1\n1,0,0\n"))


@given(st.integers(3, 9), st.integers(0, 999), st.sampled_from(",;\t "))
def test_any_graph_reads_back_in_each_form(count, seed, mark):
    graph = nx.compose(nx.path_graph(count), nx.gnp_random_graph(count, 0.3, seed))
    laplacian = nx.laplacian_matrix(graph, range(count)).toarray()
    weighted = [(u, v, 0.5 + seed) for u, v in graph.edges]
    for rows in (laplacian, np.eye(count) - laplacian / count, graph.edges, weighted):
        assert same(read_topology(file(grid(rows, mark))), graph)
    lists = grid(([node, *graph[node]] for node in graph), mark)
    assert same(read_topology(file(lists), format="neighbours"), graph)


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(nx.generate_adjlist(GRAPH)),
        "".join(f"{node}: {', '.join(map(str, GRAPH[node]))}\n" for node in GRAPH),
        "".join(f"{node}: {list(GRAPH[node])}\n" for node in GRAPH),
        "node,neighbours\n" + "".join(f"{n},{' '.join(map(str, GRAPH[n]))}\n" for n in GRAPH),
        "Node,Neighbors\n" + "".join(f'{n},"{",".join(map(str, GRAPH[n]))}"\n' for n in GRAPH),
    ],
)
def test_plain_lists_of_neighbours_need_no_key(content):
    assert same(read_topology(file(content)))


EDGES = grid(GRAPH.edges, " ")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b c\nb c d\nc d a\nd a b\n", 'format = "neighbours"'),
        ("1 2 3\n2 3\n3 4\n", 'format = "neighbours"'),
        ("5 6\n" + EDGES, "line 1: '5 6' may count"),
        ("5 5 6\n" + EDGES, "line 1: '5 5 6' may count"),
        ("site,uplink\nOslo,Bergen\nBergen,Alta\n", "may be a header"),
        (grid(nx.incidence_matrix(GRAPH).toarray()), "matrix of 5 rows and 6 columns"),
        (grid(MIXING[:4]), "matrix of 4 rows and 5 columns"),
        (grid(MIXING).replace("0.5", "O.5", 1).replace("0.25", "l", 2), "line 1, column 2: 'l'"),
        ("0,1,2\n1,2,3\n2,3,1\n", "may be a 3 × 3 matrix or a list of links.*`format`"),
        ("1\n0,1\n1,1,1\n", "with or without its diagonal"),
        (FRAME.rename(columns={"Alta": "alta"}).to_csv(), "differently: 'Alta', 'alta'"),
        (grid((20 * k, u, v) for k, (u, v) in enumerate(GRAPH.edges)), "may be a trace"),
        ("a b 1700000011\nb c 1700000034\n", "may be a trace"),
        ("1 CONN a b up\n2 CONN b c up\n", "may be a trace"),
        ("u,v,time\na,b,1\nb,c,2\n", "'time'.*`trace`"),
        ("u,v,pdr\na,b,0.5\nb,c,0.5\n", "'pdr'.*delivery.*`trace`"),
        ("u,v,failed\na,b,0\nb,c,1\n", "'failed'.*may be a state"),
        ("u,v,remark\na,b,up\nb,c,down\n", "'remark'.*may be a state"),
        ("a b 2\nb c 0\n", "column 3 may be a state or a weight"),
        ("1 0.5 2\n2 3.5 1\n3 4 4\n4 1 1\n", "positions"),
        ("A = [0 1 1; 1 0 1; 1 1 0];", "a matrix written as code"),
        ("?SNDlib native format; type: network\nNODES (\n a\n)", "SNDlib.*Convert it to GraphML"),
        ('<network xmlns="http://sndlib.zib.de/network"></network>', "SNDlib"),
        ("// made by hand\ndigraph {\n a -> b\n}", "DOT.*Convert it to GraphML"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_may_not_be_an_edge_list_is_refused_by_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_topology(file(content))


def test_keys_settle_each_doubt():
    square = file("0,1,2\n1,2,3\n2,3,1\n")
    assert same(read_topology(square, format="edges"), nx.path_graph(4))
    assert same(read_topology(square, format="matrix"), nx.complete_graph(3))
    assert same(read_topology(file("5 6\n" + EDGES), dialect=Dialect(header=True)))
    assert same(read_topology(file("0 1 2\n1 2 0\n"), format="edges"), nx.path_graph(3))


@pytest.mark.parametrize(("heading", "on", "off"), [("weight", 2.5, 0), ("Connected", "yes", "no")])
def test_a_row_that_says_it_is_no_link_is_none(heading, on, off):
    topology = read_topology(file(f"source,target,{heading}\n0,1,{on}\n1,2,{on}\n0,2,{off}\n"))
    assert same(topology, nx.path_graph(3))


def test_a_distance_of_zero_is_a_link():
    assert same(read_topology(file("u,v,km\n0,1,0\n1,2,1\n")), nx.path_graph(3))


def test_gml_ids_are_numbers():
    gml = "Version 1 graph [ node [ id 00 ] node [ id 1 ] edge [ source 0 target +1 ] ]"
    assert list(read_topology(file(gml)).graph.edges) == [("00", "1")]


def test_nodes_keeps_only_some():
    assert same(read_topology(file(EDGES), nodes=[0, 1, "2"]), nx.complete_graph(3))
    with pytest.raises(InputError, match="`nodes`: '7' is not a node in f"):
        read_topology(file(EDGES), nodes=[0, 7])


POINTS = np.random.default_rng(0).uniform(0, 10, (12, 3)).round(2)


@pytest.mark.parametrize(
    ("content", "axes"),
    [
        (grid(POINTS[:, :2]), 2),
        (grid(POINTS, " "), 3),
        (grid(np.c_[range(12), POINTS[:, :2]], ";").replace(".", ","), 2),
        ("Motes\nY (m),X (m),mote id\n" + grid(np.c_[POINTS[:, :2], range(12)]), 2),
        (pd.DataFrame(POINTS, columns=["pos_x", "pos_y", "height"]).to_csv(), 3),
        (saved(lambda f: np.save(f, POINTS[:, :2])).data, 2),
    ],
    ids=range(6),
)
def test_positions_are_joined_within_the_radius(content, axes):
    near = nx.empty_graph(12)
    for u, v in itertools.combinations(range(12), 2):
        if math.dist(POINTS[u, :axes], POINTS[v, :axes]) <= 5:
            near.add_edge(u, v)
    assert same(read_topology(file(content), radius=5), near)


def test_a_grid_at_exactly_the_radius_is_joined():
    content = grid((0.1 * k, 0) for k in range(30))
    assert same(read_topology(file(content), radius=0.1), nx.path_graph(30))


def test_degrees_are_measured_in_metres_over_the_ground():
    source = file("name,lat,lon\na,60,10\nb,60,10.01\n")  # 556 m apart
    assert not read_topology(source, radius=550).graph.edges
    assert noted(topology := read_topology(source, radius=560), "metres") and topology.graph.edges


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y\na,1,2\na,2,3\n", "line 3: 'a' has a position on line 2"),
        ("id,x,y\na,1,2\nb,,3\n", "line 3.*missing"),
        ("id,p,q\na,1,2\n", "Head the columns id, x and y"),
        ("7,1,2\n3,2,2\n5,0,0\n", "may be an id or x"),
        ("id,lat,lon\na,6000,10\n", "line 2: give degrees"),
        (grid((0, k / 1000) for k in range(2100)), "limit of 2,000,000 links"),
    ],
    ids=range(6),
)
def test_bad_positions_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_topology(file(content), radius=5)


def test_a_row_of_totals_is_no_sensor():
    with pytest.raises(InputError, match="line 4: 'Total' marks a row of totals"):
        read_topology(file("id,x,y\na,0,1\nb,2,1\nTotal,2,2\n"), radius=3)


def test_a_typo_in_the_corner_of_a_matrix_does_not_make_its_first_row_names():
    graph = read_topology(file("about " + grid(MIXING))).graph
    assert nx.utils.graphs_equal(graph, nx.relabel_nodes(nx.Graph(GRAPH.edges), str))
