"""Edge lists and lists of neighbours, and the other files that could pass for them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import networkx as nx

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.meanings import STATES, meaning_of, suggested_by, words_of
from asyncfdgm.files.names import find_ends, lookalike_notes, natural_order, spellings, whole
from asyncfdgm.files.networks.drawings import Drawing
from asyncfdgm.files.networks.matrices import not_square
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.decoding import Dialect, Flattened, Text
from asyncfdgm.files.text.numerals import MISSING, is_number, parse_number
from asyncfdgm.files.text.rows import Row

# The dictionary that networkx ends each line with, and `a -- b` or `a -> b`.
_ATTRIBUTES = re.compile(r"[ \t,;]\{(?:'.*)?\}?$", re.MULTILINE)
_ARROW = re.compile(r"^([^\s,;]+)[ \t]+(?:--?>?|<->)[ \t]+", re.MULTILINE)
# networkx writes a node that is a tuple, as in a grid, with its spaces and no quotes.
_TUPLE = r"\((?:[^()\n\"]|\([^()\n\"]*\))*+\)"
_TUPLES = re.compile(rf"^{_TUPLE}(?:[ \t,;]+{_TUPLE})*+(?![^\s,;])", re.MULTILINE)
_NEIGHBOURS = re.compile(r"neighbou?r(s|list)|adjacen|peers", re.IGNORECASE)
_AS_EDGES = 'Set `format = "edges"` if each row is one link.'
_POSITIONS = 'For positions, write topology = { kind = "geometric", positions = FILE, radius = R }.'
_Link = tuple[int, str, str]


def open_sheet(text: Text, dialect: Dialect) -> Sheet:
    content = _ARROW.sub(r"\1 ", _ATTRIBUTES.sub("", text.content))
    content = _TUPLES.sub(lambda nodes: re.sub(_TUPLE, r'"\g<0>"', nodes[0]), content)
    sheet = Sheet(replace(text, content=content), dialect, lambda cells: _is_header(cells, content))
    sheet.require_rows()
    return sheet


def _is_header(cells: list[str], content: str) -> bool:
    """`node1,node2` and `site_a,site_b` name columns, unless the series goes on to a third."""
    if any(map(_NEIGHBOURS.search, cells[1:2])):
        return True
    if (ends := find_ends(cells)) is None:
        return False
    first = cells[ends[0]]
    if first.casefold().strip("_ ") in ("1", "a") or is_number(first):
        return False
    third = first[:-1] + {"1": "3", "a": "c", "A": "C"}.get(first[-1], "\0")
    return third not in content


def _drawing(text: Text, links: Sequence[_Link], alone: Sequence[str] = ()) -> Drawing:
    names = spellings({end for _, *ends in links for end in ends}.union(alone))
    limits.NODES.check(len(names), text.name)
    labels = dict.fromkeys(natural_order(names.values()), "")
    return Drawing(text, labels, [(line, names[u], names[v]) for line, u, v in links])


def read_neighbours(sheet: Sheet, certain: bool) -> tuple[Drawing, list[str]] | None:
    """Read rows of a node and then its neighbours, if they are `certain` or plainly such."""
    text = sheet.text
    headed = any(map(_NEIGHBOURS.search, (sheet.header or [])[1:]))
    lines = [(line, content) for line, content in text.lines() if line >= sheet.sample[0][0]][:3]
    colons = all(re.match(r"[^:,;\t]+:(\s|$)", content) for _, content in lines if content)
    if not (certain or headed or colons or _are_plainly_lists(sheet)):
        return None
    rows = list(sheet.rows() if headed else sheet.all_rows())
    if colons or any(cells[0].endswith(":") for _, cells in rows[:2]):
        rows = _around_colons(text, rows)
    elif headed:
        rows = [(line, [cells[0], *_pieces(",".join(cells[1:]))]) for line, cells in rows]
    elif len(rows) > 1 and _is_title(rows):
        rows = list(sheet.rows())
    for line, cells in rows:
        if not cells[0]:
            raise InputError(f"{text.at(line)}: the row starts with no node. Name it.")
        if len(set(peers := _filled(cells[1:]))) < len(peers):
            raise InputError(
                f"{text.at(line)}: a neighbour is there twice. List each once, with no weight."
            )
    links = [(line, cells[0], peer) for line, cells in rows for peer in cells[1:] if peer]
    limits.LINKS.check(len(links) / 2, text.name)
    drawing = _drawing(text, links, [cells[0] for _, cells in rows])
    drawing.arcs = drawing.links
    drawing.links = list({frozenset(link[1:]): link for link in drawing.links}.values())
    notes = [*sheet.notes(layout=headed), f"Lists of neighbours, from line {rows[0][0]}."]
    return drawing, [*notes, *lookalike_notes(drawing.labels)]


def _is_title(rows: list[Row]) -> bool:
    """A first row that shares no name with the rest cannot be part of the network."""
    return set(rows[0][1]).isdisjoint(cell for _, cells in rows[1:] for cell in cells if cell)


def _around_colons(text: Text, rows: list[Row]) -> list[Row]:
    lines, found = dict(text.lines()), []
    for line, _ in rows:
        node, colon, rest = lines[line].partition(":")
        if colon:
            found.append((line, [node.strip(" \"'"), *_pieces(rest)]))
        elif found:
            raise InputError(f"{text.at(line)}: the row has no colon after its node. Add one.")
    return found


def _pieces(names: str) -> list[str]:
    names = names.strip(" ,;\t[]{}()")
    return [
        each.strip(" \"'")
        for each in re.split("[,;|\t]" if re.search("[,;|\t]", names) else " ", names)
    ]


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _could_be_lists(rows: Sequence[list[str]]) -> bool:
    """Each node has one row, and is no neighbour of its own."""
    heads = {cells[0] for cells in rows}
    return len(heads) == len(rows) and all(len(set(cells)) == len(cells) for cells in rows)


def _are_plainly_lists(sheet: Sheet) -> bool:
    """Rows of several lengths that hold only nodes are no edge list with a weight now and then."""
    if len({len(_filled(cells)) for _, cells in sheet.sample}) == 1:
        return False
    rows = [_filled(cells) for _, cells in sheet.rows()]
    widths, heads = set(map(len, rows)), {cells[0] for cells in rows}
    worded = not all(is_number(cell) for cells in rows for cell in cells[2:])
    closed = all(heads.issuperset(cells) for cells in rows)
    return _could_be_lists(rows) and closed and max(widths) > 2 and (worded or widths != {2, 3})


def read_edges(
    sheet: Sheet, dialect: Dialect, certain: bool, whole_graph: bool
) -> tuple[Drawing, list[str]]:
    """Read a link from each row. If the `whole_graph` is wanted, a first link apart is suspect."""
    text = sheet.text
    u, v = find_ends(sheet.header or []) or (0, 1)
    if sheet.header and sheet.width > 2 and not find_ends(sheet.header) and not certain:
        raise InputError(
            f"{text.name}: the header {listed([quoted(name) for name in sheet.header])} does not "
            "say which columns are a link's ends. Name them source and target. For a matrix or "
            "lists of neighbours, set `format`. " + _POSITIONS
        )
    rows = list(sheet.rows())
    unnamed = not sheet.header or (isinstance(text, Flattened) and sheet.header[0] == "column 1")
    if unnamed and _starts_with_keyword(sheet, rows):
        u, v = 1, 2
    elif unnamed and not certain:
        _refuse_lookalikes(sheet, rows, dialect.header is None, whole_graph)
    if not sheet.header:
        sheet.width = max(2, min(len(cells) for _, cells in sheet.sample))
    for line, cells in rows:
        if len(cells) <= max(u, v) or not (cells[u] and cells[v]):
            raise InputError(
                f"{text.at(line)}: {quoted(sheet.delimiter.join(cells))} does not name two nodes. "
                "Write one link a line, start other lines with #, or set `delimiter`. For lists "
                'of neighbours, set `format = "neighbours"`.'
            )
        # Only a weight may come and go: anything else suggests a name with a space in it.
        weighted = len(cells) == 2 or (len(cells) == 3 and is_number(cells[2]))
        if (len(cells) < sheet.width or any(cells[sheet.width :])) and not weighted:
            raise sheet.ragged(line, cells)
    seen = {cells[end] for _, cells in rows for end in (u, v)}
    if dialect.header is None and sheet.header and seen & {sheet.header[u], sheet.header[v]}:
        raise InputError(
            f"{text.name}: the first row, {sheet.header[u]!r} and {sheet.header[v]!r}, may be a "
            "header or a link. Set `header` to true or false."
        )
    notes = [*sheet.notes(), f"Edge list: {sheet.column(u)} to {sheet.column(v)}."]
    absent: set[int] = set()
    for column in range(max(len(cells) for _, cells in rows)):
        if column not in (u, v):
            heading = "" if unnamed or column >= sheet.width else (sheet.header or [])[column]
            absent |= _absent_links(sheet, rows, column, heading, certain, notes)
    links = [(line, cells[u], cells[v]) for line, cells in rows if line not in absent]
    drawing = _drawing(text, links, [*seen])
    return drawing, [*notes, *lookalike_notes(drawing.labels)]


def _starts_with_keyword(sheet: Sheet, rows: list[Row]) -> bool:
    """As in `gain 1 2 -70` or `e 1 2`. Taken for a node, that word would be a hub."""
    wide = [cells for _, cells in rows if len(_filled(cells)) > 2]
    first, second, third = ({cells[n] for cells in wide} for n in range(3))
    if len(wide) < max(2, len(rows) - 1) or len(first) > 3 or any(map(is_number, first)):
        return False
    repeats = len(first) == 1 and len(second) < len(wide)
    shared = len(second & third) > 1 or (repeats and not any(map(is_number, third)))
    if first & (second | third) or not (repeats or shared):
        return False
    if repeats and shared:
        return True
    line, cells = rows[-1]
    raise InputError(
        f"{sheet.at(line, 0)}: {quoted(cells[0])} may be a keyword or a node. Add a header with "
        "`source` and `target` above a link's ends, and start any other lines with #."
    )


def _absent_links(
    sheet: Sheet, rows: list[Row], column: int, heading: str, certain: bool, notes: list[str]
) -> set[int]:
    """Return the lines on which a further column says that there is no link."""
    cells = {line: row[column] for line, row in rows if column < len(row) and row[column]}
    values, meaning = set(cells.values()), meaning_of(heading)
    zeros = {value for value in values if 0 in (parse_number(value), parse_number(value, ","))}
    downs = {value for value in values if STATES.get(value.casefold()) is False}
    positive = {"state", "status", "connected", "up", "active", "enabled", "alive", "online"}
    known = all(value.casefold() in STATES for value in values)
    if meaning == "weight" or (known and positive.issuperset(words_of(heading)[-1:] or ["-"])):
        absent = {line for line, cell in cells.items() if cell in zeros or cell in downs}
        rule = "only says which rows are links" if absent else "is not used"
        notes.append(f"The {meaning} in {sheet.column(column)} {rule}.")
        return absent
    if not certain and len(values - MISSING) > (meaning != "delivery" and not downs):
        where = f"{sheet.text.name}: {sheet.column(column)}"
        if meaning in ("time", "duration", "delivery"):
            raise InputError(
                f"{where} may hold each link's {meaning}, which a topology cannot use. Give the "
                f"file as a `trace`. {_AS_EDGES}"
            )
        stated = meaning == "state" or (meaning is None and suggested_by(values) == "state")
        if stated or (not heading and zeros):
            raise InputError(
                f"{where} may be a state or a weight, which says that some rows are no links. "
                f"Head it `weight` or `up`, with 0 for no link. {_AS_EDGES}"
            )
    if values:
        notes.append(f"Did not use {sheet.column(column)}.")
    return set()


def _refuse_lookalikes(sheet: Sheet, rows: list[Row], headless: bool, whole_graph: bool) -> None:
    """With no header, the first two cells of any file's rows would make some network."""
    name, (line, first) = sheet.text.name, rows[0]
    cells = [[*map(whole, _filled(row))] for _, row in rows]
    pairs = [row for row in cells if len(row) > 1]
    rest: nx.Graph[str] = nx.Graph((row[0], row[1]) for row in pairs[len(cells[0]) > 1 :])
    top = f"{sheet.text.at(line)}: {quoted(sheet.delimiter.join(first))}"
    if headless and _is_count(cells[0], rest, len(cells) - 1):
        raise InputError(
            f"{top} may count the nodes and links. If so, start it with # or set `header = true`. "
            "If it is a link, set `header = false`."
        )
    apart = len(cells[0]) == 2 and not any(n in rest or is_number(n) for n in cells[0])
    if headless and whole_graph and apart and rest.number_of_edges() > 1:
        raise InputError(
            f"{top} names nodes that no other row has, so it may be a header. "
            "Set `header` to true or false."
        )
    if not (wide := [row for row in pairs if len(row) > 2]):
        return
    nodes = {node for row in pairs for node in row[:2]}
    if len(wide) == len(cells) and all(is_number(cell) for row in wide for cell in row):
        fractions = [not all(row[n].lstrip("-").isdecimal() for row in wide) for n in (0, 1)]
        if nodes <= {"-1", "0", "1"} or (all(fractions) and len(wide[0]) > 3):
            raise not_square(name, len(wide), len(wide[0]), f" {_AS_EDGES}")
        if fractions[1] and not fractions[0] and _could_be_lists([row[:1] for row in wide]):
            raise InputError(f"{name} may list the nodes' positions. {_POSITIONS} {_AS_EDGES}")
    if len(wide) == len(cells) and _is_timed(wide):
        raise InputError(
            f"{name} may be a trace, since a column looks like times. If so, give it as `trace`, "
            f"with `columns`. {_AS_EDGES}"
        )
    if sheet.delimiter == " " and all(len(row) > 3 and row[2] == row[0] for row in cells):
        raise InputError(f"{top} may have names with spaces. Put each in quotes. {_AS_EDGES}")
    further = {cell for row in wide for cell in row[2:]}
    if _could_be_lists(cells) and 2 * len(further & nodes) > len(further):
        line = next(line for line, row in rows if len(_filled(row)) > 2)
        raise InputError(
            f"{sheet.at(line, 2)}: the third cell may be a node, in a list of neighbours. If so, "
            f'set `format = "neighbours"`. {_AS_EDGES} Put a name with a space in quotes.'
        )


