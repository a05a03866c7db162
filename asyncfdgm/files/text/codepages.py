"""Text that is not Unicode and does not say which Windows code page it is in."""

import re
from contextlib import suppress

import charset_normalizer

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted

_PAGES = ["cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp1253", "cp1254"]
_SAMPLE_LINES = 200
# What other code pages look like when read as cp1252: letters that Western languages hardly
# use, runs of accents, and signs among letters.
_NOT_WESTERN = re.compile(
    r"[ƒ†‡ˆ˜Ÿ¤¦¨¬¯¸ÐÝÞðýþ\ufffd]|[^\0-\x7f]{4}|[a-z]{2}[³¹¿¾][a-z]"
    r"|(?<![A-Za-z])[”’•—–‰][@-~][^\0-\x7f]"
    r"|(?<![A-Za-z\x80-\uffff])[À-ÿ]{2,}(?![A-Za-z\x80-\uffff])"
)


def decode_legacy(name: str, data: bytes) -> tuple[str, str]:
    """Return the text and a note that names the code page, or refuse if that is unclear."""
    escaped = data.decode(errors="surrogateescape")
    strays = len(data) - len(data.decode(errors="ignore").encode())
    if len(escaped) - len(escaped.encode("ascii", "ignore")) >= 2 * strays:
        # Mostly UTF-8: some of it was pasted from a Western file.
        mended = escaped.translate(
            {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        )
        if "\ufffd" not in mended and not re.search("[\udc80-\udcff]{3}", escaped):
            return mended, "Encoding: UTF-8, with stray bytes read as cp1252."

    unusual = [(n, line) for n, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    sample = b"\n".join(line[:2000] for _, line in unusual[:_SAMPLE_LINES])
    number, line = unusual[0]
    for page in _likely_pages(sample):
        with suppress(UnicodeError):
            return data.decode(page), (
                f"Encoding: not UTF-8, taken as {page}, so line {number} has "
                f"{_excerpt(line, page)}. Set `encoding` if that is wrong."
            )
    readings = [f"{_excerpt(line, page)} in {page}" for page in _PAGES[:6] if _fits(line, page)]
    raise InputError(
        f"{name}, line {number}: the text is not UTF-8 and its code page is unclear"
        f"{': it reads ' if readings else ''}{', '.join(readings)}. "
        "Save the file as UTF-8 or, for a data file, set `encoding`."
    )


def _likely_pages(sample: bytes) -> list[str]:
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return ["cp1252"]
    words = b" ".join(re.findall(rb"[@-\xff]*[\x80-\xff][@-\xff]*", sample[:20_000]))
    matches = charset_normalizer.from_bytes(words, cp_isolation=_PAGES)
    # Coherence is the likeness to a language's letter frequencies. Short texts have none.
    return [match.encoding for match in matches if match.coherence >= 0.5][:1]


def _fits(line: bytes, page: str) -> bool:
    return "\ufffd" not in line.decode(page, "replace")


def _excerpt(line: bytes, page: str) -> str:
    words = re.split(r'[,;"\t ]', line.decode(page, "replace"))
    return quoted(next((word for word in words if not word.isascii()), words[0]))
