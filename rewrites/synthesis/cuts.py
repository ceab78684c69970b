"""Small expressions, cut out of a user's code with what is known of their operands."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from rewrites.interface import Graph
from rewrites.term import Term, renumbered
from rtl.expr import Rtx, const_int, reg
from rtl.facts import Facts, exactly, transfer, unknown
from rtl.meaning import MEANING
from rtl.modes import size
from rtl.operators import COMMUTATIVE

FIRST_REGISTER = 100
"""The pseudo that stands for variable 0."""
_VARIABLES, _OPERATORS = 4, 8
_KEPT = 12  # Cuts of one value: the smallest, and the largest.


class Cut(NamedTuple):
    """A small term over variables, and the facts of each variable."""

    term: Term
    facts: tuple[Facts, ...]

    @staticmethod
    def of(term: Term) -> "Cut":
        return Cut(term, tuple(unknown(x.mode) for x in variables(term)))


def variables(term: Term) -> list[Term]:
    return sorted({x for x in term.parts() if x.op == "leaf"}, key=lambda x: x.data)


def operators(term: Term) -> int:
    """How many operators it has. One that stands twice counts once, and a low part is free."""
    return len({x for x in term.parts() if x.args and x.op != "truncate"})


def facts_of(term: Term, known: Sequence[Facts] = ()) -> Facts:
    """From what is known of its variables, if anything is."""
    if term.args:
        return transfer(
            term.op, term.mode, [facts_of(x, known) for x in term.args], [x.mode for x in term.args]
        )
    if term.op == "const_int":
        return exactly(term.data, term.mode)
    return known[term.data] if known else unknown(term.mode)


def as_rtx(term: Term) -> Rtx:
    if not term.args:
        return reg(term.mode, FIRST_REGISTER + term.data) if term.op == "leaf" else const_int(term.data)
    operands = tuple(map(as_rtx, term.args))
    if term.op in ("truncate", "paradoxical"):
        return Rtx("subreg", term.mode, (*operands, max(size(term.args[0].mode) - size(term.mode), 0)))
    return Rtx(term.op, term.mode, operands)


def cuts_of(graph: Graph) -> Iterator[Cut]:
    """The cuts of a graph that no rule has touched. A load is a variable; its address has its own cuts."""
    tops: dict[int, list[Term]] = {}
    classes: dict[Term, int] = {}
    for eclass, node in zip(graph.inputs, graph.written, strict=True):
        eclass = graph.find(eclass)
        if eclass in tops:
            continue
        if (value := graph.value(eclass)) is not None:
            tops[eclass] = [Term("const_int", node.mode, (), value)]
            continue
        args = [graph.find(arg) for arg in node.args]
        if node.op in COMMUTATIVE:
            args.sort(key=lambda arg: graph.value(arg) is not None)
        choices = product(*[tops[arg] for arg in args]) if node.op in MEANING else ()
        terms = sorted(
            (term for parts in choices if _is_cut(term := Term(node.op, node.mode, parts), classes)),
            key=operators,
        )
        terms[_KEPT // 2 : -_KEPT // 2] = []
        classes |= dict.fromkeys(terms, eclass)
        tops[eclass] = [Term("leaf", node.mode, (), eclass), *terms]
        for term in terms:
            order: list[int] = []
            if not _is_plain(term):
                yield Cut(renumbered(term, order), tuple(map(graph.facts, order)))


def _is_cut(term: Term, classes: Mapping[Term, int]) -> bool:
    """It is small, and spells each e-class in one way."""
    parts = {x for arg in term.args for x in arg.parts() if x.op != "const_int"}
    is_small = 0 < len(variables(term)) <= _VARIABLES and operators(term) <= _OPERATORS
    return is_small and len({classes.get(x, x.data) for x in parts}) == len(parts)


def _is_plain(term: Term) -> bool:
    """A low part is free, and linear forms know all that there is to know of a sum."""
    return not operators(term) or all(x.op in ("plus", "minus", "neg") for x in term.parts() if x.args)
