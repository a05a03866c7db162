"""A `booktabs` table of any text, for plain pdflatex with no other package."""

import re
import unicodedata
from collections.abc import Sequence

from asyncfdgm.base.drawing.style import shortened
from asyncfdgm.base.wording import printable

LONGEST_CELL = 200
"""TeX cannot measure a row of more than a few metres."""

# The braces keep a row's first `[` or `*` from being read as part of the `\\` before it.
_SIGNS = (
    {sign: rf"\{sign}" for sign in "_%&#{}"}
    | {sign: f"{{{sign}}}" for sign in "[*"}
    | {sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '~^"'}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"$": r"$\$$", "\\": r"$\backslash$", "`": "{}`", "−": "$-$", "–": "--{}", "—": "---{}"}
    | {"×": r"$\times$", "±": r"$\pm$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$"}
    | {"·": r"$\cdot$", "∞": r"$\infty$", "→": r"$\to$", "∇": r"$\nabla$", "ℓ": r"$\ell$"}
    | {"‘": "{}`", "’": "'", "“": "{}``", "”": "''", "ς": r"$\varsigma$", "ο": "$o$"}
    | {
        letter: rf"\{name}{{}}"
        for letter, name in zip("ßæÆœŒøØłŁı", "ss ae AE oe OE o O l L i".split(), strict=True)  # noqa: SIM905
    }
)
_LIKE_LATIN = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX")
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def tabular(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> str:
    """The first `words` columns are aligned left, and the rest right."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    columns = "l" * words + "r" * (len(headings) - words)
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [line(headings), r"\midrule", *map(line, rows), r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines)


def escaped(text: str) -> str:
    """ASCII that prints as `text`. What LaTeX's own fonts lack is given by its code point."""
    text = printable(" ".join(text.split()))
    text = unicodedata.normalize("NFC", shortened(text, LONGEST_CELL))
    return "".join(map(_character, re.sub("-(?=-)", "-\0", text)))


def _character(character: str) -> str:
    if character == "\0":
        return "{}"  # between hyphens, which would otherwise join into a dash
    if character in _SIGNS:
        return _SIGNS[character]
    if (character := character.translate(_LIKE_LATIN)).isascii():
        return character
    if re.fullmatch("[α-ωΑ-ΡΣ-Ω]", character):
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"$\{name.lower() if character.islower() else name.title()}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and set(marks) <= _ACCENTS.keys() and "U+" not in (written := _character(base)):
        for mark in marks:
            written = rf"\{_ACCENTS[mark]}{{{written}}}"
        return written
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        written, form = "".join(map(_character, plain)), unicodedata.decomposition(character)
        script = re.match("<(super|sub)>", form)
        return rf"\text{script[1]}script{{{written}}}" if script else written
    return f"{{[}}U+{ord(character):04X}]"
