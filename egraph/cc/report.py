"""`EGRAPH_REPORT`: what changed and what was left alone, as text or as lines of JSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def show_rows(rows: Sequence[Mapping[str, Any]], as_json: bool) -> str:
    """The rows are those of `egraph.jobs.rows.numbered`."""
    if as_json:
        return "".join(json.dumps({"format": 1, **row}) + "\n" for row in rows)
    return "".join(f"{line}\n" for row in rows for line in _text(row))


def _text(row: Mapping[str, Any]) -> Iterator[str]:
    place = f"{row['file']}:{row['line']}: in {row['function']}"
    if not row["change"]:
        yield f"{place}: left alone: {row['reason']}"
        return
    size = f"{row['bytes']} bytes" if row["bytes"] >= 0 else f"adds {-row['bytes']} bytes"
    runs = "once" if row["frequency"] == 1 else f"{row['frequency']:g} times"
    verdict = f", {row['verdict']}" if row["verdict"] else ""
    outcome = f"saves {row['cycles']} cycles and {size}, runs {runs} a call{verdict}"
    yield f"{place}: change {row['change']} ({row['stage']}) {outcome}"
    yield from (f"    - {line}" for line in row["before"])
    yield from (f"    + {line}" for line in row["after"])
