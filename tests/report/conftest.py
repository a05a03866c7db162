import shutil
import sys

import pytest

from asyncfdgm.base.drawing.panels import Panels
from asyncfdgm.cli import main

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(scope="package")
def browser():
    """Not the session's: Playwright's event loop must be gone before other tests run theirs."""
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a lone copy of a report. Any console message, dialog or request fails the test."""
    context, incidents = browser.new_context(offline=True), []

    def open_page(folder):
        address = shutil.copyfile(folder / "report.html", tmp_path / "alone.html").as_uri()
        page = context.new_page()
        for kind in ("console", "pageerror"):
            page.on(kind, lambda incident: incidents.append(str(incident)))
        page.on("dialog", lambda dialog: (incidents.append(dialog.message), dialog.dismiss()))
        allowed = (address, "data:")
        page.on("request", lambda r: r.url.startswith(allowed) or incidents.append(r.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not incidents


@pytest.fixture
def figures(monkeypatch):
    """Collect a page's figures by name, and spare the time of saving them."""
    collected = {}

    def collect(panels, folder, name):
        collected[name] = panels
        return panels.shown(name, b"")

    monkeypatch.setattr(Panels, "save", collect)
    return collected


@pytest.fixture(scope="session")
def command():
    """Run the command line in this process, and return its exit status."""

    def run(*words):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["asyncfdgm", *map(str, words)])
            patch.setattr("asyncfdgm.base.logs._stdlib.handlers", [])
            main()
        return ended.value.code

    return run
