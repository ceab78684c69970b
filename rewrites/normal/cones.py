"""The smallest terms of an e-graph's roots, as one DAG, which the normal forms of bits and logic read.

A *cone* is the e-classes between a value and the operands that it is computed from. A new term is added only
if it has less weight than the cone that it would replace.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import reduce

from rewrites.interface import Graph
from rtl.graph import Node

_CHAINS = frozenset({"and", "ior", "xor", "plus"})
_LONGEST_CHAIN = 16
_WEIGHTS = {"truncate": 0, "paradoxical": 0, "leaf": 0, "const_int": 0, "bswap": 3}


def weight(op: str, mode: str) -> int:
    """An operator's size, in simple steps. A low part takes none, and a DI takes each twice."""
    return _WEIGHTS.get(op, 1) * (2 if mode == "DI" else 1)


class Cones:
    def __init__(self, graph: Graph, nodes: dict[int, Node]) -> None:
        self.graph, self.nodes = graph, nodes
        """Operands come before their users."""
        self.uses = Counter(map(self.graph.find, self.graph.roots))
        self.uses.update([arg for node in self.nodes.values() for arg in node.args])

    def weight(self, cone: Iterable[int]) -> int:
        return sum([weight(*self.nodes[eclass][:2]) for eclass in cone])

    def chains(self) -> Iterator[tuple[int, list[int]]]:
        """Each whole chain of three or more operands under one associative operator, with those operands."""
        inner: dict[int, list[int]] = {}
        nested: Counter[int] = Counter()
        for eclass, node in self.nodes.items():
            if node.op in _CHAINS:
                operands = inner[eclass] = []
                for arg in node.args:
                    joins = self.nodes[arg].op == node.op and len(inner[arg]) < _LONGEST_CHAIN
                    operands += inner[arg] if joins else [arg]
                    nested[arg] += joins
        return (
            (c, operands) for c, operands in inner.items() if len(operands) > 2 and nested[c] < self.uses[c]
        )

    def chained(self, like: int, operands: Iterable[int]) -> int:
        """The operands under the operator of a chain."""
        op, mode = self.nodes[like][:2]
        return reduce(lambda a, b: self.graph.node(op, mode, a, b), operands)
