"""A host does not give away a node's few rows unless it is told to."""

import asyncio

import pytest

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.remote.worker import WorkerData
from tests.remote.rig import assert_same_iterates, finished

WEIGHTED = {"problem.weight_column": "share"}


def write(rig, counts, masked=""):
    rows = [(site, 1) for site, count in counts.items() for _ in range(count)]
    rows += [(site, 0) for site in masked]
    lines = [f"{site},{n % 7},{'xy'[n % 2]},{w},{n % 5}" for n, (site, w) in enumerate(rows)]
    (rig.folder / "rows.csv").write_text("\n".join(["site,p,word,share,y", *lines]))


@pytest.mark.parametrize(
    ("counts", "masked", "settings", "words"),
    [
        ({"a": 1, "c": 20}, "", {}, "This worker has 1 row of rows.csv"),
        ({"a": 20, "b": 4}, "", {}, "Node 'b' has 4 rows"),
        ({"a": 20, "b": 4}, "bbb", WEIGHTED, "Node 'b' has 4 rows"),
        ({"c": 20}, "a", WEIGHTED, "This worker has 0 rows"),
        ({"a": 6}, "", {"problem.test": 0.5}, "This worker has 3 rows"),
    ],
)
async def test_few_rows_are_refused_before_connecting(rig, counts, masked, settings, words):
    write(rig, counts, masked)
    with pytest.raises(InputError, match=f"{words}.*--allow-few-rows"):
        WorkerData(rig.scenario(settings), "ab")
    assert WorkerData(rig.scenario(settings), "ab", allow_few_rows=True).nodes == ("a", "b")


async def test_five_rows_are_enough_and_so_are_none(rig):
    write(rig, {"a": 5, "c": 5})
    with pytest.warns(SettingsWarning, match="only relay"):
        assert_same_iterates((await rig.run()).result, await rig.emulate())


async def test_hosts_of_which_none_has_a_row_are_told(rig):
    write(rig, {"z": 5})
    with pytest.warns(SettingsWarning, match="only relay"):
        rig.worker("abcdef")
    with pytest.raises(InputError, match="No worker has a row"):
        await rig.coordinator()


async def test_rows_that_are_dealt_are_counted_before_anything_of_a_node_is_sent(rig):
    write(rig, {"a": 29})
    rig.path.write_text(rig.path.read_text().replace('node_column = "site"', 'ignore = ["site"]'))
    for process in (rig.coordinator(), rig.worker("abcdef")):
        with pytest.raises(InputError, match=r"Node '.' has 4 rows"):
            await process


async def test_node_needs_the_flag_and_cluster_does_not(rig):
    write(rig, dict.fromkeys("abcdef", 2))
    node = ("node", "--nodes", "a,b,c,d,e,f")
    started = rig.process(*node), rig.process(*node, "--allow-few-rows")
    cluster = rig.process("cluster", "--processes", 1)
    assert (await rig.coordinator()).result.rounds == 20
    refused, *others = await asyncio.gather(*map(finished, [*started, cluster]))
    assert [each[0] for each in (refused, *others)] == [2, 0, 0]
    assert "--allow-few-rows" in refused[2]
