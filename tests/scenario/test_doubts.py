"""Columns of round-off and keys with no effect."""

import numpy as np
import pytest

import asyncfdgm as af

RANDOM = np.random.default_rng(0)
FEATURES = RANDOM.normal([300, -4], [20, 0.5], (48, 2))
TARGET = 5000 + FEATURES @ [0.1, 3] + RANDOM.normal(size=48)
BASE = (
    'problem = {data = "d.csv", loss = "squared"}\nnetwork.topology = {kind = "ring", nodes = 3}\n'
)


@pytest.fixture
def write(tmp_path):
    def scenario(*extra, target=TARGET, sweep=""):
        header = ",".join(["p", "q", *["odd"] * len(extra), "y"])
        rows = np.column_stack([FEATURES, *extra, target])
        np.savetxt(tmp_path / "d.csv", rows, "%.17g", ",", header=header, comments="")
        (tmp_path / "s.toml").write_text(BASE + sweep)
        return tmp_path / "s.toml"

    return scenario


def test_a_column_that_is_constant_but_for_round_off_is_named_and_gets_no_weight(cli, write):
    done = cli("run", write(7 + np.spacing(7.0) * RANDOM.integers(-9, 9, 48)), "--json")
    assert "constant but for round-off, and so given no weight: 'odd'" in done.err
    assert done.json["coefficients"]["odd"] == 0


@pytest.mark.parametrize(
    ("column", "doubtful"),
    [
        (FEATURES[:, 1] / 3 * 3 + 0.1 - FEATURES[:, 1] - 0.1, True),
        (RANDOM.dirichlet(np.ones(30), 48).astype(np.float32).sum(axis=1), True),
        (1e-18 * RANDOM.normal(size=48), False),
        (1.7e9 + np.arange(48.0), False),
    ],
    ids=["a difference", "single precision", "small units", "a time"],
)
def test_only_a_column_that_looks_like_round_off_warns(cli, write, column, doubtful):
    assert ("'odd' varies by only" in cli("check", write(column)).err) == doubtful


@pytest.mark.parametrize(
    "settings",
    [
        ["network.B=3"],
        ["network.repeat=false"],
        ["network.largest_component=true"],
        ["network.header=true"],
    ],
    ids=lambda settings: settings[-1],
)
def test_a_key_with_no_effect_is_named(cli, write, settings):
    key = settings[-1].partition("=")[0]
    assert f"{key} has no effect" in cli("check", write(), set=settings).err


def test_B_on_a_static_schedule_counts_violations_but_a_sweep_of_it_warns(cli, write, tmp_path):
    pause = 'faults.node = [{node = 0, event = "pause", round = 0, until = 4}]\n'
    path = write(target=TARGET - TARGET.mean(), sweep=f"{pause}sweep.network.B = [1, 2]")
    assert "no effect" not in cli("check", path, set=["network.B=2"]).err
    with pytest.warns(af.SettingsWarning, match="network.B has no effect"):
        af.run_study(path, tmp_path / "out", jobs=1, report=False)
