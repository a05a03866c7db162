"""Hosts that each lack some words, classes or indices, against one table of all their rows."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.problems.fit.pooling import Summary, data_mismatch, same_rows
from asyncfdgm.remote.codec import decode
from asyncfdgm.remote.worker import WorkerData
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.results import summarise
from tests.remote.rig import FEATURES, GROUPS, SITES, TARGET, assert_same_iterates


def by_host(*choices):
    """A column in which each host has only its own choice of words."""
    random = np.random.default_rng(len(str(choices)))
    own = {site: words for group, words in zip(GROUPS, choices, strict=True) for site in group}
    return [random.choice(own[site].split()) for site in SITES]


TABLE = pd.DataFrame(
    {
        "site": SITES,
        "colour": by_host("red green", "blue", "red teal blue"),
        "p": FEATURES[:, 0],
        "smoker": by_host("true", "false", "TRUE false"),
        "reply": by_host("no", "yes no", "maybe yes"),
        "size": by_host("10 9", "9", "100 2.0"),
        "share": np.abs(FEATURES[:, 1]),
        "y": np.where(TARGET + 9 * (SITES == "a") > -3, "ill", "well"),
    }
)
WORDS = {"problem.loss": "logistic", "problem.categorical": ["size"], "rounds": 5}


def save(rig, name, content):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    (rig.folder / name).write_text(text)
    return {"problem.data": name}


async def assert_as_one_table(rig, files):
    """Run hosts with these files, and the emulator with the scenario's own."""
    # Pooled moments differ in the last bit, which an extrapolating method would magnify.
    rig.settings, rig.allow_few_rows = rig.settings | {"method.name": "fdgm"}, True
    workers = [rig.worker(nodes, save(rig, f"{nodes}.txt", rows)) for nodes, rows in files.items()]
    outcome, *_ = await asyncio.gather(rig.coordinator(), *workers)
    assert_same_iterates(outcome.result, emulated := await rig.emulate())
    expected = summarise(emulated)
    assert list(summarise(outcome.result)["coefficients"]) == list(expected["coefficients"])
    assert summarise(outcome.result)["coefficients"] == pytest.approx(
        expected["coefficients"], abs=1e-10
    )
    assert summarise(outcome.result)["model"] == expected["model"]
    return outcome


def joins(rig, *files, settings=({}, {}, {})):
    scenarios = (
        rig.scenario(save(rig, f"{nodes}.txt", rows) | own)
        for nodes, rows, own in zip(GROUPS, files, settings, strict=False)
    )
    hosts = zip(scenarios, GROUPS, strict=False)
    return [decode(WorkerData(*host, allow_few_rows=True).join.offer, Summary) for host in hosts]


def agree(rig, *files, **more):
    return rig.scenario().keys.problem.hosting().agree(joins(rig, *files, **more), None)[0]


def column(site, *words):
    return pd.DataFrame({"site": site, "reply": words * 3, "y": 1.0})


@pytest.mark.parametrize(
    "keys",
    [
        {"standardize": True},
        {"weight_column": "share", "class_weight": "balanced"},
        {"standardize": True, "class_weight": {"ill": 3.0}},
        {"loss": "squared", "target": "p", "weight_column": "share"},
    ],
    ids=lambda keys: "+".join(keys),
)
async def test_hosts_that_lack_words_fit_the_model_of_the_whole_table(rig, keys):
    rig.settings = WORDS | {f"problem.{key}": value for key, value in keys.items()}
    save(rig, "rows.csv", TABLE)
    files = {nodes: TABLE[TABLE.site.isin([*nodes])] for nodes in GROUPS}
    outcome = await assert_as_one_table(rig, files)
    assert {"colour=teal", "smoker", "reply=no", "size=2"} <= summarise(outcome.result)[
        "coefficients"
    ].keys()


