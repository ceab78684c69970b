"""How many processes one job of a build may run, so that parallel jobs do not overload the machine.

Each core has a file, which a process locks while it works. So our processes know of each other, whatever
started them. Under `make -j`, each further one also takes a token of make's jobserver.
"""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from rtl.host import cache


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def job_slots(wanted: int, jobserver: str = "") -> Iterator[int]:
    """Holds up to so many, and one in any case. It never waits.

    `jobserver` is the path of make's pipe, or empty if there is none. Any other path has no tokens.
    """
    with contextlib.ExitStack() as stack:
        held, folder = 0, cache.folder("cores")
        for number in range(cores() if folder else 0):
            with contextlib.ExitStack() as one, contextlib.suppress(OSError):
                _lock(Path(folder or "", str(number)), one)
                if held and jobserver:
                    _take_token(jobserver, one)
                stack.push(one.pop_all())
                if (held := held + 1) >= wanted:
                    break
        yield max(held, 1)


def _lock(path: Path, stack: contextlib.ExitStack) -> None:
    """The system lets go of it when the process ends, however that ends."""
    file = stack.enter_context(path.open("ab"))
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _take_token(path: str, stack: contextlib.ExitStack) -> None:
    if sys.platform == "win32" or not stat.S_ISFIFO(os.stat(path).st_mode):
        raise OSError("the jobserver is no pipe")
    pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    stack.callback(os.close, pipe)
    stack.callback(os.write, pipe, os.read(pipe, 1))
