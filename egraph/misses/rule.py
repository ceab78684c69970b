"""Writes a miss as a rule: the smallest expression that it changes, made as general as can be proved."""

from collections.abc import Hashable, Iterator
from functools import cache

from egraph.misses.ranking import Miss, UnfitError
from rewrites.pd.ruleset import read_forms
from rewrites.proof.rules.prover import prove
from rewrites.proof.rules.verdict import RuleVerdict
from rewrites.synthesis import generalize, printer
from rewrites.synthesis.candidate import CandidateRule
from rewrites.synthesis.cuts import Cut, operators
from rewrites.synthesis.loosen import loosened
from rewrites.term import Term, renumbered
from rtl.meaning import MEANING
from rtl.operators import COMMUTATIVE
from rtl.program import Region
from rtl.region.lift import lift
from rtl.region.segment import Kept
from rtl.source import Source

_LARGEST = 40  # Operators of an expression, as a tree.


def rule_for(miss: Miss) -> CandidateRule:
    """A proved rule."""
    if not miss.template:
        raise UnfitError("it replaces the call of a helper, and a rule has no calls")
    leaves: dict[Hashable, int] = {}
    old, new = (_results(side, leaves) for side in miss.code)
    pairs = [pair for key in old if key in new for pair in _differences(old[key], new[key])]
    if not pairs and old.keys() == new.keys():
        raise UnfitError("it computes the same expressions, in other instructions")
    for pair in dict.fromkeys(pairs):
        if (example := _example(*pair)) and _judge(exact := generalize.exact(*example)).proved:
            loose = loosened(*example)
            return generalize.generalized(*loose, _judge) or exact
    raise UnfitError("it changes accesses to memory, or which register holds a value, and not one expression")


def _judge(candidate: CandidateRule) -> RuleVerdict:
    (form,) = read_forms(Source(printer.simplify_of(candidate)))
    return prove(form)


def _results(code: Region, leaves: dict[Hashable, int]) -> dict[Hashable, Term]:
    """What it leaves in each register, and the operands of each effect."""
    segment = lift(code)
    made = [n for n, node in enumerate(segment.nodes) if node.op == "leaf" and n not in segment.leaves]

    @cache
    def term(value: int) -> Term:
        node = segment.nodes[value]
        if node.op == "leaf":
            name = segment.leaves.get(value) or made.index(value)
            return Term("leaf", node.mode, (), leaves.setdefault(name, len(leaves)))
        return Term(node.op, node.mode, tuple(map(term, node.args)), node.data * (node.op == "const_int"))

    found: dict[Hashable, int] = {x.register.number: x.value for x in segment.outputs if x.register}
    for at, effect in enumerate(segment.effects):
        values = (
            [x.value for x in effect.holes] if isinstance(effect, Kept) else [effect.address, effect.value]
        )
        found |= {(at, n): value for n, value in enumerate(values)}
    if len(segment.nodes) > _LARGEST:
        raise UnfitError(f"it has more than {_LARGEST} operators and operands")
    return {key: term(value) for key, value in found.items()}


def _ordered(x: Term) -> Term:
    args = tuple(map(_ordered, x.args))
    return x._replace(args=tuple(sorted(args)) if x.op in COMMUTATIVE else args)


def _differences(old: Term, new: Term) -> Iterator[tuple[Term, Term]]:
    """The parts in which they differ, the innermost first."""
    if _ordered(old) != _ordered(new) and old.mode == new.mode:
        if old.op == new.op and len(old.args) == len(new.args):
            yield from (pair for a, b in zip(old.args, new.args, strict=True) for pair in _differences(a, b))
        yield old, new


def _example(old: Term, new: Term) -> tuple[Cut, Term] | None:
    """With a variable for each load. None unless the old has all the variables of the new."""
    inputs: dict[Term, int] = {}

    def pure(x: Term) -> Term:
        if x.op == "const_int" or x.op in MEANING:
            return x._replace(args=tuple(map(pure, x.args)))
        return Term("leaf", x.mode, (), inputs.setdefault(_ordered(x), len(inputs)))

    order: list[int] = []
    pattern, own = renumbered(pure(old), order), len(order)
    result = renumbered(pure(new), order)
    return (Cut.of(pattern), result) if operators(pattern) and 0 < own == len(order) else None
