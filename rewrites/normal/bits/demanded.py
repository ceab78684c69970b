"""Demanded bits: where only some bits of a value are read, a simpler value with those bits serves.

The demand goes down from a mask, a shift, a truncation, a count or a comparison through every operator. Only
the e-class at the top is joined to its simpler term; the values below it keep their other users.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.bits import wires
from rewrites.normal.bits.layouts import MOVES, Layouts, layouts_of
from rewrites.normal.bits.wires import UNKNOWN, bit_of, wire
from rtl.facts import Facts
from rtl.graph import Node
from rtl.modes import INT_BITS, mask
from rtl.operators import SHIFTS

_UPWARD = frozenset({"plus", "minus", "neg", "mult"})
_ROUNDS_DOWN, _ROUNDS_UP = frozenset({"lt", "ge", "ltu", "geu"}), frozenset({"le", "gt", "leu", "gtu"})
_DEPTH = 6
_QUICK = 8  # A constant up to this is part of its instruction.


def _up_to(bits: int) -> int:
    return (1 << bits.bit_length()) - 1


@lru_cache(1 << 14)
def reads(
    op: str, demand: int, width: int, facts: tuple[Facts, ...], widths: tuple[int, ...]
) -> tuple[int, ...]:
    """The bits of each operand on which the demanded bits depend. All the others may change at once."""
    a, b = facts[0], facts[-1]
    found = [-1] * len(facts)
    if op in MOVES and all(each.constant is not None for each in facts[1:]):
        others = [wires.constant(each.umin, w) for each, w in zip(facts[1:], widths[1:], strict=True)]
        layout = wires.applied(op, width, tuple([wire(0, n) for n in range(widths[0])]), *others)
        used = {each for n, each in enumerate(layout) if demand >> n & 1}
        if min(used, default=0) >= 0:
            found[0] = sum({1 << bit_of(each) for each in used if each > 1})
    elif op in ("and", "ior"):
        first, second = (a.zeros, b.zeros) if op == "and" else (a.ones, b.ones)
        if a.constant is None:  # Where both decide a bit, one of them must go on doing so.
            found = [demand & ~second, demand & ~(first & ~second)]
        else:
            found = [demand & ~(second & ~first), demand & ~first]
    elif op == "xor":
        found = [demand, demand]
    elif op in _UPWARD:
        found = [_up_to(demand)] * len(facts)
    elif op in ("rotate", "rotatert"):
        found = [-1, width - 1]
    elif op in SHIFTS:
        found = [_up_to(demand) if op == "ashift" else demand | -demand if "shiftrt" in op else -1, 63]
    elif op == "if_then_else":
        found = [-1, demand, demand]
    elif op in _ROUNDS_DOWN | _ROUNDS_UP and b.constant is not None:
        edge = b.umin + (op in _ROUNDS_UP)
        found[0] = edge | -edge | 1 << widths[0] - 1
    return tuple([bits & (1 << w) - 1 for bits, w in zip(found, widths, strict=True)])


def passed_on(op: str, demand: int, facts: Sequence[Facts]) -> int | None:
    """The operand that has the demanded bits of the result, if one has."""
    for kept in (0, 1) if op in ("and", "ior", "xor", "plus") else (0,) if op == "minus" else ():
        own, other = facts[kept], facts[1 - kept]
        if op == "and":
            changed = ~other.ones & ~own.zeros & demand
        elif op in ("ior", "xor"):
            changed = ~other.zeros & ~(own.ones if op == "ior" else 0) & demand
        else:
            changed = ~other.zeros & _up_to(demand)
            if op == "plus" and not ~other.zeros & ~own.zeros & _up_to(demand):  # Nothing carries.
                changed &= demand
        if not changed:
            return kept
    return 0 if op == "neg" and not ~facts[0].zeros & _up_to(demand) >> 1 else None


def demanded_bits(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    simplifier = _Simplifier(layouts_of(analysis.cones))
    nodes = simplifier.nodes
    for eclass, node in nodes.items():
        is_nested = node.op != "mem" and any(nodes[arg].args for arg in node.args)
        if is_nested and (simpler := simplifier.rebuilt(eclass, node, mask(node.mode), _DEPTH)) != eclass:
            yield eclass, simpler


class _Simplifier:
    def __init__(self, layouts: Layouts) -> None:
        self.layouts, self.graph, self.nodes = layouts, layouts.graph, layouts.cones.nodes
        self._done: dict[tuple[int, int], int] = {}

    def simplified(self, eclass: int, demand: int, depth: int) -> int:
        """An e-class with the same demanded bits. A value that is read whole has its own turn at the top."""
        node = self.nodes[eclass]
        if not (depth and node.args) or node.op == "mem" or demand == mask(node.mode):
            return eclass
        if (eclass, demand) not in self._done:
            self._done[eclass, demand] = self._simplified(eclass, node, demand, depth - 1)
        return self._done[eclass, demand]

    def _simplified(self, eclass: int, node: Node, demand: int, depth: int) -> int:
        graph, known = self.graph, self.graph.facts(eclass)
        if not demand & ~known.zeros & ~known.ones:
            return graph.constant(node.mode, known.ones & demand)
        if (kept := passed_on(node.op, demand, [graph.facts(arg) for arg in node.args])) is not None:
            return self.simplified(node.args[kept], demand, depth)
        if (size := self.layouts.cones.weight(self.layouts.cone.get(eclass, ()))) > 0:
            wanted = tuple([x if demand >> n & 1 else UNKNOWN for n, x in enumerate(self.layouts.of[eclass])])
            for lighter in self.layouts.spelled(wanted, size - 1):
                return lighter
        count = graph.value(node.args[1]) if node.op == "ashiftrt" else None
        if count is not None and demand <= mask(node.mode) >> (count & 63):
            node = node._replace(op="lshiftrt")
        return self.rebuilt(eclass, self._with_short_constant(node, demand), demand, depth)

    def _with_short_constant(self, node: Node, demand: int) -> Node:
        """A factor or an addend needs no bits above the demand."""
        if node.op not in ("plus", "minus", "mult"):
            return node
        args, half = list(node.args), _up_to(demand) + 1 >> 1
        for n, value in enumerate(map(self.graph.value, args)):
            if value is None or abs(short := (value + half) % (2 * half) - half) >= abs(value):
                continue
            if not short or node.op == "mult" or abs(short) <= _QUICK < abs(value):
                args[n] = self.graph.constant(node.mode, short)
        return node._replace(args=tuple(args))

    def rebuilt(self, eclass: int, node: Node, demand: int, depth: int) -> int:
        """The e-node over simpler operands."""
        graph = self.graph
        widths = tuple([INT_BITS[graph.mode(arg)] for arg in node.args])
        demands = reads(node.op, demand, INT_BITS[node.mode], tuple(map(graph.facts, node.args)), widths)
        args = tuple(
            [
                self.simplified(arg, bits, depth) if arg in self.nodes else arg
                for arg, bits in zip(node.args, demands, strict=True)
            ]
        )
        node = node._replace(args=args)
        return eclass if node == self.nodes[eclass] else graph.add(node)
