import gzip
from dataclasses import replace

import numpy as np
import pytest

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted

CLEAN = "a,b,y\n1.5,-2,yes\n3,1200.25,no\n5,6,yes\n"
BODY = CLEAN.partition("\n")[2]
FEATURES = [[1.5, -2], [3, 1200.25], [5, 6]]

FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "aligned with tabs": "a\tb\ty\n1.5\t\t-2\tyes\n3\t1200.25\tno\n5\t\t6\tyes\n",
    "spaces and tabs": "a b\ty\n1.5 -2\tyes\n3 1200.25\tno\n5 6\tyes\n",
    "tab after comma": CLEAN.replace(",", ",\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'a,b,y\n"1,5",-2,yes\n3,"1200,25",no\n5,6,yes\n',
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "thousands points": "a;b;y\n1,5;-2;yes\n3;1.200,25;no\n5;6;yes\n",
    "quotes and spaces": '"a" , "b" , "y" \n "1.5" ,-2, "yes"\n3 , 1200.25,no \n5,6,yes',
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "comments": "# one, two\n" + CLEAN.replace("no\n", "no\n% three\n"),
    "header in a comment": "# a,b,y\n" + BODY,
    "title": "Results, 2024\n\n" + CLEAN,
    "padded title": "Results,,\nExported,2024-01-01,\n,,\n" + CLEAN,
    "title as wide as the table": "My own results\n" + CLEAN.replace(",", " "),
    "group names": "inputs,,output\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "pandas index": ",a,b,y\n0,1.5,-2,yes\n1,3,1200.25,no\n2,5,6,yes\n",
    "row numbers": "#,a,b,y\n0,1.5,-2,yes\n1,3,1200.25,no\n2,5,6,yes\n",
    "R row names": '"a" "b" "y"\n"1" 1.5 -2 "yes"\n"2" 3 1200.25 "no"\n"3" 5 6 "yes"\n',
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form):
    table = read_table(file(FORMS[form]), classes=True)
    assert table.features.tolist() == FEATURES
    assert table.target.tolist() == [1, -1, 1]
    assert (table.names, table.classes, table.dropped) == (("a", "b"), ("no", "yes"), 0)


@pytest.mark.parametrize("content", [BODY, BODY.replace(",", " "), "Results\n" + BODY])
def test_table_without_a_header_keeps_its_first_row(content):
    table = read_table(file(content), classes=True)
    assert table.features.tolist() == FEATURES
    assert table.names == ("column 1", "column 2")


@pytest.mark.filterwarnings("ignore:.*what may be data")
def test_every_skipped_line_is_noted():
    table = read_table(file("Results\n" + CLEAN + "#7,8,no\n"), classes=True)
    assert noted(table, "line 1 as a title")
    assert noted(table, "1 comment: line 6")


def test_columns_go_by_forgiving_name_or_by_number():
    content = 'ID,Sale Price,size,note,Site\n1,10,2,"two\nlines, ""quoted""",p\n2,20,3,,q\n'
    table = read_table(
        file(content), classes=False, target="sale_price", ignore=[1, " NOTE"], node_column="site"
    )
    assert (table.features.tolist(), table.target.tolist()) == ([[2], [3]], [10, 20])
    assert (table.names, table.holders, table.classes) == (("size",), ("p", "q"), None)


def test_default_target_is_the_last_column_without_another_part():
    table = read_table(file("1,2,a,x\n3,4,b,y\n"), classes=False, ignore=[4], node_column=3)
    assert table.target.tolist() == [2, 4]


def test_header_may_share_words_with_the_labels():
    assert read_table(file("a,b,y\n1,2,a\n3,4,y\n"), classes=True).names == ("a", "b")


def test_features_that_share_a_name_stay_apart():
    assert read_table(file("a,a,y\n1,2,3\n"), classes=False).names == (
        "a (column 1)",
        "a (column 2)",
    )


@pytest.mark.parametrize(
    ("labels", "signs"),
    [("10 9 10", [1, -1, 1]), ("1 +1 1.0 -1", [1, 1, 1, -1]), ("B M", [-1, 1]), ("9 a", [-1, 1])],
)
def test_label_that_sorts_last_is_positive(labels, signs):
    content = "".join(f"0.5,{label}\n" for label in labels.split())
    assert read_table(file(content), classes=True).target.tolist() == signs


def test_labels_name_a_class_that_the_file_lacks():
    table = read_table(file("1,0.0\n2,0\n"), classes=True, labels=(1, 0))
    assert (table.target.tolist(), table.classes) == ([1, 1], ("1", "0"))


