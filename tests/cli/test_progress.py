import gzip
import io
import re
import sys
import warnings
from functools import partial, reduce

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.base import progress
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.progress import advance
from asyncfdgm.cli import terminal
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source


def screen_after(written):
    """The lines that stay, when each carriage return writes over what was there."""

    def overwritten(line):
        return reduce(lambda old, new: new + old[len(new) :], line.split("\r")).rstrip()

    return [overwritten(line) for line in written.split("\n")]


@pytest.fixture
def launch(monkeypatch):
    """Run a command with both streams on one screen, and return all that was written."""

    def call(command, *, tty=True, quiet=0.0):
        screen = io.StringIO()
        screen.isatty = lambda: tty
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(progress, "tqdm", partial(progress.tqdm, mininterval=0))
            patch.setattr(progress, "QUIET_SECONDS", quiet)
            patch.setattr(warnings, "showwarning", warnings.showwarning)
            for name, value in {"stdout": screen, "stderr": screen, "argv": ["p"]}.items():
                patch.setattr(sys, name, value)
            terminal.launch("p", command)
        return screen.getvalue()

    return call


@pytest.mark.parametrize(
    ("content", "read"),
    [
        ("1.5,2\n" * 40_000, lambda source: read_table(source, classes=False)),
        ("2 1:1.5\n" * 40_000, lambda source: read_table(source, classes=False)),
        ("round,u,v\n" + "0,a,b\n" * 40_000, read_trace),
    ],
    ids=["csv", "libsvm", "trace"],
)
def test_reading_shows_how_far_it_has_come(launch, content, read):
    shown = launch(lambda: read(Source("data/f.gz", gzip.compress(content.encode()))))
    assert "unpacking f.gz" in shown and re.search(r"reading f.gz: +[1-9]\d?%", shown)
    assert screen_after(shown) == [""]


@pytest.mark.parametrize("keys", [{"tty": False}, {"quiet": 3600}])
def test_no_bar_without_a_terminal_or_for_short_work(launch, keys):
    assert launch(lambda: advance("work", 1, 2), **keys) == ""


def test_file_name_stays_plain_text(launch):
    shown = launch(lambda: advance("reading {a}\x1b[5m.csv", 1, 4))
    assert r"reading {a}\x1b[5m.csv" in shown and "25%" in shown


def fail():
    raise InputError("next")


def optimise():
    af.optimum([af.Logistic(np.eye(2), [1, -1], l2=0.1)] * 2)
    print("next")


@pytest.mark.parametrize(
    ("then", "label", "left"),
    [(fail, "work", "error: next"), (optimise, "centralised optimum", "next")],
)
def test_bar_is_gone_before_what_follows(launch, then, label, left):
    shown = launch(lambda: advance("work", 1) or then())
    assert label in shown and screen_after(shown) == [left, ""]


@pytest.mark.filterwarnings("always")
def test_a_warning_under_a_bar_keeps_its_own_line(launch):
    def command():
        with progress.round_bar("fdgm", 50) as step:
            warnings.warn("careful", stacklevel=1)
            step(7, 0.5)

    shown = launch(command)
    assert "7/50" in shown and "5.0e-01" in shown
    assert screen_after(shown) == ["warning: careful", ""]
