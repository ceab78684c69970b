"""Live ranges as webs: the definitions and uses of a location that reach each other, and so share a name.

A location is a register that the function owns, or the pseudo of a stack slot.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import accumulate
from operator import or_

from networkx.utils import UnionFind

from rtl.flow.function import Function, Insn, Lanes, lanes, registers_in


@dataclass(eq=False)
class Web:
    """One live range of a location."""

    location: int
    points: int = 0
    """A bit for each point at which it occupies the location."""
    insns: list[Insn] = field(default_factory=list)
    is_pinned: bool = False
    """It cannot move: the caller, or an insn that cannot change, expects it there."""

    @cached_property
    def neighbours(self) -> Lanes:
        """The locations that its insns name."""
        return reduce(or_, (insn.reads | insn.writes for insn in self.insns), 0)


class Webs:
    """The webs of a function. A point is the place before an insn, or the end of a block."""

    def __init__(self, function: Function, live: Sequence[Sequence[Lanes]]) -> None:
        self._firsts = [0, *accumulate(len(block.insns) + 1 for block in function.blocks)]
        joined: UnionFind[Web] = UnionFind()
        owned = function.owned
        starts: list[dict[int, Web]] = []
        ends: list[dict[int, Web]] = []
        for number, block in enumerate(function.blocks):
            is_entry, needed = number in function.entries, block.needed
            starts.append({n: Web(n, is_pinned=is_entry) for n in registers_in(live[number][0] & owned)})
            runs, since = dict(starts[-1]), dict.fromkeys(starts[-1], 0)
            for at, insn in enumerate(block.insns):
                before, after = live[number][at], live[number][at + 1]
                for n in registers_in((insn.reads | insn.writes) & owned):
                    if not before & (own := lanes(n)):
                        runs[n], since[n] = Web(n), at + 1
                    run = runs[n]
                    run.insns.append(insn)
                    run.is_pinned |= not insn.named & own
                    if not after & own:
                        run.points |= self.points(number, since[n], at + bool(insn.writes & own))
                        joined.union(runs.pop(n))
            for n, run in runs.items():
                run.points |= self.points(number, since[n], len(block.insns))
                run.is_pinned |= bool(needed & lanes(n))
                joined.union(run)
            ends.append(runs)
        for block, end in zip(function.blocks, ends, strict=True):
            for successor in block.successors:
                for n, run in starts[successor].items():
                    joined.union(run, end[n])
        self.at: dict[int, list[Web]] = defaultdict(list)
        """The webs of each location."""
        self.of: dict[tuple[Insn, int], Web] = {}
        self.taken: dict[int, int] = defaultdict(int)
        """The points at which each location is occupied."""
        whole: dict[Web, Web] = {}
        for run in joined:
            n = run.location
            if (web := whole.get(root := joined[run])) is None:
                web = whole[root] = Web(n)
                self.at[n].append(web)
            web.points |= run.points
            web.insns += run.insns
            web.is_pinned |= run.is_pinned
            self.taken[n] |= run.points
            self.of.update(((insn, n), web) for insn in run.insns)

    def points(self, block: int, first: int, last: int) -> int:
        return (2 << last - first) - 1 << self._firsts[block] + first
