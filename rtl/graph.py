"""E-nodes, and the frozen e-graph that later stages read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtl.facts import Facts

SMALL_TERMS = "small terms"
"""The origin of sums that are the input's own, but in words."""


class Node(NamedTuple):
    """An e-node: an operator over e-classes, which are numbers.

    `op` is a code of `rtl.meaning`, or one of these, which use `data`:

    - `const_int`: `data` is the value, sign-extended from `mode`.
    - `leaf`: a register on entry, a symbol or the result of an effect; `data` tells them apart.
    - `mem`: a load; `data` names the state of memory that it reads.
    - `hold`: its operand, once an insn has put it in a register; `data` tells the insns apart.

    Every e-node has an integer mode. A condition without one is QI, and a constant shift count, field
    size or position is SI. A low subreg is a `truncate`, and a wider one is `paradoxical`.
    """

    op: str
    mode: str
    args: tuple[int, ...] = ()
    data: int = 0


@dataclass(frozen=True)
class FrozenGraph:
    """A read-only e-graph, as saturation leaves it for extraction."""

    classes: Mapping[int, tuple[Node, ...]]
    """The e-nodes of each e-class. A commutative e-node stands for both orders of its operands."""
    merged: Sequence[int]
    """The e-class of each value of the input."""
    written: frozenset[Node]
    """The e-nodes of the input."""
    unsettled: frozenset[Node] = frozenset()
    """Sums and chains that no normal form has, so that whether they are here depends on the spelling."""
    origins: Mapping[Node, str] = field(default_factory=dict)
    """The rule or normal form that first made each e-node; empty for one of the input."""
    facts: Mapping[int, Facts] = field(default_factory=dict)
    """What saturation found to hold of each e-class. Empty for the input alone."""

    @staticmethod
    def of(nodes: Sequence[Node]) -> "FrozenGraph":
        """The input alone: an e-class for each e-node."""
        return FrozenGraph({n: (node,) for n, node in enumerate(nodes)}, range(len(nodes)), frozenset(nodes))

    def mode(self, eclass: int) -> str:
        return self.classes[eclass][0].mode

    def constant(self, eclass: int) -> int | None:
        """A constant e-class holds its `const_int` alone."""
        node = self.classes[eclass][0]
        return node.data if node.op == "const_int" else None
