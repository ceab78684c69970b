"""One function as a file of its own, and what the optimizer makes of that."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

PATH = "<excerpt>"
_OTHER = "egraph.other"


class Excerpt(NamedTuple):
    """All that a function's result depends on, beside the flags and the settings."""

    name: str
    head: str
    """What the assembly has before the function."""
    text: str
    dump: str
    """The function's part of the dump. Only `facts` counts, which is what the optimizer reads there."""
    facts: str
    length: int
    reason: str
    """Why it must be left alone, if so."""
    fixed: frozenset[int]
    most_bytes: int | None = None
    """If it is left alone and need not be read, a bound on its size."""
    near: Mapping[str, str] = {}
    """For some functions of the file, the size of a branch that reaches them: see `rtl.asm.reach`."""
    max_changes: int | None = None

    def key(self) -> list[str]:
        rest = self.name, self.reason, sorted(self.fixed), sorted(self.near.items()), self.max_changes
        return [self.head, self.text, self.facts, repr(rest)]


class ExcerptResult(NamedTuple):
    text: str | None
    """In the place of `Excerpt.text`. None if nothing changes."""
    rows: Sequence[dict[str, Any]]
    warnings: Sequence[str]
    size: int | None
    """In bytes, if it is known."""
    shared: frozenset[int]
    """The registers that the function shows to be no function's own."""
    is_entangled: bool
    """Whether it reaches into the code of another function."""


def head_for(declarations: Iterable[str], others: Iterable[str], labels: Iterable[str]) -> str:
    """It has a stand-in for each of the `others` that the function names, and keeps its `labels` in use.

    The first stand-in shows the compiler's dialect, which a short function may not.
    """
    lines = ["#NO_APP", "\t.section\t.debug_ranges", *(f"\t.long\t{label}" for label in labels)]
    lines += ["\t.section\t.text.egraph.others", f"\t.globl\t{_OTHER}"]
    for other in (_OTHER, *others):
        lines += [f"\t.type\t{other}, @function", f"{other}:", "\tmove.l %d0,%d1", f"\tjra {_OTHER}"]
    return "".join(f"{line}\n" for line in (*lines, *declarations))
