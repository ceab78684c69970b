"""Sums of logic without masks.

Call a row's *minterm* the value whose bits are set where the variables' bits are as in that row. Logic is a
sum of minterms, and -1 is the sum of all. So a sum of logic has a *weight* for each row, and the weights fix
its value. Where they are those of one function, or of a plain sum of the variables, it is spelled so.
"""

from collections.abc import Iterator, Sequence
from functools import cache, reduce

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.logic.shortest import OPERATORS, VARIABLES, shortest
from rewrites.term import Term, applied, constant
from rtl.modes import INT_BITS, signed

_Weights = tuple[int, ...]
_ROWS = range(8)


def summed(analysis: GraphAnalysis, eclass: int, variables: Sequence[int], longest: int) -> Iterator[int]:
    """Terms of at most `longest` operators that equal the smallest term of an e-class."""
    mode = analysis.graph.mode(eclass)
    if weights := _weights(analysis, eclass, variables, mode):
        terms = _spellings(weights, len(variables), mode, longest)
        yield from (term.added(analysis.graph, variables) for term in terms if term.size() <= longest)


def _weights(analysis: GraphAnalysis, top: int, variables: Sequence[int], mode: str) -> _Weights | None:
    @cache
    def of(eclass: int) -> _Weights | None:
        node = analysis.smallest[eclass]
        if eclass in variables:
            return tuple([VARIABLES[variables.index(eclass)] >> row & 1 for row in _ROWS])
        if form := analysis.linear.get(node):
            total = [-form.offset for _ in _ROWS]
            for operand, scale in form.terms:
                if not (own := of(operand)):
                    return None
                total = [so_far + scale * weight for so_far, weight in zip(total, own, strict=True)]
            return tuple([signed(weight, mode) for weight in total])
        if (
            node.op in OPERATORS
            and (a := of(node.args[0]))
            and (b := of(node.args[1]))
            and {*a, *b} <= {0, 1}
        ):
            return tuple(map(OPERATORS[node.op], a, b))
        return None

    return of(top)


def _spellings(weights: _Weights, variables: int, mode: str, longest: int) -> Iterator[Term]:
    first, others = weights[0], set(weights) - {weights[0]}
    scales = [weights[1 << n] - first for n in range(variables)]
    sums = [first + sum(scale for n, scale in enumerate(scales) if row >> n & 1) for row in _ROWS]
    if tuple(signed(each, mode) for each in sums) == weights:
        yield _sum([(Term("leaf", mode, (), n), scale) for n, scale in enumerate(scales)], -first, mode)
    elif len(others) == 1:
        for base in {*weights} if 0 not in weights else {0}:
            function = sum((weight != base) << row for row, weight in enumerate(weights))
            [other] = {*weights} - {base}
            for term in shortest(((function, 0xFF),) * INT_BITS[mode], variables, mode, longest):
                yield _sum([(term, other - base)], -base, mode)


def _sum(parts: Sequence[tuple[Term, int]], offset: int, mode: str) -> Term:
    """Linear forms will find its other shapes."""
    terms = [x if scale == 1 else applied("mult", x, scale) for x, scale in parts if scale]
    terms += [constant(mode, offset)] if offset or not terms else []
    return reduce(lambda a, b: applied("plus", a, b), terms)
