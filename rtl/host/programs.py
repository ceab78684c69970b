"""Runs other programs, and handles the signals that end this one.

`egraph cc` does so for each file. `subprocess` and `signal` take longer to import than Python does to start.
"""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    import signal
else:
    import _signal as signal

ENDINGS: list[int] = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
"""The signals of this system that ask a process to end."""


def end_on_interrupt() -> None:
    """Ctrl-C ends the process at once. An exception would wait for egglog, or be lost in a destructor."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def end_by(ending: int) -> None:
    signal.signal(ending, signal.SIG_DFL)
    signal.raise_signal(ending)


def _on_endings(handle: Callable[[int], None]) -> None:
    for ending in ENDINGS:
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _: handle(number))


if sys.platform == "win32":
    import subprocess

    def run(command: Sequence[str], environment: Mapping[str, str]) -> int:
        _on_endings(lambda _: None)  # The console tells the program itself.
        return subprocess.call(command, env=environment, close_fds=False)

    def output_of(command: Sequence[str]) -> bytes:
        return subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).stdout

else:
    _IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)

    def run(command: Sequence[str], environment: Mapping[str, str]) -> int:
        """Its status, or minus the signal that ended it. It keeps our descriptors, and gets our `ENDINGS`."""
        held: list[int] = []
        _on_endings(held.append)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If that is ignored, the status is lost.
        child = os.posix_spawnp(command[0], [*command], environment, setsigdef=_IGNORED_BY_PYTHON)

        def pass_on(number: int) -> None:
            with suppress(ProcessLookupError):
                os.kill(child, number)

        _on_endings(pass_on)
        for number in held:
            pass_on(number)
        status = os.waitpid(child, 0)[1]
        _on_endings(held.append)
        return os.waitstatus_to_exitcode(status)

    def output_of(command: Sequence[str]) -> bytes:
        """What it prints, whatever its status."""
        ours, theirs = os.pipe()
        silent = [(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_RDWR, 0) for number in (0, 2)]
        actions = [(os.POSIX_SPAWN_DUP2, theirs, 1), *silent]
        with open(ours, "rb") as pipe:
            with open(theirs, "wb"):
                child = os.posix_spawnp(
                    command[0], [*command], os.environ, file_actions=actions, setsigdef=_IGNORED_BY_PYTHON
                )
            output = pipe.read()
        with suppress(ChildProcessError):
            os.waitpid(child, 0)
        return output