def _is_count(first: list[str], rest: "nx.Graph[str]", rows: int) -> bool:
    """Whether a first row is `nodes`, `nodes links` or `nodes nodes links`."""
    if len(first) > 3 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in first) or rows < 2:
        return False
    last = max((int(n) for n in rest if re.fullmatch("[0-9]{1,9}", n)), default=0)
    sizes, links = {len(rest), last, last + 1}, {rows, rest.number_of_edges()}
    counts = [*map(int, first)]
    if len(first) == 1:
        return counts[0] in sizes | links
    if first[0] == first[1] and first[0] in rest:
        return False  # as a link it is skipped all the same
    if len(first) == 3:
        return counts[0] == counts[1] in sizes and counts[2] in links
    apart = not any(cell in rest for cell in first)
    return (counts[0] in sizes and counts[1] in links) or (apart and counts == [rows, len(rest)])


def _is_timed(rows: list[list[str]]) -> bool:
    """Whether rows are `time u v`, or `u v` and then a time."""
    first, second, third = ({row[n] for row in rows} for n in range(3))

    def overlap(a: set[str], b: set[str]) -> float:
        return len(a & b) / len(a | b)

    if "CONN" in second or all(re.match(r"\d{4}[-/]\d\d[-/]\d\d", cell) for cell in first):
        return True
    looped = [any(row[n] == row[n + 1] for row in rows) for n in (0, 1)]
    if len(first) > 1 and all(map(is_number, first)) and not looped[1]:
        ticks = [parse_number(row[0].replace(",", ".")) or 0.0 for row in rows]
        spread = max(ticks) - min(ticks) > 3 * len(first | second) or any(t % 1 for t in ticks)
        apart = overlap(first, second) < 0.2 and ticks == sorted(ticks) and len(first) > 2
        alike = overlap(second, third) > max(0.2, overlap(first, second) / 2)
        named = not any(map(is_number, second | third))
        if named or (alike and looped[0]) or (spread and (apart or alike)):
            return True
    for column in range(2, min(map(len, rows))):
        times = [parse_number(row[column]) or 0.0 for row in rows]
        clock = len(set(times)) > 1 and min(times) > 5e8 and any(time % 100 for time in times)
        again = len({(row[0], row[1]) for row in rows}) < 0.7 * len(rows)
        dated = all(re.match(r"\d{4}[-/]\d\d[-/]\d\d", row[column]) for row in rows)
        if clock or (again and (dated or len(set(times)) > 2)):
            return True
    return False
