"""Tests for equality, as the pairs of wires that must agree.

Bits need not be moved to be compared: `bswap(x) == bswap(y)` is `x == y`. Tests under `and` pool their pairs,
so `(x & 1) != 0 & (x & 4) == 0` is `(x & 5) == 1`, and two bytes that are tested in turn are one word.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.bits.layouts import Layouts, layouts_of
from rewrites.normal.bits.wires import bit_of, source_of, sources_of
from rtl.graph import Node

_Pairs = frozenset[tuple[int, int]]
"""In each, the first wire is the greater, and is not inverted."""


class _Test(NamedTuple):
    pairs: _Pairs
    is_equal: bool
    """It is true where all the pairs agree; else it is false just there."""
    cone: frozenset[int]

    def read_as(self, is_equal: bool) -> _Pairs | None:
        """A single pair that does not agree is one that does, with a wire inverted."""
        if is_equal == self.is_equal:
            return self.pairs
        return _pairs((a, b ^ 1) for a, b in self.pairs) if len(self.pairs) == 1 else None


def _pairs(wires: Iterable[tuple[int, int]]) -> _Pairs:
    return frozenset((max(a, b) & ~1, min(a, b) ^ max(a, b) & 1) for a, b in wires if a != b)


def equal_bits(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    cones = analysis.cones
    layouts, tests = layouts_of(cones), dict[int, _Test]()
    for eclass, node in cones.nodes.items():
        if test := _read(layouts, eclass, node, tests):
            tests[eclass] = test
            if len(test.cone) > 1 and (equal := _spelled(layouts, test, node.mode)) is not None:
                yield eclass, equal


def _read(layouts: Layouts, eclass: int, node: Node, tests: dict[int, _Test]) -> _Test | None:
    if node.op in ("eq", "ne"):
        pairs = _pairs(zip(*[layouts.of[arg] for arg in node.args], strict=True))
        cone = frozenset([eclass]).union(*[layouts.cone.get(arg, ()) for arg in node.args])
        return _Test(pairs, node.op == "eq", cone)
    if node.op in ("and", "ior") and all(arg in tests for arg in node.args):
        a, b = (tests[arg] for arg in node.args)
        left, right = a.read_as(node.op == "and"), b.read_as(node.op == "and")
        if left is not None and right is not None:
            return _Test(left | right, node.op == "and", a.cone | b.cone | {eclass})
    if eclass in layouts.cone and len(set(layouts.of[eclass])) == 1:
        return _Test(_pairs([(layouts.of[eclass][0], 1)]), True, layouts.cone[eclass])
    return None


def _spelled(layouts: Layouts, test: _Test, mode: str) -> int | None:
    """One source against a constant, or two at the same places; under a mask, if that is still lighter."""
    graph = layouts.graph
    if not test.pairs or any(a == b ^ 1 or (a, b ^ 1) in test.pairs for a, b in test.pairs):
        return graph.constant(mode, -(test.is_equal != bool(test.pairs)))
    wires, saved = layouts.widened(tuple([wire for pair in sorted(test.pairs) for wire in pair]))
    pairs, sources = _pairs(zip(wires[::2], wires[1::2], strict=True)), sources_of(wires)
    if len(sources) == 1:
        fits = all(b < 2 for _, b in pairs)
    else:
        fits = len(sources) == 2 and all(
            b > 1 and bit_of(a) == bit_of(b) and source_of(a) != source_of(b) for a, b in pairs
        )
    inner = graph.mode(sources[0])
    if not fits or graph.mode(sources[-1]) != inner or any((a, b ^ 1) in pairs for a, b in pairs):
        return None
    bits, value = sum(1 << bit_of(a) for a, _ in pairs), sum((b & 1) << bit_of(a) for a, b in pairs)
    is_whole = bits + 1 == 1 << len(layouts.whole(sources[0]))
    is_plain = is_whole and (len(sources) == 1 or not value)
    if (1 if is_plain else len(sources) + (not is_whole)) >= layouts.cones.weight(test.cone) + saved:
        return None
    op = "eq" if test.is_equal else "ne"
    if is_plain and len(sources) == 2:
        return graph.node(op, mode, *sources)
    tested = graph.node("xor", inner, *sources) if len(sources) == 2 else sources[0]
    if not is_whole:
        tested = graph.node("and", inner, tested, graph.constant(inner, bits))
    return graph.node(op, mode, tested, graph.constant(inner, value))
