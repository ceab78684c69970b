"""Gives the two sides of a copy one register, by moving what is in the way to others of the same bank.

    move.l  %d5,%d3         move.l  %a5,%d3         in between, d3 and d5 change places
    move.l  %a5,%d5         …
    …                       move.l  %d3,%a5
    move.l  %d5,%a5
    move.l  %d3,%d5

A *segment* is a connected part of a variable that lies in one register. Copies are taken from the dearest.
The segments of one become one if a short search finds registers for it and for all that it displaces, as in
Hack and Goos, "Copy coalescing by graph recoloring". No insn changes its banks, so nothing gets dearer.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from egraph.registers.allocation.assignment import Assignment
from egraph.registers.allocation.coalescing import Move, Placement, Variable
from egraph.registers.allocation.pieces import stretches
from egraph.registers.allocation.steps import MEMORY, Site, bank_index
from rtl.flow.live_ranges import Run, joined

_DEPTH, _MOST_RIVALS, _MOST_TRIES = 3, 12, 40
"""Of the search for one copy and one register."""


@dataclass(eq=False, slots=True)
class _Segment:
    register: int
    points: int
    is_pinned: bool = False
    whole: "_Segment | None" = None
    """That of which it has become a part."""

    def root(self) -> "_Segment":
        return self.whole.root() if self.whole else self


def recoloured(now: Assignment, barred: Mapping[int, int]) -> dict[Variable, Placement]:
    """The placements with fewer copies. `barred` has the points at which some registers may hold nothing."""
    graph = _Graph(now)
    colouring = _Colouring(now, barred, [x for some in graph.segments.values() for _, x in some])
    for _, first, second in sorted(graph.copies(), key=lambda copy: -copy[0]):
        colouring.join(first.root(), second.root())
    return {x: graph.placement(x) for x in now.placements}


class _Graph:
    """The segments of an assignment, and the way back from them to placements."""

    def __init__(self, now: Assignment) -> None:
        self.now, self.steps = now, now.steps
        self.segments: dict[tuple[Variable, int], list[tuple[int, _Segment]]] = {}
        """By variable and old register, each with the points that it began with."""
        self.of_sites: dict[Site, _Segment] = {}
        for variable, placement in now.placements.items():
            for n, points in placement.occupied:
                if bank_index(n) < MEMORY:
                    parts = self._parts(variable, points) if placement.cost else [points]
                    self.segments[variable, n] = [(x, _Segment(n, x)) for x in parts]
            pairs = [*zip(variable.sites, placement.locations, strict=True)]
            for step, locations in zip(variable.copies, placement.copies, strict=False):
                pairs += zip(step.sites, locations, strict=True)
            for site, n in pairs:
                if segment := self._at(variable, n, site.first):
                    self.of_sites[site] = segment
                    segment.is_pinned |= site.is_pinned

    def _parts(self, variable: Variable, points: int) -> list[int]:
        steps, parts = self.steps, defaultdict[int, int](int)
        runs: list[Run[Site]] = [
            Run(0, n, *ends) for n in sorted(variable.blocks) for ends in stretches(points, steps, n)
        ]
        for run, number in zip(runs, joined(runs, steps.firsts, steps.successors), strict=True):
            parts[number] |= run.points
        return [*parts.values()]

    def _at(self, variable: Variable, location: int, point: int) -> _Segment | None:
        return next((x for at, x in self.segments.get((variable, location), ()) if at >> point & 1), None)

    def _ends(self, variable: Variable, move: Move) -> tuple[_Segment | None, _Segment | None]:
        return self._at(variable, move.source, move.gap), self._at(variable, move.place, move.gap + 1)

    def copies(self) -> Iterator[tuple[float, _Segment, _Segment]]:
        """Those within a bank, each with its weight."""
        steps = self.steps
        found = [
            (steps.copy_weight(steps.block_at(move.gap)), *self._ends(variable, move))
            for variable, placement in self.now.placements.items()
            for move in placement.moves
        ]
        for step in (step for row in steps.rows for step in row if step.is_copy):
            found.append(
                (steps.price(step), self.of_sites.get(step.sites[0]), self.of_sites.get(step.sites[1]))
            )
        return (
            (weight, x, y)
            for weight, x, y in found
            if x and y and bank_index(x.register) == bank_index(y.register)
        )

    def placement(self, variable: Variable) -> Placement:
        old, steps = self.now.placements[variable], self.steps

        def location(segment: _Segment | None, otherwise: int) -> int:
            return segment.root().register if segment else otherwise

        def locations(sites: list[Site], olds: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(map(location, map(self.of_sites.get, sites), olds))

        occupied: dict[int, int] = defaultdict(int)
        for n, points in old.occupied:
            whole: Sequence[tuple[int, _Segment | None]] = [(points, None)]
            for part, segment in self.segments.get((variable, n), whole):
                occupied[location(segment, n)] |= part
        moves = [Move(x.gap, *map(location, self._ends(variable, x), x[1:])) for x in old.moves]
        copies = [
            locations(step.sites, olds) for step, olds in zip(variable.copies, old.copies, strict=False)
        ]
        cost = old.cost - sum(steps.copy_weight(steps.block_at(x.gap)) for x in moves if x.source == x.place)
        if copies:
            cost = sum(
                steps.price(x) for x, ends in zip(variable.copies, copies, strict=True) if ends[0] != ends[1]
            )
        kept = tuple(x for x in moves if x.source != x.place)
        return Placement(
            tuple(occupied.items()), locations(variable.sites, old.locations), kept, cost, tuple(copies)
        )


class _Colouring:
    """Which segments each register holds."""

    def __init__(self, now: Assignment, barred: Mapping[int, int], segments: list[_Segment]) -> None:
        self.banks = now.room.registers
        self.blocked = {n: now.room.fixed[n] | barred.get(n, 0) for bank in self.banks for n in bank}
        self.taken = dict.fromkeys(self.blocked, 0)
        self.holders: dict[int, dict[_Segment, None]] = {n: {} for n in self.blocked}
        self.log: list[tuple[_Segment, int]] = []
        """The segments that have been put or lifted in this search, each with its register before that."""
        self.tries = 0
        for segment in segments:
            self._toggle(segment, segment.register)

    def _toggle(self, segment: _Segment, register: int) -> None:
        """Puts it into the register, or lifts it out if it is there."""
        self.log.append((segment, segment.register))
        segment.register, holders = register, self.holders[register]
        self.taken[register] ^= segment.points
        if holders.pop(segment, True):
            holders[segment] = None

    def _undo(self, mark: int) -> None:
        while len(self.log) > mark:
            segment, register = self.log.pop()
            self._toggle(segment, segment.register)
            self.log.pop()
            segment.register = register

    def join(self, first: _Segment, second: _Segment) -> None:
        pins = {x.register for x in (first, second) if x.is_pinned}
        if first.points & second.points or len(pins) > 1:
            return
        first, second = sorted((first, second), key=lambda x: -x.points.bit_count())
        whole, self.log = _Segment(first.register, first.points | second.points, bool(pins)), []
        for part in (first, second):
            self._toggle(part, part.register)
        for register in pins or dict.fromkeys([first.register, second.register, *self._choices(whole)[:1]]):
            self.tries = _MOST_TRIES
            if self._takes(whole, register, _DEPTH):
                first.whole = second.whole = whole
                return
        self._undo(0)

    def _choices(self, segment: _Segment) -> list[int]:
        """The registers that it could have, from the least crowded."""
        bank, points = self.banks[bank_index(segment.register)], segment.points
        return sorted(
            (n for n in bank if not self.blocked[n] & points),
            key=lambda n: (self.taken[n] & points).bit_count(),
        )

    def _takes(self, segment: _Segment, register: int, depth: int) -> bool:
        """Puts a lifted segment into the register, if those that are in its way can go elsewhere."""
        points, rivals = segment.points, []
        if self.blocked[register] & points:
            return False
        if self.taken[register] & points:
            self.tries -= 1
            if not depth or self.tries < 0:
                return False
            rivals = [x for x in self.holders[register] if x.points & points]
            moved = {x for x, _ in self.log}
            if len(rivals) > _MOST_RIVALS or any(x.is_pinned or x in moved for x in rivals):
                return False
        mark = len(self.log)
        for each in (*rivals, segment):
            self._toggle(each, register)
        if all(any(self._takes(x, n, depth - 1) for n in self._choices(x)) for x in rivals):
            return True
        self._undo(mark)
        return False
