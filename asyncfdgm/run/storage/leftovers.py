"""Temporary files that name their process, so that those of a killed one can be cleared."""

import contextlib
import os
import re
import secrets
import socket
import time
import zlib
from pathlib import Path

ABANDONED_SECONDS = 86_400
"""The age at which a temporary file is cleared if its process cannot be looked up."""

# Release 0.1.0 named no process.
_DRAFT = re.compile(r"\..+?\.(?:([0-9a-f]{8}-\d{1,9})-)?[0-9a-f]{8}\.tmp")


def draft_name(name: str) -> str:
    return f".{name}.{this_process()}-{secrets.token_hex(4)}.tmp"


def this_process() -> str:
    machine = socket.gethostname()
    with contextlib.suppress(OSError):  # containers may share a name, but not their processes
        machine += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(os.fsencode(machine)):08x}-{os.getpid()}"


def is_running(process: str) -> bool | None:
    """None if that cannot be told: on another machine, or on Windows, where signal 0 is Ctrl-C."""
    machine, _, pid = process.partition("-")
    if os.name != "posix" or not this_process().startswith(f"{machine}-"):
        return None
    try:
        os.kill(int(pid), 0)
    except PermissionError:
        pass  # it is another user's
    except (ProcessLookupError, ValueError, OverflowError):
        return False
    return True


def clear_leftovers(folder: Path) -> None:
    """Delete the temporary files of processes that have ended."""
    for path in folder.glob(".*.tmp"):
        if match := _DRAFT.fullmatch(path.name):
            running = is_running(match[1]) if match[1] else False
            with contextlib.suppress(OSError):  # one that stays does no harm
                if running is None:
                    running = time.time() - path.stat().st_mtime < ABANDONED_SECONDS
                if not running:
                    path.unlink()
