"""Webs: the definitions and uses of a location that reach each other, and so must keep one name."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import accumulate
from operator import or_

from networkx.utils import UnionFind

from rtl.routine.lines import Lanes, Line, Routine, lanes, locations


@dataclass(eq=False)
class Web:
    location: int
    points: int = 0
    """A bit for each point at which it occupies the location."""
    lines: list[Line] = field(default_factory=list)
    is_pinned: bool = False
    """It cannot move: the caller, or a line that cannot change, expects it there."""

    @cached_property
    def neighbours(self) -> Lanes:
        """The locations that its lines name."""
        return reduce(or_, (line.reads | line.writes for line in self.lines), 0)


class Webs:
    """A point is the place before a line, or the end of a node."""

    def __init__(self, routine: Routine, live: Sequence[Sequence[Lanes]]) -> None:
        self._firsts = [0, *accumulate(len(node.lines) + 1 for node in routine.nodes)]
        joined: UnionFind[Web] = UnionFind()
        starts: list[dict[int, Web]] = []
        ends: list[dict[int, Web]] = []
        for number, node in enumerate(routine.nodes):
            starts.append({n: Web(n, is_pinned=number == 0) for n in locations(live[number][0])})
            runs, since = dict(starts[-1]), dict.fromkeys(starts[-1], 0)
            for at, line in enumerate(node.lines):
                before, after = live[number][at], live[number][at + 1]
                for n in locations(line.reads | line.writes):
                    if not before & lanes(n):
                        runs[n], since[n] = Web(n), at + 1
                    run = runs[n]
                    run.lines.append(line)
                    run.is_pinned |= not line.named & lanes(n)
                    if not after & lanes(n):
                        run.points |= self.points(number, since[n], at + bool(line.writes & lanes(n)))
                        joined.union(runs.pop(n))
            for n, run in runs.items():
                run.points |= self.points(number, since[n], len(node.lines))
                run.is_pinned |= bool(node.needed & lanes(n))
                joined.union(run)
            ends.append(runs)
        for node, end in zip(routine.nodes, ends, strict=True):
            for successor in node.successors:
                for n, run in starts[successor].items():
                    joined.union(run, end[n])
        self.at: dict[int, list[Web]] = defaultdict(list)
        """The webs of each location."""
        self.of: dict[tuple[Line, int], Web] = {}
        self.taken: dict[int, int] = defaultdict(int)
        """The points at which each location is occupied."""
        whole: dict[Web, Web] = {}
        for run in joined:
            n = run.location
            if (web := whole.get(root := joined[run])) is None:
                web = whole[root] = Web(n, is_pinned=not routine.owns(n))
                self.at[n].append(web)
            web.points |= run.points
            web.lines += run.lines
            web.is_pinned |= run.is_pinned
            self.taken[n] |= run.points
            self.of.update(((line, n), web) for line in run.lines)

    def points(self, node: int, first: int, last: int) -> int:
        return (2 << last - first) - 1 << self._firsts[node] + first
