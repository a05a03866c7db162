import csv
import re
import shutil
import subprocess

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from asyncfdgm.base.drawing.style import report_style
from asyncfdgm.batch.comparison import latex
from asyncfdgm.batch.comparison import page as comparison
from asyncfdgm.batch.comparison.entries import Entries, Entry
from asyncfdgm.batch.comparison.page import comparison_figure, comparison_table, write_comparison
from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.records import Record
from tests.report.cases import FORMULA, MATHS, SCRIPT, images_load, marks, overflows, record

FILES = {"table.csv", "table.tex", "curves.csv", "figure.pdf", "figure.png", "report.html"}
NAMES = [
    *(f"{sign}a{sign}" for sign in "_%&#${}~^\\<>|[]*\"'`(@"),
    r"\input{x} \end{tabular} ^^M",
    "αβγδεζηθικλμνξοπρςστυφχψω ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ ϵϕµ",
    "Erdős Gödel façade Łódź Việt ą ß ά й İ",
    "x² y₁ ≤ ∞ – “q” ½ ™ … ´ ［",
    "方法 метод שלום 🙂",
    "a\nb\x00\x1b\ud800\u0301",
    "方" * 5000,
    "".join(map(chr, range(0xA0, 0x168))),
    "",
]


def falling(rounds, passes=3):
    return record("converged", [10.0**-n for n in range(rounds)], passes)


