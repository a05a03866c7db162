"""What a workbook's cells can be besides plain numbers and words."""

import datetime

import pytest
import xlsxwriter

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file, noted, saved, workbook

ROWS = [["a", "b", "y"], [1.125, 1, 5], [2, 2.5, 6], [3.375, 3, 7]]
FEATURES = [row[:2] for row in ROWS[1:]]


def read(source, **keys):
    return read_table(source, **{"classes": False, **keys})


def written(edit, rows=ROWS, top=0):
    """A workbook from XlsxWriter, whose sheet is then edited."""

    def write(stream):
        with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
            sheet = book.add_worksheet("D")
            for number, row in enumerate(rows, top):
                sheet.write_row(number, 0, row)
            edit(sheet)

    return saved(write)


def with_cell(value):
    return workbook(D=[*ROWS[:2], [2, value, 6], ROWS[3]])


@pytest.mark.parametrize("text", ["2,5", "2.5", " 2.50 "])
def test_a_number_stored_as_text_does_not_change_the_others(text):
    assert read(with_cell(text)).features.tolist() == FEATURES


def test_text_that_may_have_thousands_needs_the_decimal_mark():
    with pytest.raises(InputError, match=r"row 3, column 2.*decimals or thousands"):
        read(with_cell("2,500"))
    assert read(with_cell("2,500"), dialect=Dialect(decimal=",")).features.tolist() == FEATURES


def test_nor_does_such_text_change_the_times_of_a_trace():
    source = workbook(D=[["time", "u", "v"], [0, "a", "b"], [1.125, "b", "c"], ["2,5", "a", "c"]])
    with pytest.raises(InputError, match=r"row 4, column 1.*`decimal`"):
        read_trace(source, round_seconds=1)
    assert len(read_trace(source, round_seconds=1, dialect=Dialect(decimal=",")).rounds) == 3


def formulas(*values):
    def edit(sheet):
        for row, value in enumerate(values, 1):
            sheet.write_formula(row, 1, f"=A{row + 1}-2", None, value)

    return written(edit)


def test_a_formula_counts_only_if_it_was_computed():
    assert read(formulas(-0.875, 0, 1.375)).features[:, 1].tolist() == [-0.875, 0, 1.375]
    with pytest.raises(InputError, match="formula in B2 has never been computed"):
        read(formulas(0, 0, 0))
    assert read(formulas(0, 0, 0), ignore=["b"]).names == ("a",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (written(lambda sheet: sheet.write_array_formula("B2:B4", "{=A2:A4}")), "formula in B2"),
        (workbook(D=[[1, 2, "=A1"], [3, 4, "=A2"]]), "formula in C1"),
        (workbook(D=[["a", "b", "y"], [1, "#REF!", 2], [2, "#REF!", 3]]), "row 2.*'#REF!'"),
        (file("a,b,y\n1,p,2\n2,#NAME?,3\n3,p,4\n"), r"line 3.*'#NAME\?' is a spreadsheet's error"),
        (with_cell("#DIV/0!"), "row 3, column 2.*'#DIV/0!'"),
        (with_cell("#N/A"), "row 3, column 2.*missing"),
        (with_cell(datetime.date(2024, 5, 2)), "'2024-05-02T00:00:00' is not a number"),
        (workbook(D=[*ROWS, [1, 2, 3, None, "odd"]]), "row 5, column 4.*past the table.*'odd'"),
    ],
    ids=lambda message: message if isinstance(message, str) else "",
)
def test_a_cell_with_no_usable_value_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_a_row_of_totals_is_refused():
    rows = [["plot", "a", "y"], ["p", 1, 2], ["q", 3, 4], ["Total", 4, 6]]
    with pytest.raises(InputError, match=r"row 4.*totals"):
        read(workbook(D=rows), ignore=["plot"])


def test_a_merged_cell_holds_for_each_of_its_rows():
    def merge(sheet):
        for cells, text in {"A1:A2": "site", "B1:C1": "sizes", "D1:D2": "y", "A3:A4": "p"}.items():
            sheet.merge_range(cells, text, None)

    rows = [[None, "a", "b"], *([None, *row] for row in ROWS[1:3]), ["q", *ROWS[3]]]
    table = read(written(merge, rows, top=1))
    assert table.names == ("site=p", "site=q", "a", "b")
    assert table.features.tolist() == [[1, 0, 1.125, 1], [1, 0, 2, 2.5], [0, 1, 3.375, 3]]


def test_hidden_rows_are_read_and_noted():
    table = read(written(lambda sheet: sheet.set_row(2, options={"hidden": True})))
    assert table.features.tolist() == FEATURES and noted(table, "1 hidden row")
