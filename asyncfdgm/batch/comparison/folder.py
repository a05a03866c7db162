"""The folder that a comparison writes. Its runs are in a study's folder inside it."""

from dataclasses import replace
from pathlib import Path

import msgspec

from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.comparison.entries import Entry
from asyncfdgm.batch.study.folder import PLAN
from asyncfdgm.run.storage.folders import claiming, read_stored
from asyncfdgm.run.storage.results import SCENARIO
from asyncfdgm.run.storage.together import replace_together

FORMAT = 1
COMPARISON, STUDY = "comparison.json", "study"


class Stored(msgspec.Struct):
    """The content of `comparison.json`."""

    format: int
    by: str
    entries: list[Entry]


def claim(folder: Path) -> None:
    with claiming(folder, "comparison"):
        others = [path for path in sorted(folder.glob("[!.]*")) if not _is_begun(path)]
        if others and not (folder / COMPARISON).is_file():
            raise InputError(
                f"{folder} holds {others[0].name} and is not a comparison's folder. "
                "Choose an empty one."
            )


def _is_begun(path: Path) -> bool:
    """Whether this is the study of a comparison that was interrupted."""
    return (
        path.name == STUDY
        and path.is_dir()
        and ((path / PLAN).is_file() or not any(path.glob("[!.]*")))
    )


def save(folder: Path, entries: list[Entry], by: str, scenario: str) -> None:
    """The tuning runs' curves stay in the study."""
    lean = [
        replace(e, tuning=[(s, msgspec.structs.replace(r, curve={})) for s, r in e.tuning])
        for e in entries
    ]
    stored = msgspec.json.encode(Stored(FORMAT, by, lean))
    replace_together(folder, {SCENARIO: scenario, COMPARISON: stored})


def load(folder: Path) -> Stored:
    return read_stored(folder / COMPARISON, Stored, FORMAT, "Compare again, which repeats no run.")
