"""Imports point one way, as `docs/internals/architecture.md` says. Late and type-only imports
count.
"""

import ast
from pathlib import Path

import networkx as nx
import pytest

import asyncfdgm

ROOT = Path(asyncfdgm.__file__).parent
LAYERS = [
    "base",
    "files",
    "costs",
    "network",
    "methods",
    "protocol",
    "problems",
    "engine",
    "scenario",
    "report",
    "run",
    "batch",
    "remote",
    "testing",
    "cli",
]


def import_graph(root):
    """An arrow from each module to everything that it imports, anywhere in its text."""
    paths = {}
    for path in root.rglob("*.py"):
        name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = path
    graph = nx.empty_graph(paths, nx.DiGraph)
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph.add_edges_from((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    graph.add_edge(module, name if name in paths else node.module)
    return graph


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT)


def imports(graph, package):
    """What a package's modules import, its entry point aside."""
    own = (m for m in graph if f"{m}.".startswith(f"asyncfdgm.{package}.") and "__main__" not in m)
    return {name for module in own for name in graph[module]}


def circles(graph):
    return [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_no_modules_import_one_another_in_a_circle(graph):
    assert circles(graph) == []


def test_a_circle_through_a_late_and_a_type_only_import_is_found(tmp_path):
    (tmp_path / "p").mkdir()
    (tmp_path / "p" / "a.py").write_text("def late():\n    from p import b\n")
    (tmp_path / "p" / "b.py").write_text("if TYPE_CHECKING:\n    from p.a import late\n")
    assert circles(import_graph(tmp_path / "p")) == [{"p.a", "p.b"}]


def test_every_package_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("package", LAYERS)
def test_a_package_imports_only_from_above(graph, package):
    used = {name.split(".")[1] for name in imports(graph, package) if name.startswith("asyncfdgm.")}
    assert not used & set(LAYERS[LAYERS.index(package) + 1 :])


def test_the_engine_knows_no_kind_of_problem(graph):
    used = {name for name in imports(graph, "engine") if ".costs" in name or ".problems" in name}
    assert used == {"asyncfdgm.problems.problem", "asyncfdgm.problems.iterates", "asyncfdgm.costs"}


def test_the_solvers_import_no_cost(graph):
    used = {name for name in imports(graph, "costs.solvers") if ".costs" in name}
    assert used and all(name.startswith("asyncfdgm.costs.solvers") for name in used)


@pytest.mark.parametrize("package", ["costs", "methods", "network.faults", "protocol"])
def test_the_arithmetic_and_the_protocol_need_no_asyncio(graph, package):
    assert not [name for name in imports(graph, package) if name.startswith("asyncio")]


def test_only_the_public_names_and_the_entry_points_are_loose():
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", "__main__", "demo", "public"}
