import pytest

from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source


def targets(middle):
    source = Source("t.csv", f"id,a,y\nx1,2,3\n{middle}\nx4,5,6\n".encode())
    return read_table(source, classes=False, ignore=["id"]).target.tolist()


def test_a_row_that_begins_like_a_comment_is_not_dropped_in_silence():
    with pytest.warns(SettingsWarning, match=r"t\.csv: skipped .* line 3"):
        assert targets("#12,1,2") == [3, 6]


@pytest.mark.filterwarnings("error")
def test_remarks_and_quoted_cells_need_no_warning():
    assert targets("# x2,1,2") == targets("#second day") == [3, 6]
    assert targets('"#12",1,2') == [3, 2, 6]


def test_a_node_named_like_a_missing_value_is_pointed_out():
    notes = read_trace(Source("t.csv", b"round,u,v\n0,a,NA\n")).notes
    assert "'NA' is read as a node, not as a missing value." in notes
