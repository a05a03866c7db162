"""Names of nodes and columns: their order, and the spellings that mean the same."""

import re
import unicodedata
from collections.abc import Collection, Container, Iterable, Mapping

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.text.numerals import is_missing


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names so that "node2" comes before "node10"."""

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        parts = re.split(r"0*([0-9]+)", name)
        return [(len(part) * (index % 2), part) for index, part in enumerate(parts)], name

    return sorted(names, key=key)


def fold(heading: str) -> str:
    """Reduce a column's name so that "First Round" and "first_round" are equal."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", heading)).casefold()


def whole(name: str) -> str:
    """Undo the writing of node 12 as 12.0 or 1.2e+01, as spreadsheets and NumPy do."""
    if re.fullmatch(r"[0-9]{1,15}(\.0+|,0|(\.[0-9]+)?[eE]\+?0?[0-9])", name):
        number = float(name.replace(",", "."))
        return str(int(number)) if number.is_integer() else name
    return name


def spellings(names: Collection[str]) -> dict[str, str]:
    """Map a file's node names to nodes. Beside 1.1 or a word, 1.0 is a name like any other."""
    plain = {name: whole(name) for name in names}
    return plain if all(map(str.isdecimal, plain.values())) else {name: name for name in names}


def lookalike_notes(names: Iterable[str]) -> list[str]:
    """Point out names that may be one node typed in two ways, or no node at all."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(fold(whole(name)).rstrip(".").lstrip("0"), []).append(name)
    alike = [" and ".join(map(quoted, group[:3])) for group in groups.values() if len(group) > 1]
    notes = [f"These names look alike but are separate nodes: {listed(alike)}."] if alike else []
    gaps = [name for group in groups.values() for name in group if is_missing(name)]
    return notes + [f"{quoted(name)} is read as a node, not as a missing value." for name in gaps]


def find_node(name: str, nodes: Container[str], aliases: Mapping[str, str]) -> str | None:
    """Return the node that one file's name stands for in another file's network."""
    for spelling in (name, whole(name)):
        for node in (spelling, aliases.get(spelling)):
            if node is not None and node in nodes:
                return node
    return None


def chosen_nodes(
    name: str, wanted: Iterable[object], nodes: Collection[str], aliases: Mapping[str, str]
) -> set[str]:
    """Return those of a file's nodes that the key `nodes` lists."""
    plain = {whole(node): node for node in nodes} | dict(aliases)
    found = {str(each): find_node(str(each), nodes, plain) for each in wanted}
    if not found:
        raise InputError("`nodes` is empty. List the nodes to keep, or remove it.")
    for each, node in found.items():
        if node is None:
            raise InputError(f"`nodes`: {each!r} is not a node in {name}. {suggest(each, nodes)}")
    return {node for node in found.values() if node}


_ENDS = [
    ("u", "v"),
    ("i", "j"),
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("sender", "receiver"),
    ("tx", "rx"),
    ("from", "to"),
    ("1", "2"),
    ("a", "b"),
]
_NODE_WORDS = re.compile(
    r"node|id|vertex|host|user|person|device|site|city|station|router|switch|endpoint|name|[\W_]"
)


def find_ends(header: Iterable[str]) -> tuple[int, int] | None:
    """Return the columns that a header names as a link's two ends, such as `node1,node2`."""
    words = [_NODE_WORDS.sub("", heading.casefold()) for heading in header]
    for u, v in _ENDS:
        if words.count(u) == words.count(v) == 1:
            return words.index(u), words.index(v)
    return None
