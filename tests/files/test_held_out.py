"""Test rows and new rows may spell a word otherwise than the training rows do."""

import numpy as np
import pandas as pd
import pytest

import asyncfdgm as af
from asyncfdgm.files.spelling import match_column

pytestmark = pytest.mark.filterwarnings("error::asyncfdgm.SettingsWarning")
ROWS = np.arange(12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame(words=("red", "dark blue"), labels=("no", "yes")):
    """The word alone decides the class, so a word that is lost costs accuracy."""
    return pd.DataFrame(
        {"a": ROWS // 2, "c": np.take(words, ROWS % 2), "class": np.take(labels, ROWS % 2)}
    )


def run(training, held_out, **keys):
    training.to_csv("train.csv", index=False)
    held_out.to_csv("test.csv", index=False)
    problem = {"data": "train.csv", "test": "test.csv", "l2": 0.1} | keys
    network = {"topology": {"kind": "ring", "nodes": 3}}
    return af.run_scenario({"problem": problem, "network": network, "rounds": 20})


@pytest.mark.parametrize(
    ("words", "others"),
    [
        (("red", "dark blue"), ("Red.", "DARK_BLUE")),
        (("no", "yes"), (0, 1)),
        (("False", "True"), ("N", "Y")),
        (("n", "y"), (False, True)),
    ],
)
def test_another_spelling_is_the_same_word_and_the_same_class(words, others):
    result = run(frame(words, words), test := frame(others, others))
    assert result.test_accuracy == result.accuracy == 1
    assert np.array_equal(
        result.predict(test, scores=True), result.predict(frame(words), scores=True)
    )


def test_yes_and_no_stand_for_a_column_of_ones_and_zeros():
    assert run(frame((0, 1)), frame(("no", "yes"))).test_accuracy == 1
    with pytest.raises(af.InputError, match=r"has words in 'c', where train\.csv has numbers"):
        run(frame((0, 2)), frame(("no", "yes")))


def test_columns_are_found_by_their_headings():
    test = frame()[["class", "c", "a"]].rename(columns=str.upper)
    assert run(frame().assign(id=ROWS), test, ignore=["id"]).test_accuracy == 1
    with pytest.raises(af.InputError, match="only one has 'remark'"):
        run(frame(), test.assign(remark="seen"))


def test_faulty_weights_are_not_left_out_in_silence():
    with pytest.raises(af.InputError, match=r"test\.csv.*a weight cannot be -1"):
        run(frame().assign(n=1), frame().assign(n=-1), weight_column="n")


def test_one_file_cannot_hold_both_parts():
    np.savez("d.npz", Xtrain=np.c_[ROWS, ROWS**2], ytrain=ROWS % 2)
    with pytest.warns(af.SettingsWarning, match="the test rows are the training rows"):
        run(frame(), frame(), data="d.npz", sheet="Xtrain", test="d.npz")


def test_a_class_in_another_case_is_not_one_of_the_rest():
    keys = {"labels": ["rest", "yes"], "other_labels": "negative"}
    assert run(frame(), frame(labels=("No", "Yes")), **keys).test_accuracy == 1
    with pytest.warns(af.SettingsWarning, match="no training row has the class 'nein'"):
        run(frame(), frame(labels=("nein", "yes")), **keys)


def test_what_cannot_be_matched_is_named():
    with pytest.warns(af.SettingsWarning, match=r"test\.csv: no training row has 'rde' in 'c'"):
        run(frame(), frame(("rde", "dark blue")))
    with pytest.raises(af.InputError, match="'si' is not a class of the training rows"):
        run(frame(), frame(labels=("no", "si")))
    with pytest.raises(af.InputError, match="differ in their features"):
        run(frame(), pd.DataFrame({"no 1:2": ["yes 1:3"]}))


@pytest.mark.parametrize(
    ("given", "known", "found"),
    [
        (["A", "a."], ["A", "a"], {"A": "A"}),
        (["0", "1"], ["f", "m"], {}),
        (["f", "n", "t"], ["f", "t"], {"f": "f", "t": "t"}),
        (["2.0", "03"], ["2", "3"], {"2.0": "2", "03": "3"}),
        ([str(2**60 + 1)], [str(2**60)], {}),
        (["1", "0"], ["No"], {"1": "yes", "0": "No"}),
    ],
)
def test_a_word_is_matched_only_if_it_can_mean_nothing_else(given, known, found):
    assert match_column(given, known) == found