ENTRIES = [
    Entry(
        SCRIPT,
        {"step": 0.123456789},
        Group({}, [falling(4), falling(9), falling(6)]),
        [({"step": 1.0}, record("round_limit", [1, 0.5], 3)), ({"step": 0.1}, falling(5))],
        ("The best step is at the edge of its range.",),
    ),
    Entry(FORMULA, {}, Group({}, [record("diverged", [1, 1e9, 8e189], 1)] * 2)),
    Entry(
        MATHS, {"rule": "<b>"}, Group({}, [Record(status="failed", reason="No /home/me/a.csv.")])
    ),
    Entry("方法", {}, Group({}, [record("round_limit", [1, 0.5])])),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_comparison(
        tmp_path_factory.mktemp("c") / "out", Entries(1, "rounds", ENTRIES)
    ).parent


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_table_keeps_every_method_and_marks_those_that_fell_short():
    headings, cells = comparison_table(Entries(1, "rounds", ENTRIES))
    assert " | ".join(headings) == (
        "method | settings | converged | rounds | bytes | gradient passes | final error | "
        "tuning runs"
    )
    assert cells == [
        [SCRIPT, "step = 0.1235", "3/3", "6", "600 B", "18", "1e-05", "2"],
        [FORMULA, "–", "0/2 (2 diverged)", *["diverged"] * 4, "0"],
        [MATHS, "rule = <b>", "0/1 (1 failed)", *["failed"] * 4, "0"],
        ["方法", "–", "0/1", "> 2", "> 200 B", "–", "0.5", "0"],
    ]


def test_the_csv_files_have_all_digits_and_every_method_as_text(folder):
    assert {path.name for path in folder.glob("[!.]*")} == FILES
    table, curves = rows(folder / "table.csv"), rows(folder / "curves.csv")
    names = [SCRIPT, f"'{FORMULA}", MATHS, "方法"]
    assert [row["name"] for row in table] == list({row["name"]: 0 for row in curves}) == names
    assert table[0]["settings"] == '{"step": 0.123456789}'
    wanted = {"rounds": 6, "rounds_low": 4, "rounds_high": 9, "tuning_gradient_passes": 21}
    assert {key: float(table[0][key]) for key in wanted} == wanted
    assert (table[1]["diverged"], table[1]["rounds"], table[2]["failed"]) == ("2", "inf", "1")
    assert {row["setbacks"] for row in curves if row["name"] == MATHS} == {"1 failed"}
    point = next(row for row in curves if (row["axis"], row["cost"]) == ("gradient_passes", "15.0"))
    assert [float(point[key]) for key in ("low", "median", "high")] == [1e-4, 1e-4, 1e-3]


def test_the_pdf_is_a_vector_figure_of_a_columns_width_with_truetype_fonts(folder):
    pdf = (folder / "figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)


def test_twelve_methods_differ_without_colour_and_all_text_is_legible_inside_the_figure():
    more = [Entry(f"{'long name ' * n}{n}", {}, Group({}, [falling(n + 2)])) for n in range(8)]
    with report_style(comparison.TEXT_POINTS):
        panels = comparison_figure(Entries(1, "virtual_seconds", [*ENTRIES, *more]))
        panels.lay_out()
        box = panels.figure.get_tightbbox(FigureCanvasAgg(panels.figure).get_renderer())
    figure, (legend,) = panels.figure, panels.figure.legends
    costs = ["rounds", "virtual seconds"]
    assert [ax.get_xlabel() for ax in panels.axes] == costs and not figure.texts
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= 3.4 and box.y1 <= figure.get_figheight()
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7
    looks = {(x.get_marker(), x.get_markerfacecolor() == "white") for x in panels.axes[0].lines}
    assert len(looks) == 12
    texts = [" ".join(text.get_text().split()) for text in legend.texts]
    assert texts[1:3] == [f"{FORMULA}: 2 diverged", r"\$x_\$: 1 failed"]
    assert texts[3].startswith("[U+65B9][U+6CD5]")
    assert all(len(marks(ax, "x")) == 2 and ax.get_ylim()[1] < 10 for ax in panels.axes)


def test_runs_stored_without_gradient_passes_have_no_such_panel_or_column():
    old = [Entry("old", {}, Group({}, [falling(3, passes=None)]))]
    assert [ax.get_xlabel() for ax in comparison_figure(Entries(1, "bytes", old)).axes] == [
        "rounds",
        "bytes",
    ]
    assert "gradient passes" not in comparison_table(Entries(1, "bytes", old))[0]


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("a_b 5% & #1 {x}", r"a\_b 5\% \& \#1 \{x\}"),
        ("$<>|\\", r"$\$$$<$$>$$|$$\backslash$"),
        ("~^", r"\texttt{\char126}\texttt{\char94}"),
        ("[1] *", "{[}1] {*}"),
        ("a--b\n!`", "a-{}-b !{}`"),
        ("λΛΑµ", r"$\lambda$$\Lambda$A$\mu$"),
        ("ée\u0301őß", r"\'{e}\'{e}\H{o}\ss{}"),
        ("x²", r"x\textsuperscript{2}"),
        ("方й", "{[}U+65B9]{[}U+0439]"),
    ],
)
def test_text_is_escaped_for_latex(text, written):
    assert latex.escaped(text) == written


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_table_compiles_whatever_the_methods_are_called(folder, tmp_path):
    names = latex.tabular(["*", "["], [[name, name] for name in NAMES], words=1)
    assert names.isascii()
    body = (folder / "table.tex").read_text("ascii") + "\n" + names
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text("latin-1")


def test_the_page_shows_the_notes_and_what_tuning_cost_and_names_stay_text(folder, visit):
    page = visit(folder)
    assert images_load(page) and not overflows(page) and not page.locator("script").count()
    names = page.locator("#table td:first-child").all_inner_texts()
    assert names == [entry.name for entry in ENTRIES]
    notes = [f"{SCRIPT}: {ENTRIES[0].notes[0]}", f"{MATHS} failed: No a.csv."]
    assert page.locator(".note").all_inner_texts() == notes
    spent = page.locator("#tuning > div tbody tr:first-child td").all_inner_texts()
    assert spent == [SCRIPT, "2", "7", "700", "21"]
    assert page.locator("details td:nth-child(4)").all_inner_texts() == ["stopped", "converged"]
    assert "方法: 1 stopped" in page.inner_text("#curves")
