"""Accesses to part of a word or a long, which no rule can state, since a rule cannot name memory.

A part is aligned within the access that the input has. So it touches no new byte, and it is at an odd
address only if it is a byte. Volatile accesses are effects, not `mem` e-nodes, and are never narrowed.
"""

from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple

from rewrites.interface import Graph
from rewrites.normal.analysis import GraphAnalysis
from rtl.facts import Facts, exactly, transfer, unknown
from rtl.graph import Node
from rtl.modes import INT_BITS, mask
from rtl.operators import COMMUTATIVE, COMPARISONS, EXTRACTS, SWAPPED
from rtl.region.segment import Effect, MemoryAccess, Segment, narrowed

_EXTENSIONS = {"lshiftrt": "zero_extend", "ashiftrt": "sign_extend"}
_ROUNDS_DOWN = frozenset({"lt", "ge", "ltu", "geu"})
_BITWISE = frozenset({"and", "ior", "xor"})


class _Part(NamedTuple):
    """An aligned byte or word within a wider access."""

    mode: str
    low: int
    """How many bits of the whole are below it."""

    def offset(self, whole: str) -> int:
        return (INT_BITS[whole] - INT_BITS[self.mode] - self.low) // 8


def _part_with(bits: int, whole: str) -> _Part | None:
    """The smallest aligned part that has all of these bits, unless that is the whole."""
    for mode, width in INT_BITS.items():
        low = (bits.bit_length() - 1) // width * width
        if bits and width < INT_BITS[whole] and bits >> low << low == bits:
            return _Part(mode, low)
    return None


def narrow_loads(analysis: GraphAnalysis) -> list[tuple[int, int]]:
    """Pairs of equal e-classes: what reads a few bits of a load, and the same from a load of those alone."""
    graph = analysis.graph
    if all(graph.segment.nodes[value].mode == "QI" for value in graph.segment.loads):
        return []
    narrower = _Narrower(graph)
    return [
        (eclass, equal)
        for eclass, nodes in graph.classes.items()
        for node in nodes
        if not narrower.near.isdisjoint(node.args) and (equal := narrower.equal_to(node)) is not None
    ]


class _Shifted(NamedTuple):
    """A value whose low bits are those of a load from bit `start` up."""

    load: Node
    start: int
    zeros_above: bool


