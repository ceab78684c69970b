"""One compiled file, function by function or else as a whole."""

import os
import pickle
from collections.abc import Sequence
from typing import NamedTuple

from egraph.cc.comments import left_as_it_is, without_hints, without_idle_imports
from egraph.cc.excerpts.cutting import EntangledError
from egraph.cc.excerpts.naming import without_pointers, without_pointers_in_hints
from egraph.cc.filter import Reply
from egraph.cc.flags import read_flags
from egraph.cc.joining import by_function
from egraph.cc.report import idle_rows, show_rows, unit_name, with_unit
from egraph.cc.settings import BuildSettings
from egraph.cc.terms import Terms, UnitResult, functions_in
from rtl.host.cache import Cache, digest
from rtl.host.files import load
from rtl.md.files import load_md


class Unit(NamedTuple):
    """What one run of the compiler was given, and what it wrote."""

    options: Sequence[str]
    assembly: bytes
    rtl: bytes
    gimple: bytes
    jobserver: str = ""
    """That of the build, as `job_slots` takes it."""
    folder: str = os.curdir
    """The compiler's working folder."""


def answer(unit: Unit, settings: BuildSettings, made: int, cache: Cache) -> Reply:
    """The reply to a filter. `made` is the number of changes in the earlier files of this run."""
    allowed = None if settings.max_changes is None else settings.max_changes - made
    try:
        result = _result(unit, settings, allowed, cache) if unit.rtl and allowed != 0 else UnitResult(None)
    except BaseException as error:  # A panic in egglog is no Exception.
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return *left_as_it_is(unit.assembly, unit.options, f"the optimizer failed ({cause})"), "", made
    rows = [{**row, "change": row["change"] and row["change"] + made} for row in result.rows]
    text = without_hints(result.text or unit.assembly, unit.options, is_changed=bool(result.text))
    if settings.report:
        if settings.only and allowed is None:
            rows += idle_rows(rows, functions_in(unit.rtl.decode(errors="replace").replace("\r\n", "\n")))
        rows = with_unit(rows, unit_name(unit.options, unit.folder, settings.report), settings)
    return (
        without_idle_imports(text) if result.text else text,
        "".join(f"egraph: warning: {warning}\n" for warning in result.warnings),
        show_rows(rows, as_json=settings.report.endswith((".json", ".jsonl"))) if settings.report else "",
        made + sum(bool(row["change"]) for row in rows),
    )


def _result(unit: Unit, settings: BuildSettings, allowed: int | None, cache: Cache) -> UnitResult:
    rules, md = tuple(map(load, settings.rules)), tuple(map(load_md, settings.md))
    terms = Terms(read_flags(unit.options), settings._replace(max_changes=allowed), rules, md, cache)
    dump, trees = (x.decode(errors="surrogateescape").replace("\r\n", "\n") for x in (unit.rtl, unit.gimple))
    defined = functions_in(dump)
    builtins = tuple(name for name in terms.flags.builtins if name not in defined)
    terms = terms._replace(flags=terms.flags._replace(builtins=builtins))
    try:
        return by_function(unit.assembly, dump, trees, terms, unit.jobserver)
    except EntangledError:
        return _as_a_whole(unit.assembly, dump, trees, terms)


def _as_a_whole(assembly: bytes, dump: str, trees: str, terms: Terms) -> UnitResult:
    chosen = terms.settings.only, terms.settings.skip, terms.settings.max_changes
    text = without_pointers_in_hints(assembly.decode(errors="surrogateescape"))
    key = digest(terms.key(), repr(chosen), text, without_pointers(dump), trees)
    if saved := terms.cache.get(key):
        result: UnitResult = pickle.loads(saved)
        return result
    from egraph.cc.request import optimize  # Not needed while the cache has every answer.

    result = optimize(assembly, dump, trees, terms)
    if not result.warnings:
        terms.cache.put(key, pickle.dumps(result))
    return result
