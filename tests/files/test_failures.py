import networkx as nx
import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.networks.failures import read_failures
from tests.files.sources import file

GRAPH = nx.path_graph(["Oslo", "Bergen", "3"])
HEADER = "first_round,last_round,u,v\n"
BODY = "0,10,Oslo,Bergen\n5,,3,Bergen\n7,7,Oslo,\n"


@pytest.mark.parametrize(
    "content",
    [
        HEADER + BODY,
        BODY,
        "# a, four, word, comment\n" + BODY,
        "# " + HEADER + BODY,
        ("Outages\n" + HEADER + BODY).replace(",", ";").encode("utf-16"),
        HEADER + "0.0, 10.0, 0, 1\n5, , 3.0, 1\n7, 7, 0\n",
        "U,V,Why,First Round,Last Round\nOslo,Bergen,cut,0,10\n3,Bergen,,5,\nOslo,,,7,7\n",
    ],
    ids=range(7),
)
def test_each_form_gives_the_same_outages(content):
    assert read_failures(file(content), GRAPH, aliases={"0": "Oslo", "1": "Bergen"}).rows == (
        (0, 10, "Oslo", "Bergen"),
        (5, None, "3", "Bergen"),
        (7, 7, "Oslo", None),
    )


def test_header_alone_means_no_outages():
    assert read_failures(file(HEADER), GRAPH).rows == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,Olso,", "line 5, column 3.*Did you mean 'Oslo'"),
        ("1,2,,Oslo", "line 5, column 3.*not a node"),
        ("1,2,Oslo,3", "line 5: the network has no link between 'Oslo' and '3'"),
        ("2,1,Oslo,", "line 5, column 2.*before the first"),
        ("-1,2,Oslo,", "line 5, column 1.*not a round"),
        ("1,2.5,Oslo,", "line 5, column 2.*not a round"),
        ("1,2", "line 5, column 3: the row has 2 cells"),
        ("1,2,Oslo,Bergen,3", "line 5, column 5: the row has 5 cells"),
    ],
)
def test_bad_outage_is_refused_with_its_line(row, message):
    with pytest.raises(InputError, match=message):
        read_failures(file(HEADER + BODY + row), GRAPH)


def test_unfamiliar_header_is_not_guessed_at():
    with pytest.raises(InputError, match="Name the columns"):
        read_failures(file("since,for,p,q\n" + BODY), GRAPH)
