"""Divisions by a constant that shares a factor with the dividend.

So `x * 12 / 4` is `x * 3` where the product cannot overflow, and `x % 100 % 10` is `x % 10`. These would be
rules, but the prover cannot reason about the factors of unknown constants.
"""

from collections.abc import Iterator
from functools import partial, reduce
from math import gcd

from rewrites.interface import Graph
from rewrites.normal.analysis import GraphAnalysis
from rtl.graph import Node
from rtl.linear import LinearForm
from rtl.modes import mask

_SIGNED = {"div": True, "mod": True, "udiv": False, "umod": False}


def common_factors(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph = analysis.graph
    for eclass, nodes in analysis.classes.items():
        for node in nodes:
            if node.op not in _SIGNED or (divisor := graph.value(node.args[1]) or 0) < 2:
                continue
            if (equal := _reduced(graph, node, analysis.smallest[node.args[0]], divisor)) is not None:
                yield eclass, equal
            if (equal := _of_digits(graph, node, analysis.forms[node.args[0]], divisor)) is not None:
                yield eclass, equal


def _of_digits(graph: Graph, division: Node, dividend: LinearForm, divisor: int) -> int | None:
    """`(y * 320 + x) / 320` is y if x is below 320, and the remainder is that of x. Nothing is negative."""
    op, mode = division.op, division.mode
    parts = [*dividend.terms, *[(graph.constant(mode, 1), dividend.offset)] * bool(dividend.offset)]
    multiples = [(x, k // divisor) for x, k in parts if k % divisor == 0]
    rest = [(x, k) for x, k in parts if k % divisor]

    def most(terms: list[tuple[int, int]]) -> int:
        return sum(k * graph.facts(x).umax for x, k in terms)

    def total(terms: list[tuple[int, int]]) -> int:
        products = [graph.node("mult", mode, x, graph.constant(mode, k)) for x, k in terms]
        return reduce(partial(graph.node, "plus", mode), products)

    if not (multiples and rest) or any(k < 0 for _, k in parts) or most(parts) > mask(mode) >> _SIGNED[op]:
        return None
    if op in ("mod", "umod"):
        return graph.node(op, mode, total(rest), division.args[1])
    return total(multiples) if most(rest) < divisor else None


def _reduced(graph: Graph, division: Node, dividend: Node, divisor: int) -> int | None:
    op, mode = division.op, division.mode
    is_remainder = op in ("mod", "umod")
    match dividend.op, [graph.value(arg) for arg in dividend.args]:
        case "ashift", [None, int(count)]:
            x, factor = dividend.args[0], 1 << (count & 63)
        case "mult", [None, int(factor)]:
            x = dividend.args[0]
        case "mult", [int(factor), None]:
            x = dividend.args[1]
        case inner, [None, int(multiple)] if (
            inner == op and is_remainder and multiple > 0 == multiple % divisor
        ):
            return graph.node(op, mode, dividend.args[0], division.args[1])
        case _:
            return None
    facts, shared = graph.facts(x), gcd(factor, divisor)
    ends = (facts.smin, facts.smax) if _SIGNED[op] else (facts.umin, facts.umax)
    least = ~(mask(mode) >> 1) * _SIGNED[op]
    if shared == 1 or not all(0 <= end * factor - least <= mask(mode) for end in ends):
        return None
    if is_remainder:
        return graph.constant(mode, 0) if shared == divisor else None
    product = graph.node("mult", mode, x, graph.constant(mode, factor // shared))
    return graph.node(op, mode, product, graph.constant(mode, divisor // shared))
