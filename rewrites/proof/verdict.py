"""What a check or a proof says of two versions of some code. Importing it loads no solver."""

from dataclasses import dataclass
from typing import Literal

_BEST_FIRST = (None, "proved", "tested", "unverified", "refuted")


@dataclass(frozen=True)
class Verdict:
    """Whether new code does what the old does. One that is `tested` has run, but has no proof."""

    function: str
    """The name of the function, the job of RTL or the data, where whole files are compared."""
    verdict: Literal["proved", "tested", "unverified", "refuted"]
    reason: str | None = None
    """A state and the first difference that it shows, or what stood in the way of a proof."""
    old: str | None = None
    new: str | None = None
    """Where each version starts, as `file:line`. None if the file lacks it."""

    @property
    def fault(self) -> str:
        """The reason if it is refuted, and else nothing."""
        return (self.reason or "") * (self.verdict == "refuted")


PROVED = Verdict("", "proved")


def refuted(reason: str) -> Verdict:
    return Verdict("", "refuted", reason)


def unverified(reason: str) -> Verdict:
    return Verdict("", "unverified", reason)


def worst(*verdicts: Verdict | None) -> Verdict | None:
    """The first of the worst. None stands for a check that was not asked for."""
    return max(verdicts, key=lambda each: _BEST_FIRST.index(each.verdict if each else None))
