"""The process that keeps the optimizer loaded and the rules compiled from one file to the next.

It gets its first request on standard input. Then, whenever it is idle, it listens on a loopback port and
takes one client, so a parallel build gets as many workers as it has jobs. Any user can reach that port, so
each side first shows a secret from the worker's *address*: the name of an empty file in a private folder.
"""

import contextlib
import hmac
import marshal
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from egraph.cc.filter import LOCK, LOOPBACK, SECRET_BYTES, SIZE_BYTES
from egraph.cc.folders import dismiss_idle_workers, remove_abandoned_runs, temporary_folder
from egraph.cc.settings import BuildSettings
from egraph.cc.unit import Unit, answer
from rtl.host import locks
from rtl.host.cache import Cache, folder, is_outdated, version
from rtl.host.processes import collect_rarely, is_large

_SWITCH = 0.0005  # Seconds until a thread gets its turn, such as one that hands work to another process.
_TICK = 0.25  # Seconds between two looks at whether we are still wanted.


def main(prefix: str) -> None:
    collect_rarely()
    sys.setswitchinterval(_SWITCH)
    replies = open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # So that nothing that a library prints is taken for a reply.
    try:
        _serve(sys.stdin.buffer, replies, Path(prefix))
    finally:
        os._exit(0)


def _serve(requests: BinaryIO, replies: BinaryIO, prefix: Path) -> None:
    """Answers requests until no client comes in time, or our code has changed."""
    version()  # Of the code that runs, whatever becomes of its files.
    while True:
        run, given, made, *unit = marshal.load(requests)
        settings, answered = BuildSettings(**given), threading.Event()
        threading.Thread(target=_end_with_run, args=(run, prefix, answered), daemon=True).start()
        reply = marshal.dumps(answer(Unit(*unit), settings, made, _cache()))
        answered.set()
        with contextlib.ExitStack() as stack:
            door = None
            if settings.linger and not is_large():
                with contextlib.suppress(OSError):
                    door = stack.enter_context(contextlib.closing(_Door(prefix, settings.linger)))
            # Only now, so that a build's next file finds us.
            replies.write(len(reply).to_bytes(SIZE_BYTES) + reply)
            replies.flush()
            if not (door and (client := door.client())) or is_outdated():
                return
            door.greet(client)
        with client:
            requests, replies = client.makefile("rb"), client.makefile("wb")


def _cache() -> Cache:
    """The user's, or one among the temporary files if that is not safe or cannot be written."""
    found = folder("entries")
    return Cache(found if found and os.access(found, os.W_OK) else Path(temporary_folder("entries")))


class _Door:
    """Where an idle worker waits for one client."""

    def __init__(self, prefix: Path, seconds: int) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.settimeout(_TICK)
        self._theirs, self._ours = os.urandom(SECRET_BYTES), os.urandom(SECRET_BYTES)
        self._deadline = time.monotonic() + seconds
        port, expiry = self._listener.getsockname()[1], int(time.time()) + seconds + 1
        self._address = Path(f"{prefix}-{expiry}-{port}-{self._theirs.hex()}-{self._ours.hex()}")
        self._address.touch(0o600)

    def client(self) -> socket.socket | None:
        for _ in self._while_wanted():
            with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
                client = stack.enter_context(self._listener.accept()[0])
                client.settimeout(4 * _TICK)
                if hmac.compare_digest(client.recv(SECRET_BYTES), self._theirs):
                    client.settimeout(None)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    stack.pop_all()
                    return client
        return None

    def greet(self, client: socket.socket) -> None:
        """Until then, the client can still go to another worker."""
        client.sendall(self._ours)

    def _while_wanted(self) -> Iterator[None]:
        """And once more, since a client removes the address before it connects."""
        while time.monotonic() < self._deadline and self._address.exists():
            yield
        yield

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._address.unlink()
        self._listener.close()


def _end_with_run(run: str, prefix: Path, answered: threading.Event) -> None:
    """Nobody waits for the search of a build that was stopped."""
    while not answered.wait(_TICK):
        if locks.is_abandoned(os.path.join(run, LOCK)) and not answered.is_set():
            with contextlib.suppress(OSError):
                dismiss_idle_workers(str(prefix))
                remove_abandoned_runs(str(prefix.parent))
            os._exit(1)
