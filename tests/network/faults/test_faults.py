import itertools

import numpy as np
import pytest
from scipy import stats

import asyncfdgm as af
from asyncfdgm.network.clock import Clock
from asyncfdgm.network.faults.injector import Injector
from asyncfdgm.testing import Message


def fates(faults, count=40_000, sender="a", receiver="b", seed=0):
    injector, message = Injector(faults, seed), Message(sender, receiver, 0, 0, False)
    return [injector.carry(message)[1] for _ in range(count)]


def lost(faults, **options):
    return np.array([not fate for fate in fates(faults, **options)])


def test_independent_loss_and_duplication_happen_at_their_rates():
    copies = np.bincount(list(map(len, fates(af.Faults(drop=0.3, duplicate=0.2))))) / 40_000
    np.testing.assert_allclose(copies, [0.3, 0.7 * 0.8, 0.7 * 0.2], atol=0.008)


def test_bursty_loss_has_the_gilbert_elliott_mean():
    model = af.GilbertElliott(p=0.1, r=0.3, loss_good=0.02, loss_bad=0.8)
    assert lost(af.Faults(model)).mean() == pytest.approx((0.1 * 0.8 + 0.3 * 0.02) / 0.4, rel=0.05)


def test_a_burst_lasts_one_over_r_messages():
    runs = itertools.groupby(lost(af.Faults(af.GilbertElliott(p=0.1, r=0.25))))
    assert np.mean([len(list(run)) for gone, run in runs if gone]) == pytest.approx(4, rel=0.05)


def test_loss_is_decided_before_the_state_changes():
    assert lost(af.Faults(af.GilbertElliott(p=1, r=1)), count=4).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (af.Uniform(0.1, 0.3), stats.uniform(0.1, 0.2)),
        (af.Exponential(0.2), stats.expon(scale=0.2)),
        (af.Lognormal(0.2, sigma=0.5), stats.lognorm(0.5, scale=0.2 / np.exp(0.125))),
        (af.Pareto(0.2, shape=4), stats.pareto(4, scale=0.15)),
    ],
)
def test_delays_follow_their_distribution_and_mean(model, law):
    delays = np.ravel(fates(af.Faults(delay=model), count=20_000))
    assert delays.mean() == pytest.approx(0.2, rel=0.02)
    assert stats.kstest(delays, law.cdf).pvalue > 0.001


def test_turning_on_one_fault_changes_no_other():
    delay = af.Exponential(1.0)
    delays, losses = fates(af.Faults(delay=delay), 200), lost(af.Faults(0.3), count=200)
    together = [fate[:1] for fate in fates(af.Faults(0.3, delay, duplicate=0.5), 200)]
    assert together == [() if gone else fate for gone, fate in zip(losses, delays, strict=True)]


def test_each_direction_and_each_seed_has_its_own_stream():
    ways = [{}, {"sender": "b", "receiver": "a"}, {"seed": 1}]
    assert len({tuple(fates(af.Faults(0.5), 64, **way)) for way in ways}) == 3


def test_link_settings_override_the_networks_one_way_or_both():
    links = [af.LinkFaults("a", "b", delay=2.0), af.LinkFaults("b", "a", drop=1, one_way=True)]
    faults = af.Faults(delay=1.0, links=links)
    seen = [fates(faults, 1, *ends)[0] for ends in ("ab", "ba", "ac")]
    assert seen == [(2.0,), (), (1.0,)]


@pytest.mark.parametrize(
    ("verdict", "fate"), [("deliver", (0,)), ("drop", ()), (3, (3,)), (None, (1,))]
)
def test_a_rules_verdict_overrides_the_settings(verdict, fate):
    assert fates(af.Faults(delay=1.0, rules=[lambda _: verdict]), 1) == [fate]


@pytest.mark.parametrize("verdict", [True, "lose", -1])
def test_an_unclear_verdict_is_refused(verdict):
    with pytest.raises(af.InputError, match="verdict"):
        fates(af.Faults(rules=[lambda _: verdict]), 1)


def test_the_clock_orders_by_time_and_then_by_scheduling():
    clock = Clock()
    for time, item in [(2, "d"), (1, "z"), (1, "x"), (1, "a"), (0.5, "b")]:
        clock.schedule(time, item)
    assert clock.cancel(lambda item: item == "x") == ["x"]
    assert [(clock.pop(), clock.now) for _ in range(4)] == [
        ("b", 0.5),
        ("z", 1),
        ("a", 1),
        ("d", 2),
    ]


@pytest.mark.parametrize("key", ["drop", "delay", "duplicate", "noise", "corrupt"])
def test_only_a_link_may_leave_a_setting_open(key):
    assert getattr(af.LinkFaults(0, 1, **{key: None}), key) is None
    with pytest.raises(af.InputError, match=key):
        af.Faults(**{key: None})
