"""Where `egraph cc` keeps things. No other user can write to any of these folders."""

import os
from pathlib import Path

from egraph.cc.settings import SetupError
from rtl.host import private

_LONGEST_TEMPORARY = 50  # The path of a socket has at most 103 bytes.


def cache_folder() -> Path:
    """In the user's cache, or among the temporary files if that is not safe or cannot be written."""
    from rtl.host import cache

    found = cache.folder("entries")
    return found if found and os.access(found, os.W_OK) else temporary_folder("entries")


def temporary_folder(*names: str) -> Path:
    """For sockets, and what a run tells its filters. No other user can even reach into it."""
    given, own = os.environ.get("TMPDIR", ""), f"egraph-{os.geteuid()}"
    is_short = len(os.fsencode(os.path.realpath(given))) <= _LONGEST_TEMPORARY
    bases = [given, "/tmp"] if os.path.isabs(given) and is_short and os.path.isdir(given) else ["/tmp"]
    for base in bases:
        top = private.folder(base, own)
        if top and not top.stat().st_mode & 0o077 and (found := private.folder(top, *names)):
            return found
    raise SetupError(
        f"{os.path.join(bases[0], own)} is not a private folder of yours; remove it, or set TMPDIR"
    )
