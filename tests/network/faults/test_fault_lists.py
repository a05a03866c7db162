"""The lists of `Faults` refuse what does not belong in them."""

import pytest

import asyncfdgm as af


@pytest.mark.parametrize(
    ("key", "entry", "said"),
    [
        ("links", (0, 1), r"links=...\) takes LinkFaults\(...\), not \(0, 1\)"),
        ("links", af.Outage(0, 3, 0, 1), "takes LinkFaults"),
        ("rules", "drop", r"rules=...\) takes functions of a message, not 'drop'"),
    ],
)
def test_an_entry_of_another_kind_is_refused(key, entry, said):
    with pytest.raises(af.InputError, match=said):
        af.Faults(**{key: [entry]})
