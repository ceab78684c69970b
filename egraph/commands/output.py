"""Where a command's text goes, and the frame of its JSON."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from rtl.source import InputError

FORMAT = 1


def document(**keys: object) -> str:
    return json.dumps({"format": FORMAT, **keys}, indent=1) + "\n"


def emit(text: str, path: str | None) -> None:
    """Write to standard output, or to a file that afterwards is either whole or as it was."""
    if path in (None, "-"):
        sys.stdout.write(text)
        sys.stdout.flush()
        return
    emit_bytes(text.encode("utf-8", "backslashreplace"), str(path))


def emit_bytes(data: bytes, path: str) -> None:
    try:
        _replace(Path(path), data)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", path) from None


def _replace(path: Path, data: bytes) -> None:
    if path.exists() and not path.is_file():  # A device or a pipe must stay what it is.
        path.write_bytes(data)
        return
    path = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".egraph-") as folder:
        draft = Path(folder, "output")
        draft.write_bytes(data)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
