"""The rows of a report: what each change did, and what was left alone."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple


class ReportRow(NamedTuple):
    function: str
    file: str
    line: int
    """In the source, if the compiler's hints tell; else in the assembly."""
    stage: str = ""
    """The name of the pass."""
    before: Sequence[str] = ()
    after: Sequence[str] = ()
    cycles: int = 0
    """Saved each time that it runs."""
    bytes: int = 0
    frequency: float = 1
    """How often it is expected to run for each call of the function."""
    verdict: str | None = None
    reason: str = ""
    """Why the function was left alone. A row with one is no change."""
    steps: Sequence[str] = ()
    """What its pass calls the change, such as `hoist`."""


def numbered(rows: Iterable[ReportRow], first: int = 1) -> list[dict[str, object]]:
    """For JSON. A change's number is the least limit on their number that makes it."""
    numbers = count(first)
    return [
        {"change": None if x.reason else next(numbers), **x._asdict(), "reason": x.reason or None}
        for x in rows
    ]
