"""Locks between processes. The system frees one when its holder ends, however that ends.

They are here, not from a library, since `egraph cc` takes one for each file and cannot wait for an import.
"""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from io import FileIO

_BUSY = (errno.EACCES, errno.EAGAIN)

if sys.platform == "win32":
    import msvcrt

    _PAST_THE_END = (1 << 31) - 2  # A locked byte cannot be read.

    def _set(file: FileIO, is_locked: bool) -> None:
        file.seek(_PAST_THE_END)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set(file: FileIO, is_locked: bool) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN)


@contextlib.contextmanager
def locked(path: str) -> Iterator[FileIO]:
    """The file, open for appending, once nobody else has it. On a disk without locks, at once."""
    with open(path, "ab", buffering=0) as file:
        while _refusal(file) in _BUSY:
            time.sleep(0.01)
        try:
            yield file
        finally:
            with contextlib.suppress(OSError):
                _set(file, False)


def locked_now(path: str) -> FileIO:
    """The file, locked until it is closed. Raises `OSError` if another has it."""
    file = open(path, "ab", buffering=0)  # noqa: SIM115
    if error := _refusal(file):
        file.close()
        raise OSError(error, os.strerror(error))
    return file


def is_abandoned(path: str) -> bool:
    """Whether the file is gone, or surely not `locked`."""
    try:
        with open(path, "r+b", buffering=0) as file:
            return _refusal(file) is None
    except OSError as error:
        return isinstance(error, FileNotFoundError)


def _refusal(file: FileIO) -> int | None:
    """Takes the lock, or gives the number of the error."""
    try:
        _set(file, True)
    except OSError as error:
        return error.errno
    return None


def append(path: str, data: bytes) -> None:
    """All of it or nothing, and not mixed with what others append."""
    with locked(path) as file:
        before = os.fstat(file.fileno()).st_size
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            with contextlib.suppress(OSError):
                file.truncate(before)
            raise
