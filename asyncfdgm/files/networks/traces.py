"""Contact traces: who could reach whom in each round."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.formats import open_text
from asyncfdgm.files.names import chosen_nodes, lookalike_notes, natural_order
from asyncfdgm.files.networks.contacts import Clock, Contacts, read_contacts
from asyncfdgm.files.text.decoding import DETECT, Dialect, Source

Steps: TypeAlias = dict[int, float]
"""The share that arrives from each of these rounds on, in order. Before the first it is 0."""


def steps_of(rows: Sequence[tuple[int, int, int, str, float]]) -> dict[tuple[int, int], Steps]:
    """Take rows of sender, receiver, round, channel and share, in order of time.

    A round's share is the mean, over the channels measured by its end, of their latest figures.
    A row with no channel speaks for all.
    """
    latest: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    steps: dict[tuple[int, int], Steps] = defaultdict(dict)
    channels = {row[3] for row in rows} - {""} or {""}
    for u, v, number, channel, share in rows:
        latest[u, v].update(dict.fromkeys([channel] if channel else channels, share))
        steps[u, v][number] = fmean(latest[u, v].values())
    return dict(steps)


def spans_of(there: Steps, back: Steps, period: int) -> Iterator[tuple[int, int]]:
    """Yield the first and last round of each stretch in which both directions deliver."""
    changes = sorted({*there, *back})
    out = home = 0.0
    for first, following in zip(changes, [*changes[1:], period], strict=True):
        out, home = there.get(first, out), back.get(first, home)
        if out and home:
            yield first, following - 1


_Integers: TypeAlias = NDArray[np.intp]
_Links: TypeAlias = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Trace:
    """The nodes in natural order, and each round's links as sorted pairs `(u, v)`, with u < v if
    two-way.
    """

    nodes: tuple[str, ...]
    rounds: Sequence[_Links] = field(repr=False)
    notes: tuple[str, ...]
    delivery: dict[tuple[str, str], Steps] = field(repr=False)
    """What was measured from a sender to a receiver, on the links that are ever up."""


def read_trace(
    source: Source,
    *,
    columns: Sequence[str] | None = None,
    round_seconds: float | None = None,
    nodes: Sequence[str | int] | None = None,
    largest_component: bool = False,
    directed: bool = False,
    dialect: Dialect = DETECT,
) -> Trace:
    """Read timed contacts, intervals, up and down events, links by round, or delivery ratios.

    Round 0 starts at the earliest time in the file. A link is up in every round that one of its
    contacts touches, the instant of its end included.
    """
    if round_seconds is not None and not 0 < round_seconds < math.inf:
        raise InputError(f"`round_seconds` must be a positive number, not {round_seconds}.")
    text = open_text(source, dialect, "CSV with the columns start, end, u and v")
    contacts = read_contacts(text, columns, round_seconds is not None, dialect)
    notes = contacts.notes
    first, last = _round_numbers(source.name, contacts, round_seconds)
    period = int(last.max()) + 1

    # Numbering nodes in string order makes a link's number sort as its pair of names does.
    names = sorted(set(contacts.names))
    places = {name: place for place, name in enumerate(names)}
    ranks = np.array([places[name] for name in contacts.names])
    u, v = ranks[contacts.u], ranks[contacts.v]
    links = u * len(names) + v if directed else np.minimum(u, v) * len(names) + np.maximum(u, v)
    rows = np.flatnonzero(u != v)
    if len(rows) < len(u):
        notes.append(f"Skipped {counted(len(u) - len(rows), 'self-contact')}.")
    if nodes is not None:
        chosen = chosen_nodes(source.name, nodes, places, {})
        inside = np.array([name in chosen for name in names])
        rows = rows[inside[u[rows]] & inside[v[rows]]]
        notes.append(f"Left out {counted(len(names) - len(chosen), 'node')} not in `nodes`.")
    if contacts.weight is not None and (weightless := (contacts.weight[rows] == 0).sum()):
        rows = rows[contacts.weight[rows] > 0]
        notes.append(f"Skipped {counted(weightless, 'row')} of weight 0.")
    steps: dict[tuple[int, int], Steps] = {}
    if contacts.delivery is not None:
        rows = rows[np.argsort(contacts.start[rows], kind="stable")]
        channels = np.full(len(u), "") if contacts.channel is None else contacts.channel
        cells = (each[rows].tolist() for each in (u, v, first, channels, contacts.delivery))
        steps = steps_of([*zip(*cells, strict=True)])
        spans = _delivering(source.name, steps, len(names), period, notes, directed)
    elif contacts.state is not None:
        rows = rows[np.lexsort((-contacts.state[rows], contacts.start[rows], links[rows]))]
        spans = _pair_events(links[rows], first[rows], contacts.state[rows], period, notes)
    else:
        spans = np.array([links[rows], first[rows], last[rows]])
    if not spans.size:
        keys = "`columns`" if nodes is None else "`nodes`"
        raise InputError(f"{source.name} has no contact between two nodes. Check {keys}.")

    members = _connected_nodes(
        source.name, spans[0], len(names), largest_component, notes, directed
    )
    kept = natural_order(names[place] for place in np.flatnonzero(members))
    if nodes is not None and not largest_component and (apart := natural_order(chosen - {*kept})):
        raise InputError(
            f"{source.name}: no contact joins {listed([*map(quoted, apart)])} to the other "
            "`nodes`. Take them off the list, or set `largest_component = true`."
        )
    if alone := len(names if nodes is None else chosen) - len(
        np.unique(np.divmod(spans[0], len(names)))
    ):
        notes.append(f"Left out {counted(alone, 'node')} with no contact to another.")
    spans = _merge(spans[:, members[np.array(np.divmod(spans[0], len(names)))].all(axis=0)], period)
    rounds = _list_rounds(source.name, spans, names, period)
    length = contacts.end.max() - contacts.start.min()
    cover = f"The times span {length:.10g} s: " if contacts.clock in ("dates", "numbers") else ""
    notes.append(f"{cover}{counted(period, 'round')}, {rounds.count(()):,} of them empty.")
    used = {divmod(link, len(names)) for link in spans[0].tolist()}
    ways = (way for link in sorted(used) for way in (link, link[::-1])[: 2 - directed] if steps)
    delivery = {(names[a], names[b]): steps[a, b] for a, b in ways}
    return Trace(tuple(kept), rounds, (*notes, *lookalike_notes(kept)), delivery)


def _delivering(
    name: str,
    steps: dict[tuple[int, int], Steps],
    count: int,
    period: int,
    notes: list[str],
    directed: bool,
) -> _Integers:
    """The spans in which a link delivers something, in both directions unless it is one-way."""
    spans = [
        (u * count + v, *span)
        for (u, v), there in steps.items()
        if directed or u < v
        for span in spans_of(there, there if directed else steps.get((v, u), {}), period)
    ]
    if steps and not spans:
        raise InputError(
            f"{name}: no pair of nodes delivers both ways at once, and a direction that is never "
            "measured delivers nothing. Give each direction its own rows, or set `directed = true`."
        )
    heard = {frozenset(pair) for pair, shares in steps.items() if any(shares.values())}
    if not directed and (one_way := len(heard) - len({link for link, _, _ in spans})):
        verb = "delivers" if one_way == 1 else "deliver"
        notes.append(f"Left out {counted(one_way, 'pair')} that never {verb} both ways.")
    notes.append("Each direction loses messages as it was measured to.")
    return np.array(spans, np.intp).T


def _round_numbers(
    name: str, contacts: Contacts, seconds: float | None
) -> tuple[_Integers, _Integers]:
    times = np.array([contacts.start, contacts.end])
    if contacts.clock in ("rounds", "none"):
        if seconds is not None and contacts.clock == "rounds":
            raise InputError(f"{name} lists rounds, not times. Remove `round_seconds`.")
        where = f"{name}, round {times.max():g} (if these are times, say so in `columns`)"
    else:
        start, end = float(times.min()), float(times.max())
        where = f"{name}, with times from {start:.15g} to {end:.15g}"
        if seconds is None:
            raise InputError(f"{where}, needs `round_seconds`: how much time makes a round.")
        limits.ROUNDS.check((end - start) / seconds, where)
        _doubt_the_unit(where, start, end, seconds, contacts.clock)
        # Round-off must not put 0.3 into the round before, when rounds are 0.1 long.
        slack = min(2 * math.ulp(max(abs(start), abs(end), end - start)) / seconds, 1e-3)
        times = np.floor((times - start) / seconds + slack)
    limits.ROUNDS.check(times.max() + 1, where)
    first, last = times.astype(np.intp)
    return first, last


def _doubt_the_unit(where: str, start: float, end: float, seconds: float, clock: Clock) -> None:
    """Times in days or hours, cut into rounds of so many seconds, hide when the links change."""
    span, numbers = end - start, clock == "numbers"
    days = numbers and 25_000 < start <= end < 75_000 and span < 3000
    unit = "`round_seconds` is in the file's own unit."
    if days:
        unit += " If the times are a spreadsheet's days, an hour is 0.0416667."
    if 0 < span < seconds:
        message = f"{where}, falls into one round of {seconds:g}. {unit}"
        if numbers and 10 * span < seconds and span < 1000 and end < 1e8:
            raise InputError(f"{message} Lower it. If one round is meant, {2 * span:g} will do.")
        warnings.warn(message, SettingsWarning, stacklevel=2)
    elif days and seconds >= 60 and span and start % 1:
        warnings.warn(f"{where}: {unit}", SettingsWarning, stacklevel=2)


def _pair_events(
    links: _Integers, rounds: _Integers, states: Array, period: int, notes: list[str]
) -> _Integers:
    """Turn events, sorted by link and time, into spans. Each `up` needs a `down` of its own."""
    spans: list[tuple[int, int, int]] = []
    opened: dict[int, list[int]] = {}
    strays = 0
    for link, number, state in zip(links.tolist(), rounds.tolist(), states.tolist(), strict=True):
        if state > 0:
            opened.setdefault(link, []).append(number)
        elif not opened.get(link):
            strays += state == -1
        elif state == -1:
            spans.append((link, opened[link].pop(), number))
        else:
            spans.append((link, opened.pop(link)[0], number))
    unclosed = [(link, starts[0], period - 1) for link, starts in opened.items() if starts]
    if strays:
        notes.append(f"Skipped {counted(strays, 'down event')} of links that were not up.")
    if unclosed:
        notes.append(f"Kept {counted(len(unclosed), 'link')} with no last down up to the end.")
    return np.array(spans + unclosed, dtype=np.intp).T


def _connected_nodes(
    name: str, links: _Integers, count: int, largest: bool, notes: list[str], directed: bool
) -> NDArray[np.bool_]:
    """Mark the nodes of the largest group, and refuse other groups unless told to drop them."""
    u, v = np.divmod(np.unique(links), count)
    arcs = coo_array((np.ones(len(u)), (u, v)), (count, count))
    _, groups = connected_components(arcs, directed, "strong")
    sizes = np.bincount(groups[np.union1d(u, v)])
    found = sorted(sizes[sizes > 0].tolist(), reverse=True)
    if len(found) > 1:
        if not largest:
            raise InputError(
                f"{name}: the nodes fall into {len(found)} groups that never meet"
                f"{' both ways' * directed}, of sizes {listed(found)}, so they cannot agree. "
                "Set `largest_component = true` to keep the largest."
            )
        notes.append(f"Kept the largest of {len(found)} groups, of sizes {listed(found)}.")
    members: NDArray[np.bool_] = groups == sizes.argmax()
    return members


def _merge(spans: _Integers, period: int) -> _Integers:
    """Join each link's spans that overlap or follow one another."""
    links, first, last = spans[:, np.lexsort((spans[1], spans[0]))]
    # Laid end to end on one line, all links take a single running maximum.
    offset = links * (period + 1)
    reach = np.maximum.accumulate(last + offset)
    starts = np.append(True, (first + offset)[1:] > reach[:-1] + 1)
    return np.array([links[starts], first[starts], (reach - offset)[np.roll(starts, -1)]])


def _list_rounds(name: str, spans: _Integers, names: list[str], period: int) -> tuple[_Links, ...]:
    """List the links anew only where they change, so that long contacts cost no memory."""
    links, first, last = spans
    changes = np.unique(np.concatenate([[0, period], first, last + 1]))
    size = np.searchsorted(changes, last + 1) - np.searchsorted(changes, first)
    limits.TRACE_LINKS.check(size.sum(), name)

    distinct, places = np.unique(links, return_inverse=True)
    pairs = [(names[link // len(names)], names[link % len(names)]) for link in distinct.tolist()]
    moments = np.concatenate([first, last + 1])
    order = np.argsort(moments)
    toggled = np.tile(places, 2)[order]
    cuts = np.searchsorted(moments[order], changes).tolist()
    up: set[int] = set()
    rounds: list[_Links] = []
    for begin, end, length in zip(cuts[:-1], cuts[1:], np.diff(changes).tolist(), strict=True):
        up = up ^ set(toggled[begin:end].tolist())
        rounds += [tuple(map(pairs.__getitem__, sorted(up)))] * length
    return tuple(rounds)
