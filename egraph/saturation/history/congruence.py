"""Plain terms, and the congruence closure of the equations that a journal logs between them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rtl.connectivity import reachable
from rtl.graph import Node
from rtl.modes import signed
from rtl.operators import COMMUTATIVE


class TermTable:
    """Hash-consed terms. A term is a number, and its `Node` has terms for operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.heights: list[int] = []
        self._numbers: dict[Node, int] = {}

    def make(self, head: Node, args: Iterable[int] = ()) -> int:
        """`head` over other operands."""
        node = Node(head.op, head.mode, tuple(sorted(args) if head.op in COMMUTATIVE else args), head.data)
        term = self._numbers.setdefault(node, len(self.nodes))
        if term == len(self.nodes):
            self.nodes.append(node)
            self.heights.append(1 + max([self.heights[a] for a in node.args], default=0))
        return term

    def constant(self, mode: str, value: int) -> int:
        return self.make(Node("const_int", mode, (), signed(value, mode)))

    def value(self, term: int) -> int | None:
        node = self.nodes[term]
        return node.data if node.op == "const_int" else None


def below(roots: Iterable[int], node_of: Callable[[int], Node]) -> list[int]:
    """The roots and all their subterms, operands first."""
    return sorted(reachable(roots, lambda term: node_of(term).args))


class Equation(NamedTuple):
    left: int
    right: int
    firing: int
    spare: bool = False
    """It only says which e-classes were merged, and is of use if nothing more exact has joined them."""


class Equalities:
    """The congruence closure of equations, which remembers the order of its merges.

    That order is what makes an explanation end: operands were always equal before the terms that they join.
    """

    def __init__(self, terms: TermTable, equations: Sequence[Equation]) -> None:
        self.terms = terms
        self.equations: dict[int, dict[int, Equation]] = defaultdict(dict)
        """For each term, and each other side that it has, the first equation."""
        self.count = count = len(terms.nodes)
        """Terms that are made later are not known here."""
        self._parent = list(range(count))
        self._when = [math.inf] * count
        self._members = [[term] for term in range(count)]
        self._users: list[list[int]] = [[] for _ in range(count)]
        self._signatures = {self.signature(term): term for term in range(count)}
        self._clock = 0
        for term, node in enumerate(terms.nodes):
            for arg in node.args:
                self._users[arg].append(term)
        for equation in equations:
            left, right = equation.left, equation.right
            if self._merge(left, right) or not equation.spare:
                self.equations[left].setdefault(right, equation)
                self.equations[right].setdefault(left, equation)

    def find(self, term: int, before: float = math.inf) -> int:
        while self._when[term] < before:
            term = self._parent[term]
        return term

    def members(self, term: int) -> list[int]:
        return self._members[self.find(term)]

    def when_joined(self, a: int, b: int) -> float:
        when = 0.0
        while a != b and when < math.inf:
            if self._when[b] < self._when[a]:
                a, b = b, a
            a, when = self._parent[a], self._when[a]
        return when

    def signature(self, term: int, before: float = math.inf) -> tuple[object, ...]:
        op, mode, args, data = self.terms.nodes[term]
        classes = [self.find(a, before) for a in args]
        return op, mode, data, *(sorted(classes) if op in COMMUTATIVE else classes)

    def _merge(self, left: int, right: int) -> bool:
        start, work = self._clock, [(left, right)]
        while work:
            a, b = map(self.find, work.pop())
            if a == b:
                continue
            if len(self._members[a]) + len(self._users[a]) < len(self._members[b]) + len(self._users[b]):
                a, b = b, a
            self._clock += 1
            self._parent[b], self._when[b] = a, self._clock
            self._members[a] += self._members[b]
            self._users[a] += self._users[b]
            work += [(self._signatures.setdefault(self.signature(u), u), u) for u in self._users[b]]
        return self._clock > start
