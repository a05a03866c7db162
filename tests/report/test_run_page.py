import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.batch.reports import write_report
from asyncfdgm.engine.timeline import Timeline
from asyncfdgm.report.network import Picture
from asyncfdgm.report.run_figures import error_figure, timeline_figure
from asyncfdgm.report.sequence import read_excerpt
from tests.batch.cases import write_scenario
from tests.report.cases import FORMULA, MATHS, SCRIPT, drawn_texts, images_load, overflows, solved

SCENARIO = f"""
rounds = 40
tolerance = 0
problem = {{data = "data.csv", loss = "squared"}}
protocol.sync = "deadline"
[network]
topology = {{kind = "ring", nodes = ["{SCRIPT}", "{FORMULA}", "{MATHS}", "_d", "e"]}}
schedule = "gossip"
B = 2
[faults]
drop = 0.25
delay = 0.01
node = [
    {{node = "{MATHS}", event = "pause", round = 10, until = 20}},
    {{node = "{FORMULA}", event = "leave", round = 30}},
]
"""


def without_optimum():
    """Nothing pins down the second coordinate, so there is no one minimiser."""
    costs = {node: af.Quadratic(np.diag([1, 0]), [node, 0]) for node in range(3)}
    result = af.solve(costs, nx.path_graph(3), af.Subgradient(step=1), rounds=5)
    assert result.error is None
    return result


@pytest.fixture(scope="module")
def run(tmp_path_factory, command):
    folder = tmp_path_factory.mktemp("run")
    scenario = write_scenario(folder, "", SCENARIO, header=f"{SCRIPT},{FORMULA},{MATHS},y")
    assert command("run", scenario, "--out", folder / "out", "--events") == 0
    assert command("report", folder / "out") == 0
    return folder / "out"


@pytest.fixture(scope="module")
def odd_runs(tmp_path_factory):
    """Runs saved from Python, by what is odd about them."""
    folder, random = tmp_path_factory.mktemp("odd"), np.random.default_rng(0)
    small = solved(rounds=5)
    # A large history and timeline, in noise that does not compress.
    rounds, names = 24_000, tuple(f"{node:>200}" for node in range(10_000))
    links = tuple((names[u], names[v]) for u, v in nx.gnm_random_graph(10_000, 30_000, 0).edges)
    states = random.integers(16, size=(12, len(links)), dtype=np.uint8)
    line = Timeline(names, links, 2000, states, random.random((12, len(names)), dtype=np.float32))
    history = {name: random.integers(1, 3, size=rounds) for name in small.history}
    history |= {"round": np.arange(1, rounds + 1), "failed": random.integers(2, size=rounds)}
    results = {
        "large": replace(small, rounds=rounds, history=history, timeline=line),
        "no rounds": solved(rounds=0),
        "one node": solved(nodes=1),
        "diverged": solved(af.Diging(step=1e9)),
        "no optimum": without_optimum(),
    }
    for name, result in results.items():
        result.save(folder / name)
        write_report(folder / name)
    return folder


def test_a_folder_without_a_run_is_refused(tmp_path, command, capsys):
    assert command("report", tmp_path) == 2
    assert "holds no saved run or study" in capsys.readouterr().err


