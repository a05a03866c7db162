"""The manual's examples run, and its links lead somewhere."""

import ast
import asyncio
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import asyncfdgm as af

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def run_python(source, page, namespace):
    code = compile(source, page.name, "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    if inspect.iscoroutine(outcome := eval(code, namespace)):
        asyncio.run(outcome)
    for name in [name for name in namespace if name.startswith("test_")]:
        asyncio.run(namespace.pop(name)())


def run_session(transcript):
    """Run each `$ asyncfdgm ...` line. What follows it must appear in its output."""
    for step in transcript.split("$ ")[1:]:
        command, *shown = step.splitlines()
        words = [sys.executable, "-m", *shlex.split(command)]
        done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == (2 if shown and shown[0].startswith("error") else 0), done.stderr
        for line in shown:
            assert line.removesuffix("...").strip() in done.stdout + done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for language, title, source in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(source, "utf-8")
        elif language == "python":
            run_python(source, page, namespace)
        elif language == "console":
            run_session(source)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in af.__all__ if not re.search(rf"(af\.|`){name}\b", manual)] == []
