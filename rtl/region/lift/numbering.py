"""Value numbering: each pure value is an e-node with a number, and each register holds one."""

import zlib
from dataclasses import replace
from functools import reduce

from rtl import linear, modes, registers
from rtl.expr import Rtx
from rtl.graph import Node
from rtl.modes import INT_BITS, signed
from rtl.operators import COMMUTATIVE, COMPARISONS, REVERSED

_SYMBOLS = 1 << 32  # Leaves are numbered: registers, then symbols, then the results of effects.
_RESULTS = 1 << 40


class Numbering:
    """The values so far. A value is an index into `nodes`."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.forms: list[linear.LinearForm] = []
        """Each value as a sum, which tells addresses apart."""
        self.leaves: dict[int, Rtx] = {}
        self.contents: dict[int, tuple[Rtx, int]] = {}
        """For each register: how it was last written, and its value. In the order of those writes."""
        self.arms: list[tuple[int, bool]] = []
        """The condition of each select that is being lifted, and whether this is its first arm."""
        self._numbers: dict[Node, int] = {}
        self._divisors: set[int] = set()
        """Those that divide whatever the conditions are."""

    def node(self, op: str, mode: str, *args: int, data: int = 0) -> int:
        node = Node(op, mode, tuple(sorted(args)) if op in COMMUTATIVE else args, data)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.forms.append(self._form(node))
            self.nodes.append(node)
        return self._numbers[node]

    def _form(self, node: Node) -> linear.LinearForm:
        if node.op == "hold":
            return self.forms[node.args[0]]
        own = linear.over_operands(node, lambda a: None if self.forms[a].terms else self.forms[a].offset)
        if own is None:
            return linear.atom(len(self.nodes))
        return linear.combine(((self.forms[a], scale) for a, scale in own.terms), own.offset, node.mode)

    def constant(self, mode: str, value: int) -> int:
        return self.node("const_int", mode, data=signed(value, mode))

    def symbol(self, x: Rtx) -> int:
        """Numbered by name, so that the order of a sum does not depend on how it was spelled."""
        data = _SYMBOLS + zlib.crc32(ascii(x.ops).encode())
        while self.leaves.setdefault(self.node("leaf", "SI", data=data), x).ops != x.ops:
            data += 1
        return self.node("leaf", "SI", data=data)

    def result(self, effect: int, mode: str, stepped: bool = False) -> int:
        """A leaf for the value that an effect defines, or for the register that it steps."""
        return self.node("leaf", mode, data=_RESULTS + 2 * effect + stepped)

    def resize(self, value: int, mode: str, widen: str = "paradoxical") -> int:
        change = INT_BITS[mode] - INT_BITS[self.nodes[value].mode]
        return self.node(widen if change > 0 else "truncate", mode, value) if change else value

    def shift(self, op: str, value: int, count: int) -> int:
        return self.node(op, self.nodes[value].mode, value, self.constant("SI", count)) if count else value

    def read(self, x: Rtx) -> int:
        if x.number not in self.contents:
            whole = replace(x, mode="SI") if x.number in registers.HARD else x
            leaf = self.node("leaf", whole.mode, data=x.number)
            self.leaves[leaf] = whole
            self.contents[x.number] = (whole, leaf)
        return self.resize(self.contents[x.number][1], x.mode)

    def write(self, x: Rtx, value: int) -> None:
        self.contents.pop(x.number, None)
        self.contents[x.number] = (x, value)

    def low_part(self, register: Rtx) -> Rtx:
        """A hard register as a subreg of as much of it as has a known value."""
        whole = self.contents[register.number][0].mode if register.number in self.contents else "SI"
        below = modes.size(whole) - modes.size(register.mode)
        return Rtx("subreg", register.mode, (replace(register, mode=whole), below)) if below > 0 else register

    def insert(self, register: Rtx, value: int, size: int, position: int) -> int:
        """The register's value with a field, `position` bits from its high end, replaced."""
        mode, low = register.mode, INT_BITS[register.mode] - size - position
        ones, (op, part, _, number) = (1 << size) - 1, self.nodes[value]
        if op == "const_int" and mode == "SI" and not low and size == INT_BITS[part]:
            field = self.constant(mode, number & ones)  # No pattern extends a constant.
        else:
            field = self.resize(value, mode, "zero_extend")
        if size < INT_BITS[part]:
            field = self.node("and", mode, field, self.constant(mode, ones))
        rest = self.node("and", mode, self.read(register), self.constant(mode, ~(ones << low)))
        if self.nodes[field] == Node("const_int", mode, (), 0):
            return rest
        return self.node("ior", mode, rest, self.shift("ashift", field, low))

    def guard(self) -> int:
        """What holds where the present arm is taken."""
        truths = []
        for condition, holds in self.arms:
            op, _, args, _ = self.nodes[condition]
            if op not in COMPARISONS:
                op, args = "ne", (condition, self.constant(self.nodes[condition].mode, 0))
            truths.append(self.node(op if holds else REVERSED[op], "QI", *args))
        return reduce(lambda a, b: self.node("and", "QI", a, b), dict.fromkeys(truths))

    def divisor(self, value: int, mode: str) -> int:
        """An arm that is not taken divides by 1."""
        if not self.arms:
            self._divisors.add(value)
        if value in self._divisors:
            return value
        return self.node("if_then_else", mode, self.guard(), value, self.constant(mode, 1))
