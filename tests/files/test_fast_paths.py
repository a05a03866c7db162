"""Parsing many lines at once gives what the careful parser gives, errors and warnings included."""

import unicodedata
import warnings
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import issparse

from asyncfdgm.base.errors import InputError
from asyncfdgm.files import libsvm
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text import cells, clean, decoding
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file

NUMBERS = [
    "0",
    "1",
    "-0",
    "+7",
    "007",
    "2.5",
    ".5",
    "5.",
    "1e3",
    "-1E-400",
    "0.1234567890123456789",
]
ODD_CELLS = [
    *("1_000", "inf", "-Infinity", "nan", "NA", "?", "", " ", "1e999", "1e100", "1.1e100", "0x10"),
    *("1,5", "1,250", "1.250", "1,234.5", "1.234,5", "1.234.567", "1 234", "1'234", "1d3", "1e"),
    *(
        "١٢",
        "１２",
        "−3",
        "²",
        "\xa01",
        "1\u2003",
        "1\x1c",
        "1\x0c2",
        "\x851",
        "1\u20282",
        " 1 ",
        "1\t",
    ),
    *(
        '"1"',
        '"1,5"',
        '" 1 "',
        '"1" ',
        ' "1"',
        '"1"2',
        '1"',
        '"',
        '""',
        '"a""b"',
        '"a\nb"',
        '"a;b"',
    ),
    *(
        "#",
        "#1",
        "# a",
        "%1",
        "//1",
        "```",
        "#N/A",
        "1 # a",
        "Total",
        "sum:",
        "c",
        "é",
        "1j",
        "--1",
    ),
]
ODD_LINES = ["", " ", "# remark", "#1,2,3", "% 1 1:1", "// a", ",,,", "\t\t", "1", "a", '"', "\x0c"]
ODD_PAIRS = [
    *(
        "qid:3",
        "qid:",
        "qid:a",
        "0:1",
        "1:1",
        "01:2",
        "9:0",
        "+2:1",
        "-1:1",
        "2.0:1",
        "1e1:1",
        "٣:1",
    ),
    *(
        "1_0:1",
        ":1",
        "3:",
        "3",
        "3:1:1",
        "3::1",
        "# a:b",
        "#",
        "8:1#a",
        "1000001:1",
        "9" * 12 + ":1",
    ),
    *(f"8:{cell}" for cell in ODD_CELLS),
]
CLASSES = [["0", "1"], ["-1", "+1", "1.0"], ["no", "yes"], ["1", "2", "3"], ["0.5", "a.b"]]


def choices(random, classes):
    keys = {"classes": random.random() < 0.7, "missing": random.choice(["error", "drop"])}
    if keys["classes"] and random.random() < 0.5:
        keys["labels"] = classes[:2]
        keys["other_labels"] = random.choice(["error", "drop", "negative"])
    return keys


def spoil(random, rows, odd_cells):
    """Change, add or remove a few cells or lines, often in the last row."""
    for _ in range(random.choice([0, 1, 1, 1, 2, 4])):
        row, kind = random.choice([rows[-1], *rows]), random.random()
        place = random.randrange(len(row) or 1)
        if kind < 0.7:
            row[place : place + (kind < 0.6)] = [random.choice(odd_cells)]
        elif kind < 0.75:
            del row[place:]
        else:
            rows.insert(random.randrange(len(rows) + 1), [random.choice(ODD_LINES)])


def joined(random, rows, delimiter):
    end = random.choice(["\n", "\n", "\r\n"])
    return end.join(map(delimiter.join, rows)) + random.choice(["", end, end * 2])


def delimited(random):
    classes, mark = random.choice(CLASSES), random.choice("...,")
    keys = choices(random, classes)
    numbers = [number.replace(".", mark) for number in random.choice([NUMBERS, NUMBERS[:5]])]
    pools = {"a": numbers, "b": numbers, "y": classes if keys["classes"] else numbers}
    if random.random() < 0.5:
        pools["id"] = ["p", "1.2.2024", "5", "", "average", "Total"]
    if random.random() < 0.5:
        pools["site"] = ["n1", "n.2", " n1", "Zürich"]
    names = random.sample(list(pools), len(pools))
    rows = [[random.choice(pools[name]) for name in names] for _ in range(random.randint(1, 14))]
    delimiter = random.choice([",", ",", ";", "\t", "|", " ", ", "])
    for column, name in enumerate(names):
        if random.random() < 0.1 or (mark in delimiter and pools[name] is numbers):
            for row in rows:
                row[column] = f'"{row[column]}"'
    spoil(random, rows, ODD_CELLS)
    place = {name: number for number, name in enumerate(names, 1)}
    keys |= {"target": place["y"], "node_column": place.get("site")}
    keys["ignore"] = [place["id"]] if "id" in place else []
    keys["dialect"] = Dialect(decimal=random.choice([None, None, None, mark]))
    return joined(random, [names] * random.randint(0, 1) + rows, delimiter), keys


