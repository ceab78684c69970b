"""Finds the template of a pattern in a frozen e-graph."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from extract.patterns import OPERAND
from rtl.expr import Rtx
from rtl.graph import FrozenGraph, Node
from rtl.modes import VOID
from rtl.operators import COMMUTATIVE


class Scale(NamedTuple):
    """Stands for the e-class of a scale where the graph has a shift."""

    value: int


class Match(NamedTuple):
    operands: dict[int, int | Scale]
    nodes: tuple[Node, ...]


def matches(graph: FrozenGraph, template: Rtx, eclass: int, scales: bool = False) -> Iterator[Match]:
    """With `scales`, as in an address, a `mult` in the template also matches a shift by a constant."""
    if template.code == OPERAND:
        mode = graph.mode(eclass)
        if template.mode == mode or (template.mode == VOID and mode != "DI"):
            yield Match({template.number: eclass}, ())
    elif template.code == "const_int":
        if graph.constant(eclass) == template.number:
            yield Match({}, ())
    else:
        for node in graph.classes[eclass]:
            yield from node_matches(graph, template, node, scales)


def node_matches(graph: FrozenGraph, template: Rtx, node: Node, scales: bool = False) -> Iterator[Match]:
    if template.mode not in (VOID, node.mode):
        return
    if template.code == node.op:
        for args in {node.args: 0, node.args[::-1]: 0} if node.op in COMMUTATIVE else (node.args,):
            yield from _all(graph, template, args, Match({}, (node,)), scales)
    elif scales and template.code == "mult" and node.op == "ashift":
        count = graph.constant(node.args[1])
        if count is not None and 0 <= count < 32:
            start = Match({template[1].number: Scale(1 << count)}, (node,))
            yield from _all(graph, template, node.args[:1], start, scales)


def _all(graph: FrozenGraph, template: Rtx, args: Sequence[int], start: Match, scales: bool) -> list[Match]:
    found = [start]
    for index in reversed(range(len(args))):  # A constant comes last, and fails soonest.
        inner = list(matches(graph, template[index], args[index], scales))
        found = [Match(a.operands | b.operands, a.nodes + b.nodes) for a in found for b in inner]
        if not found:
            break
    return found
