"""Every operator that chooses, spelled as a select on comparisons, so that the rest need know only those."""

from functools import lru_cache

from rewrites.normal.order import intervals
from rewrites.normal.order.outcomes import is_constant, is_test, outcomes
from rewrites.term import Term, applied, constant
from rtl.modes import INT_BITS, mask
from rtl.operators import COMPARISONS, SWAPPED

EXTREMES = {"smin": "lt", "smax": "gt", "umin": "ltu", "umax": "gtu"}
"""Each with the comparison under which it takes its first operand."""
SATURATING = {"plus": ("us_plus", "ss_plus"), "minus": ("us_minus", "ss_minus")}
CHOOSING = {*COMPARISONS, *EXTREMES, "abs", "if_then_else", *SATURATING["plus"], *SATURATING["minus"]}
_LARGEST = 100  # Operators in an operand. A select repeats its operands, so nested ones grow exponentially.


def select(condition: Term, a: Term, b: Term) -> Term:
    return Term("if_then_else", a.mode, (condition, a, b))


@lru_cache(1 << 13)
def plain(term: Term) -> Term:
    """The same value. A part that makes no choice, or has a large operand, is left as it is."""
    if not term.args:
        return term
    op, mode, args = term.op, term.mode, tuple(map(plain, term.args))
    if op != "if_then_else" and any(arg.size() > _LARGEST for arg in args):
        return Term(op, mode, args)
    a, b = args[0], args[-1]
    zero, ones, greatest, least = (constant(mode, n) for n in (0, -1, mask(mode) >> 1, ~(mask(mode) >> 1)))
    match op:
        case "smin" | "smax" | "umin" | "umax":
            return select(applied(EXTREMES[op], a, b), a, b)
        case "abs":
            return select(applied("lt", a, 0), applied("neg", a), a)
        case "us_plus":
            return select(applied("ltu", applied("plus", a, b), a), ones, applied("plus", a, b))
        case "us_minus":
            return select(applied("ltu", a, b), zero, applied("minus", a, b))
        case "ss_plus" | "ss_minus":
            exact, rises = applied(op[3:], a, b), applied("ge" if op == "ss_plus" else "lt", b, 0)
            above, below = (applied(wrapped, exact, a) for wrapped in ("lt", "gt"))
            return select(rises, select(above, greatest, exact), select(below, least, exact))
        case "if_then_else" if a.op not in COMPARISONS:
            return select(applied("ne", a, 0), *args[1:])
        case "ashiftrt" | "lshiftrt" if is_constant(b) and b.data == INT_BITS[mode] - 1:
            return applied("lt", a, 0) if op == "ashiftrt" else applied("neg", applied("lt", a, 0))
        case "and" | "ior" if not (outcomes(a) and outcomes(b)) and (is_test(a) or is_test(b)):
            test, x = (a, b) if is_test(a) else (b, a)
            return select(applied("ne", test, 0), *((x, zero) if op == "and" else (ones, x)))
    if op in COMPARISONS:
        for name, (left, right) in ((op, term.args), (SWAPPED[op], term.args[::-1])):
            for way in (_by_overflow, _by_signs, _by_bounds):
                if split := way(name, mode, left, right):
                    return plain(split)
    return Term(op, mode, args)


def _by_overflow(op: str, mode: str, a: Term, b: Term) -> Term | None:
    """A sum differs from the saturating one if it has moved against the sign of what was added."""
    if op not in ("eq", "ne") or a.op not in ("ss_plus", "ss_minus") or b != a._replace(op=a.op[3:]):
        return None
    x, y = a.args
    falls = Term("lt" if b.op == "plus" else "gt", mode, (b, x))
    return applied("xor", falls, Term("lt" if op == "ne" else "ge", mode, (y, constant(y.mode, 0))))


def _by_signs(op: str, mode: str, a: Term, b: Term) -> Term | None:
    """The sign of `x & y` is the `and` of theirs."""
    if a.op not in ("and", "ior", "xor", "not") or not is_constant(b):
        return None
    true, negative = intervals.satisfying(op, b.data, a.mode), intervals.satisfying("lt", 0, a.mode)
    if negative not in (true, intervals.others(true, a.mode)):
        return None
    signs = Term(a.op, mode, tuple(Term("lt", mode, (x, constant(a.mode, 0))) for x in a.args))
    return signs if true == negative else applied("not", signs)


def _by_bounds(op: str, mode: str, a: Term, b: Term) -> Term | None:
    """`x + c op d` is the test of one or two intervals of x."""
    if a.op != "plus" or not (is_constant(b) and any(map(is_constant, a.args))):
        return None
    x, offset = sorted(a.args, key=is_constant)
    found = constant(mode, 0)
    for low, high in intervals.satisfying(op, b.data, a.mode):
        for start, end in intervals.between(low - offset.data, high - offset.data, a.mode):
            ends = (Term(side, mode, (x, constant(a.mode, n))) for side, n in (("geu", start), ("leu", end)))
            found = applied("ior", found, applied("and", *ends))
    return found
