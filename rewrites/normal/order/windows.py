"""Cuts a window, or a small term, around each comparison of an e-graph, and adds the terms that equal it."""

from collections.abc import Iterator

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.order import congruences
from rewrites.normal.order.bounds import by_one_test
from rewrites.normal.order.cases import lines_of
from rewrites.normal.order.choices import CHOOSING, plain
from rewrites.normal.order.outcomes import Known
from rewrites.normal.order.search import simpler
from rewrites.term import Term
from rtl import linear
from rtl.facts import Facts, unknown
from rtl.graph import Node
from rtl.meaning import MEANING
from rtl.operators import COMMUTATIVE, COMPARISONS, DIVISIONS

_SIZES = (14, 6, 3)  # Operators in a window. A smaller one is tried if a larger has too many cases.
_MOST_PARTS = 80  # With shared parts written out.
_REACH = 3  # Operators above a choice that may still undo it.
_ENTERED = MEANING.keys() - {"paradoxical"}


class _Window:
    """The top of an e-class's smallest term. What lies below it is numbered leaves."""

    def __init__(self, analysis: GraphAnalysis, root: int, size: int) -> None:
        self._analysis, self._inner, work = analysis, set[int](), [root]
        for eclass in work:
            node = analysis.smallest[eclass]
            if len(self._inner) < size and eclass not in self._inner and self._may_enter(node):
                self._inner.add(eclass)
                work += node.args
        self.leaves: list[int] = []
        self._known: dict[Term, Facts] = {}
        self._parts = 0
        self.term = self._term(root)
        self.known: Known = tuple(self._known.items())

    def _may_enter(self, node: Node) -> bool:
        """A division that may trap stays whole, since a select in its divisor guards it."""
        is_safe = node.op not in DIVISIONS or bool(self._analysis.graph.value(node.args[1]))
        return node.op in _ENTERED and is_safe

    def _term(self, eclass: int) -> Term:
        node, graph = self._analysis.smallest[eclass], self._analysis.graph
        if node.op == "const_int":
            return Term(node.op, node.mode, (), node.data)
        self._parts += 1
        if eclass in self._inner and self._parts < _MOST_PARTS:
            args = sorted(node.args, key=self._is_constant) if node.op in COMMUTATIVE else node.args
            term = Term(node.op, node.mode, tuple(map(self._term, args)))
        else:
            self.leaves += [eclass] * (eclass not in self.leaves)
            term = Term("leaf", node.mode, (), self.leaves.index(eclass))
        if (facts := graph.facts(eclass))[2:] != unknown(node.mode)[2:]:
            self._known[term] = facts
        return term

    def _is_constant(self, eclass: int) -> bool:
        return self._analysis.smallest[eclass].op == "const_int"


def _near_choices(analysis: GraphAnalysis) -> Iterator[int]:
    """The e-classes of the roots' smallest terms that choose, or take something that does, if unread."""
    distances: dict[int, int] = {}
    for eclass, node in analysis.used.items():
        if node.op in _ENTERED:
            below = [distances[arg] + 1 for arg in node.args if arg in distances]
            if (distance := 0 if node.op in CHOOSING else min(below, default=_REACH + 1)) <= _REACH:
                distances[eclass] = distance
                if eclass in analysis.unread:
                    yield eclass


def interval_tests(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    for eclass in _near_choices(analysis):
        node = analysis.smallest[eclass]
        if node.op in COMPARISONS and not any(analysis.smallest[arg].op in _ENTERED for arg in node.args):
            continue
        window = _Window(analysis, eclass, _SIZES[0])
        for found in by_one_test(window.term, window.known):
            yield eclass, found.added(analysis.graph, window.leaves)


def ordered_choices(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    yield from _shifts_by_arms(analysis)
    for eclass in _near_choices(analysis):
        if analysis.ranks[eclass][0] <= 3:
            continue
        for size in _SIZES:
            window = _Window(analysis, eclass, size)
            if not _has_implications(window.term):
                break
            if (found := simpler(window.term, window.known)) is not None:
                yield from ((eclass, each.added(analysis.graph, window.leaves)) for each in found)
                break


def _shifts_by_arms(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    """`x / (c ? 4 : 16)` is `c ? x / 4 : x / 16`, which are shifts. Likewise for a product."""
    graph = analysis.graph
    for eclass, (op, mode, args, _) in analysis.smallest.items():
        if op != "mult" and op not in DIVISIONS:
            continue
        for x, factor in (args, args[::-1]) if op == "mult" else (args,):
            for select in [node for node in analysis.classes[factor] if node.op == "if_then_else"]:
                values = [graph.value(arm) or 0 for arm in select.args[1:]]
                if all(n > 0 and n.bit_count() == 1 for n in values):
                    arms = [graph.node(op, mode, x, arm) for arm in select.args[1:]]
                    yield eclass, graph.node(select.op, mode, select.args[0], *arms)


def _has_implications(term: Term) -> bool:
    """Whether it makes two choices, or compares a value with what it is made from."""
    choices = {part for part in plain(term).parts() if part.op in CHOOSING}
    return len(choices) > 1 or bool(lines_of(plain(term), relates=True)[1])


def solved_equations(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph = analysis.graph
    for eclass, nodes in analysis.classes.items():
        for node in nodes:
            if node.op in ("eq", "ne"):
                yield from ((eclass, x.added(graph, range(1 << 62))) for x in _solutions(analysis, node))


def _solutions(analysis: GraphAnalysis, node: Node) -> Iterator[Term]:
    """Their leaves are numbered by e-class."""
    graph, (a, b) = analysis.graph, node.args
    mode = graph.mode(a)
    difference = linear.combine([(analysis.forms[a], 1), (analysis.forms[b], -1)], 0, mode)
    cancels = len(difference.terms) < len(analysis.forms[a].terms) + len(analysis.forms[b].terms)
    if 0 < len(difference.terms) <= 2 and (cancels or abs(difference.terms[0][1]) != 1):
        yield from congruences.solved(node.op, node.mode, difference, mode)
    for remainder, other in ((a, b), (b, a)):
        if (rest := graph.value(other)) is None:
            continue
        for op, _, args, _ in analysis.classes[remainder]:
            if op in ("mod", "umod") and (divisor := graph.value(args[1])):
                x = Term("leaf", mode, (), args[0])
                yield from congruences.remainder_tests(node.op, node.mode, x, divisor, rest, op == "mod")