@pytest.mark.parametrize("gap", ["", "?", "NA", "NaN", "#N/A", "null"])
def test_missing_value_is_refused_or_dropped_and_counted(gap):
    source = file(f"{CLEAN}{gap},1,no\n1,1,{gap}\n")
    with pytest.raises(InputError, match=r"line 5, column 1 \('a'\): a missing.*drop"):
        read_table(source, classes=True)
    table = read_table(source, classes=True, missing="drop")
    assert (table.features.tolist(), table.dropped) == (FEATURES, 2)
    assert noted(table, "lines 5, 6")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN + "1,no\n", {}, "line 5, column 3: the row has 2 cells"),
        (CLEAN + "1,2,no,4\n", {}, "line 5, column 4: the row has 4 cells"),
        ("1,no\n" + BODY, {}, "line 1, column 3: the row has 2 cells"),
        (CLEAN + "1,many,no\n", {"missing": "drop"}, "line 5, column 2.*'many' is not a number"),
        ("oops,1,no\n" + BODY, {}, "line 1, column 1.*header = true"),
        ("oops,no\n1,yes\n2,no\n", {}, "line 1, column 1.*not a number"),
        (CLEAN + "1,1_000,no\n", {}, "line 5, column 2.*not a number"),
        (CLEAN + "#DIV/0!,1,no\n", {}, "line 5, column 1.*not a number"),
        (CLEAN + "1,-inf,no\n", {"missing": "drop"}, "line 5, column 2.*infinite"),
        (CLEAN + "1,1e999,no\n", {}, "line 5, column 2.*infinite"),
        (CLEAN + "1,2,maybe\n", {}, r"line 5, column 3.*third class, after 'yes' \(line 2\)"),
        (CLEAN, {"labels": ("no", "si")}, "line 2, column 3.*not one of `labels`"),
        ("1,yes\n2,yes\n", {}, "every row has the class 'yes'.*labels"),
        (CLEAN + '1,2,"no\n3,4,"no\n', {}, "line 5: a quoted cell"),
        ("a,b,y\nkg,m,-\n" + BODY, {}, "line 2.*units"),
        ("a;y\n1,5;0\n2.5;1\n", {}, "line 3, column 1.*decimal mark"),
        ("n,a,y\np,1,0\nq,2,1\nTotal,3,1\n", {"ignore": ["n"]}, "line 4.*totals"),
        ("0,1,2\n0.5,1.5,2\n0.1,0.2,1\n", {}, "line 1.*`header`"),
        ("id,2023,1\n1,5,0\n2,6,1\n", {"ignore": [1]}, "line 1.*`header`"),
        (CLEAN, {"target": "yy"}, "Did you mean 'y'"),
        (BODY, {"target": "y"}, "no header"),
        (BODY, {"target": "yes"}, "no header"),
        (CLEAN, {"target": 0}, "from 1 to 3"),
        (CLEAN, {"target": "y", "ignore": [3]}, "cannot also be"),
        (CLEAN, {"features": 3}, "has 2 features"),
        ("a,a,y\n1,2,3\n", {"target": "a"}, "columns 1, 2"),
        ("a,y\n?,1\n", {"missing": "drop"}, "every row has a missing value"),
        ("1\n2\n", {}, "at least one feature"),
        ("", {}, "no rows"),
    ],
)
def test_bad_table_is_refused_with_the_place_and_cause(content, keys, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content), classes=True, **keys)


@pytest.mark.parametrize(("content", "mark"), [("1,250\t1\n3\t0\n", ","), ("1.250;1\n3;0\n", ".")])
def test_three_digits_after_an_unusual_mark_need_the_users_word(content, mark):
    with pytest.raises(InputError, match=r"line 1, column 1.*`decimal`"):
        read_table(file(content), classes=True)
    for decimal in ".,":
        table = read_table(file(content), classes=True, dialect=Dialect(decimal=decimal))
        assert table.features[0, 0] == (1.25 if decimal == mark else 1250)


def test_decimal_comma_far_down_decides_the_rows_above():
    table = read_table(file("1.250;1\n" * 30_000 + "0,5;2\n"), classes=False)
    assert table.features[[0, -1], 0].tolist() == [1250, 0.5]


def test_dialect_overrides_what_would_be_detected():
    dialect = Dialect(delimiter="~", header=True)
    table = read_table(file("2023~2024\n1~2\n"), classes=False, dialect=dialect)
    assert (table.names, table.features.tolist()) == (("2023",), [[1]])


def test_long_table_matches_what_numpy_wrote(tmp_path):
    values = np.random.default_rng(0).normal(size=(12_000, 4))
    np.savetxt(tmp_path / "t", values, header="a b c y")
    table = read_table(file((tmp_path / "t").read_bytes()), classes=False)
    assert np.array_equal(np.column_stack([table.features, table.target]), values)
    assert table.names == ("a", "b", "c")


def test_table_past_a_limit_is_refused(monkeypatch):
    with pytest.raises(InputError, match="limit of 10,000 features"):
        read_table(file("7," * 10_001 + "1\n"), classes=False)
    monkeypatch.setattr(limits, "CELLS", replace(limits.CELLS, most=5))
    with pytest.raises(InputError, match="limit of 5 cells"):
        read_table(file(CLEAN), classes=True)
