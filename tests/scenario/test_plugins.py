"""Which edits count as a change of a user's code, and what reaches a worker."""

import pickle
import subprocess
import sys
import threading
from unittest.mock import Mock

import pytest

import asyncfdgm as af
from asyncfdgm.run.identity import differences, of_scenario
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
    own = {"__file__": str(file)} if file else {}
    if file:
        file.write_bytes(code.encode())
    exec(compile(code, file or "<prompt>", "exec"), {"__name__": "cell"} | own)
    return Scenario.read("paper", {"method.name": "Mine"})


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        *((str(number), "99", True) for number in [*range(11, 19), 20, 21]),
        ("np.sin", "np.cos", True),
        ("19", "99", False),
        ("# words", "# other words", False),
        ("\n\n", "\n\n\n", False),
    ],
)
def test_an_edit_counts_only_if_it_can_change_a_run(old, new, counts):
    assert (scenario(CELL).digests() != scenario(CELL.replace(old, new)).digests()) == counts


def test_a_value_in_a_closure_counts():
    def digests(step):
        @af.register
        class Mine(af.Method):
            def update(self, node, inbox):
                node.x = node.x * step

        return Scenario.read("paper", {"method.name": "Mine"}).digests()

    assert digests(0.1) == digests(0.1) != digests(0.2)


def test_code_that_cannot_be_looked_into_equals_no_other():
    locked = CELL.replace("Marker()", "__import__('threading').Lock()")
    assert scenario(locked).digests() != scenario(locked).digests()


def test_hosts_compare_the_files_and_under_one_python_the_values_too(tmp_path, monkeypatch):
    def host(name, code=CELL, gain="1"):
        monkeypatch.setenv("GAIN", gain)
        code = code.replace("= 11", "= __import__('os').environ['GAIN']")
        return of_scenario(scenario(code, tmp_path / name), shared=True)

    here = host("a.py")
    assert not differences(here, host("b.py", CELL.replace("\n", "\r\n")))
    assert "Python 3." in str(*differences(here, host("c.py", gain="2")))
    monkeypatch.setattr("asyncfdgm.run.identity.sys", Mock(version_info=Mock(minor=99)))
    assert not differences(here, host("d.py"))
    edited = host("e.py", CELL.replace("13", "99"))
    assert str(*differences(here, edited)) == "the code of the method 'Mine' has changed"


def test_an_edit_that_has_not_been_imported_is_not_taken_for_the_code(tmp_path):
    edited, running = CELL.replace("12", "999"), scenario(CELL, tmp_path / "mine.py")
    (tmp_path / "mine.py").write_text(edited)
    assert running.digests() != scenario(edited, tmp_path / "mine.py").digests()


def test_a_module_that_is_imported_late_counts_too(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    late, digests = CELL.replace("return 12 *", "from late import K; return K *"), []
    for text in ("K = 1", "K = 22"):
        (tmp_path / "late.py").write_text(text)
        digests.append((read := scenario(late)).digests())
        assert [code.files for code in read.code().values()] == [[tmp_path / "late.py"]]
        del sys.modules["late"]
    assert digests[0] != digests[1]


def test_a_scenario_carries_its_code_to_a_process_that_knows_it_by_the_same_hash():
    sent = scenario(CELL)
    digests = sent.digests()
    scenario(CELL.replace("13", "99"))  # a later edit does not reach a study under way
    show = (
        "import pickle, sys; sent = pickle.load(sys.stdin.buffer)\n"
        "print(sent.overridden({}).keys.method.rate)\n"
        f"exec({CELL!r}, {{'__name__': 'cell'}})\n"
        "print(sent.read('paper', {'method.name': 'Mine'}).digests())"
    )
    done = subprocess.run(
        [sys.executable, "-c", show], input=pickle.dumps(sent), capture_output=True
    )
    assert done.stdout.decode().splitlines() == ["13", str(digests)] and sent.digests() == digests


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
