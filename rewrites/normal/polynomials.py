"""Sums of products of variables, multiplied out and then factored with as few multiplies as can be found.

So `x * p + y * q + x * q + y * p` joins `(x + y) * (p + q)`. Only the laws of a ring are used, which hold in
every mode.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple

from rewrites.interface import Graph
from rewrites.normal.analysis import GraphAnalysis
from rtl.modes import signed

_MOST_TERMS, _HIGHEST_DEGREE = 12, 4

Monomial = tuple[int, ...]
"""Its factors, which are e-classes, in order."""
Polynomial = tuple[tuple[Monomial, int], ...]
"""Monomials in order, with their coefficients."""


class Factored(NamedTuple):
    """A linear part, plus products of a linear factor and another."""

    linear: Polynomial
    products: tuple[tuple[Polynomial, "Factored"], ...]

    def multiplies(self) -> int:
        return sum(1 + other.multiplies() for _, other in self.products)


def polynomials(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph, expansion = analysis.graph, _Expansion(analysis)
    if len(expansion.products) < 2:
        return
    first: dict[tuple[str, Polynomial], int] = {}
    for eclass in analysis.used_whole():
        mode, (polynomial, products) = graph.mode(eclass), expansion.of(eclass)
        if products:
            yield eclass, first.setdefault((mode, polynomial), eclass)
        if len(products) > 1 and (best := factored(polynomial, mode)).multiplies() < len(products):
            yield eclass, _added(graph, best, mode)


class _Expansion:
    def __init__(self, analysis: GraphAnalysis) -> None:
        self._analysis = analysis
        self.products = {
            eclass: node.args
            for eclass, node in analysis.smallest.items()
            if node.op == "mult" and node not in analysis.linear
        }
        self._atoms: dict[int, tuple[Polynomial, frozenset[int]]] = {}

    def of(self, eclass: int) -> tuple[Polynomial, frozenset[int]]:
        """With the products that were multiplied out."""
        form = self._analysis.forms[eclass]
        parts = [(*self._atom(atom), scale) for atom, scale in form.terms]
        terms = [(monomial, k * scale) for part, _, scale in parts for monomial, k in part]
        products = frozenset[int]().union(*[inner for _, inner, _ in parts])
        return collected([*terms, ((), form.offset)], self._analysis.graph.mode(eclass)), products

    def _atom(self, atom: int) -> tuple[Polynomial, frozenset[int]]:
        if atom not in self._atoms:
            self._atoms[atom] = (((atom,), 1),), frozenset()  # It stays so inside a cycle, or if it is large.
            if atom in self.products:
                (a, within_a), (b, within_b) = map(self.of, self.products[atom])
                whole = collected(_times(a, b), self._analysis.graph.mode(atom))
                if len(whole) <= _MOST_TERMS and all(
                    len(monomial) <= _HIGHEST_DEGREE for monomial, _ in whole
                ):
                    self._atoms[atom] = whole, within_a | within_b | {atom}
        return self._atoms[atom]


def collected(terms: Iterable[tuple[Monomial, int]], mode: str) -> Polynomial:
    total: Counter[Monomial] = Counter()
    for monomial, k in terms:
        total[monomial] += k
    return tuple((monomial, signed(k, mode)) for monomial, k in sorted(total.items()) if signed(k, mode))


def _times(a: Polynomial, b: Polynomial) -> Iterator[tuple[Monomial, int]]:
    return ((tuple(sorted(x + y)), j * k) for x, j in a for y, k in b)


@lru_cache(1 << 10)
def factored(polynomial: Polynomial, mode: str) -> Factored:
    """Each step divides by the variable, or the sum or difference of two, that leaves the fewest products."""
    products = []
    while higher := _higher(polynomial):
        counts = Counter(x for monomial, _ in higher for x in dict.fromkeys(monomial))
        variables = [x for x, _ in counts.most_common(_HIGHEST_DEGREE + 2)]
        divisors: list[Polynomial] = [(((x,), 1),) for x in variables]
        divisors += [(((x,), 1), ((y,), k)) for x, y in combinations(variables, 2) for k in (1, -1)]
        ways = [(divisor, *_divided(polynomial, divisor, mode)) for divisor in divisors]
        divisor, quotient, polynomial = min(ways, key=lambda way: len(_higher(way[2])))
        products.append((divisor, factored(quotient, mode)))
    return Factored(polynomial, tuple(products))


def _higher(polynomial: Polynomial) -> Polynomial:
    return tuple(term for term in polynomial if len(term[0]) > 1)


def _divided(rest: Polynomial, divisor: Polynomial, mode: str) -> tuple[Polynomial, Polynomial]:
    """The quotient, and a remainder in which no product has the divisor's first variable."""
    (x,), quotient = divisor[0][0], list[tuple[Monomial, int]]()
    while step := tuple((m[: m.index(x)] + m[m.index(x) + 1 :], k) for m, k in _higher(rest) if x in m):
        quotient += step
        rest = collected([*rest, *((m, -k) for m, k in _times(step, divisor))], mode)
    return collected(quotient, mode), rest


def _added(graph: Graph, value: Factored, mode: str) -> int:
    def multiple(monomial: Monomial, k: int) -> int:
        if not monomial:
            return graph.constant(mode, k)
        return monomial[0] if k == 1 else graph.node("mult", mode, monomial[0], graph.constant(mode, k))

    parts = [
        graph.node("mult", mode, _added(graph, Factored(factor, ()), mode), _added(graph, other, mode))
        for factor, other in value.products
    ]
    parts += [multiple(*term) for term in value.linear]
    return reduce(lambda a, b: graph.node("plus", mode, a, b), parts or [graph.constant(mode, 0)])
