"""Beat for a worker whose own heartbeat cannot, because some call holds the interpreter lock.

The worker writes its settings and a function that beats to standard input, and then a byte at each
of its own beats. This file runs as a script.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path


def _is_running(pid: int) -> bool:
    """A worker that was stopped or killed is not busy, and must fall silent."""
    state = "R"
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            state = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2]
        elif os.name == "posix":
            state = subprocess.getoutput(f"ps -o state= -p {pid}").strip()
    # A process that the worker forked can keep the pipe open after the worker's death.
    orphaned = os.name == "posix" and os.getppid() != pid
    return not orphaned and not state.startswith(("T", "t", "Z"))


def main() -> None:
    pipe = sys.stdin.buffer
    worker, beat_after, beat = pickle.load(pipe)
    pulse = time.monotonic()

    def follow() -> None:
        nonlocal pulse
        while pipe.read(1):
            pulse = time.monotonic()
        os._exit(0)

    threading.Thread(target=follow, daemon=True).start()
    os.write(sys.stdout.fileno(), b".")
    beat(lambda: time.monotonic() - pulse > beat_after and _is_running(worker))


if __name__ == "__main__":
    main()
