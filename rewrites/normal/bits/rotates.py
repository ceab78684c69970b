"""Rotates by a variable, however they are spelled with shifts.

A shift reads six bits of its count. So a term is given each of the 64 values of those bits in turn, and it is
a rotate if its layout is a rotated one every time. No pattern of the counts is needed.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.bits import wires
from rewrites.normal.bits.layouts import MOVES, Layouts, layouts_of
from rewrites.normal.bits.wires import Layout, sources_of
from rtl.graph import Node
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS

_SHIFTS = frozenset({"ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"})
_JOINS = frozenset({"ior", "xor", "plus"})
_FOLLOWED = MOVES | _JOINS | COMPARISONS | {"and", "minus", "neg", "mult", "umod", "mod", "if_then_else"}
_COUNTS = 64
_TOP = -1  # Stands for the e-class of the whole term, which a part of a chain lacks.
_HEAVIEST = 2
_DEPTH = 4  # Of the shifts, below the top of a rotate.


def variable_rotates(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    cones = analysis.cones
    graph, nodes = cones.graph, cones.nodes
    shifts = {
        eclass
        for eclass, node in nodes.items()
        if node.op in _SHIFTS and graph.value(node.args[0]) is None and graph.value(node.args[1]) is None
    }
    if not shifts:
        return
    rotates = _Rotates(layouts_of(cones), shifts)
    for eclass, node in nodes.items():
        if node.op in _FOLLOWED:
            yield from ((eclass, equal) for equal in rotates.equal_to(node, eclass))
    for eclass, operands in cones.chains():
        for pair in combinations([x for x in operands if rotates.below(x)], 2):
            for equal in rotates.equal_to(nodes[eclass]._replace(args=pair)):
                rest = list(operands)
                for each in pair:
                    rest.remove(each)
                yield eclass, cones.chained(eclass, [*rest, equal])


class _Rotates:
    def __init__(self, layouts: Layouts, shifts: set[int]) -> None:
        self.layouts, self.shifts = layouts, shifts
        self.graph, self.nodes = layouts.graph, layouts.cones.nodes

    def below(self, eclass: int, depth: int = _DEPTH) -> set[int]:
        """The variable shifts near the top of its term."""
        node = self.nodes[eclass]
        deeper = (
            [self.below(arg, depth - 1) for arg in node.args] if depth > 1 and node.op in _FOLLOWED else []
        )
        return self.shifts.intersection([eclass]).union(*deeper)

    def equal_to(self, node: Node, eclass: int | None = None) -> Iterator[int]:
        shifts = sorted(self.shifts.intersection([eclass]).union(*map(self.below, node.args)))
        shifted = [self.layouts.of[self.nodes[shift].args[0]] for shift in shifts]
        if len(shifts) == 1:  # One shift can rotate only a value that stands twice in its operand.
            varying = [each for each in shifted[0] if each > 1]
            if len(varying) < 2 * len(set(varying)):
                return
        elif len(shifts) != 2:
            return
        paths = [self._path(self.nodes[shift].args[1]) for shift in shifts]
        common = [x for x in paths[0] if x in paths[-1]]
        for variable in dict.fromkeys(common[:1] + common[-1:]):
            counts = [variable, *(x for path in paths for x in reversed(path[: path.index(variable)]))]
            if (found := self._as_rotate(node, variable, counts)) is not None:
                yield found
                return

    def _path(self, count: int) -> list[int]:
        """From a count down through the operators that have one variable operand."""
        node = self.nodes[count]
        varying = [arg for arg in node.args if self.graph.value(arg) is None]
        return [count, *(self._path(varying[0]) if len(varying) == 1 and node.op in _FOLLOWED else ())]

    def _as_rotate(self, top: Node, variable: int, counts: Sequence[int]) -> int | None:
        """`counts` are made from the variable. The rotate is by the first that serves."""
        steps, inputs = self._between(top, variable)
        cases, results = list[dict[int, Layout]](), list[Layout]()
        for layout in self._cases(variable):
            known = {variable: layout}
            for eclass, node in steps:
                operands = [known.get(arg) or self.layouts.of[arg] for arg in node.args]
                known[eclass] = wires.applied(node.op, INT_BITS[node.mode], *operands)
            cases.append(known)
            results.append(known[_TOP])
            if min(results[-1]) < 0 or sorted(results[-1]) != sorted(results[0]):
                return None
        if len(set(results)) == 1:  # The counts cancel.
            return next(self.layouts.spelled(results[0], _HEAVIEST), None)
        sources = [source for each in inputs for source in sources_of(self.layouts.of[each])]
        for count in counts if results else ():
            values = [
                n for case in cases if count in case and (n := wires.number(case[count][:6])) is not None
            ]
            for x in dict.fromkeys([*inputs, *sources]) if len(values) == len(cases) else ():
                for mode, width in INT_BITS.items():
                    part = self.layouts.of[x][:width]
                    if len(part) == width <= INT_BITS[top.mode] and (turn := _turn(part, values, results)):
                        return self._built(x, mode, count, *turn, top.mode)
        return None

    def _between(self, top: Node, count: int) -> tuple[list[tuple[int, Node]], list[int]]:
        """The steps from the count to the top, in order; and their other operands."""
        varying, steps = {count}, []
        for eclass, node in self.nodes.items():
            if node.op in _FOLLOWED and eclass != count and not varying.isdisjoint(node.args):
                varying.add(eclass)
                steps.append((eclass, node))
        needed, kept = set(top.args), [(_TOP, top)]
        for eclass, node in reversed(steps):
            if eclass in needed:
                needed.update(node.args)
                kept.append((eclass, node))
        return kept[::-1], [x for x in sorted(needed - varying) if self.graph.value(x) is None]

    def _cases(self, count: int) -> Iterator[Layout]:
        """The count's layout, for each value that its low bits may have."""
        facts, whole = self.graph.facts(count), self.layouts.whole(count)
        for low in (*range(3, _COUNTS), 0, 1, 2):  # At a count of 0, much that is no rotate looks like one.
            in_range = all(
                (low - least) % _COUNTS <= most - least for least, most in (facts[2:4], facts[4:6])
            )
            if in_range and not (low & facts.zeros or ~low & facts.ones & _COUNTS - 1):
                yield wires.constant(low, 6) + whole[6:]

    def _built(self, x: int, mode: str, count: int, op: str, offset: int, wide: str) -> int:
        graph = self.graph
        if offset:
            count = graph.node("plus", graph.mode(count), count, graph.constant(graph.mode(count), offset))
        turned = graph.node(op, mode, graph.resize(x, mode), count)
        return turned if mode == wide else graph.node("zero_extend", wide, turned)


def _turn(x: Sequence[int], counts: Sequence[int], results: Sequence[Layout]) -> tuple[str, int] | None:
    """The rotate of `x`, and what it adds to the count, that gives these layouts with zeros above."""
    width, count, result = len(x), counts[0], results[0]

    def rotated(left: int) -> Layout:
        return (*x[-left % width :], *x[: -left % width]) + (0,) * (len(result) - width)

    for left in range(width):
        for op, sign in (("rotate", 1), ("rotatert", -1)) if rotated(left) == result else ():
            offset = (sign * left - count + width // 2) % width - width // 2
            if all(rotated(sign * (n + offset)) == layout for n, layout in zip(counts, results, strict=True)):
                return op, offset
    return None
