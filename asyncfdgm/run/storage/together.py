"""Replacing several files of a folder so that it never shows old ones beside new ones.

The old files are moved aside and the new ones moved in. One file leaves first and comes last, so
the set is whole exactly when that file is there. A journal says how to go back while it is not.
"""

import contextlib
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec

from asyncfdgm.run.storage.atomic import Draft, move
from asyncfdgm.run.storage.leftovers import is_running, this_process

JOURNAL = ".replacing"
LONGEST_SWAP = 5.0
"""Seconds after which a journal counts as abandoned, whoever wrote it. A swap only renames."""

# A folder may come from someone else, and its journal must not reach outside it.
_Name = Annotated[str, msgspec.Meta(pattern=r"\A\w[\w.-]*\Z")]


class _Journal(msgspec.Struct):
    process: str
    existed: Annotated[dict[_Name, bool], msgspec.Meta(min_length=1)]


def replace_together(folder: Path, contents: Mapping[str, str | bytes | Draft | None]) -> None:
    """Give these files new contents, all or none. None deletes a file, which the last cannot be.

    Call `restore` before reading them, if the last one is missing.
    """
    with contextlib.ExitStack() as stack:
        drafts = []
        for name, content in contents.items():
            if isinstance(content, str | bytes):
                draft = stack.enter_context(Draft(folder / name))
                with draft.writing():
                    draft.file.write(content.encode() if isinstance(content, str) else content)
            elif content is None:
                continue
            else:
                draft = content
            draft.seal()
            drafts.append(draft)
        _swap(folder, list(contents), drafts)


def restore(folder: Path) -> None:
    """Wait for a replacement that is under way, or go back on one that was cut short."""
    give_up = time.monotonic() + LONGEST_SWAP
    while os.path.lexists(folder / JOURNAL):
        journal = None
        with contextlib.suppress(FileNotFoundError, msgspec.DecodeError, UnicodeError):
            journal = msgspec.json.decode((folder / JOURNAL).read_bytes(), type=_Journal)
        if time.monotonic() >= give_up or (journal and is_running(journal.process) is False):
            _settle(folder, journal.existed if journal else {})
        else:
            time.sleep(0.01)


def _swap(folder: Path, names: list[str], drafts: list[Draft]) -> None:
    while True:
        restore(folder)
        with contextlib.suppress(FileExistsError):  # another process was quicker
            file = (folder / JOURNAL).open("xb")
            break
    existed = {name: os.path.lexists(folder / name) for name in names}
    try:
        with drafts[-1].writing(), file:
            file.write(msgspec.json.encode(_Journal(this_process(), existed)))
            file.flush()
            os.fsync(file.fileno())
        for name in filter(existed.get, reversed(names)):
            move(folder / name, _aside(folder, name), folder / name)
        for draft in drafts:
            draft.put_in_place()
    finally:
        with contextlib.suppress(OSError):  # the journal stays, for `restore` to try again
            _settle(folder, existed)


def _settle(folder: Path, existed: Mapping[str, bool]) -> None:
    """Bring the old files back unless the set is whole, and tidy up. It is safe to repeat."""
    if existed and not os.path.lexists(folder / list(existed)[-1]):
        for name in [name for name in existed if not existed[name]]:
            (folder / name).unlink(missing_ok=True)
        for name in existed:
            if os.path.lexists(_aside(folder, name)):
                move(_aside(folder, name), folder / name, folder / name)
    for name in existed:
        _aside(folder, name).unlink(missing_ok=True)
    (folder / JOURNAL).unlink(missing_ok=True)


def _aside(folder: Path, name: str) -> Path:
    return folder / f".{name}.replaced"
