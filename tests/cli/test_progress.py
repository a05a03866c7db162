import gzip
import io
import json
import sys
import warnings

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.base import bars
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.progress import advance, listening
from asyncfdgm.cli import terminal
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source

HIDE_CURSOR, SHOW_CURSOR, ERASE_LINE = "\x1b[?25l", "\x1b[?25h", "\x1b[2K"


@pytest.fixture
def launch(monkeypatch):
    """Run a command with both streams on one screen, and return all that was written."""

    def call(command, *, tty=True, quiet=0.0, pipe=None):
        screen = io.StringIO()
        screen.isatty = lambda: tty
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setenv("TERM", "xterm")
            patch.setenv("COLUMNS", "100")
            patch.setattr(bars, "QUIET_SECONDS", quiet)
            patch.setattr(warnings, "showwarning", warnings.showwarning)
            for name, value in {"stdout": pipe or screen, "stderr": screen, "argv": ["p"]}.items():
                patch.setattr(sys, name, value)
            terminal.launch("p", command)
        return screen.getvalue()

    return call


def test_listener_hears_only_within_its_context():
    heard = []
    with listening(lambda *step: heard.append(step)):
        advance("work", 1)
    advance("work", 2)
    assert heard == [("work", 1, None)]


@pytest.mark.parametrize(
    ("content", "read"),
    [
        ("1.5,2\n" * 40_000, lambda source: read_table(source, classes=False)),
        ("2 1:1.5\n" * 40_000, lambda source: read_table(source, classes=False)),
        ("round,u,v\n" + "0,a,b\n" * 40_000, read_trace),
    ],
    ids=["csv", "libsvm", "trace"],
)
def test_reading_advances_to_its_end(content, read):
    heard = {}
    with listening(lambda label, done, total: heard.setdefault(label, []).append(done / total)):
        read(Source("data/f.gz", gzip.compress(content.encode())))
    assert list(heard) == ["unpacking f.gz", "reading f.gz"]
    assert all(shares[-1] == 1 and any(0 < s < 1 for s in shares) for shares in heard.values())


@pytest.mark.parametrize("keys", [{"tty": False}, {"quiet": 3600}])
def test_no_bar_without_a_terminal_or_for_short_work(launch, keys):
    assert launch(lambda: advance("work", 1, 2), **keys) == ""


def test_file_name_stays_plain_text(launch):
    shown = launch(lambda: advance("reading [red]{a}:smile:\x1b[5m.csv", 1, 4))
    assert r"reading [red]{a}:smile:\x1b[5m.csv" in shown and "25%" in shown


def fail():
    raise InputError("next")


@pytest.mark.parametrize(
    "then",
    [fail, lambda: advance("work", 2, 2) or print("next")],
    ids=["error", "end"],
)
def test_bar_is_gone_before_what_follows(launch, then):
    shown = launch(lambda: advance("work", 1) or then())
    bar, _, after = shown.rpartition(ERASE_LINE)
    assert "work" in bar and SHOW_CURSOR in bar
    assert after in ("next\n", "error: next\n")


def test_the_bar_of_the_centralised_optimum_is_gone_before_the_result(launch):
    def command():
        af.optimum([af.Logistic(np.eye(2), [1, -1], l2=0.1)] * 2)
        print("next")

    bar, _, after = launch(command).rpartition(ERASE_LINE)
    assert "centralised optimum" in bar and after == "next\n"


@pytest.mark.filterwarnings("always")
def test_what_is_printed_under_a_bar_keeps_its_own_line_and_its_stream(launch):
    line = json.dumps({"[red]:smile:": "word " * 40})

    def command():
        with bars.round_bar("fdgm", 50):
            print(line)
            warnings.warn(line, stacklevel=1)

    shown = launch(command)
    assert f"{ERASE_LINE}{line}\n" in shown and f"{ERASE_LINE}warning: {line}\n" in shown
    assert launch(command, pipe=(pipe := io.StringIO())).count(line) == 1
    assert pipe.getvalue() == f"{line}\n"


def test_work_inside_a_run_is_a_second_row_until_the_next_round(launch):
    def command():
        with bars.round_bar("fdgm", 50) as progress:
            advance("centralised optimum", 1234)
            progress(1, 0.5)

    shown = launch(command)
    assert shown.count(HIDE_CURSOR) == shown.count(SHOW_CURSOR) == 1
    assert "1,234" in shown and " 1/50" in shown.rpartition("centralised optimum")[2]