def sparse(random):
    classes = random.choice(CLASSES)
    keys = choices(random, classes)
    rows = []
    for _ in range(random.randint(1, 14)):
        indices = random.sample(range(random.random() < 0.95, 8), random.randint(0, 4))
        pairs = [f"{index}:{random.choice(NUMBERS)}" for index in indices]
        rows.append([random.choice(classes if keys["classes"] else NUMBERS), *pairs])
    spoil(random, rows, random.choice([ODD_PAIRS, ODD_PAIRS[:23], ODD_CELLS]))
    keys["ignore"] = random.choice([[], [], [1], [2, 8]])
    keys["features"] = random.choice([None, None, 7, 9])
    return joined(random, [[classes[0], "1:1"], *rows], random.choice([" ", "\t", "  "])), keys


def outcome(content, keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = vars(read_table(file(content), **keys)).copy()
        except InputError as error:
            found = {"error": str(error)}
    if "error" not in found:
        matrix = found.pop("features")
        arrays = [matrix.data, matrix.indices, matrix.indptr] if issparse(matrix) else [matrix]
        found["target"] = [(a.dtype, a.shape, a.tobytes()) for a in (found["target"], *arrays)]
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("write", [delimited, sparse])
def test_both_paths_agree(write):
    for seed in range(1000):
        random = Random(seed)
        assert_both_paths_agree(*write(random), size=random.choice([1, 2, 3, 5, 100]))


def assert_both_paths_agree(content, keys, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells.Sheet, "_block_rows", size)
        patch.setattr(decoding, "_PIECE", 8 * size)
        fast = outcome(content, keys)
        patch.setattr(clean.CleanRows, "parse", lambda *_: None)
        patch.setattr(cells, "first_marked_line", lambda text, first, *_: first)
        patch.setattr(libsvm._Parser, "at_once", lambda *_: None)
        assert fast == outcome(content, keys), (content, keys)


@settings(max_examples=100)
@given(st.lists(st.floats(-1e100, 1e100), min_size=1), st.sampled_from(["{!r}", "{:.30e}"]))
def test_numbers_are_rounded_as_python_rounds_them(values, form):
    for row in (f"{form},1\n", f"1 1:{form}\n"):
        features = read_table(file("".join(map(row.format, values))), classes=False).features
        assert np.array_equal(features @ np.ones(1), values)


@pytest.fixture
def careful(monkeypatch):
    """The lines that were parsed one at a time."""
    lines = set()
    numbers, pairs = cells.Sheet.numbers, libsvm._pairs
    monkeypatch.setattr(cells.Sheet, "numbers", lambda *a: lines.update(a[1].lines) or numbers(*a))
    monkeypatch.setattr(libsvm, "_pairs", lambda *a: lines.add(a[1]) or pairs(*a))
    return lines


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        ("1.5,-2,{}\n", {}),
        ("1.5\t-2\tclass {}\r\n", {}),
        ("1,5;-2;{}\n", {}),
        ("1.5  -2 {}\n", {}),
        ('"Smith, J.",1.5,-2,"c{}"\n', {"ignore": [1]}),
        ("average,n1,1.5,{}\n", {"ignore": [1], "node_column": 2}),
        ("{} qid:1 3:1.5 0:-2e3 # remark\n", {}),
    ],
)
def test_clean_rows_never_reach_the_careful_parser(careful, row, keys):
    table = read_table(file((row.format(0) + row.format(1)) * 20), classes=True, **keys)
    assert (len(table.target), careful) == (40, set())


@pytest.mark.parametrize(("row", "gap"), [("1.5,2\n", "?,2\n"), ("2 1:1.5\n", "2 1:?\n")])
def test_a_gap_and_a_comment_slow_only_their_own_block(careful, row, gap):
    content = row * 50_000 + "# remark\n" + gap + row * 50_000
    table = read_table(file(content), classes=False, missing="drop")
    assert len(table.target) == 100_000 and 0 < len(careful) <= 10_000
    assert "Skipped 1 comment: line 50001." in table.notes
    assert "Dropped 1 row with missing values: line 50002." in table.notes


@settings(max_examples=300)
@given(st.text("ae=1\né€１\u0301\u0338\u0323\u212b\u1100\u1161\u0b47\u0b3e\u200b"))
def test_text_is_normalised_piece_by_piece_as_it_would_be_whole(content):
    whole = unicodedata.normalize("NFC", content.replace("１", "1").replace("\u200b", ""))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_PIECE", 2)
        assert decoding.Text.of(file(content), None).content == whole


def test_comments_below_a_row_that_looked_like_totals_are_noted(monkeypatch):
    monkeypatch.setattr(cells.Sheet, "_block_rows", 2)
    table = read_table(file("a,1,2\nsum,3,4\nb,5,6\n# end\n"), classes=False, ignore=[1])
    assert "Skipped 1 comment: line 4." in table.notes
