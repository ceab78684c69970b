"""Files in the user's cache. They only save time: whatever goes wrong with one is a miss."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_ROOT = Path(__file__).parent.parent
_SOURCES = (".py", ".pd", ".md")


def folder(name: str) -> Path:
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "egraph", name)


def digest(*parts: bytes) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(b"%d:%b" % (len(part), part))
    return found.hexdigest()


@cache
def version_of(package: str) -> bytes:
    """A digest of the sources of one of our packages, and of `rtl`, which it uses."""
    paths = [
        Path(inside, name)
        for top in (package, "rtl")
        for inside, _, names in os.walk(_ROOT / top)
        for name in names
        if name.endswith(_SOURCES) and not name.startswith(".")
    ]
    return digest(*(path.read_bytes() for path in sorted(paths))).encode()


def load(path: Path, key: bytes) -> bytes | None:
    """What was stored under this key. None if there is nothing, or it is damaged."""
    try:
        seal, _, body = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return body if seal == digest(key, body).encode() else None


def store(path: Path, key: bytes, body: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as drafts:
            draft = Path(drafts, path.name)
            draft.write_bytes(b"%b\n%b" % (digest(key, body).encode(), body))
            draft.replace(path)


def parsed(package: str, parse: Callable[[], T]) -> T:
    """What `parse` makes of a package's own data files. Each installation has one entry for it."""
    installation = digest(os.fsencode(_ROOT), sys.version.encode())[:16]
    path, key = folder("parsed") / f"{package}-{installation}", version_of(package)
    if (body := load(path, key)) and _is_private(path.parent):
        found: T = pickle.loads(body)
    else:
        store(path, key, pickle.dumps(found := parse()))
    return found


def _is_private(path: Path) -> bool:
    """A pickle can run code, so nobody else may have put it there."""
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
