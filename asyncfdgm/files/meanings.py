"""What a column beside a link's two ends may say of the link, by its name or its values."""

import re
from collections.abc import Collection
from typing import Literal, TypeAlias

from asyncfdgm.files.text.numerals import MISSING, parse_number

Meaning: TypeAlias = Literal["state", "weight", "delivery", "duration", "time", "detail"]

STATES = dict.fromkeys(["up", "true", "yes", "on", "connected", "active", "1", "1.0", "1,0"], True)
STATES |= dict.fromkeys(["down", "false", "no", "off", "disconnected", "inactive", "failed"], False)
STATES |= dict.fromkeys(["0", "0.0", "0,0"], False)

_WORDS: dict[Meaning, str] = {
    "delivery": "pdr prr delivery delivered reception success reliability loss lost plr drop "
    "dropped prob probability etx quality",
    "duration": "duration dur elapsed lasted lifetime end until finish stop last",
    "state": "state status connected disconnected up down active alive online offline enabled "
    "disabled available present failed broken event action ok valid exists",
    "weight": "weight weights w count strength value",
    "time": "time t timestamp ts date datetime round start",
    # These describe a link or its nodes, and say nothing of whether it works.
    "detail": "distance dist km length cost delay latency rtt rssi snr channel bandwidth capacity "
    "room floor x y z lat lon gender sex class group role type id battery",
}
TOTALS = re.compile(r"((grand )?totals?|sum|summe|gesamt|average):?", re.IGNORECASE)
"""The caption of a spreadsheet's last row."""


def words_of(heading: str) -> list[str]:
    """Cut "linkUp" or "duration_s" into words."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)]


def meaning_of(heading: str) -> Meaning | None:
    words = set(words_of(heading))
    return next((kind for kind, known in _WORDS.items() if words & set(known.split())), None)


def suggested_by(cells: Collection[str]) -> Meaning | None:
    """What a column's distinct values look like, if some link would fare worse for them."""
    present = {cell.casefold() for cell in cells} - MISSING
    if present <= STATES.keys():
        return "state" if len({STATES[cell] for cell in present}) == 2 else None
    shares = [parse_share(cell, "," if "," in cell else ".") for cell in present]
    return "delivery" if all(share is not None and 0 <= share <= 1 for share in shares) else None


def parse_share(cell: str, decimal: str) -> float | None:
    """Read 0.85, 85% or true."""
    if cell.casefold() in STATES:
        return float(STATES[cell.casefold()])
    number = parse_number(cell.removesuffix("%"), decimal)
    return number / 100 if number is not None and cell.endswith("%") else number
