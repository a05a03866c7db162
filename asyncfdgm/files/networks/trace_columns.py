"""Which column of a trace is what, and whether one that is left out should have had a say."""

import re
from collections.abc import Mapping, Sequence

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.meanings import STATES, Meaning, meaning_of, suggested_by, words_of
from asyncfdgm.files.names import find_ends, fold
from asyncfdgm.files.text.cells import Sheet
from asyncfdgm.files.text.numerals import is_number

# The headings of each part, best first.
_HEADINGS = {
    "round": ["round"],
    "time": ["time", "t", "timestamp", "ts", "unixts", "unixtime", "seconds", "datetime", "date"],
    "start": ["start", "starttime", "tstart", "begin", "onset"],
    "end": ["end", "endtime", "tend", "stop", "terminus"],
    "duration": ["duration"],
    "state": ["state", "event", "status", "action"],
    "delivery": ["pdr", "delivery", "deliveryratio", "packetdeliveryratio", "prr"],
    "loss": [],
    "channel": ["channel"],
    "weight": ["weight"],
}
# The ways to say when a link is up, in the order that a header is searched for them.
_FORMS = [
    ("start", "end"),
    ("start", "duration"),
    ("time", "duration"),
    *((clock, part) for clock in ("time", "round") for part in ("delivery", "loss", "state", "")),
    ("delivery",),
    ("loss",),
]
_FORMS = [tuple(filter(None, form)) for form in _FORMS]
_UNIT = re.compile(r"[(\[]\s*(s|sec|seconds|UTC)\s*[)\]]|(?<=\w)[ _](s|secs?|seconds)$", re.I)
_ADVICE: dict[Meaning, str] = {
    "state": 'Write "state" for it if a row holds until the link\'s next, "weight" if the rows '
    "with 0 or false are no contacts,",
    "weight": 'Write "weight" for it if the rows with 0 are no contacts,',
    "duration": 'Write "duration" for it in the unit of the times, "end" after a "start",',
    "delivery": 'Write "delivery" for it if it is the share that arrives, "loss" for the rest,',
}


def find_parts(sheet: Sheet, columns: Sequence[str] | None, timed: bool) -> dict[str, int]:
    named = from_header(sheet.header or [], timed)
    line, cells = sheet.sample[0]
    first = f"{sheet.text.at(line)} is {listed([quoted(cell) for cell in cells])}"
    if columns is None:
        if named is None:
            header = f", below {listed([quoted(h) for h in sheet.header])}" if sheet.header else ""
            raise InputError(
                f"{first}{header}, and no header says which column is what. "
                'Set `columns`, such as ["time", "u", "v"] or ["u", "v", "-", "time"].'
            )
        states = (cell.casefold() for _, row in sheet.sample for cell in row)
        if "state" in named and {"up", "down"}.isdisjoint(states):
            raise InputError(
                f"{first}, and {sheet.column(named['state'])} says neither up nor down. "
                f'Set `columns`. {_ADVICE["state"]} or "-" to skip it.'
            )
        return named
    parts = _from_columns(columns)
    if max(parts.values()) >= sheet.width:
        raise InputError(f"{first}: too few cells for `columns`. Check it and `delimiter`.")
    if named:
        for ours, theirs in ((parts, named), (named, parts)):
            for part in ours.keys() - {"u", "v"}:
                if ours[part] in (theirs["u"], theirs["v"]):
                    raise InputError(
                        f"{sheet.text.name}: `columns` and the header disagree on whether "
                        f"{sheet.column(ours[part])} is a node. Correct `columns`, or remove it."
                    )
    return parts


def _from_columns(columns: Sequence[str]) -> dict[str, int]:
    parts: dict[str, int] = {}
    for column, word in enumerate(columns):
        part = "delivery" if fold(word) == "pdr" else fold(word)
        if part not in (known := ["u", "v", *_HEADINGS, "-"]):
            raise InputError(f"`columns`: {word!r} is unknown. {suggest(word, known)}")
        if part in parts:
            raise InputError(f'`columns` has {word!r} twice. Skip a column with "-".')
        if part != "-":
            parts[part] = column
    if not any(parts.keys() - _options(form) == {"u", "v", *form} for form in _FORMS):
        forms = "; ".join(" and ".join(form) for form in _FORMS)
        raise InputError(f"`columns` must have u, v and one of these: {forms}.")
    return parts


def _options(form: tuple[str, ...]) -> set[str]:
    if {"delivery", "loss"}.intersection(form):
        return {"channel"}
    return set() if "state" in form else {"weight"}


def from_header(header: list[str], timed: bool) -> dict[str, int] | None:
    if any(map(is_number, header)) or not (ends := find_ends(header)):
        return None
    words = [fold(_UNIT.sub("", word)) for word in header]
    found = {}
    for part, headings in _HEADINGS.items():
        if heading := next((word for word in headings if word in words), None):
            if words.count(heading) > 1 and part not in ("weight", "channel"):
                return None
            found[part] = words.index(heading)
    if "round" in found and not timed:
        found = {p: n for p, n in found.items() if p not in ("time", "start", "end", "duration")}
    for form in _FORMS:
        if found.keys() >= set(form) and ("end" in form or "end" not in found):
            parts = {part: found[part] for part in (*form, *_options(form)) if part in found}
            return {"u": ends[0], "v": ends[1], **parts}
    return None


def refuse_ignoring(sheet: Sheet, parts: Mapping[str, int], column: int, values: set[str]) -> None:
    """Refuse to leave out a column that may say when or how well a link works.

    `values` are its distinct cells, or enough of them.
    """
    heading = sheet.header[column] if sheet.header else ""
    meaning, looks = meaning_of(heading), suggested_by(values)
    states = {STATES.get(value.casefold()) for value in values}
    if not {"u", "v", "i", "j", "1", "2"}.isdisjoint([*words_of(heading), heading[-1:]]):
        meaning = "detail"  # of one end, such as status_i
    doubts = {
        "state": False in states or looks == "state",
        "weight": False in states,
        "duration": not {"end", "duration"} & parts.keys(),
        "delivery": not {"delivery", "loss"} & parts.keys(),
        "time": "round" not in parts and not {"time", "start"} & parts.keys(),
    }
    if meaning is None and len(values) > 1 and "delivery" not in parts:
        meaning = looks
    elif not doubts.get(meaning or ""):
        return
    if meaning:
        roles = {n: part for part, n in parts.items()} | {column: "?"}
        written = ", ".join(f'"{roles.get(n, "-")}"' for n in range(max(roles) + 1))
        advice = _ADVICE.get(meaning, 'Write "time" for it,')
        raise InputError(
            f"{sheet.text.name}: {sheet.column(column)} may hold each row's {meaning}, and would "
            f'be left out. Set `columns = [{written}]`. {advice} or "-" to skip it.'
        )
