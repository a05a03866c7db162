import subprocess
import sys
import tomllib

import numpy as np
import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.study.running import run_study
from asyncfdgm.batch.sweep import applied, combinations, label, separate, validate
from asyncfdgm.problems.fit import tables
from asyncfdgm.run.run import Run
from asyncfdgm.scenario import setup as setup_network
from asyncfdgm.scenario.document import Scenario
from tests.batch.cases import BASE, SWEEP, write_scenario


def opened(folder, sweep=SWEEP, base=BASE, overrides=()):
    return separate(Scenario.read(write_scenario(folder, sweep, base)), dict(overrides))


@pytest.mark.parametrize(
    "text",
    ['"faults.drop" = [0, 0.1]', "faults.drop = [0, 0.1]", "[sweep.faults]\ndrop = [0, 0.1]"],
)
def test_a_key_may_be_quoted_dotted_or_in_a_table(tmp_path, text):
    assert opened(tmp_path, text)[1] == {"faults.drop": [0, 0.1]}


def test_a_key_inside_a_swept_table_is_set_after_the_table(tmp_path):
    text = '"method.step" = [1, 2]\nmethod = [{name = "proximal"}, {name = "diging", step = 9}]'
    base, sweep = opened(tmp_path, text, BASE + "method.memory = 5")
    methods = [applied(base, values).keys.method for values in combinations(sweep)]
    assert [(each.name, each.step) for each in methods] == [
        ("proximal", 1),
        ("diging", 1),
        ("proximal", 2),
        ("diging", 2),
    ]


def test_overrides_change_the_sweep_and_are_never_undone_by_it(tmp_path):
    overrides = {'sweep."faults.drop"': [0.3], "seed": 7, "method.step": 0.01, "rounds": 9}
    base, sweep = opened(tmp_path, SWEEP.replace('"admm", rho', '"diging", step'), BASE, overrides)
    runs = [applied(base, values).keys for values in combinations(sweep)]
    found = [(k.faults.drop, k.seed, k.method.step, k.rounds) for k in runs]
    assert found == [(0.3, 7, 0.01, 9)] * 2


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (-0.5, -0.5),
        (False, "false"),
        ({"name": "fdgm"}, "fdgm"),
        ({"rho": 0.1, "name": "admm"}, "admm (rho=0.1)"),
        ({"sync": "deadline"}, "{sync=deadline}"),
        ([{"event": "leave", "node": 3}], "[leave (node=3)]"),
    ],
)
def test_a_value_reads_as_one_cell(value, expected):
    assert label(value) == expected


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("", r"needs a \[sweep\]"),
        ("seed = 3", "sweep.seed must be a list"),
        ("seed = []", "one or more values"),
        ("faults.drop = [0, 0.0]", "value 0.0 twice"),
        ('faults.drop = [0]\n"faults.drop" = [1]', "'faults.drop' twice"),
        ("sweep.seed = [[1]]", "cannot sweep itself"),
        ("faults.dorp = [0]", "Did you mean 'drop'"),
        ("seed = [0, 1]\nfaults.drop = [0, 1.5]", "With seed = 0, faults.drop = 1.5: .*at most 1"),
        ("seed = [2024-01-01]", "seed cannot be"),
        ('problem.data = ["data.csv", "absent.csv"]', "absent.csv: no such file"),
        ('problem.target = ["y", "z"]', "With problem.target = z"),
        (
            'problem.l2 = [0.1, 0]\nmethod = [{name = "admm"}, {name = "fdgm", proximal = 0}]',
            "l2 = 0.*fdgm needs strongly convex",
        ),
        (f"seed = {list(range(400))}\nrounds = {list(range(400))}", "160,000 combinations"),
    ],
    ids=lambda text: text[:30],
)
@pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")
def test_one_bad_combination_stops_the_study_before_any_run(tmp_path, sweep, message):
    with pytest.raises(InputError, match=message):
        run_study(write_scenario(tmp_path, sweep), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "jobs must be a whole number"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"scheduler": " "}, "address is empty"),
        ({"scheduler": "tcp://127.0.0.1:1"}, r'pip install "\.\[dask\]"'),
    ],
)
def test_workers_that_cannot_be_had_are_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=message):
        run_study(write_scenario(tmp_path), tmp_path / "out", **options)


def test_runs_that_share_a_seed_share_their_rows_and_links(tmp_path):
    base, sweep = opened(tmp_path)
    seen = {}
    for values in combinations(sweep):
        run = Run.of_scenario(applied(base, values))
        slopes = np.array([cost.gradient(np.ones(4)) for cost in run.problem.costs.values()])
        seen.setdefault(values["seed"], set()).add(
            (run.experiment.schedule.links, slopes.tobytes())
        )
    assert [len(each) for each in seen.values()] == [1, 1, 1]
    links, rows = zip(*(each.pop() for each in seen.values()), strict=True)
    assert len(set(links)) == len(set(rows)) == 3


def test_files_are_parsed_once_yet_each_run_gets_its_own_settings(tmp_path, monkeypatch):
    (tmp_path / "links.csv").write_text("u,v\nn1,n2\nn2,n3\n")
    text = 'problem = {data = "data.csv", loss = "squared"}\nnetwork.topology = "links.csv"'
    sweep = 'problem.l2 = [0.3, 3]\nmethod.name = ["fdgm", "admm"]\nseed = [4, 5]\nrounds = [6, 7]'
    base, sweep = opened(tmp_path, sweep, text)
    calls = []
    for module, name in ((tables, "read_table"), (setup_network, "read_topology")):
        reader = getattr(module, name)
        counted = lambda *a, reader=reader, name=name, **k: calls.append(name) or reader(*a, **k)  # noqa: E731
        monkeypatch.setattr(module, name, counted)
    validate(base, sweep)
    assert calls.count("read_table") == 1 and calls.count("read_topology") <= 2
    for values in combinations(sweep):
        fresh = Scenario(base.path, base.settings)
        shared, alone = (Run.of_scenario(applied(each, values)) for each in (base, fresh))
        for field in ("method", "seed", "rounds"):
            assert getattr(shared.experiment, field) == getattr(alone.experiment, field)
        assert shared.problem.costs["n2"].value(np.ones(4)) == alone.problem.costs["n2"].value(
            np.ones(4)
        )


@pytest.mark.parametrize(
    "sweep", [SWEEP, 'method.name = ["fdgm-aa", "admm"]\nproblem.data = ["data.csv"]']
)
def test_the_resolved_scenario_repeats_the_same_runs_from_another_folder(tmp_path, sweep):
    plan = Plan.of(*opened(tmp_path / "here", sweep))
    again = Scenario(tmp_path / "there" / "scenario.toml", tomllib.loads(plan.scenario))
    assert Plan.of(*separate(again, {})).runs == plan.runs


def test_importing_studies_and_reports_loads_neither_matplotlib_nor_dask():
    code = "import sys, asyncfdgm.batch.study.running; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "asyncfdgm.batch.study" in loaded.split()
    assert not {"matplotlib", "dask", "distributed", "jinja2"} & set(loaded.split())
