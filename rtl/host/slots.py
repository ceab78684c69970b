"""How many processes one job of a build may run, so that parallel jobs do not overload the machine.

Each core has a file, which a process locks while it works. So our processes know of each other, whatever
started them. Under `make -j`, each further one also takes a token of make's jobserver.
"""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator, Mapping

from rtl.host.locks import locked_now


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def jobserver_in(environment: Mapping[str, str]) -> str:
    """A path by which any process reaches the pipe of `make -j`. Empty if nothing limits the jobs.

    Where there is a limit, but no token to be had, it is the path of no pipe. Before version 4.4, make hands
    its pipe only to a recipe that is marked with `+`.
    """
    flags = environment.get("MAKEFLAGS", "").partition(" -- ")[0].split()
    given = [x.partition("=")[2] for x in flags if x.startswith(("--jobserver-auth=", "--jobserver-fds="))]
    if not given:
        return os.devnull if any(x.startswith("-j") for x in flags) else ""
    if given[-1].startswith("fifo:"):
        return given[-1].removeprefix("fifo:")
    with contextlib.suppress(ValueError, OverflowError, OSError):
        reads, writes = map(int, given[-1].split(","))
        if os.path.sameopenfile(reads, writes):
            return f"/proc/{os.getpid()}/fd/{reads}"
    return os.devnull


@contextlib.contextmanager
def job_slots(wanted: int, jobserver: str = "") -> Iterator[int]:
    """Holds up to so many, and one in any case. It never waits.

    `jobserver` is as `jobserver_in` gives it.
    """
    from rtl.host import cache

    with contextlib.ExitStack() as stack:
        held, folder = 0, cache.folder("cores")
        for number in range(cores() if folder else 0):
            with contextlib.ExitStack() as one, contextlib.suppress(OSError):
                one.enter_context(locked_now(os.path.join(folder or "", str(number))))
                if held and jobserver:
                    _take_token(jobserver, one)
                stack.push(one.pop_all())
                if (held := held + 1) >= wanted:
                    break
        yield max(held, 1)


def _take_token(path: str, stack: contextlib.ExitStack) -> None:
    if sys.platform == "win32" or not stat.S_ISFIFO(os.stat(path).st_mode):
        raise OSError("the jobserver is no pipe")
    pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    stack.callback(os.close, pipe)
    stack.callback(os.write, pipe, os.read(pipe, 1))
