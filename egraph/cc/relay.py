"""Lets the driver do the filter's work, which saves a second start of Python.

GCC runs a shell script in front of the filter. The first time in a run, that writes the filter's command into
the file `call`, rings the pipe `bell`, and waits on the pipe `answer` for its exit status. Any later time, or
if the driver declines, it runs that command.
"""

import _thread  # `threading` is slow to import.
import os
import sys
from contextlib import suppress

from egraph.cc.filter import filtered, write_file

SHELL, SCRIPT = "/bin/sh", "relay"
_DECLINED = "declined"
# A pipe that is first opened both ways does not wait for a driver that has been killed.
_TEXT = f"""\
set -C
if {{ printf '%s\\0' "$@" >"$_EGRAPH_RUN/call"; }} 2>/dev/null; then
    echo 1<>"$_EGRAPH_RUN/bell"
    {{ exec 9>&-; read -r answer; }} 9<>"$_EGRAPH_RUN/answer" <"$_EGRAPH_RUN/answer" || exit 1
    [ "$answer" = {_DECLINED} ] || exit "$answer"
fi
exec "$@"
"""
_PROGRAM_WORDS = 4
"""Of the filter's command: `python -I -S filter.py`."""


def start(run: str) -> bool:
    """Waits for the script in a thread, until this process ends. False if the system lacks the means."""
    if sys.platform == "win32" or not os.access(SHELL, os.X_OK):
        return False
    try:
        write_file(os.path.join(run, SCRIPT), _TEXT.encode())
        pipes = [os.path.join(run, name) for name in ("bell", "answer")]
        for path in pipes:
            os.mkfifo(path, 0o600)
        bell, answer = (os.open(path, os.O_RDWR) for path in pipes)
        _thread.start_new_thread(_serve, (run, bell, answer))
    except (OSError, RuntimeError):
        return False
    return True


def _serve(run: str, bell: int, answer: int) -> None:
    status: int | str = 1
    try:
        os.read(bell, 1)
        with (
            suppress(FileNotFoundError),
            open(os.path.join(run, "call"), "rb") as call,
        ):  # GCC may have ended.
            arguments = [*map(os.fsdecode, call.read().split(b"\0")[_PROGRAM_WORDS:-1])]
            status = filtered(run, arguments) if _is_within_reach(arguments) else _DECLINED
    finally:
        os.write(answer, f"{status}\n".encode())


def _is_within_reach(arguments: list[str]) -> bool:
    """Whether it names only GCC's temporary files, which mean the same here. `-` or `/dev/fd/3` may not."""
    paths = [*arguments[:3], arguments[-1]]
    folders = {os.path.dirname(path) for path in paths}
    are_plain = all(os.path.isabs(x) and os.path.isfile(x) and not os.path.islink(x) for x in paths)
    return (
        arguments[-2] == "-o"
        and len(folders) == 1
        and are_plain
        and all(os.access(x, os.W_OK) for x in paths)
    )
