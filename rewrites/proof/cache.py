"""Verdicts kept between runs, under a digest of the rule file and of all the code that judges it."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata, resources
from importlib.resources.abc import Traversable
from pathlib import Path

from rewrites.proof.verdict import Verdict
from rewrites.ruleset import Form
from rtl.source import Source


def directory() -> Path:
    base = os.environ.get("XDG_CACHE_HOME", "")
    return (Path(base) if os.path.isabs(base) else Path(os.path.expanduser("~/.cache"))) / "egraph" / "proofs"


def _code(folder: Traversable) -> list[bytes]:
    entries = sorted(folder.iterdir(), key=lambda entry: entry.name)
    nested = [text for entry in entries if entry.is_dir() for text in _code(entry)]
    return nested + [entry.read_bytes() for entry in entries if entry.name.endswith(".py")]


@cache
def _prover_version() -> bytes:
    versions = [metadata.version(name).encode() for name in ("z3-solver", "pycparser")]
    code = _code(resources.files("rewrites")) + _code(resources.files("rtl"))
    return hashlib.sha256(b"\0".join(versions + code)).digest()


def _key(source: Source) -> str:
    return hashlib.sha256(_prover_version() + source.text.encode("utf-8", "replace")).hexdigest()


def _seal(key: str, body: str) -> str:
    return hashlib.sha256((key + body).encode()).hexdigest()


def load(source: Source, forms: Sequence[Form]) -> list[Verdict] | None:
    """None if there is no entry, or a damaged one."""
    key = _key(source)
    try:
        seal, _, body = (directory() / key).read_text("ascii").partition("\n")
    except (OSError, ValueError):
        return None
    if seal != _seal(key, body):
        return None
    return [
        Verdict(**entry | {"name": form.name, "source": form.source, "usable": tuple(entry["usable"])})
        for form, entry in zip(forms, json.loads(body), strict=True)
    ]


def store(source: Source, verdicts: Sequence[Verdict]) -> None:
    """Does nothing where the cache cannot be written."""
    if not all(verdict.repeatable for verdict in verdicts):
        return
    key, body = _key(source), json.dumps([asdict(verdict) for verdict in verdicts])
    with contextlib.suppress(OSError):
        directory().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=directory()) as folder:
            draft = Path(folder, key)
            draft.write_text(f"{_seal(key, body)}\n{body}", "ascii")
            draft.replace(directory() / key)
