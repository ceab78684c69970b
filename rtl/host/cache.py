"""The user's cache, of parsed data, verdicts on rules and the results of `cc`.

It only saves time: whatever goes wrong with an entry is a miss. An entry may be a pickle, which can run code,
or say that a rule is proved, so none is read that another user could have written.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import cache
from io import FileIO
from pathlib import Path
from typing import TypeVar

import platformdirs

from rtl.host import private

T = TypeVar("T")

ROOT = Path(__file__).absolute().parents[2]
LARGEST = 500 << 20
_KEPT = 0.75  # Of that, after a trim, so that the next one is far off.
_SAMPLE = 500
_PACKAGES, _SOURCES = ("egraph", "extract", "rewrites", "rtl"), (".py", ".pd", ".md")
_ENTRY = "[0-9a-f]" * 64


def folder(*names: str) -> Path | None:
    """A folder in the user's cache, if it is safe to use."""
    found = private.folder(platformdirs.user_cache_dir("egraph"), *names)
    return Path(found) if found else None


def digest(*parts: bytes | str) -> str:
    found = hashlib.sha256()
    for part in parts:
        data = part.encode("utf-8", "surrogatepass") if isinstance(part, str) else part
        found.update(b"%d:%b" % (len(data), data))
    return found.hexdigest()


@cache
def own_files() -> Sequence[str]:
    """The optimizer's code, rules and machine description."""
    found: list[str] = []
    for inside, folders, names in (step for package in _PACKAGES for step in os.walk(ROOT / package)):
        folders[:] = set(folders) - {"__pycache__"}
        found += [os.path.join(inside, x) for x in names if x.endswith(_SOURCES) and not x.startswith(".")]
    return sorted(found)


@cache
def version() -> str:
    """Changes with any of `own_files`, and with Python."""
    _first_stamps()
    return digest(sys.version, *(_contents(path) for path in own_files()))


def is_outdated() -> bool:
    """Whether `version` would now be another."""
    return _stamps() != _first_stamps()


def _stamps() -> list[tuple[int, int, int]]:
    """Of our files, and of the folder of the rules, where a new file counts although no other names it."""
    try:
        found = map(os.stat, [*own_files(), str(ROOT / "rewrites" / "rules")])
        return [(x.st_ctime_ns, x.st_mtime_ns, x.st_size) for x in found]
    except OSError:
        return []


_first_stamps = cache(_stamps)


def _contents(path: str) -> bytes:
    with FileIO(path) as file:
        return file.readall()


class Cache:
    """Bytes by key, a file for each. Each installation has its own entries, which a new version replaces.

    `place` must come from `private.folder`. With None, nothing is kept.
    """

    def __init__(self, place: Path | None) -> None:
        self._place, self._version = place, version()

    def get(self, key: str) -> bytes | None:
        name = digest(str(ROOT), key)
        entry = private.read(os.path.join(self._place, name)) if self._place else None
        seal, _, body = (entry or b"").partition(b"\n")
        return body if seal == self._seal(name, body) else None

    def put(self, key: str, body: bytes) -> None:
        if not self._place:
            return
        name = digest(str(ROOT), key)
        with contextlib.suppress(OSError):
            private.write(os.path.join(self._place, name), b"%b\n%b" % (self._seal(name, body), body))
            if name.startswith("00"):  # One in 256, since it lists every entry.
                _trim(self._place)

    def _seal(self, name: str, body: bytes) -> bytes:
        return digest(self._version, name, body).encode()


def _trim(place: Path) -> None:
    """Past the limit, remove the oldest entries. To look at all takes seconds, so a sample tells when."""
    names = os.listdir(place)
    sample = [_room(os.lstat(place / name)) for name in names[:: len(names) // _SAMPLE + 1]]
    if sum(sample) * len(names) <= LARGEST * len(sample):
        return
    entries = [(path.lstat(), path) for path in place.glob(_ENTRY)]
    budget = LARGEST * _KEPT
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        budget -= _room(status)
        if budget < 0:
            path.unlink(missing_ok=True)


def _room(status: os.stat_result) -> int:
    return max(status.st_size, getattr(status, "st_blocks", 0) * 512)


def users() -> Cache:
    return Cache(folder("entries"))


def parsed(name: str, parse: Callable[[], T]) -> T:
    """What `parse` makes of our own data files."""
    entries, key = users(), f"parsed {name} {sys.version}"
    if body := entries.get(key):
        found: T = pickle.loads(body)
    else:
        entries.put(key, pickle.dumps(found := parse()))
    return found
