"""Sums a report in lines of JSON: what a build gained, where, and what was left alone."""

import json
import os
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from egraph.cc.compilers import USUAL_NAMES
from egraph.cc.function_names import is_named
from rtl.host.files import load
from rtl.source import InputError, Source

_NUMBER = (int, float)
_TYPES: dict[str, tuple[type, ...]] = {
    "change": (int, type(None)),
    "function": (str,),
    "file": (str,),
    "line": (int,),
    "stage": (str,),
    "cycles": _NUMBER,
    "bytes": (int,),
    "frequency": _NUMBER,
    "reason": (str, type(None)),
    "unit": (str, type(None)),
    "patterns": (dict, type(None)),
}
_LARGEST = 1e30
_HINT = "a build writes such a report if EGRAPH_REPORT names a file that ends in .jsonl"
_MANGLED = re.compile(r"_?(_Z[\w.$]+)", re.ASCII)

Row = dict[str, Any]


class Total(NamedTuple):
    """What the changes of a function, a file or a build save."""

    changes: int
    cycles: float
    """In one call of each function, by GCC's estimate of how often each change runs."""
    bytes: int


def total(rows: Sequence[Row]) -> Total:
    return Total(len(rows), round(sum(map(cycles_a_call, rows)), 3), sum(row["bytes"] for row in rows))


def cycles_a_call(row: Row) -> float:
    return float(row["cycles"] * row["frequency"])


def read_rows(source: Source) -> Iterator[Row]:
    for line in re.finditer(r"\S.*", source.text):
        try:
            row = json.loads(line[0])
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise source.error(line.start(), "this is not a whole JSON object", _HINT)
        if row.get("format") != 1:
            raise source.error(line.start(), "this is not a row of a report in format 1", _HINT)
        for key, types in _TYPES.items():
            value = row.get(key)
            if type(value) not in types or (isinstance(value, _NUMBER) and not abs(value) < _LARGEST):
                raise source.error(line.start(), f"`{key}` is {'wrong' if key in row else 'missing'}", _HINT)
        lists = (row.get("patterns") or {}).values()
        if not all(isinstance(x, list) and all(isinstance(y, str) for y in x) for x in lists):
            raise source.error(line.start(), "`patterns` is wrong", _HINT)
        if row.get("unit"):  # So that the units of reports in different folders differ.
            row["unit"] = os.path.normpath(os.path.join(os.path.dirname(source.path), row["unit"]))
        yield {"change": None, **row}


def last_compilations(rows: Sequence[Row]) -> list[Row]:
    """Without the rows of a unit that was compiled again.

    Sources of one name in different folders may be the same `unit`, so the two must also share a file.
    """
    starts: dict[str | None, int] = {}
    compilations: list[tuple[str | None, int]] = []
    files = defaultdict(set)
    for at, row in enumerate(rows):
        if (unit := row.get("unit")) and row.get("patterns"):
            starts[unit] = at
        compilations.append((unit, starts.get(unit, -1)))
        files[compilations[-1]].add(row["file"])
    last = {(unit, file): start for (unit, start), own in files.items() for file in own}
    kept = {key for key, own in files.items() if all(last[key[0], file] == key[1] for file in own)}
    return [row for row, key in zip(rows, compilations, strict=True) if key in kept]


def unmatched(rows: Sequence[Row]) -> list[Row]:
    """The patterns of `skip` and `only` that name no function. Each function that one names has a row."""
    functions = {row["function"] for row in rows}
    given = {(key, x) for row in rows for key, own in (row.get("patterns") or {}).items() for x in own}
    return [
        {"setting": setting, "pattern": pattern}
        for setting, pattern in sorted(given)
        if not any(is_named(function, [pattern]) for function in functions)
    ]


def latest(rows: Iterable[Row]) -> list[Row]:
    """The rows of each function's last compilation, since every build appends to the report.

    Each run of `egraph cc` numbers its changes from 1. In reports without the key `reason`, the rows of
    parallel runs are mixed, but those of one function still count up.
    """
    kept: dict[tuple[str, str], list[Row]] = {}
    runs: dict[tuple[str, str], int] = {}
    run = previous = 0
    for row in rows:
        key, number = (row["file"], row["function"]), row["change"]
        if number:
            run, previous = run + (number <= previous), number
        last = kept[key][-1]["change"] if key in kept else None
        if not (number and last and (runs[key] == run or ("reason" not in row and number > last))):
            kept[key] = []
        kept[key].append(row)
        runs[key] = run
    return [row for group in kept.values() for row in group]


def summarize(rows: Sequence[Row], top: int, folders: Sequence[str]) -> dict[str, Any]:
    """Each list has the greatest saving first. Sources are looked for in `folders`."""
    compiled = last_compilations(rows)
    current = latest(compiled)
    names = _plain_names({row["function"] for row in current})
    current = [{**row, "name": names.get(row["function"], row["function"])} for row in current]
    changes = [row for row in current if row["change"]]
    gains = [row for row in changes if row["cycles"] > 0 or row["bytes"] > 0]
    best = sorted(gains, key=lambda row: (-cycles_a_call(row), -row["bytes"]))[:top]
    sources = {file: _lines(file, folders) for file in {row["file"] for row in best}}
    return {
        "total": total(changes)._asdict(),
        "superseded": len(rows) - len(current),
        # A function's lines may come from several files, by inlining.
        "function_count": len({(row.get("unit") or row["file"], row["function"]) for row in changes}),
        "unmatched": unmatched(compiled),
        "files": _totals(changes, "file"),
        "functions": _totals(changes, "file", "function", "name"),
        "best": [{**row, "source": sources[row["file"]].get(row["line"])} for row in best],
        "left_alone": [
            {key: row.get(key) for key in ("file", "line", "function", "name", "reason")}
            for row in current
            if not row["change"]
        ],
    }


def _totals(changes: Sequence[Row], *keys: str) -> list[Row]:
    groups = defaultdict(list)
    for row in changes:
        groups[tuple(row[key] for key in keys)].append(row)
    totals = [dict(zip(keys, group, strict=True)) | total(rows)._asdict() for group, rows in groups.items()]
    return sorted(totals, key=lambda each: (-each["cycles"], -each["bytes"]))


def _lines(file: str, folders: Sequence[str]) -> dict[int, str]:
    """By their numbers. Nothing if the source is not at hand."""
    path = next(filter(os.path.isfile, (os.path.join(folder, file) for folder in folders)), None)
    try:
        return dict(enumerate(map(str.strip, load(path).text.split("\n")), 1)) if path else {}
    except InputError:
        return {}


def _plain_names(symbols: Iterable[str]) -> dict[str, str]:
    """Those of C++ functions, if binutils' c++filt is on PATH."""
    mangled = {symbol: found[1] for symbol in symbols if (found := _MANGLED.fullmatch(symbol))}
    tools = (shutil.which(name.removesuffix("gcc") + "c++filt") for name in ("", *USUAL_NAMES))
    if not mangled or not (tool := next(filter(None, tools), None)):
        return {}
    given = "\n".join(mangled.values()) + "\n"
    done = subprocess.run([tool, "-n"], input=given, capture_output=True, encoding="utf-8", errors="replace")
    plain = done.stdout.splitlines()
    return dict(zip(mangled, plain, strict=True)) if len(plain) == len(mangled) else {}
