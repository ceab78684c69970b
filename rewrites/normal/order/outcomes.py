"""What is known of a term before any case is tried: its constants, and the few values that it may have."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

from rewrites.term import Term
from rtl.facts import Facts
from rtl.meaning import fold
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS

Known = tuple[tuple[Term, Facts], ...]
"""The parts of a term of which the e-graph knows something."""

_MOST_OUTCOMES = 4


def is_constant(term: Term) -> bool:
    return term.op == "const_int"


def folded(term: Term, operands: Sequence[int]) -> int | None:
    """The signed value of the term's operator on other operands, unless RTL leaves it unknown."""
    return fold(term.op, INT_BITS[term.mode], operands, [INT_BITS[arg.mode] for arg in term.args])


@lru_cache(1 << 12)
def outcomes(term: Term) -> tuple[int, ...]:
    """Its values, if it only chooses among a few constants. Else none."""
    found: set[int | None]
    if not term.args:
        return (term.data,) * is_constant(term)
    if term.op in COMPARISONS:
        return -1, 0
    if term.op == "if_then_else":
        found = {value for arm in term.args[1:] for value in outcomes(arm) or [None]}
    else:
        found = {folded(term, operands) for operands in product(*map(outcomes, term.args))}
    values = sorted(value for value in found if value is not None)
    return tuple(values) if len(values) == len(found) <= _MOST_OUTCOMES else ()


def is_test(term: Term) -> bool:
    return outcomes(term) == (-1, 0)
