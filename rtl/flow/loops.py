"""The order of a function's blocks, and how its loops nest, by Tarjan's method in nearly linear time."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from rtl.flow.function import Function, once


class Loop(NamedTuple):
    """Blocks that form a cycle, without an entry of the function. The header is the first in the flow."""

    header: int
    body: frozenset[int]
    entries: tuple[int, ...]
    """The blocks outside that lead into it."""
    latches: tuple[int, ...]
    exits: tuple[int, ...]
    """The blocks outside to which it leads."""
    starts: tuple[int, ...]
    """The blocks at which it is entered. A *natural* loop has only its header; threaded jumps add more."""


class ControlFlow:
    """The order and the loops of the blocks. It depends only on the edges, which no `Edit` alters."""

    def __init__(self, function: Function) -> None:
        self.entries = frozenset(function.entries)
        self.successors = [block.successors for block in function.blocks]
        self.predecessors = function.predecessors()
        tables = [(n, block.table) for n, block in enumerate(function.blocks) if block.table]
        rows = (row for n, table in tables if not table.entries for row in self.successors[n])
        self.sealed = {*(n for n, _ in tables), *rows}
        """The blocks that take no more insns, since a jump through a table counts on their size."""
        self._first, self._last = _search(function)
        self.order = [*reversed(self._last)]
        """The blocks that can run, each before its successors but for those that close a cycle."""
        self.rank = {block: rank for rank, block in enumerate(self.order)}

    def retreating(self, block: int) -> list[int]:
        """Its predecessors that close a cycle."""
        return [p for p in self.predecessors[block] if self.rank.get(p, -1) >= self.rank[block]]

    @cached_property
    def _members(self) -> dict[int, list[int]]:
        """For the first block of each cycle, the others, of which an inner cycle has only its first."""
        found: dict[int, list[int]] = {}
        merged = list(range(len(self.successors)))
        sides: dict[int, set[int]] = defaultdict(set)  # The ways into each cycle that pass its header by.

        def outermost(block: int) -> int:
            while merged[block] != block:
                merged[block] = merged[merged[block]]
                block = merged[block]
            return block

        for header in reversed(self._first):
            below = range(self._first[header], self._last[header])
            if work := self.retreating(header):
                found[header] = []
            while work:
                if (block := outermost(work.pop())) != header:
                    merged[block] = header
                    found[header].append(block)
                    earlier = [*self.predecessors[block], *sides.pop(block, ())]
                    work += [p for p in earlier if self._first.get(p, -1) in below]
                    sides[header].update(p for p in earlier if self._first.get(p, -1) not in below)
        return found

    def nested_order(self) -> list[int]:
        """As `order`, but the blocks of each cycle stand together, before all that it leads to."""
        inner = {block for members in self._members.values() for block in members}
        found, work = [], [block for block in reversed(self.order) if block not in inner]
        while work:
            found.append(block := work.pop())
            work += sorted(self._members.get(block, ()), key=self.rank.__getitem__, reverse=True)
        return found

    def depths(self) -> list[int]:
        """The number of cycles round each block. One with several entries counts from the first."""
        found = [0] * len(self.successors)
        for header, members in reversed(self._members.items()):
            found[header] += 1
            for block in members:
                found[block] = found[header]
        return found

    @cached_property
    def cycles(self) -> dict[int, Loop]:
        """All loops by header, inner ones first."""
        bodies: dict[int, frozenset[int]] = {}
        found = []
        for header, members in self._members.items():
            body = bodies[header] = frozenset([header]).union(*(bodies.get(x, [x]) for x in members))
            if body.isdisjoint(self.entries):
                exits = sorted({later for block in body for later in self.successors[block]} - body)
                edges = [
                    (p, n) for n in body for p in self.predecessors[n] if p not in body and p in self.rank
                ]
                entries, starts = (tuple(sorted({*ends})) for ends in zip(*edges, strict=True))
                found.append(
                    Loop(header, body, entries, tuple(self.retreating(header)), tuple(exits), starts)
                )
        return {loop.header: loop for loop in sorted(found, key=lambda loop: len(loop.body))}

    @cached_property
    def loops(self) -> dict[int, Loop]:
        """The natural ones."""
        return {header: loop for header, loop in self.cycles.items() if len(loop.starts) == 1}

    def runs_once_a_turn(self, block: int, loop: Loop) -> bool:
        """Whether each turn of the loop that comes back to the header has run the block exactly once."""
        if block == loop.header:
            return True
        before = self._reached(loop.header, loop, block) | {loop.header}
        return before.isdisjoint(set(loop.latches) - {block}) and block not in self._reached(block, loop)

    def _reached(self, start: int, loop: Loop, avoided: int = -1) -> set[int]:
        """Within one turn."""
        seen, work = {loop.header, avoided}, [start]
        while work:
            fresh = [s for s in self.successors[work.pop()] if s in loop.body and s not in seen]
            seen.update(fresh)
            work += fresh
        return seen - {loop.header, avoided}


def _search(function: Function) -> tuple[dict[int, int], dict[int, int]]:
    """Depth first: each block's number, in that order, and the number after those of the blocks below it."""
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    work = [(entry, False) for entry in reversed(function.entries)]
    while work:
        block, is_done = work.pop()
        if is_done:
            last[block] = len(first)
        elif block not in first:
            first[block] = len(first)
            work += [(block, True), *((later, False) for later in function.blocks[block].successors[::-1])]
    return first, last


@once
def in_loops(function: Function) -> frozenset[int]:
    """The blocks that lie on a cycle."""
    return frozenset(number for number, depth in enumerate(ControlFlow(function).depths()) if depth)


def has_loop(function: Function) -> bool:
    return bool(in_loops(function))
