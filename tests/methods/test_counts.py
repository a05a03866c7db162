"""Hops, and silence that costs nothing."""

import runpy
from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm.methods.registry import REGISTERED, is_built_in

COSTS, RING = af.paper_costs(nodes=5, features=3, slack=None), af.topology("ring", 5)
HOPS = {"fdgm": 2, "fdgm-aa": 3, "fdgm-qn": 3}
BUILT_IN = [kind for kind in REGISTERED["method"].values() if is_built_in(kind)]


@pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")
@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
def test_with_a_second_for_each_message_hops_are_the_virtual_seconds(kind):
    result = af.solve(COSTS, RING, kind(), faults=af.Faults(delay=1), rounds=12, tolerance=0)
    assert result.hops == result.virtual_seconds == 12 * HOPS.get(kind.name, 1)
    assert list(result.history["hops"]) == list(result.history["virtual_seconds"])


@pytest.mark.parametrize("sync", ["barrier", "deadline", "free"])
def test_an_event_triggered_admm_shows_its_saving(sync):
    kind = runpy.run_path(str(Path(__file__).parents[2] / "demos/own_methods.py"))["CensoredAdmm"]
    options = {"protocol": af.Protocol(sync), "rounds": 60, "tolerance": 0}
    every, some = (af.solve(COSTS, RING, kind(trigger=t), **options) for t in (0, 1))
    assert some.messages.sent + some.messages.skipped == every.messages.sent
    assert some.messages.sent < 0.8 * every.messages.sent
    assert some.messages.bytes * every.messages.sent == every.messages.bytes * some.messages.sent
    assert some.messages.dropped == some.connectivity.incomplete == 0
    assert some.error < some.history["error"][0] / 100
