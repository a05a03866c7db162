import re
import runpy
import subprocess
import sys
from pathlib import Path

from tests import forked

DEMOS = Path(__file__).parents[2] / "demos"
PNG = b"\x89PNG"


def python(*words, folder):
    return forked.python(*words, folder=folder)[0]


def test_the_demo_prints_both_tables_and_saves_its_figure(tmp_path):
    flags = ["--B", "2", "--lambda", "0.1", "--nodes", "5", "--rounds", "30", "--seed", "1"]
    command = [sys.executable, "-m", "asyncfdgm.demo", *flags, "--out", "here"]
    out = subprocess.check_output(command, cwd=tmp_path, text=True)  # as a new user starts it
    assert "5 nodes, B = 2, λ = 0.1" in out
    rows = [
        line[:22].strip() for line in out.splitlines() if line[2:3].isalpha() and line[0] == " "
    ]
    assert rows[:5] == ["fdgm-aa", "fdgm", "subgradient", "proximal", "admm-adaptive"]
    assert rows[5:] == ["barrier", "deadline", "deadline, no ledger"]
    assert (tmp_path / "here" / "demo.png").read_bytes().startswith(PNG)


def test_the_paper_figure_has_four_panels(tmp_path):
    out = python(DEMOS / "paper_figure.py", "--rounds", "2", "--out", ".", folder=tmp_path)
    assert out.count("fdgm-aa") == 4
    assert (tmp_path / "paper_figure.png").read_bytes().startswith(PNG)


def test_every_hospital_agrees_with_scikit_learn(tmp_path):
    out = python(DEMOS / "breast_cancer.py", folder=tmp_path)
    assert float(out.split()[-1]) < 1e-5


def test_the_link_failure_scenario_converges_despite_its_violations(cli):
    summary = cli("run", DEMOS / "link_failures" / "scenario.toml", "--json").json
    assert summary["status"] == "converged"
    assert summary["connectivity"]["violations"] > 0 < summary["connectivity"]["repairs"]


def test_the_simulation_runs_from_the_command_line(tmp_path):
    out = python("-m", "asyncfdgm.testing", "--first", "100", "--seeds", "2", folder=tmp_path)
    assert out == "2 passed, 0 failed\n"


def test_the_demo_names_its_links_and_takes_failures_and_overrides(cli, tmp_path, blank_figures):
    def errors(*flags, set=()):
        done = cli("demo", "--nodes", 5, "--rounds", 20, "--out", tmp_path, *flags, set=set)
        assert done.status == 0, done.err
        return done.out, re.findall(r" 20 +\d+ +(\S+e\S+)", done.out)

    out, plain = errors()
    link = (tmp_path / "links.csv").read_text().split()[1]
    assert out.startswith("The paper's problem") and out.endswith(f" 10,200,{link}\n")
    assert out.count("not converged") == 8
    (tmp_path / "down.csv").write_text(f"0,,{link.split(',')[0]},\n900,,{link}\n")
    out, (without, _, *failing) = errors("--failures", tmp_path / "down.csv")
    assert without == plain[0] and re.search(r"with failures .* 16\n", out)
    assert "ended before 1 of its scripted faults" in " ".join(out.split()) and "To fail" not in out
    assert len(plain) == 8 and all(a != b for a, b in zip(plain, failing, strict=True))
    out, _ = errors(set=["method.name=fdgm-qn", "faults.drop=0.1"])
    assert "fdgm-qn with 10% of messages lost" in out and "  fdgm-qn " in out


def test_the_cars_stay_under_the_limit_that_they_would_break_alone(tmp_path):
    out = python(DEMOS / "car_charging.py", "--out", "cars.png", folder=tmp_path)
    shared, selfish = map(float, re.search(r"peak is ([\d.]+).* it (\d+)", out).groups())
    assert "converged" in out and shared == 80 < selfish
    assert (tmp_path / "cars.png").read_bytes().startswith(PNG)


def test_an_outage_unbalances_the_grid_far_more_than_its_load_does(tmp_path):
    out = python(DEMOS / "day_with_outage.py", "--every", "4", "--out", "day.png", folder=tmp_path)
    usual, worst = map(float, re.search(r"ends ([\d.]+) MW.* to (\d+) MW", out).groups())
    assert "followed 144 periods" in out and worst > 20 * usual
    assert (tmp_path / "day.png").read_bytes().startswith(PNG)


def test_a_platoon_plans_what_cvxpy_plans():
    demo = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "platoon.py"))
    del demo["STARTS"][3:]
    result = demo["distributed"]()
    plans = [[result.values[name] for name in demo["positions"](n)] for n in range(3)]
    assert result.status == "converged" and abs(plans - demo["central"]()).max() < 0.01


def test_a_small_network_learns_from_nodes_that_each_see_one_class(tmp_path):
    out = python(DEMOS / "small_network.py", folder=tmp_path)
    assert [float(share) > 95 for share in re.findall(r"to ([\d.]+)%", out)] == [True] * 3


def test_the_three_methods_are_drawn_on_one_way_links(tmp_path, monkeypatch, capsys, blank_figures):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DEMOS / "one_way.py"))["main"](nodes=4, rounds=10, trials=1)
    assert capsys.readouterr().out.count("tuned") == 6 and Path("one_way.png").exists()
