import pytest
from scipy.sparse import csr_array

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.tables import read_table
from tests.files.sources import file, noted

LABELS = ["1", "2", "3", "?", "1.0", "4", "3.0"]


@pytest.fixture(params=["{x},{y}\n", "{y} 1:{x}\n"], ids=["csv", "libsvm"])
def read(request):
    source = file("".join(request.param.format(x=x, y=y) for x, y in enumerate(LABELS, 1)))
    return lambda classes=True, **keys: read_table(source, classes=classes, missing="drop", **keys)


def test_other_classes_are_dropped_and_counted(read):
    table = read(labels=[2, 1], other_labels="drop")
    assert csr_array(table.features).data.tolist() == [1, 2, 5]
    assert (table.target.tolist(), table.classes, table.dropped) == ([1, -1, 1], ("2", "1"), 4)
    assert noted(table, "Dropped 3 rows of other classes: '3', '4'.")
    assert noted(table, "Dropped 1 row with missing values")


@pytest.mark.parametrize("negative", [2, "rest"])
def test_one_class_stands_against_the_rest(read, negative):
    table = read(labels=[negative, 1], other_labels="negative")
    assert (table.target.tolist(), table.dropped) == ([1, -1, -1, 1, -1, -1], 1)
    assert noted(table, f"Counted {3 if negative == 2 else 4} rows of other classes as -1")


def test_dropped_rows_take_their_nodes_along():
    keys = {"node_column": 1, "labels": "ab", "other_labels": "drop"}
    assert read_table(file("p,1,a\nq,2,c\nr,3,b\n"), classes=True, **keys).holders == ("p", "r")


@pytest.mark.parametrize(("labels", "others"), [([2, 9], "negative"), ([9, 1], "drop")])
def test_label_that_no_row_has_gets_a_warning(read, labels, others):
    with pytest.warns(SettingsWarning, match="no row has the class '9'"):
        read(labels=labels, other_labels=others)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "line 3.*third class.*`labels = .*`other_labels`"),
        ({"labels": [1, 2]}, "line 3.*not one of `labels`.*`other_labels`"),
        ({"other_labels": "drop"}, "Set `labels = "),
        ({"other_labels": "negative", "classes": False}, "fits a quantity"),
        ({"labels": [1, 2], "other_labels": "keep"}, "must be .*not 'keep'"),
        ({"labels": [8, 9], "other_labels": "drop"}, "no row has one of `labels`.*'1', '2'"),
    ],
)
def test_refusal_names_the_remedy(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)
