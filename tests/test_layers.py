"""Imports point one way, as `docs/architecture.md` says."""

import ast
from pathlib import Path

import pytest

import asyncfdgm

ROOT = Path(asyncfdgm.__file__).parent
CORE = {"problems", "methods", "network", "protocol", "emulation"}
MAY_IMPORT = {
    "problems": set(),
    "methods": {"problems"},
    "network": set(),
    "protocol": {"problems", "methods", "network"},
    "emulation": CORE,
    "testing": CORE,
    "files": CORE,
    "study": {*CORE, "files"},
    "remote": {*CORE, "files"},
    "report": {*CORE, "files", "study"},
}


def imports(package):
    """The modules that a package's files import at their top, its entry point aside."""
    for path in (ROOT / package).glob("*.py"):
        if path.name != "__main__.py":
            for node in ast.parse(path.read_text("utf-8")).body:
                if isinstance(node, ast.ImportFrom):
                    yield from (f"{node.module}.{alias.name}" for alias in node.names)
                elif isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_from_above(package):
    used = {name.split(".")[1] for name in imports(package) if name.startswith("asyncfdgm.")}
    assert used & {*MAY_IMPORT, "cli"} <= {package, *MAY_IMPORT[package]}


@pytest.mark.parametrize("package", ["problems", "methods", "protocol"])
def test_the_arithmetic_and_the_protocol_need_no_asyncio(package):
    assert not [name for name in imports(package) if name.startswith("asyncio")]
