"""Terms that only tell two sets of one value apart, each spelled with a single test of that value."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial, reduce
from itertools import combinations

from rewrites.normal.order import intervals
from rewrites.normal.order.choices import select
from rewrites.normal.order.outcomes import Known, outcomes
from rewrites.normal.order.preimages import Preimages
from rewrites.term import Term, UndecidedError, applied, constant
from rtl.operators import COMPARISONS


@lru_cache(1 << 13)
def by_one_test(term: Term, known: Known) -> tuple[Term, ...]:
    if len(outcomes(term)) == 2:
        return tuple(_of_two_outcomes(term, known) or _of_a_chain(term, known))
    if term.op == "if_then_else" and len(_arms(term)) > 2 == len(arms := {*_arms(term)}):
        first, second = sorted(arms)
        return tuple(select(test, first, second) for test in by_one_test(_taking(term, first), known))
    return ()


def _arms(term: Term) -> list[Term]:
    return _arms(term.args[1]) + _arms(term.args[2]) if term.op == "if_then_else" else [term]


def _taking(term: Term, arm: Term) -> Term:
    """The test of whether nested selects take that arm."""
    if term.op == "if_then_else":
        return select(term.args[0], *(_taking(each, arm) for each in term.args[1:]))
    return constant("QI", -(term == arm))


def _of_a_chain(term: Term, known: Known) -> list[Term]:
    """Two operands of an `and` or an `ior` may be one test, whatever stands between them."""

    def operands(x: Term) -> Iterator[Term]:
        return (each for arg in x.args for each in operands(arg)) if x.op == term.op else iter([x])

    chain = list(dict.fromkeys(operands(term))) if term.op in ("and", "ior") else []
    for pair in combinations(chain if len(chain) > 2 else [], 2):
        if len(outcomes(both := applied(term.op, *pair))) == 2:
            for found in _of_two_outcomes(both, known):
                return [reduce(partial(applied, term.op), [x for x in chain if x not in pair], found)]
    return []


def _of_two_outcomes(term: Term, known: Known) -> list[Term]:
    """By a test of its deepest part that serves, and of another if that test is no longer."""
    found: list[Term] = []
    first, second = sorted(outcomes(term), key=bool, reverse=True)
    for part in sorted(dict.fromkeys(term.parts()), key=Term.size):
        if outcomes(part) or (term.op in COMPARISONS and part in term.args):
            continue
        with suppress(UndecidedError):
            preimages = Preimages(part, known)
            true = preimages.of(term, intervals.between(first, first, term.mode))
            false = intervals.common(preimages.domain(part), intervals.others(true, part.mode))
            test = intervals.separating(part, true, false, term.mode)
            if test and _is_progress(test, term) and all(test.size() <= x.size() for x in found):
                found.append(test)
    return [_choice(test, first, second) for test in found[:2]]


def _is_progress(test: Term, term: Term) -> bool:
    """One offset is no better than another."""
    is_offset = term.op in COMPARISONS and any(arg.op == "plus" for arg in term.args)
    return test.size() + is_offset <= term.size()


def _choice(test: Term, first: int, second: int) -> Term:
    if (first, second) in ((-1, 0), (1, 0)):
        return test if first < 0 else applied("neg", test)
    return select(test, constant(test.mode, first), constant(test.mode, second))
