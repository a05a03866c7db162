"""Words of held-out or new rows, matched to the words that a model was fitted on."""

from collections.abc import Collection, Mapping

from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.categories import is_flag, is_true
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.numerals import is_number, parse_number

_TRUTHS: list[tuple[str | float, str | float]] = [("false", "true"), ("no", "yes"), (0.0, 1.0)]
_INITIALS: list[tuple[str | float, str | float]] = [("n", "y"), ("f", "t")]


def match_column(given: Collection[str], known: Collection[str]) -> dict[str, str]:
    """The same as `matches`, but a flag knows true and false even if its rows had only one."""
    if not is_flag(known):
        return matches(given, known)
    spellings = {False: "no", True: "yes"} | {is_true(word): word for word in known}
    found = matches(given, ("no", "yes"))
    return {word: spellings[truth == "yes"] for word, truth in found.items()}


def matches(given: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Return the known word for each given word that is one, or another spelling of just one.

    Spellings may differ in case, spacing, quotes, a last full stop, the way that a number is
    written, and the words for true and false.
    """
    keys = {word: _key(word) for word in (*given, *known)}
    sides = [{keys[word] for word in side} for side in (given, known)]
    # Among other codes, f and t need not be false and true.
    pairs = _TRUTHS + [pair for pair in _INITIALS if set(pair) in sides or sides[0] <= set(pair)]
    if any(sides[1] <= set(pair) for pair in pairs):
        truths = {key: float(truth) for pair in pairs for truth, key in enumerate(pair)}
        keys = {word: truths.get(key, key) for word, key in keys.items()}
    alike: dict[str | float, list[str]] = {}
    for word in known:
        alike.setdefault(keys[word], []).append(word)
    found = {word: alike[keys[word]][0] for word in given if len(alike.get(keys[word], ())) == 1}
    return found | {word: word for word in set(given).intersection(known)}


def respelling_notes(column: str, found: Mapping[str, str]) -> list[str]:
    pairs = [f"{quoted(word)} as {quoted(known)}" for word, known in found.items() if word != known]
    return [f"In {column}, read {listed(pairs)}."] if pairs else []


def _key(word: str) -> str | float:
    word = word.strip("'\"").removesuffix(".")
    number = parse_number(word) if is_number(word) else None
    # A float would make one word of two long serial numbers.
    return fold(word) if number is None or abs(number) >= 2**53 else number