class _Narrower:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        origins = {graph.canonical(graph.written[value]): value for value in graph.segment.loads}
        self.loads = {
            eclass: node if node.data < 0 else node._replace(data=narrowed(origins[node]))
            for eclass, nodes in graph.classes.items()
            for node in nodes
            if node.op == "mem" and node.mode != "QI"
        }
        """With the `data` that their parts have."""
        self.shifted = {eclass: _Shifted(load, 0, True) for eclass, load in self.loads.items()}
        for eclass, node, load, count in self._with_constant(self.loads, *_EXTENSIONS):
            if 0 < count < INT_BITS[node.mode]:
                self.shifted.setdefault(eclass, _Shifted(self.loads[load], count, node.op == "lshiftrt"))
        self.masked = {c: (x, bits) for c, _, x, bits in self._with_constant(self.shifted, "and")}
        self.near = {*self.shifted, *self.masked}

    def _with_constant(self, among: Container[int], *ops: str) -> Iterator[tuple[int, Node, int, int]]:
        """Each e-node of one of `ops` over one of `among` and a constant, with its e-class and those two."""
        for eclass, nodes in self.graph.classes.items():
            for node in nodes:
                if node.op in ops:
                    for x, y in (node.args, node.args[::-1]) if node.op in COMMUTATIVE else (node.args,):
                        if x in among and (value := self.graph.value(y)) is not None:
                            yield eclass, node, x, value

    def equal_to(self, node: Node) -> int | None:
        graph, mode, x = self.graph, node.mode, node.args[0]
        constants = [graph.value(arg) for arg in node.args[1:]]
        code = node.op
        if (code == "and" or code in COMPARISONS) and graph.value(x) is not None:
            code, x, constants = SWAPPED.get(code, code), node.args[1], [graph.value(x)]
        match constants:
            case [] if code == "truncate" and x in self.shifted:
                return self._truncation(self.shifted[x], mode)
            case [int(bits)] if code == "and" and x in self.shifted:
                return self._masked(self.shifted[x], bits & mask(mode))
            case [int(count)] if code in _EXTENSIONS and x in self.loads:
                return self._right_shift(code, self.loads[x], count)
            case [int(size), int(position)] if code in EXTRACTS and x in self.loads:
                return self._field(code, mode, self.loads[x], size, position)
            case [int(value)] if code in ("eq", "ne") and x in self.masked:
                return self._masked_test(code, mode, *self.masked[x], value)
            case [int(value)] if code in COMPARISONS and code not in ("eq", "ne") and x in self.loads:
                return self._ordering(code, mode, self.loads[x], value)
        return None

    def _load(self, load: Node, part: _Part) -> int:
        graph = self.graph
        address = load.args[0]
        if offset := part.offset(load.mode):
            address = graph.node("plus", "SI", address, graph.constant("SI", offset))
        return graph.add(Node("mem", part.mode, (address,), load.data))

    def _apply(self, op: str, x: int, value: int) -> int:
        mode = self.graph.mode(x)
        if value == (mask(mode) if op == "and" else 0):
            return x
        return self.graph.node(op, mode, x, self.graph.constant(mode if op == "and" else "SI", value))

    def _resize(self, x: int, mode: str, extension: str = "zero_extend") -> int:
        wider = INT_BITS[mode] > INT_BITS[self.graph.mode(x)]
        return self.graph.node(extension, mode, x) if wider else self.graph.resize(x, mode)

    def _source(self, x: _Shifted, bits: int) -> _Part | None:
        """The part of the load from which these bits of `x` come."""
        inside = bits << x.start & mask(x.load.mode)
        return _part_with(inside, x.load.mode) if x.zeros_above or inside == bits << x.start else None

    def _truncation(self, x: _Shifted, mode: str) -> int | None:
        if (part := self._source(x, mask(mode))) is None:
            return None
        return self._resize(self._apply("lshiftrt", self._load(x.load, part), x.start - part.low), mode)

    def _masked(self, x: _Shifted, bits: int) -> int | None:
        if (part := self._source(x, bits)) is None or part.low > x.start:
            return None
        moved = self._apply("lshiftrt", self._load(x.load, part), x.start - part.low)
        return self._resize(self._apply("and", moved, bits & mask(part.mode)), x.load.mode)

    def _right_shift(self, code: str, load: Node, count: int) -> int | None:
        if not 0 < count < INT_BITS[load.mode]:
            return None
        if (part := _part_with(mask(load.mode) >> count << count, load.mode)) is None:
            return None
        moved = self._apply(code, self._load(load, part), count - part.low)
        return self._resize(moved, load.mode, _EXTENSIONS[code])

    def _field(self, code: str, mode: str, load: Node, size: int, position: int) -> int | None:
        graph, low = self.graph, INT_BITS[load.mode] - size - position
        if (
            min(size - 1, position, low) < 0
            or (part := _part_with((1 << size) - 1 << low, load.mode)) is None
        ):
            return None
        narrow = self._load(load, part)
        if size == INT_BITS[part.mode]:
            return self._resize(narrow, mode, code.replace("extract", "extend"))
        place = graph.constant("SI", position - 8 * part.offset(load.mode))
        return graph.node(code, mode, narrow, graph.constant("SI", size), place)

    def _masked_test(self, code: str, mode: str, eclass: int, bits: int, value: int) -> int | None:
        graph, x = self.graph, self.shifted[eclass]
        bits, value = bits & mask(x.load.mode), value & mask(x.load.mode)
        if value & ~bits or bits << x.start > mask(x.load.mode) or (part := self._source(x, bits)) is None:
            return None
        bits, value = bits << x.start >> part.low, value << x.start >> part.low
        tested = self._apply("and", self._load(x.load, part), bits)
        return graph.node(code, mode, tested, graph.constant(part.mode, value))

    def _ordering(self, code: str, mode: str, load: Node, bound: int) -> int | None:
        """The low bits do not count where the bound is at an end of a run of values that differ in them."""
        edge = bound if code in _ROUNDS_DOWN else bound + 1
        counted = (edge | -edge | 1 << INT_BITS[load.mode] - 1) & mask(load.mode)
        if (part := _part_with(counted, load.mode)) is None:
            return None
        top = self.graph.constant(part.mode, bound >> part.low)
        return self.graph.node(code, mode, self._load(load, part), top)


