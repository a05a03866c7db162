"""The folder that a comparison writes. Its runs are in a study's folder inside it."""

from dataclasses import replace
from pathlib import Path

import msgspec

from asyncfdgm.comparison.entries import Entry
from asyncfdgm.errors import InputError
from asyncfdgm.storage.results import SCENARIO
from asyncfdgm.storage.together import replace_together
from asyncfdgm.study.folder import PLAN

FORMAT = 1
COMPARISON, STUDY = "comparison.json", "study"


class Stored(msgspec.Struct):
    """The content of `comparison.json`."""

    format: int
    by: str
    entries: list[Entry]


def claim(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the comparison.")
    ours = (folder / COMPARISON).is_file()
    present = [path for path in sorted(folder.glob("[!.]*")) if path != folder / STUDY]
    if (present and not ours) or ((folder / STUDY).exists() and not _is_begun(folder / STUDY)):
        name = present[0].name if present else STUDY
        raise InputError(
            f"{folder} holds {name} and is not a comparison's folder. Choose an empty one."
        )


def _is_begun(study: Path) -> bool:
    return (study / PLAN).is_file() or (study.is_dir() and not any(study.glob("[!.]*")))


def save(folder: Path, entries: list[Entry], by: str, scenario: str) -> None:
    """The tuning runs' curves stay in the study."""
    lean = [
        replace(e, tuning=[(s, msgspec.structs.replace(r, curve={})) for s, r in e.tuning])
        for e in entries
    ]
    stored = msgspec.json.encode(Stored(FORMAT, by, lean))
    replace_together(folder, {SCENARIO: scenario, COMPARISON: stored})


def load(folder: Path) -> Stored:
    path = folder / COMPARISON
    try:
        data = path.read_bytes()
        if (stored := msgspec.json.decode(data)["format"]) == FORMAT:
            return msgspec.json.decode(data, type=Stored)
    except (msgspec.DecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not from asyncfdgm. Compare again.") from None
    raise InputError(f"{path} has format {stored!r}, not {FORMAT}. Upgrade asyncfdgm.")
