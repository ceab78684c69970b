"""Runs the normal forms on one e-graph."""

from collections.abc import Callable, Iterable

from rewrites.interface import Graph
from rewrites.normal.analysis import GraphAnalysis, Reading
from rewrites.normal.bits.demanded import demanded_bits
from rewrites.normal.bits.equalities import equal_bits
from rewrites.normal.bits.layouts import bit_layouts
from rewrites.normal.bits.rotates import variable_rotates
from rewrites.normal.common_factors import common_factors
from rewrites.normal.logic.tables import truth_tables
from rewrites.normal.low_parts import low_parts
from rewrites.normal.narrow_access import narrow_loads
from rewrites.normal.order.windows import interval_tests, ordered_choices, solved_equations
from rewrites.normal.polynomials import polynomials
from rewrites.normal.shifted_sums import shifted_sums
from rewrites.normal.short_terms.cuts import short_terms
from rewrites.normal.sums.orders import gathering_orders
from rewrites.normal.sums.shaper import Shaper
from rewrites.normal.sums.small_terms import small_terms
from rtl import linear
from rtl.graph import SMALL_TERMS, Node

NormalForm = Callable[[GraphAnalysis], Iterable[tuple[int, int]]]
"""Gives pairs of equal e-classes. It may add e-nodes, and it merges nothing."""

_FIRST = "low part"
"""It also runs before all the others, which then see the narrow terms in their first round."""
_SHIFTED = "shifted sum"
FORMS: dict[str, NormalForm] = {
    _FIRST: low_parts,
    "narrow load": narrow_loads,
    "bit layout": bit_layouts,
    "equal bits": equal_bits,
    "variable rotate": variable_rotates,
    "demanded bits": demanded_bits,
    "truth table": truth_tables,
    "intervals": interval_tests,
    "order": ordered_choices,
    "equation": solved_equations,
    "common factor": common_factors,
    _SHIFTED: shifted_sums,
    "gathering order": gathering_orders,
    SMALL_TERMS: small_terms,
    "polynomial": polynomials,
    "short term": short_terms,
}
"""By the name that `explain` shows. Sums and chains run beside these."""
_ON_SMALLEST_TERMS = {
    *(_FIRST, "equal bits", "variable rotate", "demanded bits", "truth table"),
    *("intervals", "gathering order", SMALL_TERMS, "short term"),
}
"""These read only the roots' smallest terms, so they find nothing new while those stay as they were."""


class Normalizer:
    def __init__(self, graph: Graph) -> None:
        self.graph, self._shaper = graph, Shaper(graph)
        self._analysed: object = None
        self._read: Reading = {}
        self.has_new_sums = False
        """Its last run has taken a shifted sum apart. The parts are of no use until rules have seen them."""

    def run(self, is_full: Callable[[], bool]) -> None:
        graph, without = self.graph, self.graph.segment.without
        graph.rebuild()
        if graph.classes is self._analysed:
            return
        analysis = GraphAnalysis(graph, self._read)
        if self._analysed is None and _FIRST not in without:
            graph.cause = _FIRST
            for a, b in [*FORMS[_FIRST](analysis)]:
                graph.union(a, b)
            graph.rebuild()
            analysis = analysis if graph.classes is analysis.classes else GraphAnalysis(graph)
        self._analysed, self._read = graph.classes, analysis.reading
        equal = [each for each in analysis.equal_classes() if each[0] not in without]
        for name, form in FORMS.items():
            if (analysis.unread or name not in _ON_SMALLEST_TERMS) and name not in without and not is_full():
                graph.cause = name
                equal += [(name, *pair) for pair in form(analysis)]
        self.has_new_sums = any(cause == _SHIFTED and graph.find(a) != graph.find(b) for cause, a, b in equal)
        equal += self._shaper.shapes(analysis, is_full)
        for cause, a, b in equal:
            graph.cause = cause
            graph.union(a, b)
        graph.rebuild()

    def unsettled(self) -> list[Node]:
        """The linear e-nodes of a rebuilt graph that are part of no normal form. See `FrozenGraph`."""
        graph = self.graph
        settled = set(map(graph.canonical, self._shaper.settled))
        nodes = (node for nodes in graph.classes.values() for node in nodes if node.args)
        return [node for node in nodes if node not in settled and linear.over_operands(node, graph.value)]
