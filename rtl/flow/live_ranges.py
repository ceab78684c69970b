"""Live ranges as webs: the definitions and uses of a location that reach each other, and so share a name.

A location is a register that the function owns, or the pseudo of a stack slot.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import or_

from rtl.connectivity import components
from rtl.flow.function import WHOLE, Function, Insn, Lanes, registers_in


@dataclass(eq=False)
class Web:
    """One live range of a location."""

    location: int
    number: int
    points: int = 0
    """A bit for each point at which it occupies the location."""
    insns: tuple[Insn, ...] = ()
    is_pinned: bool = False
    """It cannot move: the caller, or an insn that cannot change, expects it there."""

    @cached_property
    def neighbours(self) -> Lanes:
        """The locations that its insns name."""
        return reduce(or_, (insn.reads | insn.writes for insn in self.insns), 0)


@dataclass(slots=True)
class _Run:
    """The part of a web from one point of a block to another."""

    location: int
    block: int
    first: int
    last: int
    is_pinned: bool
    insns: list[Insn]


def _runs(function: Function, number: int, live: Sequence[Lanes]) -> list[_Run]:
    """Those of a block, in the order in which they end."""
    block, owned, is_entry = function.blocks[number], function.owned, number in function.entries
    end, ended = len(block.insns), []
    going = {n: _Run(n, number, 0, end, is_entry, []) for n in registers_in(live[0] & owned)}
    for at, insn in enumerate(block.insns):
        for n in registers_in((insn.reads | insn.writes) & owned):
            if not live[at] & (own := WHOLE << 4 * n):
                going[n] = _Run(n, number, at + 1, end, False, [])
            run = going[n]
            run.insns.append(insn)
            run.is_pinned |= not insn.named & own
            if not live[at + 1] & own:
                run.last = at + bool(insn.writes & own)
                ended.append(going.pop(n))
    for n in going.keys() & registers_in(block.needed):
        going[n].is_pinned = True
    return [*ended, *going.values()]


class Webs:
    """The webs of a function. A point is the place before an insn, or the end of a block."""

    def __init__(self, function: Function, live: Sequence[Sequence[Lanes]]) -> None:
        self._firsts = [0, *accumulate(len(block.insns) + 1 for block in function.blocks)]
        self.at: dict[int, list[Web]] = defaultdict(list)
        """The webs of each location."""
        self.of: dict[tuple[Insn, int], Web] = {}
        self.taken: dict[int, int] = defaultdict(int)
        """The points at which each location is occupied."""
        self._runs: dict[int, tuple[list[int], list[Web]]] = defaultdict(lambda: ([], []))
        """For each location, the last point and the web of each run."""
        runs: list[_Run] = []
        starts: list[dict[int, int]] = []
        ends: list[dict[int, int]] = []
        for number in range(len(function.blocks)):
            own, last = _runs(function, number, live[number]), len(function.blocks[number].insns)
            starts.append({x.location: at for at, x in enumerate(own, len(runs)) if x.first == 0})
            ends.append({x.location: at for at, x in enumerate(own, len(runs)) if x.last == last})
            runs += own
        edges = ((end, starts[n]) for x, end in zip(function.blocks, ends, strict=True) for n in x.successors)
        pairs = [(at, end[n]) for end, start in edges for n, at in start.items()]
        whole: dict[int, Web] = {}
        for run, root in zip(runs, components(len(runs), pairs), strict=True):
            n = run.location
            if (web := whole.get(root)) is None:
                web = whole[root] = Web(n, len(whole))
                self.at[n].append(web)
            web.points |= self.points(run.block, run.first, run.last)
            lasts, webs = self._runs[n]
            lasts.append(self._firsts[run.block] + run.last)
            webs.append(web)
            web.is_pinned |= run.is_pinned
            web.insns += tuple(run.insns)
            for insn in run.insns:
                self.of[insn, n] = web
        for web in whole.values():
            self.taken[web.location] |= web.points

    def meeting(self, location: int, points: int, most: int) -> list[Web]:
        """The webs that occupy the location at any of these points. It stops when it has more than `most`."""
        found, left = list[Web](), self.taken[location] & points
        lasts, webs = self._runs[location]
        while left and len(found) <= most:
            found.append(web := webs[bisect_left(lasts, left.bit_length() - 1)])
            left &= ~web.points
        return sorted(found, key=lambda web: web.number)

    def points(self, block: int, first: int, last: int) -> int:
        return (2 << last - first) - 1 << self._firsts[block] + first
