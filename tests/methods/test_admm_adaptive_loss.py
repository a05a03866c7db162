"""`admm-adaptive` on hard problems once messages go missing."""

import itertools

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.methods.admm.agreement import Agreement
from asyncfdgm.methods.base import Profile
from asyncfdgm.protocol.payloads import each_array
from asyncfdgm.testing import Harness, Share, drop
from tests.instances import Quadratics, distance

RING = nx.cycle_graph(6)
DEADLINE = af.Protocol("deadline", retries=0)
FAULTS = {
    "70% loss": (af.Faults(0.7), DEADLINE),
    "one-way loss": (
        af.Faults(links=[af.LinkFaults(i, (i + 1) % 6, 0.7, one_way=True) for i in RING]),
        DEADLINE,
    ),
    "running free, with restarts": (
        af.Faults(0.3, 1.0, compute=af.Lognormal(1.0), events=[af.Restart(i, 20) for i in (0, 3)]),
        af.Protocol("free"),
    ),
}


def few_rows():
    random = np.random.default_rng(1)
    A, y = random.normal(size=(12, 5)), random.normal(size=12)
    return {i: af.Squared(A[i::6], y[i::6]) for i in RING}, np.linalg.lstsq(A, y)[0]


def heavy_node_in_a_ball():
    weights = np.array([1e6, 1, 1, 1, 1, 1])
    points = np.random.default_rng(2).normal(size=(6, 3))
    ball = {0: af.Ball(np.zeros(3), 0.1)}
    costs = {
        i: af.Quadratic(weights[i] * np.eye(3), -weights[i] * points[i], constraint=ball.get(i))
        for i in RING
    }
    pull = weights @ points
    return costs, 0.1 * pull / np.linalg.norm(pull)


@pytest.mark.parametrize("penalty", ["matrix", "scalar"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("problem", [few_rows, heavy_node_in_a_ball])
def test_it_converges_and_its_error_never_soars(problem, fault, penalty):
    (costs, optimum), (faults, protocol) = problem(), FAULTS[fault]
    options = {"faults": faults, "protocol": protocol, "tolerance": 1e-8, "rounds": 800}
    result = af.solve(costs, RING, af.AdaptiveAdmm(penalty), **options)
    errors = result.history["error"]
    assert distance(result, optimum) < 1e-3
    assert max(errors) < 30 * max(errors[0], 1)


@pytest.mark.parametrize("penalty", ["matrix", "scalar"])
async def test_one_lost_message_makes_every_node_wary_and_hosts_accept_all_that_is_sent(penalty):
    problem, faults = Quadratics(), af.Faults(rules=[drop(Share, sender=0, receiver=1, round=4)])
    profiles = {name: Profile.of(cost) for name, cost in problem.costs.items()}
    method = af.AdaptiveAdmm(penalty)
    async with Harness(problem.costs, RING, method, faults=faults, protocol=DEADLINE) as run:
        await run.step(20)
    shares = run.messages(Share)
    assert not any("stamps" in share.values for share in shares if share.round <= 4)
    assert all("stamps" in share.values for share in shares if share.round >= 8)
    fits, shapes = (
        method.prepare(profiles).payload_fits,
        [each_array(np.shape, s.values) for s in shares],
    )
    assert all(fits(shape, 3) and not fits(shape, 4) for shape in shapes)
    bid = next(shape for shape in shapes if "bid" in shape)
    if penalty == "matrix":
        assert not any(fits({k: bid[k] for k in bid if k != missing}, 3) for missing in bid)


def contact(ends, stamps, arrives):
    """Both ends send. Return the agreements on which each that heard the other then stepped."""
    for end in ends:
        if end.needs_bid:
            stamp = next(stamps)
            end.bid = {"bid": np.array([stamp, stamp], float)}
    messages, steps = [end.parts() for end in reversed(ends)], []
    for end, message, heard in zip(ends, messages, arrives, strict=True):
        if heard:
            renewed = end.renew(message)
            if end.matches(message) or renewed:
                end.steps_left -= 1
                steps.append((end.scale, bool(renewed)))
    return steps


def test_the_ends_step_on_one_penalty_and_recover_after_any_losses_and_restarts():
    fates = [*itertools.product([False, True], repeat=2), "restart"]
    for story in itertools.product(fates, repeat=5):
        ends, stamps = [Agreement(), Agreement()], itertools.count(1)
        for fate in story:
            if fate == "restart":
                ends[0] = Agreement()
                continue
            before = [end.scale for end in ends]
            for scale, renewed in contact(ends, stamps, fate):
                assert renewed or before == [scale, scale], story
        calm = [contact(ends, stamps, (True, True)) for _ in range(12)][4:]
        assert all(len(steps) == 2 and steps[0] == steps[1] for steps in calm), story
        assert len({steps[0][0] for steps in calm}) > 1, story  # and the penalty is still renewed


def test_a_link_that_only_ever_delivers_one_way_is_forgotten_though_one_end_hears_it():
    problem = Quadratics(nodes=4, dimension=2)
    faults = af.Faults(rules=[drop(Share, sender=0, receiver=1, round=range(2, 1000))])
    result = af.solve(
        problem.costs,
        problem.graph,
        af.AdaptiveAdmm(),
        faults=faults,
        protocol=DEADLINE,
        rounds=600,
    )
    assert distance(result, problem.optimum()) < 1e-4
