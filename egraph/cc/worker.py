"""The process that keeps the rules compiled from one file to the next.

It gets its first request on standard input. Then, whenever it is idle, it listens on a socket of its own and
takes one client, so a parallel build gets as many workers as it has jobs.
"""

import contextlib
import marshal
import os
import socket
import sys
import threading
from typing import BinaryIO

from egraph.cc.folders import cache_folder
from egraph.cc.settings import BuildSettings
from egraph.cc.unit import Unit, answer
from rtl.host.cache import Cache, own_files, version
from rtl.host.processes import collect_rarely

LARGEST = 1 << 30


def main(prefix: str) -> None:
    collect_rarely()
    replies = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # So that nothing that a library prints is taken for a reply.
    try:
        _serve(sys.stdin.buffer, replies, prefix)
    finally:
        os._exit(0)


def _serve(requests: BinaryIO, replies: BinaryIO, prefix: str) -> None:
    """Answers requests until no client comes in time, or our code has changed."""
    code = _code_on_disk()
    version()  # Of the code that runs, whatever becomes of its files.
    while True:
        given, made, *unit = marshal.load(requests)
        settings, answered = BuildSettings(**given), threading.Event()
        threading.Thread(target=_end_with_client, args=(requests, answered), daemon=True).start()
        reply = answer(Unit(*unit), settings, made, Cache(cache_folder()))
        answered.set()
        with contextlib.ExitStack() as stack:
            listener = _listener(prefix, stack) if settings.linger and not is_large() else None
            replies.write(marshal.dumps(reply))  # Only now, so that a build's next file finds us.
            replies.flush()
            if not listener:
                return
            listener.settimeout(settings.linger)
            client = listener.accept()[0]
        if _code_on_disk() != code:
            return
        with client:
            client.sendall(b"!")
            requests, replies = client.makefile("rb"), client.makefile("wb")


def _listener(prefix: str, stack: contextlib.ExitStack) -> socket.socket | None:
    path = f"{prefix}-{os.urandom(4).hex()}"
    try:
        listener = stack.enter_context(socket.create_server(path, family=socket.AF_UNIX))
    except OSError:
        return None
    stack.callback(os.unlink, path)
    return listener


def _end_with_client(requests: BinaryIO, answered: threading.Event) -> None:
    """Nobody waits for the search of a build that was stopped."""
    with contextlib.suppress(OSError):
        requests.read(1)
    if not answered.is_set():
        os._exit(1)


def _code_on_disk() -> list[tuple[str, int, int]]:
    return [(path, status.st_ctime_ns, status.st_size) for path in own_files() for status in [os.stat(path)]]


def is_large() -> bool:
    """Whether this worker has grown so far that it should make way for a new one."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak >= LARGEST
