"""Runs both versions along every edge of a function, in a time that grows with the number of edges.

A run goes as its inputs send it. At each edge that it leaves aside, both machines are copied, and a later run
starts from the copies by that edge. A run that finds nothing new heads for an exit, and ends if that is far.
A run that is steered against a branch compares less, as `machine` explains; `blocks` makes up for that.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from egraph.checks.assembly.comparisons import StopPair, fault_at
from egraph.checks.assembly.machine import Emulator, RunStop
from egraph.checks.assembly.program import Op, Program

_PATIENCE, _WAY_OUT = 8, 8
"""After so many stops without a new edge a run heads for an exit, and after so many more it ends."""
_EARLIEST_LOAD = 2
"""By how many stops a load may have been moved up."""


class _Fork(NamedTuple):
    machines: tuple[Emulator, Emulator]
    stops: tuple[RunStop, RunStop]
    way: int


class _Leg(NamedTuple):
    """The old version's run up to a stop."""

    stop: RunStop
    way: int | None
    forks: Sequence[int] = ()
    machine: Emulator | None = None
    """A copy for the forks."""


def ways_out(program: Program) -> dict[Op, int]:
    """For each op from which an exit can be reached, the way to the nearest."""
    earlier: list[list[tuple[int, int]]] = [[] for _ in program.ops]
    for at, op in enumerate(program.ops):
        for way, later in enumerate(op.ways):
            earlier[later].append((at, way))
    work = [at for at, op in enumerate(program.ops) if not op.ways]
    found = dict.fromkeys(work, 0)
    for later in work:
        for at, way in earlier[later]:
            if at not in found:
                found[at] = way
                work.append(at)
    return {program.ops[at]: way for at, way in found.items()}


class Round:
    """The runs from one state."""

    def __init__(self, exits: dict[Op, int], odd_traps: bool, leisure: int = 0) -> None:
        """For `leisure` stops in all it is patient beyond the rule, so that a counted loop can end."""
        self._exits, self._odd_traps, self._leisure = exits, odd_traps, leisure
        self._taken: set[tuple[Op, int]] = set()
        self._met: set[Op] = set()
        self._forks: deque[_Fork] = deque()
        self.unmatched: set[str] = set()
        """If the fault is that the two came to different stops, the names of the branches among those."""

    def fault(self, old: Emulator, new: Emulator) -> str | None:
        found = self._run(old, new)
        while self._forks and not found:
            machines, stops, way = self._forks.popleft()
            if (edge := (stops[0].op, way)) not in self._taken:
                self._taken.add(edge)
                is_shared = len(stops[0].op.ways) > 2
                old, new = (machine.copy() for machine in machines) if is_shared else machines
                old.go(way, stops[0], stops[0])
                new.go(way, stops[1], stops[0])
                found = self._run(old, new)
        return found

    def _run(self, old: Emulator, new: Emulator) -> str | None:
        """The old version goes first, since only its whole run tells what the new one may touch."""
        legs = self._legs(old)
        is_whole = bool(legs) and not legs[-1].stop.op.ways
        for left, (wanted, way, forks, copied) in zip(range(len(legs), 0, -1), legs, strict=True):
            got = new.advance(wanted)
            if got.kind == "lost" and got.doubted.bit_count() > 1:
                break
            is_settled = is_whole or left > _EARLIEST_LOAD
            if found := fault_at(StopPair(wanted, got, old.world, self._odd_traps, is_settled)):
                if (wanted.kind, wanted.name) != (got.kind, got.name):
                    self.unmatched = {x.name for x in (wanted, got) if x.kind == "branch"}
                return found
            if copied:
                machines = copied, new.copy()
                self._forks += [_Fork(machines, (wanted, got), other) for other in forks]
            if way is not None:
                new.go(way, got, wanted)
        return None

    def _legs(self, old: Emulator) -> list[_Leg]:
        legs, idle = list[_Leg](), 0
        while idle < _PATIENCE + _WAY_OUT and (stop := old.advance()).kind != "lost":
            op = stop.op
            if not op.ways:
                return [*legs, _Leg(stop, None)]
            way = int(not stop.seen[0]) if stop.kind == "branch" else old.stops % len(op.ways)
            way = self._exits.get(op, way) if idle >= _PATIENCE else way
            if (op, way) not in self._taken:
                idle = 0
            elif self._leisure:
                self._leisure -= 1
            else:
                idle += 1
            self._taken.add((op, way))
            forks = [] if op in self._met else [other for other in range(len(op.ways)) if other != way]
            self._met.add(op)
            legs.append(_Leg(stop, way, forks, old.copy() if forks else None))
            old.go(way, stop, stop)
        return legs
