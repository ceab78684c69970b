"""Where a command's text goes, and the frame of its JSON."""

import errno
import json
import os
import select
import shutil
import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtl.source import InputError

FORMAT = 1
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def document(**keys: object) -> str:
    return json.dumps({"format": FORMAT, **keys}, indent=1) + "\n"


def emit(text: str, path: str | None) -> None:
    """Write to a file or to standard output, in UTF-8 whatever the locale."""
    emit_bytes(text.encode("utf-8", "backslashreplace"), path)


def emit_bytes(data: bytes, path: str | None) -> None:
    """A file is afterwards either whole or as it was."""
    if path is None or path == "-":
        _print(data)
        return
    try:
        _replace(Path(path), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", path) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A signal that would end the process waits until afterwards."""
    caught: list[int] = []
    endings = _ENDINGS if threading.current_thread() is threading.main_thread() else ()
    before = {each: signal.signal(each, lambda number, _: caught.append(number)) for each in endings}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
        for number in caught:
            signal.raise_signal(number)


def _print(data: bytes) -> None:
    if not sys.stdout:
        raise OSError(errno.EBADF, "standard output is closed")
    sys.stdout.flush()
    descriptor = sys.__stdout__.fileno() if sys.__stdout__ and sys.stdout is sys.__stdout__ else None
    if descriptor is None:  # A caller in Python has redirected it.
        sys.stdout.write(data.decode())
        return
    before = os.fstat(descriptor)
    if not stat.S_ISREG(before.st_mode):
        _write_all(descriptor, data)
        return
    with _uninterrupted():
        try:
            _write_all(descriptor, data)
        except OSError:
            with suppress(OSError):
                os.ftruncate(descriptor, before.st_size)
                os.lseek(descriptor, 0, os.SEEK_END)
            raise


def _write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        select.select([], [descriptor], [])  # A parent may have made the pipe non-blocking.
        rest = rest[os.write(descriptor, rest) :]


def _replace(path: Path, data: bytes) -> None:
    if path.exists() and not path.is_file():  # A device or a pipe must stay what it is.
        path.write_bytes(data)
        return
    path = Path(os.path.realpath(path))
    with _uninterrupted(), tempfile.TemporaryDirectory(dir=path.parent, prefix=".egraph-") as folder:
        draft = Path(folder, "output")
        draft.write_bytes(data)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
