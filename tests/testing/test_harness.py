import networkx as nx
import numpy as np

import asyncfdgm as af
from asyncfdgm.testing import Commit, Harness, duplicate

COSTS = af.paper_costs(nodes=3, features=2)


async def test_a_users_invariant_can_be_checked_on_the_nodes_state():
    class Counting(af.Method):
        def update(self, node, inbox):
            node.state = (node.state or 0) + len(inbox)

    async with Harness(COSTS, nx.path_graph(3), Counting()) as run:
        await run.step(5)
        assert run.state == {"0": 5, "1": 10, "2": 5} and run.state[1] == 10


async def test_links_are_found_by_numbers_and_one_way_links_only_their_way():
    async with Harness(COSTS, nx.path_graph(3)) as run:
        await run.step()
        assert (0, 1) in run.links and ("1", 0) in run.links and (0, 2) not in run.links
    async with Harness(COSTS, nx.cycle_graph(3, nx.DiGraph)) as run:
        await run.step()
        assert (0, 1) in run.links and (1, 0) not in run.links


async def test_a_commit_that_comes_twice_counts_once():
    faults = af.Faults(rules=[duplicate(Commit, link=(0, 1))])
    async with Harness(COSTS, nx.path_graph(3), faults=faults) as run:
        await run.step(4)
        assert run.versions(0, 1) == (4, 4) and run.result().messages.duplicated == 4
        assert np.array_equal(run.state[0].w, run.w[0])
