"""Writes a miss as a rule: the smallest expression that it changes, made as general as can be proved."""

from collections.abc import Hashable, Iterator, Set
from functools import cache, partial
from itertools import islice

from egraph.missed.ranking import Miss, UnfitError
from rewrites.pd.ruleset import read_forms
from rewrites.proof.rules.prover import prove
from rewrites.proof.rules.verdict import RuleVerdict
from rewrites.synthesis import generalize, printer
from rewrites.synthesis.candidate import CandidateRule
from rewrites.synthesis.cuts import Cut, operators
from rewrites.synthesis.loosen import loosened
from rewrites.term import Term, constant, renumbered
from rtl.meaning import MEANING
from rtl.operators import COMMUTATIVE
from rtl.program import Region
from rtl.region.lift import lift
from rtl.region.segment import Kept
from rtl.source import Source

_LARGEST = 40  # Operators and operands.
_SITES = 4


def rule_for(miss: Miss) -> CandidateRule:
    """A proved rule. The constants of one site may fit a formula by chance, so a few sites are tried."""
    if not (template := miss.template):
        raise UnfitError("it replaces the call of a helper, and a rule has no calls")
    narrow = []
    for values in islice(dict.fromkeys(site.values for site in miss.sites), _SITES):
        example = _proved_example(*template.instance(values))
        fixed = {x.number for y in template.after for x in y.walk() if x.code == "const_int"}
        fixed -= {hole.constant(hole.value(values)) for hole in template.holes}
        rule = generalize.generalized(*loosened(*example), partial(_keeping, fixed if values else set()))
        if rule and (not values or any(n not in rule.formulas for n in range(rule.sketch.matched))):
            return rule
        narrow.append(rule or generalize.exact(*example))
    return narrow[0]


def _proved_example(before: Region, after: Region) -> tuple[Cut, Term]:
    leaves: dict[Hashable, int] = {}
    old, new = _results(before, leaves), _results(after, leaves)
    pairs = [pair for key in old if key in new for pair in _differences(old[key], new[key])]
    if not pairs and old.keys() == new.keys():
        raise UnfitError("it computes the same expressions, in other instructions")
    for pair in dict.fromkeys(pairs):
        if (example := _example(*pair)) and _judge(generalize.exact(*example)).proved:
            return example
    raise UnfitError("it changes accesses to memory, or which register holds a value, and not one expression")


def _keeping(fixed: Set[int], candidate: CandidateRule) -> RuleVerdict | None:
    """None if it varies a constant that the miss's result always has, such as the 16 of a `swap`."""
    sketch = candidate.sketch
    own = (n for n in range(sketch.matched, len(sketch.values)) if sketch.values[n] in fixed)
    return None if any(candidate.formulas[n].symbols() for n in own) else _judge(candidate)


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
        data = node.data * (node.op == "const_int")
        return _folded(Term(node.op, node.mode, tuple(map(term, node.args)), data))

    found: dict[Hashable, int] = {x.register.number: x.value for x in segment.outputs if x.register}
    for at, effect in enumerate(segment.effects):
        values = (
            [x.value for x in effect.holes] if isinstance(effect, Kept) else [effect.address, effect.value]
        )
        found |= {(at, n): value for n, value in enumerate(values)}
    if len(segment.nodes) > _LARGEST:
        raise UnfitError(f"it has more than {_LARGEST} operators and operands")
    return {key: term(value) for key, value in found.items()}


def _folded(x: Term) -> Term:
    """Without the zero that is left where a register is cleared and then gets a low part."""
    zero = constant(x.mode, 0) if x.op in ("and", "ior") else None
    if zero is None or zero not in x.args:
        return x
    return zero if x.op == "and" else x.args[x.args[0] == zero]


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
            args = sorted(x.args, key=lambda y: x.op in COMMUTATIVE and y.op == "const_int")
            return x._replace(args=tuple(map(pure, args)))
        return Term("leaf", x.mode, (), inputs.setdefault(_ordered(x), len(inputs)))

    order: list[int] = []
    pattern, own = renumbered(pure(old), order), len(order)
    result = renumbered(pure(new), order)
    return (Cut.of(pattern), result) if operators(pattern) and 0 < own == len(order) else None
