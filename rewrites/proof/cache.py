"""Verdicts kept between runs, under a digest of the rule file and of all the code that judges it."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from rewrites.proof.verdict import Verdict
from rewrites.ruleset import Form
from rtl import cache
from rtl.source import Source


def directory() -> Path:
    return cache.folder("proofs")


def _entry(source: Source) -> tuple[Path, bytes]:
    versions = [metadata.version(name).encode() for name in ("z3-solver", "pycparser")]
    key = cache.digest(*versions, cache.version_of("rewrites"), source.text.encode("utf-8", "replace"))
    return directory() / key, key.encode()


def load(source: Source, forms: Sequence[Form]) -> list[Verdict] | None:
    """None if there is no entry, or a damaged one."""
    if (body := cache.load(*_entry(source))) is None:
        return None
    return [
        Verdict(**entry | {"name": form.name, "source": form.source, "usable": tuple(entry["usable"])})
        for form, entry in zip(forms, json.loads(body), strict=True)
    ]


def store(source: Source, verdicts: Sequence[Verdict]) -> None:
    if all(verdict.repeatable for verdict in verdicts):
        cache.store(*_entry(source), json.dumps([asdict(verdict) for verdict in verdicts]).encode())
