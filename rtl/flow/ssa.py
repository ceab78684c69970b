"""SSA form: the values at each point of a function, with phis where paths join."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, lanes, registers_in, widest
from rtl.flow.liveness import effects, liveness
from rtl.flow.loops import ControlFlow
from rtl.flow.mirrors import Mirror, mirrors
from rtl.flow.values import FOLLOWED, Point, Value, ValueTable
from rtl.modes import INT_BITS

_MOST_DEAD = 40  # So many dead pseudos are remembered into a block, and so many loads.


class _Inflow(NamedTuple):
    """All that decides the first point of a block."""

    ends: Sequence[Point]
    """Those of the blocks that lead to it; at the header of a loop, of those outside."""
    live: Lanes
    mirrored: Sequence[Mirror]
    changed: Lanes
    """What its loop writes."""
    stores: bool
    """Whether its loop does."""


class _Row(NamedTuple):
    """The points of a block, with what they were found from."""

    inflow: _Inflow
    insns: tuple[Insn, ...]
    points: list[Point]


class Ssa:
    """The `Point`s of a function, found for a block when they are first asked for.

    At an entry, or at a cycle with one, nothing is known from before.
    """

    def __init__(self, function: Function, flow: ControlFlow) -> None:
        self.function, self.flow, self.table = function, flow, ValueTable(function)
        self._points: dict[int, list[Point]] = {}
        self._rows: dict[int, _Row] = {}
        """The latest, which may be of an earlier version."""
        self._steps: dict[Insn, tuple[Point, Point]] = {}
        self._mirrored: Mapping[int, Sequence[Mirror]] = {}
        self._nothing = Point(self.table, {}, {})
        self._earlier = {number: self._known_before(number) for number in flow.order}

    def _known_before(self, number: int) -> Sequence[int]:
        """The blocks from whose ends it may learn."""
        flow = self.flow
        if loop := flow.cycles.get(number):
            return loop.entries
        if number in flow.entries or flow.retreating(number):
            return ()
        return [p for p in flow.predecessors[number] if p in flow.rank]

    def follow(self, function: Function) -> None:
        """Goes on with a version of the function. A point that edits have not changed stays one object."""
        self.function, self._points, self._mirrored = function, {}, mirrors(function, self.flow)
        self.table.follow(function)

    def points(self, block: int) -> list[Point]:
        """Of a block that can run: before each insn, and at the end."""
        found, work = self._points, [block]
        while block not in found:
            if missing := [p for p in self._earlier[work[-1]] if p not in found]:
                work += missing
            elif (number := work.pop()) not in found:
                self._rows[number] = self._row(number)
                found[number] = self._rows[number].points
        return found[block]

    def _row(self, number: int) -> _Row:
        function, old = self.function, self._rows.get(number)
        ends = [self._points[p][-1] for p in self._earlier[number]] or [self._nothing]
        inflow = _Inflow(ends, liveness(function)[number][0], self._mirrored[number], *self._in_loop(number))
        insns = function.blocks[number].insns
        if old and function.is_allocated and inflow == old.inflow:
            point = old.points[0]
        else:
            point = self._entry(number, inflow)
            point = old.points[0] if old and old.points[0].is_like(point) else point
        if old and point is old.points[0] and insns == old.insns:
            return _Row(inflow, insns, old.points)
        return _Row(inflow, insns, [*accumulate(insns, self._after, initial=point)])

    def _in_loop(self, header: int) -> tuple[Lanes, bool]:
        changed, stores = 0, False
        for number in loop.body if (loop := self.flow.cycles.get(header)) else ():
            insns = self.function.blocks[number].insns
            changed |= effects(insns).writes
            stores = stores or any(insn.stores for insn in insns)
        return changed & FOLLOWED, stores

    def _after(self, point: Point, insn: Insn) -> Point:
        before, old = self._steps.get(insn, (None, None))
        if old and before is point:
            return old
        new = point.after(insn)
        self._steps[insn] = point, (new := old if old and old.is_like(new) else new)
        return new

    def _entry(self, number: int, inflow: _Inflow) -> Point:
        ends, live, mirrored, changed, stores = inflow
        held, loads = ends[0].held.copy(), {} if stores else ends[0].loads
        for end in ends[1:]:
            held = {n: value for n, value in held.items() if end.held.get(n) == value}
            loads = {at: value for at, value in loads.items() if end.loads.get(at) == value}
        dead = [] if self.function.is_allocated else [n for n in held if not live & lanes(n)]
        for n in (*registers_in(changed), *dead[:-_MOST_DEAD]):
            held.pop(n, None)
        for n in registers_in(live & FOLLOWED):
            if n not in held:
                held[n] = self._phi(number, n, ends, bool(changed & lanes(n)), live)
        loads = dict([*loads.items()][-_MOST_DEAD:]) if len(loads) > _MOST_DEAD else loads.copy()
        point = Point(self.table, held, loads)
        for register, base, offset, _ in mirrored:
            if (value := point.value(register)) and (address := point.value(base)):
                loads.setdefault((address.plus(offset), register.mode), value)
        return point

    def _phi(self, block: int, number: int, ends: Sequence[Point], in_loop: bool, live: Lanes) -> Value:
        """Locations whose values are the same constant apart on every edge stay so."""
        given = [value for end in ends if (value := end.held.get(number))]
        if self.function.is_allocated:
            mode = widest(live, number)
        else:
            named = self.table.pseudos.get(number)
            mode = named.mode if named and named.mode in INT_BITS else "SI"
        if in_loop or len(given) < len(ends) or any(INT_BITS[v.mode] < INT_BITS[mode] for v in given):
            return self.table.atom(mode, ("phi", block, number))
        given = [self.table.low_part(value, mode) for value in given]
        if len(set(given)) == 1:
            return given[0]
        first = given[0].offset
        return self.table.atom(mode, ("phi", block, *(value.plus(-first) for value in given))).plus(first)
