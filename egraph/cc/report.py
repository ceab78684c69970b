"""`EGRAPH_REPORT`: what changed and what was left alone, as text or as lines of JSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any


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
