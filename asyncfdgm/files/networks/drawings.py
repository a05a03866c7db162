"""GraphML and GML, reduced to nodes and links.

networkx's readers refuse files that the Internet Topology Zoo publishes (a repeated link, a
shared label), convert attributes that play no part here, and report no line numbers.
"""

import html
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.text.decoding import Text

_LONGEST = 1000  # html.unescape fails on a character number with thousands of digits
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n"]|[^\s\[\]"]+')


@dataclass
class Drawing:
    """A file's labels by node id, empty where there is none, and its links as (line, id, id).

    A link that stands on no line has 0.
    """

    text: Text
    labels: dict[str, str] = field(default_factory=dict)
    links: list[tuple[int, str, str]] = field(default_factory=list)
    groups: set[str] = field(default_factory=set)
    """The ids of the boxes drawn around other nodes."""
    begun: bool = False
    directed: bool = False
    arcs: list[tuple[int, str, str]] | None = None
    """Each direction by itself, where `links` has merged the two."""

    def begin_graph(self, line: int) -> None:
        """Refuse a second graph, which would otherwise merge with the first."""
        if self.begun:
            raise InputError(f"{self.text.at(line)}: a second graph begins. Keep one in the file.")
        self.begun = True

    def add(self, line: int, kind: str, fields: dict[str, str]) -> None:
        """Record a node or an edge."""
        where = self.text.at(line)
        for key in ["id"] if kind == "node" else ["source", "target"]:
            if not fields.get(key):
                raise InputError(f"{where}: the {kind} has no {key}. Add it.")
        if kind == "edge":
            self.links.append((line, fields["source"], fields["target"]))
        elif fields["id"] in self.labels:
            raise InputError(f"{where}: a second node has the id {quoted(fields['id'])}.")
        else:
            self.labels[fields["id"]] = fields.get("label") or fields.get("name", "")
            limits.NODES.check(len(self.labels), where)
            if fields.get("isgroup") == "1":
                self.groups.add(fields["id"])


def read_gml(text: Text) -> Drawing:
    """Read the `node` and `edge` lists of the file's `graph`."""
    drawing = Drawing(text)
    lists: list[tuple[int, str, dict[str, str]]] = []
    line, key = 1, None
    for match in _GML_TOKEN.finditer(text.content):
        token = match[0]
        if token[0] in "#\n":
            pass
        elif key is None and token == "]" and lists:
            start, kind, fields = lists.pop()
            if kind in ("node", "edge") and len(lists) == 1:
                drawing.add(start, kind, fields)
            drawing.directed |= kind == "graph" and fields.get("directed") == "1"
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            raise InputError(
                f"{text.at(line)}: {quoted(token)} is out of place in GML. "
                "Check the quotes and brackets before it."
            )
        else:
            if token == "[":
                if key == "graph" and not lists:
                    drawing.begin_graph(line)
                lists.append((line, key, {}))
            elif lists:
                lists[-1][2][key] = html.unescape(token.strip('"')[:_LONGEST]).strip()
            key = None
        line += token.count("\n")
    if lists:
        raise InputError(f"{text.at(lists[-1][0])}: this [ is never closed. Is the file cut short?")
    # An id is a number, so 01 and +1 are 1.
    ids = {_as_number(key): key for key in drawing.labels} | {key: key for key in drawing.labels}
    for place, (line, *ends) in enumerate(drawing.links):
        u, v = (ids.get(end, ids.get(_as_number(end), end)) for end in ends)
        drawing.links[place] = line, u, v
    return drawing


def _as_number(key: str) -> str:
    return str(int(key)) if re.fullmatch("[+-]?[0-9]{1,18}", key) else key


def read_graphml(text: Text) -> Drawing:
    """Read the nodes and edges, with labels from a `label` or `name` attribute or from yEd."""
    return _GraphML(text).read()


class _GraphML:
    def __init__(self, text: Text) -> None:
        self._drawing = Drawing(text)
        self._parser = expat.ParserCreate()
        self._keys: dict[str, str] = {}
        self._open: list[tuple[int, str, dict[str, str]]] = []
        self._nodes: list[dict[str, str]] = []
        self._characters: list[str] = []

    def read(self) -> Drawing:
        text = self._drawing.text
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters.append
        self._parser.EntityDeclHandler = self._refuse_entity
        try:
            # The text is decoded already, so what its declaration says no longer holds.
            self._parser.Parse(re.sub(r"\A(\s*)<\?xml[^>\n]*>", r"\1", text.content), True)
        except expat.ExpatError as error:
            raise InputError(
                f"{text.at(error.lineno)}: the XML is damaged ({expat.ErrorString(error.code)}). "
                "Mend it, or export the graph again."
            ) from None
        return self._drawing

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        kind = tag.rpartition(":")[2]
        if not self._open and kind != "graphml":
            raise self._error(f"the XML is {quoted(kind)}, not GraphML. Export it as GraphML.")
        if kind == "hyperedge":
            raise self._error("a hyperedge is not a link. Replace it with edges.")
        fields = {key: value.strip() for key, value in attributes.items()}
        if kind == "key":
            self._keys[fields.get("id", "")] = fields.get("attr.name", fields.get("id", "")).lower()
        elif kind == "node":
            self._nodes.append(fields)
        elif kind == "graph" and len(self._open) == 1:
            self._drawing.begin_graph(self._parser.CurrentLineNumber)
        elif kind == "graph" and self._open[-1][1] == "node":
            self._nodes[-1]["isgroup"] = "1"  # as yEd marks it in GML
        arrow = fields.get("edgedefault") == "directed" or fields.get("directed") == "true"
        self._drawing.directed |= arrow
        if kind in ("data", "NodeLabel"):
            self._characters.clear()
        self._open.append((self._parser.CurrentLineNumber, kind, fields))

    def _end(self, tag: str) -> None:
        line, kind, fields = self._open.pop()
        parent = self._open[-1][1] if self._open else ""
        words = ""
        if kind in ("data", "NodeLabel"):
            words = "".join(self._characters).strip()
            self._characters.clear()
        if kind == "node":
            self._nodes.pop()
        if kind in ("node", "edge"):
            self._drawing.add(line, kind, fields)
        elif words and self._nodes:
            key = fields.get("key", "")
            name = "label" if kind == "NodeLabel" else self._keys.get(key, key)
            if name in ("label", "name") and (kind == "NodeLabel" or parent == "node"):
                self._nodes[-1].setdefault(name, words)

    def _refuse_entity(self, *_: object) -> None:
        raise self._error("XML entities can expand without bound. Remove the DOCTYPE.")

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._drawing.text.at(self._parser.CurrentLineNumber)}: {message}")
