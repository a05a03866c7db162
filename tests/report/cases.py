"""Names that could be taken for code, and ways to read a figure."""

import io
from xml.etree import ElementTree

import matplotlib

SCRIPT, FORMULA, MATHS = "</script><script>alert(1)</script>", "=1+1", "$x_$"


def drawn_texts(figure):
    """The strings that a figure draws. One taken for a formula would not be among them."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    return [text.text.strip() for text in texts if text.text]


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def images_load(page):
    widths = page.eval_on_selector_all("img", "images => images.map(each => each.naturalWidth)")
    return bool(widths) and all(widths)
