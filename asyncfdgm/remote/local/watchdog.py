"""Run a command for as long as standard input stays open.

The parent holds the other end of that pipe, and the system closes it however the parent ends, even
by `kill -9`. This file runs as a script and imports nothing of the package, so it starts at once.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading

_PR_SET_PDEATHSIG = 1


def _die_with_watchdog() -> None:
    """On Linux the command also ends if this process is the one that gets killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def main() -> None:
    prepare = _die_with_watchdog if os.name == "posix" else None
    child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, preexec_fn=prepare)

    def kill_at_end_of_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        child.kill()

    threading.Thread(target=kill_at_end_of_input, daemon=True).start()
    status = child.wait()
    sys.exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    main()
