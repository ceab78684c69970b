"""Cuts the terms around comparisons out of an e-graph, and adds what equals them."""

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

_SIZES = (14, 6, 3)  # Operators in a region. A smaller one is tried if a larger has too many cases.
_MOST_PARTS = 80  # With shared parts written out.
_REACH = 3  # Operators above a choice that may still undo it.
_ENTERED = MEANING.keys() - {"paradoxical"}


class _Region:
    """The top of an e-class's smallest term. What lies below it is numbered leaves."""

    def __init__(self, survey: GraphAnalysis, root: int, size: int) -> None:
        self._survey, self._inner, work = survey, set[int](), [root]
        for eclass in work:
            node = survey.smallest[eclass]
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
        is_safe = node.op not in DIVISIONS or bool(self._survey.graph.value(node.args[1]))
        return node.op in _ENTERED and is_safe

    def _term(self, eclass: int) -> Term:
        node, graph = self._survey.smallest[eclass], self._survey.graph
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
        return self._survey.smallest[eclass].op == "const_int"


def _near_choices(survey: GraphAnalysis) -> Iterator[int]:
    """The e-classes of the roots' smallest terms that choose, or take something that does."""
    distances: dict[int, int] = {}
    for eclass, node in survey.used.items():
        if node.op in _ENTERED:
            below = [distances[arg] + 1 for arg in node.args if arg in distances]
            if (distance := 0 if node.op in CHOOSING else min(below, default=_REACH + 1)) <= _REACH:
                distances[eclass] = distance
                yield eclass


def interval_tests(survey: GraphAnalysis) -> Iterator[tuple[int, int]]:
    for eclass in _near_choices(survey):
        node = survey.smallest[eclass]
        if node.op in COMPARISONS and not any(survey.smallest[arg].op in _ENTERED for arg in node.args):
            continue
        region = _Region(survey, eclass, _SIZES[0])
        for found in by_one_test(region.term, region.known):
            yield eclass, found.added(survey.graph, region.leaves)


def ordered_choices(survey: GraphAnalysis) -> Iterator[tuple[int, int]]:
    yield from _shifts_by_arms(survey)
    for eclass in _near_choices(survey):
        if survey.ranks[eclass][0] <= 3:
            continue
        for size in _SIZES:
            region = _Region(survey, eclass, size)
            if not _has_implications(region.term):
                break
            if (found := simpler(region.term, region.known)) is not None:
                yield from ((eclass, each.added(survey.graph, region.leaves)) for each in found)
                break


def _shifts_by_arms(survey: GraphAnalysis) -> Iterator[tuple[int, int]]:
    """`x / (c ? 4 : 16)` is `c ? x / 4 : x / 16`, which are shifts. Likewise for a product."""
    graph = survey.graph
    for eclass, (op, mode, args, _) in survey.smallest.items():
        orders = (args, args[::-1]) if op == "mult" else (args,) * (op in DIVISIONS)
        for x, factor in orders:
            for select in survey.classes[factor]:
                values = [graph.value(arm) or 0 for arm in select.args[1:]]
                if select.op == "if_then_else" and all(n > 0 and n.bit_count() == 1 for n in values):
                    arms = [graph.node(op, mode, x, arm) for arm in select.args[1:]]
                    yield eclass, graph.node(select.op, mode, select.args[0], *arms)


def _has_implications(term: Term) -> bool:
    """Whether it makes two choices, or compares a value with what it is made from."""
    choices = {part for part in plain(term).parts() if part.op in CHOOSING}
    return len(choices) > 1 or bool(lines_of(plain(term), relates=True)[1])


def solved_equations(survey: GraphAnalysis) -> Iterator[tuple[int, int]]:
    graph = survey.graph
    for eclass, nodes in survey.classes.items():
        for node in nodes:
            if node.op in ("eq", "ne"):
                yield from ((eclass, x.added(graph, range(1 << 62))) for x in _solutions(survey, node))


def _solutions(survey: GraphAnalysis, node: Node) -> Iterator[Term]:
    """Their leaves are numbered by e-class."""
    graph, (a, b) = survey.graph, node.args
    mode = graph.mode(a)
    difference = linear.combine([(survey.forms[a], 1), (survey.forms[b], -1)], 0, mode)
    cancels = len(difference.terms) < len(survey.forms[a].terms) + len(survey.forms[b].terms)
    if 0 < len(difference.terms) <= 2 and (cancels or abs(difference.terms[0][1]) != 1):
        yield from congruences.solved(node.op, node.mode, difference, mode)
    for remainder, other in ((a, b), (b, a)):
        if (rest := graph.value(other)) is None:
            continue
        for op, _, args, _ in survey.classes[remainder]:
            if op in ("mod", "umod") and (divisor := graph.value(args[1])):
                x = Term("leaf", mode, (), args[0])
                yield from congruences.remainder_tests(node.op, node.mode, x, divisor, rest, op == "mod")
