"""Columns of words, of true and false, and of weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.categories import Columns
from asyncfdgm.files.tables import read_table
from tests.files.sources import file

CLEAN = "soil,size,wet,y\nsand,1.5,TRUE,0\nclay,2,false,1\nsand,3,True,1\nlöss,4,FALSE,0\n"
NAMES = ("soil=clay", "soil=löss", "soil=sand", "size", "wet")
FEATURES = [[0, 0, 1, 1.5, 1], [1, 0, 0, 2, 0], [0, 0, 1, 3, 1], [0, 1, 0, 4, 0]]


def read(content, **keys):
    return read_table(file(content), **{"classes": True, **keys})


def column(cells):
    return "c,y\n" + "".join(f'"{cell}",{n % 2}\n' for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        "Plots\n\n" + CLEAN.replace(",", " ; ").replace("1.5", "1,5"),
        CLEAN.replace("\nsand", '\n# a remark\n"sand"').replace("ö", "o\u0308"),
        CLEAN.lower().replace("true", "Yes").replace("false", "no"),
    ],
    ids=range(5),
)
def test_each_word_becomes_a_column_in_its_place(content):
    table = read(content)
    assert (table.names, table.features.tolist()) == (NAMES, FEATURES)


@given(
    st.lists(st.tuples(*[st.sampled_from(["b", "a", "C", "d e"])] * 2), min_size=6), st.booleans()
)
def test_words_are_encoded_as_pandas_does(rows, header):
    frame = pd.DataFrame(rows, columns=["p", "q"])
    content = frame.assign(y=(["ill", "well"] * len(rows))[: len(rows)]).to_csv(
        index=False, header=header
    )
    table, dummies = read(content), pd.get_dummies(frame)
    assert table.features.tolist() == dummies.astype(float).to_numpy().tolist()
    assert not header or table.names == tuple(name.replace("_", "=") for name in dummies)


def test_codes_are_words_if_the_user_says_so():
    table = read(column([10, 2, "2.0", 10]), categorical=["c"])
    assert (table.names, table.features[:, 0].tolist()) == (("c=2", "c=10"), [0, 1, 1, 0])
    assert read(column([2, "5more"]), categorical=[1]).names == ("c=2", "c=5more")


@pytest.mark.parametrize("cells", [["1st", "2nd"], ["10-19", "20-29"], ["A11", "A12"], ["f", "t"]])
def test_words_may_have_digits(cells):
    assert read(column(cells * 2)).names == tuple(f"c={cell}" for cell in cells)


def test_words_of_dropped_rows_get_no_column():
    content = "c,y\nred,a\nblue,b\ngreen,c\nred,b\npink,?\n"
    table = read(content, labels=["a", "b"], other_labels="drop", missing="drop")
    assert table.names == ("c=blue", "c=red")


def test_words_may_begin_after_many_gaps():
    assert read(column([""] * 300 + ["a", "b", "a"]), missing="drop").names == ("c=a", "c=b")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, 2, "3O", 4], "line 4, column 1.*'3O' is not a number.*`categorical`"),
        (["l", 2, 3], "line 2, column 1.*'l' is not a number"),
        (["a", "b"] * 200 + [7], "line 402.*'7' is a number among words"),
        (["5 kg", "7 kg", "5 kg"], "has a unit"),
        (["$1.50", "$2", "$2"], "has a unit"),
        (["12%", "-3%", "12%"], "has a unit"),
        (["2024-01-01", "2024-01-02"] * 2, "a date or a time"),
        (["5 Jan 2024", "6 Jan 2024"] * 2, "a date or a time"),
        (["p1", "p2", "p3"], "looks like ids. Add it to `ignore`"),
        ([f"{n % 30:x}z{n % 30}" for n in range(40)], "30 different words in 40 rows"),
        (["red", "blue", "Red", "red"], "line 4.*'Red' and 'red' differ only in letter case"),
        (["red", "blue", "red.", "red"], "line 4.*a full stop"),
        (["(1.5)", 2, "(3)"], r"line 2.*'\(1.5\)' is not a number"),
        (["a", "?", "a"], "line 3.*missing value"),
        (["a", "b", "a", "Total"], "line 5.*totals"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_column_of_categories_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read(column(cells))


def test_too_many_words_are_refused():
    with pytest.raises(InputError, match="a column for each word: over the limit of 10,000"):
        read(column(range(10_001)), categorical=["c"])


@pytest.mark.parametrize("own", [["no"], ["no", "yes"], ["maybe", "yes"], ["maybe"]])
def test_a_part_of_the_rows_takes_on_the_words_of_the_whole(own):
    cells = own * 2
    whole = read(column([*cells, "maybe", "no", "yes"]))
    part = read(column(cells)).with_columns(whole.columns)
    assert part.features.tolist() == whole.features[: len(cells)].tolist()
    flag = read(column(cells)).with_columns(Columns(("c",), {"c": ("no", "yes")}))
    assert flag.features[:, 0].tolist() == [cell == "yes" for cell in cells]


def test_weights_are_no_feature_and_are_never_negative():
    table = read("a,y,n\n1,0,5\n2,1,0\n", weight_column="n")
    assert (table.names, table.weights.tolist()) == (("a",), [5, 0])
    with pytest.raises(InputError, match=r"line 3, column 3.*cannot be -1"):
        read("a,y,n\n1,0,5\n2,1,-1\n", weight_column="n")


def test_a_comment_may_touch_a_libsvm_value():
    assert np.array_equal(read("1 1:1#first one\n-1 2:3\n").features.toarray(), [[1, 0], [0, 3]])
