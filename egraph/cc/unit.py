"""One compiled file, through the cache of whole results or else the optimizer."""

import pickle
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from egraph.cc.comments import left_as_it_is, without_hints
from egraph.cc.filter import Reply
from egraph.cc.flags import read_flags
from egraph.cc.report import show_rows
from egraph.cc.settings import BuildSettings
from rtl.host.cache import Cache, digest
from rtl.host.files import load
from rtl.md.files import load_md

_POINTER = re.compile(rb"0x[0-9a-f]{9,}")
_POINTER_IN_RTL = re.compile(rb"(?m)^\|[( ].*0x[0-9a-f]{9,}.*")


class Unit(NamedTuple):
    """What one run of the compiler was given, and what it wrote."""

    options: Sequence[str]
    assembly: bytes
    rtl: bytes
    gimple: bytes


class UnitResult(NamedTuple):
    text: bytes | None
    """None if nothing changes."""
    rows: Sequence[dict[str, Any]] = ()
    """Those of the report, with the changes numbered from 1."""
    warnings: Sequence[str] = ()


def answer(unit: Unit, settings: BuildSettings, made: int, cache: Cache) -> Reply:
    """The reply to a filter. `made` is the number of changes in the earlier files of this run."""
    allowed = None if settings.max_changes is None else settings.max_changes - made
    try:
        result = _result(unit, settings, allowed, cache) if unit.rtl and allowed != 0 else UnitResult(None)
    except BaseException as error:  # A panic in egglog is no Exception.
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return *left_as_it_is(unit.assembly, unit.options, f"the optimizer failed ({cause})"), "", made
    rows = [{**row, "change": row["change"] and row["change"] + made} for row in result.rows]
    return (
        without_hints(result.text or unit.assembly, unit.options, is_changed=bool(result.text)),
        "".join(f"egraph: warning: {warning}\n" for warning in result.warnings),
        show_rows(rows, as_json=settings.report.endswith((".json", ".jsonl"))) if settings.report else "",
        made + sum(bool(row["change"]) for row in rows),
    )


def _result(unit: Unit, settings: BuildSettings, allowed: int | None, cache: Cache) -> UnitResult:
    flags = read_flags(unit.options)
    rules, md = tuple(map(load, settings.rules)), tuple(map(load_md, settings.md))
    key = digest(
        repr([flags, rules, md, settings._replace(max_changes=allowed).portable()]),
        # GCC prints the addresses of its own trees, which differ from run to run.
        _POINTER_IN_RTL.sub(lambda line: _POINTER.sub(b"", line[0]), unit.assembly),
        _POINTER.sub(b"", unit.rtl),
        unit.gimple,
    )
    if saved := cache.get(key):
        result: UnitResult = pickle.loads(saved)
        return result
    from egraph.cc.request import optimize  # Not needed while the cache has every answer.

    limited = settings._replace(max_changes=allowed)
    result = UnitResult(*optimize(unit.assembly, unit.rtl, unit.gimple, flags, limited, rules, md, cache))
    if not result.warnings:
        cache.put(key, pickle.dumps(result))
    return result
