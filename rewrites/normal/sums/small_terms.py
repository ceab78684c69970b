"""Small terms: those of a long sum can be added up as words, and join the others once.

    a += p[0]; b += a; a += p[1]; b += a        s = p[0]; t = s; s += p[1]; t += s; b += 2 * a + t; a += s

The words are added just as the input adds the longs, so they share what those share.
"""

from collections.abc import Iterator
from typing import NamedTuple

from rewrites.interface import Graph
from rewrites.normal import multiply
from rewrites.normal.analysis import GraphAnalysis
from rtl import linear
from rtl.graph import Node
from rtl.program import Repertoire, repertoire_of

_EXTENSIONS = {"zero_extend": range(1 << 16), "sign_extend": range(-1 << 15, 1 << 15)}
_SMALL = 1 << 14
"""A term with a wider range would leave no room for others."""


class _Split(NamedTuple):
    """A value of the input as `rest` plus a small number."""

    rest: linear.LinearForm
    least: int = 0
    most: int = 0
    terms: int = 0
    """How many small terms make up that number."""

    @property
    def extension(self) -> str:
        """Of the word that gives the small number, if one does."""
        return next(
            (op for op, words in _EXTENSIONS.items() if self.least in words and self.most in words), ""
        )


def small_terms(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph, segment = analysis.graph, analysis.graph.segment
    if repertoire_of(segment.block) is not Repertoire.CPU:
        return
    splitter, tops = _Splitter(graph), set(segment.roots())
    for value, node in enumerate(segment.nodes):
        if value not in splitter.sums:
            tops.update(node.args)
    for value in sorted(tops & splitter.sums):
        if (split := splitter.of[value]).terms > 1:
            total = graph.node(split.extension, "SI", splitter.word(value))
            for eclass, factor in split.rest.terms:
                op = "plus" if factor > 0 else "minus"
                total = graph.node(op, "SI", total, _multiple(graph, eclass, abs(factor)))
            if offset := split.rest.offset:
                total = graph.node("plus", "SI", total, graph.constant("SI", offset))
            yield graph.inputs[value], total


def _multiple(graph: Graph, eclass: int, factor: int) -> int:
    """By shifts and adds, since no shapes are made for a part of a sum."""
    made = {1: eclass}
    for multiple, op, operands in multiply.chain(factor, multiply.SERIAL_LONG):
        args = [made[n] for n in operands]
        args += [graph.constant("SI", multiply.twos(multiple // operands[0]))] if op == "ashift" else []
        made[multiple] = graph.node(op, "SI", *args)
    return made[factor]


class _Splitter:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.nodes = graph, graph.segment.nodes
        self.of: dict[int, _Split] = {}
        self.sums: set[int] = set()
        """The values that are split by way of their operands."""
        self._words: dict[int, int] = {}
        for value, node in enumerate(self.nodes):
            if node.mode == "SI":
                self.of[value] = self._split(value, node)

    def _split(self, value: int, node: Node) -> _Split:
        eclass = self.graph.find(self.graph.inputs[value])
        facts = self.graph.facts(eclass)
        if facts.smin == facts.smax:
            return _Split(linear.LinearForm((), facts.smin))
        if facts.smin > -_SMALL and facts.smax < _SMALL:
            return _Split(linear.LinearForm(()), facts.smin, facts.smax, 1)
        if node.op in ("plus", "minus"):
            (a, b), sign = (self.of[arg] for arg in node.args), 1 if node.op == "plus" else -1
            least, most = sorted((sign * b.least, sign * b.most))
            rest = linear.combine([(a.rest, 1), (b.rest, sign)], 0, "SI")
            found = _Split(rest, a.least + least, a.most + most, a.terms + b.terms)
            if found.terms and found.extension:
                self.sums.add(value)
                return found
        return _Split(linear.atom(eclass))

    def word(self, value: int) -> int:
        """The low word of the value's small number."""
        graph, (op, _, args, _) = self.graph, self.nodes[value]
        if value not in self.sums:
            return graph.resize(graph.inputs[value], "HI")
        if value not in self._words:
            words = [self.word(arg) for arg in args if self.of[arg].terms]
            if len(words) == 2:
                self._words[value] = graph.node(op, "HI", *words)
            else:
                is_negated = op == "minus" and self.of[args[1]].terms
                self._words[value] = graph.node("neg", "HI", *words) if is_negated else words[0]
        return self._words[value]
