"""Topologies in any format, told apart by content."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import networkx as nx

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.categories import distinct
from asyncfdgm.files.containers.arrays import Arrays
from asyncfdgm.files.formats import as_text, open_file, open_text
from asyncfdgm.files.grids.matlab import is_case
from asyncfdgm.files.grids.matpower import Case
from asyncfdgm.files.names import chosen_nodes
from asyncfdgm.files.networks.drawings import Drawing, read_gml, read_graphml
from asyncfdgm.files.networks.edges import open_sheet, read_edges, read_neighbours
from asyncfdgm.files.networks.matrices import from_array, not_square, numbered, read_matrix
from asyncfdgm.files.networks.positions import read_positions
from asyncfdgm.files.text.decoding import DETECT, Dialect, Source, Text

Format: TypeAlias = Literal["matrix", "edges", "neighbours"]

_GML = re.compile(r'(?:^|")[ \t]*(?:Version\s+\S+\s+)?graph\s*\[', re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class Topology:
    """`aliases` gives the name of each node that a file id stands for."""

    graph: nx.Graph[str]
    aliases: dict[str, str]
    notes: tuple[str, ...]


def read_topology(
    source: Source,
    *,
    format: Format | None = None,
    radius: float | None = None,
    nodes: Sequence[str | int] | None = None,
    largest_component: bool = False,
    directed: bool = False,
    dialect: Dialect = DETECT,
) -> Topology:
    """Read a graph, connected or not. A node's name is its label, or else its id.

    With a `radius` the file holds positions.
    """
    if radius is not None:
        text = open_text(source, dialect, "CSV with the columns id, x and y", ("id", "ids"))
        drawing, notes = read_positions(text, dialect, radius)
    else:
        opened = open_file(
            source, dialect, "GraphML, GML, an edge list or a plain matrix", cases=True
        )
        saved = isinstance(opened, Arrays) and _read_saved_matrix(opened, dialect.sheet, format)
        drawing, notes = saved or _read_text(
            as_text(opened, dialect), dialect, format, not largest_component
        )
    # GraphML and GML say whether they are directed, and positions have no direction.
    one_way = directed and radius is None and (drawing.directed or not drawing.begun)
    graph, names = _graph_of(drawing, notes, one_way and not is_case(drawing.text))
    aliases = {key: name for key, name in names.items() if key not in graph}
    if nodes is not None:
        outside = set(graph) - chosen_nodes(source.name, nodes, graph, aliases)
        graph.remove_nodes_from(outside)
        notes.append(f"Left out {counted(len(outside), 'node')} that `nodes` does not list.")
    groups_of: Any = (
        nx.strongly_connected_components if graph.is_directed() else nx.connected_components
    )
    if largest_component and (outside := set(graph) - max(groups_of(graph), key=len)):
        graph.remove_nodes_from(outside)
        notes.append(f"Left out {counted(len(outside), 'node')} in smaller groups.")
    return Topology(graph, aliases, tuple(notes))


def _read_saved_matrix(
    arrays: Arrays, sheet: str | None, format: Format | None
) -> tuple[Drawing, list[str]] | None:
    shapes: dict[str, Any] = {
        key: getattr(array, "shape", ()) for key, array in arrays.found.items()
    }
    square = [key for key, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    if arrays.kind == "Matrix Market":
        if not square:
            raise not_square(arrays.name, *shapes["matrix"])
    elif format not in (None, "matrix") or (
        not (square or format) and any(shape[1:] in [(2,), (3,)] for shape in shapes.values())
    ):
        return None  # a list of links
    key = arrays.only(sheet, square, "square matrices")
    if key not in square:
        raise InputError(f"{arrays.name}: {quoted(key)} is not a square matrix. Correct `sheet`.")
    notes = [*arrays.notes, f"{arrays.kind} format: read {quoted(key)}."]
    limits.NODES.check(shapes[key][0], arrays.name)
    names = numbered(shapes[key][0], 0 if arrays.kind == "NumPy" else 1)
    return from_array(Text(arrays.name, "", ()), arrays.found[key], names, notes), notes


def _read_text(
    text: Text, dialect: Dialect, format: Format | None, whole_graph: bool
) -> tuple[Drawing, list[str]]:
    if is_case(text):
        case = Case(text)
        return case.drawing(), case.notes
    if re.match(r"\s*<", text.content):
        return read_graphml(text), [*text.notes, "GraphML format."]
    if _GML.search(text.content):
        return read_gml(text), [*text.notes, "GML format."]
    sheet = open_sheet(text, dialect)
    for kind, read in (("matrix", read_matrix), ("neighbours", read_neighbours)):
        if format in (None, kind) and (found := read(sheet, format == kind)):
            return found
    drawing, notes = read_edges(sheet, dialect, format == "edges", whole_graph)
    drawing.directed = " -> " in text.content
    return drawing, notes


def _graph_of(
    drawing: Drawing, notes: list[str], one_way: bool
) -> tuple[nx.Graph[str], dict[str, str]]:
    text = drawing.text
    drawing.links = (one_way and drawing.arcs) or drawing.links
    groups = drawing.groups.difference(end for _, *ends in drawing.links for end in ends)
    if groups:
        notes.append(f"Took {counted(len(groups), 'group')} of nodes for no node of its own.")
    if not (labels := {key: label for key, label in drawing.labels.items() if key not in groups}):
        raise InputError(f"{text.name} has no nodes.")

    names = _name_nodes(labels, notes)
    graph: nx.Graph[str] = nx.DiGraph() if one_way else nx.Graph()
    graph.add_nodes_from(names.values())
    loops = 0
    for line, u, v in drawing.links:
        for end in (u, v):
            if end not in names:
                raise InputError(f"{text.at(line)}: no node has the id {quoted(end)}. Add it.")
        if u == v:
            loops += 1
        else:
            graph.add_edge(names[u], names[v])
    if loops:
        notes.append(f"Skipped {counted(loops, 'link')} from a node to itself.")
    if repeats := len(drawing.links) - loops - graph.number_of_edges():
        notes.append(f"Merged {counted(repeats, 'repeated link')}.")
    arcs = {(u, v) for _, u, v in drawing.links}
    if drawing.directed > one_way and (lone := [a for a in drawing.links if a[:0:-1] not in arcs]):
        line, u, v = lone[0]
        warnings.warn(
            f"{text.at(line) if line else text.name}: the graph is directed, but links work both "
            "ways. The one-way link "
            f"from {quoted(names[u])} to {quoted(names[v])}, and any others, become two-way. "
            "To keep their directions, set `directed = true`.",
            SettingsWarning,
            stacklevel=2,
        )
    return graph, names


def _name_nodes(labels: dict[str, str], notes: list[str]) -> dict[str, str]:
    names = {
        key: unicodedata.normalize("NFC", " ".join(label.split())) or key
        for key, label in labels.items()
    }
    if shared := [name for name, uses in Counter(names.values()).items() if uses > 1]:
        notes.append(f"Nodes that share a label have their id added: {listed(shared)}.")
    return dict(zip(names, distinct([*names.values()], [*names]), strict=True))
