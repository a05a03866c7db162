"""The part that each column plays in a table of generators."""

import re
from collections.abc import Collection

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.cells import Sheet

LETTERS = re.compile("(cost)?(a|b|c|alpha|beta|gamma|α|β|γ)(cost)?(term|coef.*)?")
COSTS = ("c0", "c1", "c2")
RENAME = "Head the columns c2, c1 and c0, for the cost c2·p² + c1·p + c0."

_NAMES = (
    "name",
    "genuid",
    "generator",
    "unit",
    "gen",
    "id",
    "node",
    "bus",
)  # the first that is there wins
_POWER = "(?:pg?|power|output|gen|generation|capacity|limit|bound)?"
_TERM = "(?:cost)?(?:term|coeff?|coefficient)?"
_ROLES = {
    "name": rf"(?:{'|'.join(_NAMES)})(?:name|id|no|number|#)?",
    "p_min_pu": "pminpu",
    "p_max_pu": "pmaxpu",
    "pmin": f"{_POWER}(?:min|minimum|lower)(?:stable)?(?:level|load|{_POWER})",
    "pmax": f"{_POWER}(?:max|maximum|upper){_POWER}|capacity|pnom",
    "load": "(?:local)?(?:load|demand)|pd|pload",
    "c2": f"(?:(?:marginal)?cost)?(?:cp?2|quadratic|quad|a|alpha|α){_TERM}",
    "c1": f"(?:cost)?(?:cp?1|linear|b|beta|β){_TERM}|(?:marginal|variable)?cost|vom",
    "c0": f"(?:cost)?(?:cp?0|constant|const|fixed|noload|c|gamma|γ){_TERM}",
    "c3": f"(?:cost)?(?:c3|cubic){_TERM}",
    "status": "(?:gen)?status|inservice|online|active",
    "area": "area",
    "controllable": "controllable",
    "p_mw": "pmw",
    "fuel_price": r"fuelprice\$/mmbtu",
    **{f"share{n}": f"outputpct{n}" for n in range(10)},
    **{f"heat{n}": f"hrincr{n}" if n else "hravg0" for n in range(10)},
}
_CURVE = ("fuel_price", "share", "heat")
_SUFFIX = (
    r"[(\[].*|(?:in|/)?(?:[kmg]?wh?|mva|pu|%)|(?:usd|eur|gbp|[$€£]|(?:per|/)(?:[kmg]w|unit|h)).*"
)
_HEADING = re.compile(
    "(?:{})(?P<unit>{})?".format("|".join(f"(?P<{k}>{v})" for k, v in _ROLES.items()), _SUFFIX)
)
_OTHER_UNIT = re.compile(r"[kg]w|(?<!m)w|pu|btu|gj|cent|ct/|¢|[km](?:[$€£]|usd|eur)|000|%")
_LIMIT_OR_COST = re.compile(
    "min|max|limit|lower|upper|cap|avail|derat|must|output|[kmg]w(?!h)|pset|sign|scaling|extendable"
    "|committable|cost|price|bid|offer|[$€£]|usd|eur|heat|hr(avg|incr)|fuel|o&m|coef|^[a-f]\\d?\\b"
)
# Columns of PyPSA, pandapower and RTS-GMLC that have no part in a dispatch at one instant.
_BEYOND = re.compile(
    ".*(mvar2?|vmpu|timehr)|pnom(min|max)|(capital|overnight|fom|startup|shutdown)cost|pmw"
    "|min(up|down)time|ramplimit(up|down|startup|shutdown)|rampratemw/min|mwinj|inertiamj/mw"
    "|(startheat|nonfuel|fuelsulfur|redispatch).*|pumploadmw"
)


def _plain(heading: str) -> str:
    return re.sub(r"[-.,:]", "", fold(heading))


def part_of(heading: str) -> tuple[str, str, str]:
    """Return a heading's role, its own word for that, and its unit. Each may be empty."""
    if found := _HEADING.fullmatch(_plain(heading)):
        role = next(role for role in _ROLES if found[role])
        return role, found[role], (found["unit"] or "").strip("()[]/")
    return "", "", ""


def find_columns(sheet: Sheet, ignored: Collection[int]) -> dict[str, int]:
    parts = [part_of(each * (n not in ignored)) for n, each in enumerate(sheet.header or [])]
    columns: dict[str, int] = {}
    for n, (role, _, unit) in enumerate(parts):
        where = f"{sheet.text.name}, {sheet.column(n)}"
        if role and role != "name" and columns.setdefault(role, n) != n:
            other = sheet.column(columns[role])
            raise InputError(f"{where} and {other} both give {role}. Name one in `ignore`.")
        if role == "c3":
            raise InputError(f"{where}: a cost can have no term above p². Remove the column.")
        is_power = role in ("pmin", "pmax", "load")
        is_share = role.endswith("_pu") and not any(own == "pnom" for _, own, _ in parts)
        if (
            is_share
            or (is_power and unit not in ("", "mw", "inmw"))
            or (role in COSTS and _OTHER_UNIT.search(unit.replace("perunit", "pu")))
        ):
            raise InputError(f"{where}: power must be in MW and cost per hour. Convert the column.")
        degree = ("mw" in unit) * (1 + ("2" in unit))
        if role in COSTS and re.search("/|per|mw", unit) and role != COSTS[degree]:
            raise InputError(f"{where} would be {role}, but has the unit of c{degree}. {RENAME}")
    for word in _NAMES:
        for n, (role, own, _) in enumerate(parts):
            if role == "name" and own.startswith(word):
                columns.setdefault("name", n)
    if "name" in columns and not any(row[columns["name"] :][:1] != [""] for _, row in sheet.sample):
        del columns["name"]  # as pandapower leaves it
    # These say something only together.
    for group, needed in (_CURVE, {"fuel_price", "share0", "heat0"}), ("p_mw", {"controllable"}):
        if needed - columns.keys():
            columns = {role: n for role, n in columns.items() if not role.startswith(group)}
    found = f"the header is {listed([*map(quoted, sheet.header)])}" if sheet.header else "no header"
    if "pmax" not in columns or not columns.keys() & {"c1", "c2", "heat0"}:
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


def doubts_about(sheet: Sheet, unread: dict[int, set[str]]) -> list[str]:
    """Judge the columns that play no part by their cells. None may hide a limit or a cost."""
    left = []
    for n, cells in unread.items():
        heading = _plain(given := (sheet.header or [])[n])
        idle = "1[.,]?0*|true" if heading in ("sign", "scaling") else "0[.,]?0*|false"
        values = (c for c in map(str.casefold, cells) if not re.fullmatch(idle, c))
        if part_of(given)[0] == "name" or not any(re.match(r"[-$€£.]?\d|true", c) for c in values):
            continue
        if _LIMIT_OR_COST.search(heading) and not _BEYOND.fullmatch(heading):
            raise InputError(
                f"{sheet.text.name}, {sheet.column(n)} looks like a limit or a cost, but is not "
                f"known. Head it pmin, pmax, c2, c1 or c0, or set ignore = [{given!r}]."
            )
        left += [quoted(given)] * (heading not in ("", "unnamed0", "index"))
    return [
        f"Left out the numbers in {listed(left)}. If that is right, name them in `ignore`."
    ] * bool(left)
