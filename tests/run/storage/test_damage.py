"""A damaged file gives an error that names its folder, or opens as it was saved."""

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.batch.search import folder as searches


@pytest.fixture
def saved(tmp_path):
    result = af.solve(af.paper_costs(nodes=3, features=2), af.topology("ring", 3), rounds=3)
    result.save(tmp_path)
    return result


def test_a_changed_byte_of_a_timeline_is_refused_or_harmless(saved, tmp_path):
    whole, refused = (path := tmp_path / "timeline.npz").read_bytes(), 0
    for at in (places := range(0, len(whole), 5)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x47]) + whole[at + 1 :])
        try:
            np.testing.assert_array_equal(af.load(tmp_path).timeline.states, saved.timeline.states)
        except af.InputError as error:
            assert f"The run in {tmp_path} is damaged" in str(error)
            refused += 1
    assert refused > len(places) / 2


def test_history_with_an_endless_cell_is_refused(saved, tmp_path):
    (tmp_path / "history.csv").write_text("0" * 200_000)
    with pytest.raises(af.InputError, match="is damaged"):
        af.load(tmp_path)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b'{"format": 1, "findings": "\xff"}', "is damaged"),
        (b"[" * 100_000, "is damaged"),
        (b'{"format": 2}', "has format 2, not 1"),
    ],
    ids=["not UTF-8", "endless nesting", "newer"],
)
@pytest.mark.parametrize(
    ("name", "load"), [("search.json", searches.load), ("summary.json", af.load)]
)
def test_unreadable_json_is_refused_by_name(tmp_path, name, load, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(af.InputError, match=f"{name} {said}"):
        load(tmp_path)
