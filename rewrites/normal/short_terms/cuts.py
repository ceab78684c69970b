"""Cuts small terms out of an e-graph, and adds the shorter terms that equal them."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from rewrites.interface import Graph
from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.bits.layouts import MOVES
from rewrites.normal.short_terms.diagrams import VARIABLES
from rewrites.normal.short_terms.search import shorter
from rewrites.term import Term, renumbered
from rtl.connectivity import reachable
from rtl.graph import Node
from rtl.operators import COMPARISONS, EXTRACTS, SHIFTS

_FEWEST, _MOST = 3, 5  # Operators in a cut. Rules know the shorter ones.
_KEPT = 8  # Cuts of one e-class.
_BY_A_CONSTANT = {"mult", *SHIFTS, *EXTRACTS} - {"ss_ashift", "us_ashift"}
_ANY = {
    *("plus", "minus", "neg", "abs", "and", "ior", "xor", "not", "bswap", "smin", "smax", "umin", "umax"),
    *("truncate", "zero_extend", "sign_extend", "if_then_else", *COMPARISONS),
}
_IN_A_LAYOUT = MOVES | {"and", "ior", "xor", "leaf", "const_int"}
_MOST_ONES = 8  # Of a factor. With more, the diagrams of the product are too large.


class _Cut(NamedTuple):
    term: Term
    """Its variables are numbered by their e-classes."""
    variables: frozenset[int]
    size: int


def short_terms(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph, block = analysis.graph, analysis.graph.segment.block
    in_a_program = block and block.wins_ties
    cuts: dict[int, list[_Cut]] = {}
    needed = {*reachable(_deep_enough(analysis), lambda eclass: analysis.used[eclass].args)}
    for eclass, node in analysis.used.items():
        if eclass not in needed:
            continue
        cuts[eclass] = own = _cuts(graph, eclass, node, cuts)
        for cut in own if eclass in analysis.unread else ():
            if cut.size >= _FEWEST and not _is_sum(cut.term) and not (in_a_program and _is_hopeless(cut)):
                variables: list[int] = []
                for found in shorter(renumbered(cut.term, variables)):
                    yield eclass, found.added(graph, variables)


def _deep_enough(analysis: GraphAnalysis) -> Iterator[int]:
    """The unread e-classes that may have a cut of `_FEWEST` operators."""
    sizes: dict[int, int] = {}
    for eclass, (op, _, args, _) in analysis.used.items():
        is_cut = op in _ANY or op in _BY_A_CONSTANT
        sizes[eclass] = sum([sizes[arg] for arg in args]) + (op != "truncate") if is_cut else 0
        if sizes[eclass] >= _FEWEST and eclass in analysis.unread:
            yield eclass


def _cuts(graph: Graph, eclass: int, node: Node, cuts: dict[int, list[_Cut]]) -> list[_Cut]:
    if node.op == "const_int":
        return [_Cut(Term(node.op, node.mode, (), node.data), frozenset(), 0)]
    found = [_Cut(Term("leaf", node.mode, (), eclass), frozenset([eclass]), 0)]
    varying = [graph.value(arg) is None for arg in node.args]
    has_constant = not all(varying) if node.op == "mult" else not any(varying[1:])
    is_narrow = all(graph.mode(each) != "DI" for each in (eclass, *node.args))
    if is_narrow and (node.op in _ANY or (node.op in _BY_A_CONSTANT and has_constant)):
        for parts in product(*[cuts[arg] for arg in node.args]):
            variables = frozenset[int]().union(*[part.variables for part in parts])
            size = sum([part.size for part in parts]) + (node.op != "truncate")
            if len(variables) <= VARIABLES and size <= _MOST:
                found.append(_Cut(Term(node.op, node.mode, tuple([x.term for x in parts])), variables, size))
    return found[:1] + sorted(found[1:], key=lambda cut: (len(cut.variables), -cut.size))[:_KEPT]


def _is_hopeless(cut: _Cut) -> bool:
    """Whether it is of a kind that programs are full of, and that a search hardly ever shortens."""
    term, parts = cut.term, [*cut.term.parts()]
    leaves = sum(part.op == "leaf" for part in parts)
    if len(cut.variables) == 2 and (leaves == 2 or (term.op in COMPARISONS and all(map(_is_sum, term.args)))):
        return True
    factors = [x.data for part in parts if part.op == "mult" for x in part.args if x.op == "const_int"]
    only_moves_bits = leaves == 1 and all(part.op in _IN_A_LAYOUT for part in parts)
    return only_moves_bits or any(factor.bit_count() > _MOST_ONES for factor in factors)


def _is_sum(term: Term) -> bool:
    """Its linear form has all that there is to know of it."""
    return term.op in ("leaf", "const_int", "plus", "minus", "neg", "mult", "ashift") and all(
        map(_is_sum, term.args)
    )
