"""The ranges of values where a loop is entered.

Facts belong to registers, and are lost when those are overwritten. Here they belong to values, so that a test
of `n` still bounds `2 * n` once that has become an end pointer.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from egraph.passes.motion.analysis import Analysis
from rtl import modes
from rtl.expr import reg
from rtl.flow import facts
from rtl.flow.values import Point, Value
from rtl.modes import INT_BITS, signed

Bounds: TypeAlias = tuple[int, int]
_MOST_BLOCKS = 5


class ValueBounds:
    """What the last blocks on the way from `block` to `header` have shown."""

    def __init__(self, analysis: Analysis, block: int, header: int) -> None:
        self._table = analysis.ssa.table
        self._known: dict[Value, set[Bounds]] = defaultdict(set)
        """For values without an offset: integers between which one lies that has the same bits."""
        function, flow, later = analysis.function, analysis.flow, header
        states = facts.on_entry(function)
        for _ in range(_MOST_BLOCKS):
            own, points, state = analysis.blocks[block], analysis.ssa.points[block], states[block]
            self._learn(points[0], state)
            for insn, point in zip(own.insns, points[1:], strict=True):
                before, state = state, facts.after(state, insn, function)
                self._learn(point, {n: x for n, x in state.items() if before.get(n) is not x})
            if len(kinds := [edge.kind for edge in own.edges if edge.block == later]) == 1:
                self._learn(points[-1], facts.along(state, own, kinds[0], function))
            earlier = flow.loops[block].entries if block in flow.loops else flow.predecessors[block]
            if len(earlier) != 1 or block in flow.entries:
                break
            block, later = earlier[0], block

    def _learn(self, point: Point, state: facts.FactsByRegister) -> None:
        for number, known in state.items():
            for mode in (x for x in ("QI", "HI", "SI") if INT_BITS[x] <= INT_BITS[known.mode]):
                if value := point.value(reg(mode, number)):
                    own, offset = known.read_as(mode), value.offset
                    ranges = (own.umin - offset, own.umax - offset), (own.smin - offset, own.smax - offset)
                    self._known[value._replace(offset=0)].update(ranges)

    def of(self, value: Value, is_signed: bool = False) -> Bounds:
        """Its least and greatest value."""
        size = modes.mask(value.mode) + 1
        least = -size // 2 * is_signed
        low, high = least, least + size - 1
        for start, end in self._ranges(value):
            wrapped = (start - least) // size * size
            if end - wrapped < least + size:
                low, high = max(low, start - wrapped), min(high, end - wrapped)
        return (low, high) if low <= high else (least, least + size - 1)

    def _ranges(self, value: Value) -> Iterator[Bounds]:
        offset = value.offset
        yield from ((low + offset, high + offset) for low, high in self._known[value._replace(offset=0)])
        for is_signed in (False, True):
            ends = [
                sorted(signed(factor, value.mode) * end for end in self._atom(atom, value.mode, is_signed))
                for atom, factor in value.terms
            ]
            yield offset + sum(low for low, _ in ends), offset + sum(high for _, high in ends)

    def _atom(self, atom: int, mode: str, is_signed: bool) -> Bounds:
        whole = -(modes.mask(mode) + 1) // 2 * is_signed, modes.mask(mode) >> is_signed
        ranges = [whole, *self._known[Value(mode, ((atom, 1),))]]
        if (extension := self._table.extended.get(atom)) and INT_BITS[extension[1].mode] < INT_BITS[mode]:
            ranges.append(self.of(extension[1], extension[0] == "sign_extend"))
        return min(ranges, key=lambda x: x[1] - x[0])
