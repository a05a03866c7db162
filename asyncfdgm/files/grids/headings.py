"""The part that each column plays in a table of generators."""

import re

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.cells import Sheet

LETTERS = re.compile("(cost)?(a|b|c|alpha|beta|gamma|α|β|γ)(cost)?(term|coef.*)?")
COSTS = ("c0", "c1", "c2")
RENAME = "Head the columns c2, c1 and c0, for the cost c2·p² + c1·p + c0."

_NAMES = ("name", "generator", "unit", "gen", "id", "node", "bus")  # the first that is there wins
_POWER = "(?:pg?|power|output|gen|generation|capacity|limit|bound)?"
_TERM = "(?:cost)?(?:term|coeff?|coefficient)?"
_ROLES = {
    "name": rf"(?:{'|'.join(_NAMES)})(?:name|id|no|number|#)?",
    "pmin": f"{_POWER}(?:min|minimum|lower){_POWER}",
    "pmax": f"{_POWER}(?:max|maximum|upper){_POWER}|capacity",
    "load": "(?:local)?(?:load|demand)|pd|pload",
    "c2": f"(?:cost)?(?:c2|quadratic|quad|a|alpha|α){_TERM}",
    "c1": f"(?:cost)?(?:c1|linear|b|beta|β){_TERM}|(?:marginal|variable)?cost",
    "c0": f"(?:cost)?(?:c0|constant|const|fixed|noload|c|gamma|γ){_TERM}",
    "c3": f"(?:cost)?(?:c3|cubic){_TERM}",
    "status": "(?:gen)?status|inservice|online",
    "area": "area",
}
_SUFFIX = (
    r"[(\[].*|(?:in|/)?(?:[kmg]?wh?|mva|pu|%)|(?:usd|eur|gbp|[$€£]|(?:per|/)(?:[kmg]w|unit|h)).*"
)
_HEADING = re.compile(
    "(?:{})(?P<unit>{})?".format("|".join(f"(?P<{k}>{v})" for k, v in _ROLES.items()), _SUFFIX)
)
_OTHER_UNIT = re.compile(r"[kg]w|(?<!m)w|pu|btu|gj|cent|ct/|¢|[km](?:[$€£]|usd|eur)|000|%")


def part_of(heading: str) -> tuple[str, str, str]:
    """Return a heading's role, its own word for that, and its unit. Each may be empty."""
    if found := _HEADING.fullmatch(re.sub(r"[-.,:]", "", fold(heading))):
        role = next(role for role in _ROLES if found[role])
        return role, found[role], (found["unit"] or "").strip("()[]/")
    return "", "", ""


def find_columns(sheet: Sheet) -> dict[str, int]:
    parts = [*map(part_of, sheet.header or [])]
    columns: dict[str, int] = {}
    for n, (role, _, unit) in enumerate(parts):
        where = f"{sheet.text.name}, {sheet.column(n)}"
        if role and role != "name" and columns.setdefault(role, n) != n:
            other = sheet.column(columns[role])
            raise InputError(f"{where} and {other} both give {role}. Remove or rename one.")
        if role == "c3":
            raise InputError(f"{where}: a cost can have no term above p². Remove the column.")
        is_power = role in ("pmin", "pmax", "load")
        if (is_power and unit not in ("", "mw", "inmw")) or (
            role in COSTS and _OTHER_UNIT.search(unit.replace("perunit", "pu"))
        ):
            raise InputError(f"{where}: power must be in MW and cost per hour. Convert the column.")
        degree = ("mw" in unit) * (1 + ("2" in unit))
        if role in COSTS and re.search("/|per|mw", unit) and role != COSTS[degree]:
            raise InputError(f"{where} would be {role}, but has the unit of c{degree}. {RENAME}")
    for word in _NAMES:
        for n, (role, own, _) in enumerate(parts):
            if role == "name" and own.startswith(word):
                columns.setdefault("name", n)
    found = f"the header is {listed([*map(quoted, sheet.header)])}" if sheet.header else "no header"
    if "pmax" not in columns or not columns.keys() & {"c1", "c2"}:
        raise InputError(
            f"{sheet.text.name} is neither a MATPOWER case nor a table of generators: {found}. "
            "Head the columns name, pmin, pmax, c2, c1, c0 and load."
        )
    if "load" not in columns:
        raise InputError(
            f"{sheet.text.name} has no load: {found}. Add a column `load` with each row's share "
            "of the demand in MW. One row may hold it all."
        )
    return columns
