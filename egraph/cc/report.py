"""`EGRAPH_REPORT`: what changed, as text or as lines of JSON."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    function: str
    file: str
    line: int
    stage: str
    before: Sequence[str]
    after: Sequence[str]
    """Assembly after reload, and RTL before it."""
    cycles: int
    """Saved each time that it runs."""
    bytes: int
    frequency: float
    """How often GCC expects it to run for each call of the function."""
    verdict: str | None = None


def show_changes(rows: Sequence[Row], first_number: int, as_json: bool) -> str:
    """The rows are of one function. A change's number is the least `EGRAPH_MAX_CHANGES` that makes it."""
    numbered = list(enumerate(rows, first_number))
    if as_json:
        lines = [json.dumps({"format": 1, "change": number, **row._asdict()}) for number, row in numbered]
    else:
        lines = [line for number, row in numbered for line in _text(number, row)]
    return "".join(f"{line}\n" for line in lines)


def _text(number: int, row: Row) -> Iterator[str]:
    place = f"{row.file}:{row.line}: " if row.file else ""
    size = f"{row.bytes} bytes" if row.bytes >= 0 else f"adds {-row.bytes} bytes"
    runs = "once" if row.frequency == 1 else f"{row.frequency:g} times"
    verdict = f", {row.verdict}" if row.verdict else ""
    outcome = f"saves {row.cycles} cycles and {size}, runs {runs} a call{verdict}"
    yield f"{place}in {row.function}: change {number} ({row.stage}) {outcome}"
    yield from (f"    - {line}" for line in row.before)
    yield from (f"    + {line}" for line in row.after)
