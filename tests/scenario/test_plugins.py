"""Which edits count as a change of a user's code, and what reaches a worker."""

import pickle
import subprocess
import sys
import threading

import pytest

import asyncfdgm as af
from asyncfdgm.remote.handshake import fingerprint, settings_mismatch
from asyncfdgm.scenario.document import Scenario

CELL = '''
import functools, fractions, types, numpy as np, asyncfdgm as af

class Config:
    def __init__(self):
        self.gain = 11

class Twice:
    __slots__ = ("by",)

    def __mul__(self, x):
        return 20 * x

class Marker:
    pass

class Base(af.Method):
    def send(self, node, neighbour):
        return 12 * node.x

@af.register
class Mine(Base):
    """Words."""
    rate = 13

    def update(self, node, inbox):
        """Words."""
        node.x = helper(node.x) * self.twice * TABLE["a"][0] * CONFIG.gain * SPACE.a  # words
        node.state = TWICE * MARK

    @property
    def twice(self):
        return sum(14 * k for k in {"b", "c"})

@functools.cache
def helper(x, by=15):
    return np.sin(x) + helper(x) * by

TABLE, CONFIG, UNUSED = {"a": np.array([16.0])}, Config(), 19
TWICE, MARK = Twice(), Marker()
TWICE.by = 21
SPACE = types.SimpleNamespace(a=17, b=fractions.Fraction(1, 18))
'''


def scenario(code, file=None):
    if file:
        file.write_text(code)
    exec(compile(code, file or "<prompt>", "exec"), {"__name__": "cell"})
    return Scenario.read("paper", {"method.name": "Mine"})


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        *((str(number), "99", True) for number in [*range(11, 19), 20, 21]),
        ("np.sin", "np.cos", True),
        ("19", "99", False),
        ("ords", "ords, and more words", False),
        ("\n\n", "\n\n\n", False),
    ],
)
@pytest.mark.parametrize("in_a_file", [True, False])
def test_an_edit_counts_only_if_it_can_change_a_run(old, new, counts, in_a_file, tmp_path):
    files = [tmp_path / name if in_a_file else None for name in ("one.py", "other.py")]
    before = fingerprint(scenario(CELL, files[0]))
    mismatch = settings_mismatch(before, fingerprint(scenario(CELL.replace(old, new), files[1])))
    assert "the code of the method 'Mine'" in mismatch if counts else mismatch is None


def test_code_in_a_file_is_known_by_its_syntax_under_every_python(tmp_path):
    """Studies file their runs under this hash, so a change to it needs a migration."""
    digests = scenario(CELL, tmp_path / "mine.py").digests()
    assert digests == {"the method 'Mine'": "a3cf487a418bb411"}


def test_an_edit_that_has_not_been_imported_is_not_taken_for_the_code(tmp_path):
    edited, running = CELL.replace("12", "999"), scenario(CELL, tmp_path / "mine.py")
    (tmp_path / "mine.py").write_text(edited)
    assert running.digests() != scenario(edited, tmp_path / "mine.py").digests()


def test_a_module_that_is_imported_late_counts_too(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    late, digests = CELL.replace("return 12 *", "from late import K; return K *"), []
    for text in ("K = 1", "K = 22"):
        (tmp_path / "late.py").write_text(text)
        digests.append(scenario(late).digests())
        del sys.modules["late"]
    assert digests[0] != digests[1]


def test_a_scenario_carries_its_code_to_a_process_that_never_saw_it():
    sent = scenario(CELL)
    digests = sent.digests()
    scenario(CELL.replace("13", "99"))  # a later edit does not reach a study under way
    show = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer).overridden({}).keys.method.rate)"
    )
    done = subprocess.run(
        [sys.executable, "-c", show], input=pickle.dumps(sent), capture_output=True
    )
    assert done.stdout.strip() == b"13" and sent.digests() == digests


def test_code_that_cannot_travel_is_refused_before_a_study_begins(tmp_path):
    lock = threading.Lock()

    @af.register
    class Locked(af.Method):
        def update(self, node, inbox):
            lock.locked()

    sweep = {"sweep.seed": [0], "method.name": "Locked"}
    with pytest.raises(af.InputError, match="'Locked' cannot be sent to a worker"):
        af.run_study("paper", tmp_path / "out", overrides=sweep)
    assert not (tmp_path / "out").exists()
