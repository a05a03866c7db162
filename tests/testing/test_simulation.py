import pytest
import typer

from asyncfdgm.base.errors import InputError
from asyncfdgm.methods.admm import adaptive as admm_adaptive
from asyncfdgm.protocol.ledger import Ledger
from asyncfdgm.testing import InvariantError, simulation
from asyncfdgm.testing.__main__ import main
from asyncfdgm.testing.simulation import simulate, simulate_hard


@pytest.mark.parametrize("seed", range(20))
async def test_invariants_hold_and_the_run_converges_once_faults_stop(seed):
    await simulate(seed)


@pytest.mark.parametrize("seed", range(3, 13))
async def test_the_dual_methods_converge_beside_links_that_fail_for_good(seed):
    await simulate(seed, dead_links=True)


async def test_the_dead_links_catch_a_ledger_that_never_fades(monkeypatch):
    monkeypatch.setattr(Ledger, "fade", lambda self, peer: None)
    monkeypatch.setattr(simulation, "PATIENCE", 200)
    with pytest.raises(InvariantError, match=r"(?s)stalled.*--dead-links --first"):
        for seed in range(3, 13):
            await simulate(seed, dead_links=True)


@pytest.mark.parametrize(
    ("method", "seed"),
    [
        *(("admm-adaptive", seed) for seed in (1002, 1009, 1013, 1022, 1025, 1614)),
        ("admm-adaptive-scalar", 49),
        ("admm", 1026),
        ("fdgm-qn", 1049),
    ],
)
async def test_a_hard_case_converges_under_faults_that_never_stop(method, seed):
    outcome = await simulate_hard(seed, method)
    assert outcome.converged and outcome.growth < 100


def test_a_case_that_is_too_hard_even_without_faults_is_counted_apart(capsys):
    main(seeds=1, first=1026, hard=True, method="diging")
    assert "0 converged, and 1 were too slow" in capsys.readouterr().out


def test_a_planted_bug_comes_with_its_replay_command_and_the_fault_that_shows_it(
    monkeypatch, capsys
):
    monkeypatch.setattr(Ledger, "drop", lambda self, peer: None)
    with pytest.raises(typer.Exit):
        main(seeds=1, first=4)
    *_, replay, heading, cause, total = capsys.readouterr().out.splitlines()
    assert replay.endswith("python -m asyncfdgm.testing --first 4 --seeds 1")
    assert (heading, total) == ("It fails with only:", "0 passed, 1 failed")
    assert cause.startswith("  Leave(")


async def test_the_hard_cases_catch_links_that_step_on_different_penalties(monkeypatch):
    monkeypatch.setattr(admm_adaptive, "_out_of_step", lambda state, inbox: False)
    with pytest.raises(InvariantError, match=r"(?s)error grew.*--hard --method admm-adaptive"):
        await simulate_hard(1013, "admm-adaptive")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "admm"}, "Add --hard"), ({"method": "adam", "hard": True}, "Did you mean")],
)
def test_a_method_that_cannot_be_used_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        main(**options)


async def test_a_loose_link_does_not_let_x_run_off():
    outcome = await simulate_hard(1217, "admm-adaptive")
    assert outcome.converged and outcome.growth < 1000
