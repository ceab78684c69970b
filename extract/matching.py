"""Finds the template of a pattern in a frozen e-graph.

Matching is modulo known bits. An e-graph keeps no `x & m` that is known to be `x` or zero, so a template
that spells out such a mask matches without it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from extract.patterns import OPERAND
from rtl.expr import Rtx
from rtl.graph import FrozenGraph, Node
from rtl.modes import VOID, mask
from rtl.operators import COMMUTATIVE


class Scale(NamedTuple):
    """Stands for the e-class of a scale where the graph has a shift."""

    value: int


class Match(NamedTuple):
    operands: dict[int, int | Scale]
    nodes: tuple[Node, ...]


def top_codes(node: Node, scales: bool) -> tuple[str, ...]:
    """The codes at the top of the templates that may match the e-node."""
    if scales and node.op == "ashift":
        return ("mult",)
    return (node.op, "ior") if node.op == "zero_extend" else (node.op,)


def matches(graph: FrozenGraph, template: Rtx, eclass: int, scales: bool = False) -> Iterator[Match]:
    """With `scales`, as in an address, a `mult` in the template also matches a shift by a constant."""
    code = template.code
    if code == OPERAND:
        mode = graph.mode(eclass)
        if template.mode == mode or (template.mode == VOID and mode != "DI"):
            yield Match({template.number: eclass}, ())
    elif code == "const_int":
        if graph.constant(eclass) == template.number:
            yield Match({}, ())
    else:
        for node in graph.classes[eclass]:
            if node.op == code or (scales and node.op == "ashift"):
                yield from node_matches(graph, template, node, scales)
        if _is_masked_operand(template) and _is_clear(graph, eclass, ~template[1].number):
            yield from matches(graph, template[0], eclass)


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
    elif template.code == "ior" and template[1].code == node.op and _is_masked_operand(template[0]):
        kept, bits = template[0][0], template[0][1].number
        for match in node_matches(graph, template[1], node):
            whole = match.operands.get(kept.number)
            if isinstance(whole, int) and _is_clear(graph, whole, bits):
                yield match


def _is_masked_operand(template: Rtx) -> bool:
    return template.code == "and" and template[1].code == "const_int" and template[0].code == OPERAND


def _is_clear(graph: FrozenGraph, eclass: int, bits: int) -> bool:
    facts = graph.facts.get(eclass)
    return facts is not None and not bits & mask(graph.mode(eclass)) & ~facts.zeros


def _all(graph: FrozenGraph, template: Rtx, args: Sequence[int], start: Match, scales: bool) -> list[Match]:
    found = [start]
    for index in reversed(range(len(args))):  # A constant comes last, and fails soonest.
        inner = list(matches(graph, template[index], args[index], scales))
        found = [
            Match(a.operands | b.operands, a.nodes + b.nodes)
            for a in found
            for b in inner
            if all(a.operands.get(number, eclass) == eclass for number, eclass in b.operands.items())
        ]
        if not found:
            break
    return found
