"""Where `egraph cc` keeps things, and the digests that name them."""

import functools
import os
import stat
import sys
from collections.abc import Iterator

from egraph.cc.settings import SetupError
from rtl import cache

ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
_LONGEST_TEMPORARY = 50  # The path of a socket has at most 103 bytes.


def digest(*parts: bytes | str) -> str:
    """Short enough to name a socket."""
    return cache.digest(*map(os.fsencode, parts))[:24]


@functools.cache
def version() -> str:
    """Changes with any file of the optimizer."""
    packages = (os.path.join(ROOT, name) for name in ("egraph", "extract", "rewrites", "rtl"))
    return digest(sys.executable, *(line for package in packages for line in sorted(_files(package))))


def _files(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder):
        if not entry.is_dir():
            yield f"{entry.path} {entry.stat().st_size} {entry.stat().st_mtime_ns}"
        elif entry.name != "__pycache__":
            yield from _files(entry.path)


def cache_folder() -> str:
    """Among the temporary files, if the user's cache cannot be written."""
    folder = str(cache.folder("cc"))
    try:
        os.makedirs(folder, 0o700, exist_ok=True)
    except OSError:
        return private_folder()
    return folder if os.access(folder, os.W_OK) else private_folder()


def private_folder() -> str:
    """For sockets and locks. No other user can reach into it."""
    base = os.environ.get("TMPDIR", "")
    usable = os.path.isabs(base) and len(os.fsencode(base)) <= _LONGEST_TEMPORARY and os.path.isdir(base)
    folder = os.path.join(base if usable else "/tmp", f"egraph-{os.getuid()}")
    os.makedirs(folder, 0o700, exist_ok=True)
    found = os.lstat(folder)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise SetupError(f"{folder} is not a private folder of yours; remove it, or set TMPDIR")
    return folder