def with_narrow_stores(segment: Segment) -> Segment:
    """Where a store changes only a byte or a word of what was there, it may write that part alone."""
    if not any(isinstance(effect, MemoryAccess) and effect.store for effect in segment.effects):
        return segment
    stores = _Stores(segment)
    effects = tuple(stores.with_part(effect, number) for number, effect in enumerate(segment.effects))
    return replace(segment, nodes=tuple(stores.nodes), equal=tuple(stores.equal), effects=effects)


class _Change(NamedTuple):
    op: str
    old: int
    other: int


class _Stores:
    def __init__(self, segment: Segment) -> None:
        self.segment, self.nodes, self.equal = segment, list(segment.nodes), list(segment.equal)
        self.known: list[Facts] = []

    def facts(self, value: int) -> Facts:
        for node in self.nodes[len(self.known) : value + 1]:
            if node.op in ("leaf", "mem", "const_int"):
                found = exactly(node.data, node.mode) if node.op == "const_int" else unknown(node.mode)
            else:
                operands = [self.known[a] for a in node.args], [self.nodes[a].mode for a in node.args]
                found = transfer(node.op, node.mode, *operands)
            self.known.append(found)
        return self.known[value]

    def add(self, op: str, mode: str, *args: int, data: int = 0) -> int:
        self.nodes.append(Node(op, mode, args, data))
        return len(self.nodes) - 1

    def with_part(self, effect: Effect, number: int) -> Effect:
        if not (isinstance(effect, MemoryAccess) and effect.is_plain_store):
            return effect
        mode = effect.mem.mode
        old = {
            value
            for value, load in self.segment.loads.items()
            if self.nodes[value][1:3] == (mode, (effect.address,)) and load.earliest <= number <= load.latest
        }
        steps = self._path(effect.value, old) if old else None
        part = _part_with(self._changed(steps, mode), mode) if steps else None
        if not (steps and part):
            return effect
        value = self._piece(steps[0].old, part)
        for step in steps:
            value = self.add(step.op, part.mode, value, self._piece(step.other, part))
        self.equal.append((value, self._piece(effect.value, part)))
        address = effect.address
        if offset := part.offset(mode):
            address = self.add("plus", "SI", address, self.add("const_int", "SI", data=offset))
        mem = replace(effect.mem, mode=part.mode, note="")
        return replace(effect, part=replace(effect, mem=mem, value=value, address=address))

    def _path(self, value: int, old: set[int], depth: int = 4) -> list[_Change] | None:
        """The operations that lead from an old content to `value`."""
        node = self.nodes[value]
        if value in old:
            return []
        if depth and (node.op in _BITWISE or node.op in ("plus", "minus")):
            for x, y in (node.args,) if node.op == "minus" else (node.args, node.args[::-1]):
                if (before := self._path(x, old, depth - 1)) is not None:
                    return [*before, _Change(node.op, x, y)]
        return None

    def _changed(self, steps: list[_Change], mode: str) -> int:
        changed = 0
        for op, _, other in steps:
            bits = ~(self.facts(other).ones if op == "and" else self.facts(other).zeros)
            changed |= bits if op in _BITWISE else bits | -bits
        return changed & mask(mode)

    def _piece(self, value: int, part: _Part) -> int:
        if part.low:
            count = self.add("const_int", "SI", data=part.low)
            value = self.add("lshiftrt", self.nodes[value].mode, value, count)
        return self.add("truncate", part.mode, value)
