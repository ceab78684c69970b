"""The ranges of values where a loop is entered.

Facts belong to registers, and are lost when those are overwritten. Here they belong to values, so that a test
of `n` still bounds `2 * n` once that has become an end pointer.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from egraph.passes.motion.analysis import Analysis
from rtl import modes
from rtl.expr import Rtx, reg
from rtl.flow import facts
from rtl.flow.values import Point, Value, combined
from rtl.modes import INT_BITS, signed

Bounds: TypeAlias = tuple[int, int]
_MOST_BLOCKS = 5
_UNEQUAL = ("ne", "lt", "gt", "ltu", "gtu")


class ValueBounds:
    """What the last blocks on the way from `block` to `header` have shown."""

    def __init__(self, analysis: Analysis, block: int, header: int) -> None:
        self._table = analysis.ssa.table
        self._known: dict[Value, set[Bounds]] = defaultdict(set)
        """For values without an offset: integers between which one lies that has the same bits."""
        self._way: tuple[Analysis, int, int] | None = analysis, block, header
        """Until it has been followed, which takes the facts of the whole function."""

    def _follow(self, analysis: Analysis, block: int, later: int) -> None:
        function, flow = analysis.function, analysis.flow
        states = facts.on_entry(function)
        for _ in range(_MOST_BLOCKS):
            own, points, state = analysis.blocks[block], analysis.ssa.points(block), states[block]
            self._learn(points[0], state)
            for insn, point in zip(own.insns, points[1:], strict=True):
                before, state = state, facts.after(state, insn, function)
                self._learn(point, {n: x for n, x in state.items() if before.get(n) is not x})
            if len(ways := [way for way, edge in enumerate(own.edges) if edge.block == later]) == 1:
                self._learn(points[-1], facts.along(state, own, ways[0], function))
                self._learn_unequal(points[-1], own.condition(ways[0]))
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

    def _learn_unequal(self, point: Point, test: Rtx | None) -> None:
        """If the branch has found that two registers differ, their difference is not zero."""
        if not test or test.code not in _UNEQUAL:
            return
        a, b = (point.value(x) if x.code == "reg" else None for x in test.children())
        if a and b:
            for gap in (combined(a.mode, [(a, sign), (b, -sign)]) for sign in (1, -1)):
                self._known[gap._replace(offset=0)].add((1 - gap.offset, modes.mask(a.mode) - gap.offset))

    def of(self, value: Value, is_signed: bool = False) -> Bounds:
        """Its least and greatest value."""
        if value.terms and (way := self._way):
            self._way = None
            self._follow(*way)
        size = modes.mask(value.mode) + 1
        least = -size // 2 * is_signed
        pieces = whole = [(least, least + size - 1)]
        for start, end in (x for x in self._ranges(value) if x[1] - x[0] < size):
            wrapped = (start - least) // size * size
            parts = [(start - by, end - by) for by in (wrapped, wrapped + size)]
            pieces = [(max(a, c), min(b, d)) for a, b in pieces for c, d in parts if a <= d and c <= b]
        pieces = pieces or whole  # No run comes this way.
        return min(low for low, _ in pieces), max(high for _, high in pieces)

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
