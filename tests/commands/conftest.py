import json
import logging
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from asyncfdgm.cli import main

SCENARIO = """
[problem]
loss = "squared"
data = "data.csv"
l2 = 0.1

[network]
topology = { kind = "ring", nodes = 4 }
"""


@pytest.fixture
def data():
    """Columns age, dose and the target y."""
    random = np.random.default_rng(0)
    features = np.round(random.normal([50, 2], [10, 0.5], (40, 2)), 2)
    return np.column_stack([features, np.round(features @ [0.1, -2] + random.normal(size=40), 2)])


@pytest.fixture
def scenario(tmp_path, data):
    np.savetxt(tmp_path / "data.csv", data, "%g", ",", header="age,dose,y", comments="")
    (tmp_path / "study.toml").write_text(SCENARIO)
    return tmp_path / "study.toml"


@pytest.fixture
def cli(monkeypatch, capsys):
    """Call the program in this process. Keyword `set` is a list of overrides."""
    logger = logging.getLogger("asyncfdgm")
    monkeypatch.setattr(logger, "handlers", logger.handlers)

    def call(*words, set=()):
        overrides = [word for override in set for word in ("--set", override)]
        monkeypatch.setattr(sys, "argv", ["asyncfdgm", *map(str, words), *overrides])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in words and out else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=parsed)

    yield call
    logger.setLevel(logging.NOTSET)