async def test_copies_of_a_file_count_once_and_keep_the_words_of_held_out_rows(rig):
    rig.settings = WORDS | {"problem.class_weight": "balanced", "problem.test": 0.5}
    table = TABLE.assign(size=np.arange(60) // 2 % 20)
    save(rig, "rows.csv", table)
    assert not Run.of_scenario(rig.scenario()).problem.table.features.any(axis=0).all()
    await assert_as_one_table(rig, dict.fromkeys(GROUPS, table))
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', ""))
    rig.access["run"] = "dealt"
    await assert_as_one_table(rig, dict.fromkeys(GROUPS, table))


async def test_words_of_other_nodes_rows_stay_on_the_host(rig):
    rig.settings = WORDS
    assert joins(rig, TABLE)[0].columns.words["colour"] == ("green", "red")
    save(rig, "rows.csv", TABLE[TABLE.site < "e"])
    with pytest.warns(SettingsWarning, match="only relay"):
        await assert_as_one_table(rig, dict.fromkeys(GROUPS, TABLE[TABLE.site < "e"]))


async def test_words_that_differ_in_case_between_hosts_end_the_run_everywhere(rig):
    rig.allow_few_rows = True
    one = rig.worker("ab", save(rig, "one.csv", column("a", "Red", "blue")))
    other = rig.worker("cdef", save(rig, "other.csv", column("c", "red")))
    for process in (rig.coordinator(), one, other):
        with pytest.raises(InputError, match="'reply', 'Red' at node 'a' and 'red' at node 'c'"):
            await process


async def test_spellings_of_yes_are_one_unless_another_host_has_other_words(rig):
    files = [column("a", "Yes", "no"), column("c", "yes"), column("e", "maybe")]
    assert agree(rig, *files[:2]).columns.feature_names == ("reply",)
    with pytest.raises(InputError, match=r"letter case.*problem.categorical"):
        agree(rig, *files)
    rig.settings = {"problem.categorical": [2]}
    assert agree(rig, *files).columns.words == {"reply": ("Yes", "maybe", "no", "yes")}
    with pytest.raises(InputError, match=r"Spell them alike\.$"):
        agree(rig, column("a", "Yes", "yes"), column("c", "maybe"))


async def test_column_must_hold_words_on_all_hosts_or_none(rig):
    words, numbers = joins(rig, column("a", "low", "high"), column("c", 1, 2))
    assert "'reply' holds numbers in this worker's data and words" in data_mismatch(numbers, words)


async def test_other_words_or_weights_are_other_rows(rig):
    rig.settings = {"problem.weight_column": "share"}
    rows = column("a", "blue", "red").assign(share=[1, 2] * 3)
    others = [rows.replace("red", "teal"), rows.assign(share=[1, 3] * 3)]
    (first,) = joins(rig, rows)
    assert not any(same_rows(joins(rig, other)[0], first) for other in others)
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', ""))
    assert agree(rig, rows, rows, rows).samples == 6
    assert agree(rig, rows, *others).samples == 18


def libsvm(indices, seed=0, rows=4):
    random = np.random.default_rng(seed)
    pairs = (" ".join(f"{n}:{random.normal()}" for n in indices) for _ in range(rows))
    return "".join(f"{random.normal()} {row}\n" for row in pairs)


SPARSE = {"loss": "squared", "data": "rows.svm", "l2": 0.5, "split": "contiguous"}


@pytest.mark.parametrize(
    ("indices", "features"),
    [
        ([[1, 2], [0, 1, 3], [2, 3]], {}),
        ([[1, 2, 99], [0, 1, 3], [2, 50]], {"features": 100}),
        ([[1, 2], [1, 99], [2, 3]], {}),
    ],
)
async def test_libsvm_files_count_from_0_if_any_does(rig, indices, features):
    rig.settings = {"problem": SPARSE | features, "rounds": 5}
    files = {nodes: libsvm(indices[n], n) for n, nodes in enumerate(GROUPS)}
    save(rig, "rows.svm", "".join(files.values()))
    notes = (await assert_as_one_table(rig, files)).result.notes
    assert ("counting from 0" in str(notes)) == (0 in indices[1])


@pytest.mark.parametrize("features", [{}, {"features": 3}])
async def test_libsvm_file_that_may_count_from_1_is_refused_by_name(rig, features):
    rig.settings = {"problem": SPARSE | features}
    files = libsvm([0, 1, 2]), libsvm([1, 2, 3])
    with pytest.raises(InputError, match=r"'a' counts from 0 to 2.*'c' has index 3.*features = 4"):
        agree(rig, *files)
    rig.settings["problem.features"] = 4
    assert agree(rig, *files).samples == 8


async def test_hosts_must_ignore_the_same_of_the_indices_that_they_have(rig):
    rig.settings = {"problem": SPARSE}
    files = libsvm([0, 1, 2]), libsvm([1, 2])
    agreement = agree(rig, *files, settings=[{"problem.ignore": [0]}, {}])
    assert agreement.columns.names == ("feature 1", "feature 2")
    with pytest.raises(InputError, match=r"Index 1 is in problem.ignore .* node 'c'"):
        agree(rig, *files, settings=[{"problem.ignore": [1]}, {}])


async def test_hosts_that_lack_classes_fit_a_softmax_with_no_l2_once_they_name_them(rig):
    table = TABLE[["site", "p", "share"]].assign(y=by_host("a b", "c", "b c"))
    keys = {"problem.loss": "softmax", "problem.class_weight": "balanced", "rounds": 5}
    keys |= {"problem.l2": 0, "problem.l1": 0.01, "problem.labels": ["c", "b", "a"]}
    rig.settings = keys | save(rig, "all.csv", table) | {"method.name": "fdgm"}
    files = {group: table[table.site.isin([*group])] for group in GROUPS}
    workers = [rig.worker(nodes, save(rig, f"{nodes}.txt", rows)) for nodes, rows in files.items()]
    outcome, *_ = await asyncio.gather(rig.coordinator(), *workers)
    assert_same_iterates(outcome.result, await rig.emulate())
    assert list(outcome.result.answer["coefficients"]) == ["a", "b", "c"]
