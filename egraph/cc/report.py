"""`EGRAPH_REPORT`: what changed and what was left alone, as text or as lines of JSON."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from egraph.cc.settings import BuildSettings
from egraph.jobs.rows import ReportRow, numbered
from rtl.asm.hints import SOURCE_PLACE


def unit_name(options: Sequence[str], folder: str, report: str) -> str:
    """GCC's name for a compilation, which it takes from the output's, as a path from the report's folder."""
    given = dict(pairwise(options))
    name = given.get("-auxbase-strip") or given.get("-dumpdir", "") + given.get("-dumpbase", "")
    path = os.path.join(folder, name)
    with suppress(ValueError):  # They may be on different drives.
        path = os.path.relpath(path, os.path.dirname(report) or folder)
    return path.replace(os.sep, "/")


def idle_rows(rows: Sequence[Mapping[str, Any]], dumps: Mapping[str, str]) -> list[dict[str, Any]]:
    """One for each function that has none. Without it, `only` would seem not to name that function."""
    seen, found = {row["function"].lstrip("_") for row in rows}, []
    for name, dump in dumps.items():
        if name.lstrip("*_") not in seen:
            file, line = place.groups() if (place := SOURCE_PLACE.search(dump)) else ("", "0")
            found.append(ReportRow(name.lstrip("*"), file, int(line), reason="nothing cheaper was found"))
    return numbered(found)


def with_unit(rows: Sequence[Mapping[str, Any]], unit: str, settings: BuildSettings) -> list[dict[str, Any]]:
    """The rows of one compilation. The first has the `patterns`, and so shows where it starts."""
    first = {"patterns": {"skip": settings.skip, "only": settings.only}}
    return [{**row, "unit": unit, **({} if at else first)} for at, row in enumerate(rows)]


def show_rows(rows: Sequence[Mapping[str, Any]], as_json: bool) -> str:
    """The rows are those of `egraph.jobs.rows.numbered`."""
    if as_json:
        return "".join(json.dumps({"format": 1, **row}) + "\n" for row in rows)
    return "".join(f"{line}\n" for row in rows for line in _text(row))


def _figures(row: Mapping[str, Any]) -> str:
    """Such as `saves 8 cycles and 2 bytes`, or `saves 8 cycles and adds 2 bytes`."""
    first, second = ("adds" if row[unit] < 0 else "saves" for unit in ("cycles", "bytes"))
    size = f"{second} " * (second != first) + f"{abs(row['bytes'])} bytes"
    return f"{first} {abs(row['cycles'])} cycles and {size}"


def _text(row: Mapping[str, Any]) -> Iterator[str]:
    place = f"{row['file']}:{row['line']}: in {row['function']}"
    if not row["change"]:
        yield f"{place}: left alone: {row['reason']}"
        return
    runs = "once" if row["frequency"] == 1 else f"{row['frequency']:g} times"
    verdict = f", {row['verdict']}" if row["verdict"] else ""
    outcome = f"{_figures(row)}, runs {runs} a call{verdict}"
    yield f"{place}: change {row['change']} ({row['stage']}) {outcome}"
    if row["steps"]:
        yield f"    by {', '.join(row['steps'])}"
    yield from (f"    - {line}" for line in row["before"])
    yield from (f"    + {line}" for line in row["after"])
