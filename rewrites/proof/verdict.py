"""What a check or a proof says of two versions of some code. Importing it loads no solver."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Verdict:
    """On one function, one job of RTL, or one piece of data."""

    function: str
    verdict: Literal["proved", "refuted", "unverified"]
    reason: str | None = None
    """A state and the first difference that it shows, or what stood in the way of a proof."""
    old: str | None = None
    new: str | None = None
    """Where each version starts, as `file:line`. None if the file lacks it."""
