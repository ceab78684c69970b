"""Writes what a command gives, to a file or standard output, so that no input and no older output is lost."""

import errno
import io
import json
import os
import re
import select
import shutil
import signal
import stat
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rtl.host.programs import ENDINGS
from rtl.source import InputError

if TYPE_CHECKING:
    from rtl.md.files import MdFile

FORMAT = 1
FINDING = 1
"""The exit status when a command finds something wrong, or cannot prove it right."""
_MOST_LINKS = 40


def document(**keys: object) -> str:
    """The JSON object that a command prints."""
    return json.dumps({"format": FORMAT, **keys}, indent=1) + "\n"


def search_document(given: Mapping[str, object], **keys: object) -> str:
    """That of a command which searches. It starts with the CPU and the goal that were given."""
    return document(cpu=given["cpu"], goal=given["goal"], **keys)


def check_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str], descriptions: "Iterable[MdFile]" = ()
) -> None:
    """Refuse, before any work, an output that cannot be written or whose writing would lose something.

    None and `-` are the standard streams. Files are compared by identity, so their names may differ.
    """
    from rtl.host.cache import own_files

    read = [*inputs, *(source.path for md in descriptions for source in md.included)]
    taken: dict[object, str] = {}
    for path in outputs:
        named = None if path == "-" else path
        name, identity = ("standard output", _identity(1)) if named is None else (named, _identity(named))
        if identity and identity in taken:
            cause = f"cannot write: it is also the other output, {taken[identity]}"
            raise InputError(cause, name, hint="give each output a file of its own")
        taken[identity] = name
        if named is None:
            continue
        for source in (*read, *own_files()) if isinstance(identity, tuple) else ():
            if identity == _identity(0 if source == "-" else source):
                cause = f"cannot write: it would replace the input {'<stdin>' if source == '-' else source}"
                raise InputError(cause, name, hint="write to another file")
        with _writing(name):
            _check_writable(name)


def _identity(file: str | int) -> tuple[int, int] | str | None:
    """The inode of a plain file, or the real name of one to come. None where writing replaces nothing."""
    try:
        status = os.stat(file)
    except OSError:
        if isinstance(file, int):
            return None
        real = os.path.realpath(file)
        return _identity(real) if os.path.exists(real) else real
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _check_writable(path: str) -> None:
    if (descriptor := _descriptor(path)) is not None:
        os.fstat(descriptor)
        try:
            os.write(descriptor, b"")
        except OSError as error:
            if error.errno == errno.EBADF:
                raise OSError(errno.EBADF, "it is open only for reading") from None
        return
    real = os.path.realpath(path)
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        os.stat(os.path.dirname(path) or ".")
        if os.path.exists(real):  # As `realpath` takes `missing/../file` to be `file`.
            raise
    else:
        if stat.S_ISDIR(mode):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if stat.S_ISCHR(mode) and not stat.S_IMODE(mode):  # Such as NUL on Windows.
            return
        if not (mode & 0o222 and os.access(path, os.W_OK)):  # Root has access to everything.
            raise OSError(errno.EACCES, "it is read-only")
        if not stat.S_ISREG(mode):
            return
    os.stat(folder := os.path.dirname(real))
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, "its folder is read-only")


def _descriptor(path: str) -> int | None:
    """The one of ours that a name such as /dev/stdout stands for. A file behind it is not ours to replace."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        folder = os.path.realpath(folder)
        if re.fullmatch(rf"(/dev|/proc/{os.getpid()}(/task/\d+)?)/fd/[0-9]{{1,9}}", f"{folder}/{name}"):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", path) from None


def emit(text: str, path: str | None) -> None:
    """Write to a file or to standard output, in UTF-8 whatever the locale."""
    emit_bytes(text.encode("utf-8", "backslashreplace"), path)


def emit_bytes(data: bytes, path: str | None) -> None:
    """A file is afterwards either whole or as it was."""
    if path is None or path == "-":
        _print(data)
        return
    with _writing(path):
        _check_writable(path)
        if (descriptor := _descriptor(path)) is None:
            _replace(Path(path), data)
        else:
            _write_in_place(descriptor, data)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A signal that would end the process waits until afterwards."""
    caught: list[int] = []
    endings = ENDINGS if threading.current_thread() is threading.main_thread() else ()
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
    buffer = getattr(sys.stdout, "buffer", None)
    if isinstance(raw := getattr(buffer, "raw", buffer), io.FileIO) and sys.stdout is sys.__stdout__:
        _write_in_place(raw.fileno(), data)
    elif buffer:  # A console of Windows, which needs UTF-16, or a caller in Python has redirected it.
        buffer.write(data)
        buffer.flush()
    else:
        sys.stdout.write(data.decode(errors="surrogateescape"))


def _write_in_place(descriptor: int, data: bytes) -> None:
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
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:  # A parent has made the pipe non-blocking.
            select.select([], [descriptor], [])
        except OSError as error:
            if error.errno == errno.EINVAL and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
                raise BrokenPipeError from None  # So says Windows.
            raise


def _replace(path: Path, data: bytes) -> None:
    if path.exists() and not path.is_file():  # A device or a pipe must stay what it is.
        path.write_bytes(data)
        return
    path = Path(os.path.realpath(path))
    # Not in a temporary folder, whose rights it would keep on Windows.
    temporary, mode = path.with_name(f".egraph-{os.urandom(8).hex()}"), 0o600 if path.exists() else 0o666
    with _uninterrupted():
        try:
            with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data)
            if path.exists():
                if sys.platform != "win32":
                    with suppress(OSError):  # Root must not take a file from its owner.
                        os.chown(temporary, path.stat().st_uid, path.stat().st_gid)
                shutil.copymode(path, temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
