"""Names that could be taken for code, and ways to read a figure."""

import io
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.markers import MarkerStyle

import asyncfdgm as af
from asyncfdgm.batch.records import Record

SCRIPT, FORMULA, MATHS = "</script><script>alert(1)</script>", "=1+1", "$x_$"


def solved(method=None, nodes=3, **options):
    costs = {node: af.Quadratic(np.eye(2), [node, 1]) for node in range(nodes)}
    return af.solve(costs, nx.path_graph(nodes), method, **options)


def record(status, levels, passes=None):
    """A run that sends 100 bytes a round, and makes `passes` gradient passes in each."""
    rates = {"rounds": 1, "bytes": 100, "virtual_seconds": 0.5}
    rates |= {"gradient_passes": passes} if passes else {}
    curve = {k: [rate * (n + 1.0) for n in range(len(levels))] for k, rate in rates.items()}
    numbers = {k: rate * len(levels) for k, rate in rates.items()}
    numbers["error"] = levels[-1] if levels else None
    return Record(format=1, status=status, numbers=numbers, curve={"level": levels, **curve})


def marks(ax, marker):
    """The points at which a panel has this marker for the end of a run."""
    style = MarkerStyle(marker)
    shape = style.get_path().transformed(style.get_transform()).vertices
    scattered = [each for each in ax.collections if isinstance(each, PathCollection)]
    alike = [each for each in scattered if np.array_equal(each.get_paths()[0].vertices, shape)]
    return [point for each in alike for point in each.get_offsets().tolist()]


def drawn_texts(figure):
    """The strings that a figure draws. One taken for a formula would not be among them."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    return [text.text.strip() for text in texts if text.text]


def overflows(page):
    """Whether the page is wider than a desktop's window, or than a phone's."""
    return any(_overflows(page, width) for width in (1280, 360))


def _overflows(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def images_load(page):
    widths = page.eval_on_selector_all("img", "images => images.map(each => each.naturalWidth)")
    return bool(widths) and all(widths)