def test_figures_are_saved_as_png_and_pdf(run):
    for name in ("error", "links"):
        assert (run / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (run / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_outages_and_violations_are_named_strips_clear_of_the_curve_and_of_each_other(run):
    result = af.load(run)
    panels = error_figure(result)
    strips = {each.get_gid(): each.get_paths() for each in panels.axes[0].collections}
    outages, violations = ([x.get_extents() for x in strips[s]] for s in ("outage", "B violated"))
    assert [tuple(box.intervalx) for box in outages] == [(10, 20), (30, 40)]
    violated = [index for box in violations for index in range(int(box.x0), int(box.x1))]
    assert violated == np.flatnonzero(result.history["violations"]).tolist()
    assert 1 < outages[0].y0 < outages[0].y1 < violations[0].y0  # in heights of the panel
    assert {MATHS, FORMULA, "outage", "B violated"} <= set(drawn_texts(panels.figure))
    timeline = timeline_figure(result, Picture.of(result))
    assert f"{FORMULA} – {MATHS}" in drawn_texts(timeline.figure)


def test_the_page_names_the_positive_class_and_draws_what_was_recorded(
    tmp_path, figures, monkeypatch
):
    result = solved(rounds=4, tolerance=0)
    recorded = {"test_accuracy": np.linspace(0.5, 0.9, 4), MATHS: np.geomspace(1, 1e-9, 4)}
    recorded |= {"unknown": np.full(4, np.nan), "objective": np.linspace(-1, 1e6, 4)}
    model = {"constant": False, "classes": ("ok", "<fault>")}
    result = replace(
        result, answer=result.answer | {"model": model, "coefficients": {"a": 1, "b": 2}}
    )
    replace(result, history=result.history | recorded).save(tmp_path)
    text = write_report(tmp_path).read_text("utf-8")
    assert (
        "+1 is &#39;&lt;fault&gt;&#39;,<small>and −1 is &#39;ok" in text and 'id="metrics"' in text
    )
    axes = figures["metrics"].axes
    assert [ax.get_yscale() for ax in axes] == ["linear", "log", "linear", "linear"]
    for ax, values in zip(axes, recorded.values(), strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), values[np.isfinite(values)])
    assert {"test accuracy", "$x $"} <= set(drawn_texts(figures["metrics"].figure))


def test_the_excerpt_starts_at_the_round_of_the_first_loss(tmp_path):
    def line(event, time, index, attempt=0, **more):
        fields = {"event": event, "time": time, "round": index, "u": "a", "v": "b"}
        return json.dumps(
            fields | {"message": "State", "sent_round": index, "attempt": attempt} | more
        )

    lines = [line("send", 0, 0), line("deliver", 1, 0), line("send", 2, 1)]
    lines += [line("drop", 2, 1, reason="lost"), line("send", 3, 1, 1), line("deliver", 4, 1, 1)]
    lines += [line("deliver", 5, 1, 1), line("send", 6, 2), line("deliver", 9, 3, sent_round=2)]
    (log := tmp_path / "events.jsonl").write_text("\n".join(lines))
    arrows = [(each.sent.time, each.outcome) for each in read_excerpt(log).arrows]
    assert arrows == [(2, "lost"), (3, "4 s ×2"), (6, "9 s late")]
    log.write_text(lines[0] + "\n{")
    with pytest.raises(af.InputError, match="line 2 is damaged"):
        read_excerpt(log)


def test_a_large_run_stays_small_and_says_what_it_thinned(odd_runs):
    page = (odd_runs / "large" / "report.html").read_bytes()
    assert len(page) < 10_000_000
    for words in (b"300 of 10,000 nodes", b"48 of 30,000 links", b"covers 2,000 rounds"):
        assert words in page


def test_the_slider_shows_what_happened_in_each_round(run, visit):
    page, result = visit(run), af.load(run)
    history, pictures = result.history, set()
    repaired = int(np.argmax(history["repairs"]))
    assert history["repairs"][repaired]
    for index in (repaired, 15, 39):
        page.fill("#round", str(index))
        assert page.inner_text("#when") == f"round {index}"
        for look, column in (("failed", "failed"), ("repaired", "repairs")):
            assert page.locator(f"#picture path.{look}").count() == history[column][index]
        down = 5 - history["links"][index] - history["failed"][index]
        assert page.locator("#picture path.down").count() == down
        pictures.add(page.locator("#picture").screenshot())
    assert len(pictures) == 3
    tips = dict(tip.rsplit(": ", 1) for tip in page.locator("circle title").all_text_contents())
    assert tips.pop(FORMULA).startswith("left")
    errors = {name: np.sum((x - result.optimum) ** 2) for name, x in result.nodes.items()}
    assert {name: float(tip) for name, tip in tips.items()} == pytest.approx(errors, rel=0.01)


def test_the_timeline_and_the_play_button_move_the_slider(run, visit):
    page = visit(run)
    width = page.locator("#timeline").bounding_box()["width"]
    page.click("#timeline", position={"x": width * 36.5 / 40, "y": 3})
    assert page.inner_text("#when") == "round 36"
    page.click("#play")
    page.wait_for_selector("#when:text-is('round 39')")


def test_the_page_is_whole_and_names_stay_text(run, visit):
    page = visit(run)
    assert images_load(page) and not overflows(page)
    assert page.locator("script").count() == 2
    columns = page.locator("#answer td:first-child").all_inner_texts()
    assert columns == [SCRIPT, FORMULA, MATHS, "intercept"]
    assert {FORMULA, MATHS} <= set(page.locator("#picture text").all_text_contents())
    assert page.locator(".arrow.lost").count() and page.locator(".arrow.resend").count()
    ending = page.inner_text("section:last-of-type")
    assert SCRIPT in ending and "l2 = 0.01" in ending and f"numpy {np.__version__}" in ending


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("large", "rounds 22000 to 23999"),
        ("no rounds", "No round was run"),
        ("one node", "0 links"),
        ("diverged", "error\nnot finite"),
        ("no optimum", "Disagreement"),
    ],
)
def test_an_odd_run_from_python_still_has_a_page(odd_runs, visit, name, words):
    page = visit(odd_runs / name)
    if name != "no rounds":
        page.press("#round", "End")
    text = page.inner_text("main")
    assert words in text and "no scenario" in text and "No events were logged" in text
    assert not overflows(page)
