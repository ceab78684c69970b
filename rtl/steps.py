"""A function as the analyses that cross blocks see it: steps, in blocks that edges join."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtl.expr import Rtx


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    pattern: Rtx | None
    """None unless the insn only puts values in places, or branches on one."""
    reads: Mapping[int, int]
    """For each register, how many of its low bits the insn names."""
    kills: frozenset[int]
    writes: frozenset[int]
    is_asm: bool = False
    """`pattern` is what an asm computes, which may read all that `reads` names."""
    range: tuple[int, int] | None = None
    """Of a copy, bounds on its value that are known from elsewhere."""

    @property
    def sets(self) -> Iterator[Rtx]:
        if self.pattern:
            yield from self.pattern.children() if self.pattern.code == "parallel" else (self.pattern,)


class Edge(NamedTuple):
    target: int
    """The index of a block; or of none, if the function returns."""
    kind: str
    """`fall`, `jump` or `abnormal`."""


@dataclass(frozen=True, kw_only=True)
class StepBlock:
    insns: Sequence[Step]
    edges: Sequence[Edge]
    live_out: frozenset[int]

    def live_after(self) -> list[frozenset[int]]:
        """For each step. One more, at the end, has what is live on entry, and so is at index -1."""
        found = [self.live_out]
        for step in reversed(self.insns):
            found.append((found[-1] - step.kills).union(step.reads))
        return [*reversed(found[:-1]), found[-1]]
