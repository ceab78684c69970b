"""§3, §4 and §9: sums and differences."""

from typing import NamedTuple

from rewrites.gcc_order.comparisons import reversed_comparison
from rewrites.gcc_order.estimate import estimate
from rewrites.gcc_order.expressions import constant, is_sign_bit, offset_by, pending, value_of
from rewrites.gcc_order.notation import SimplifierView, rule
from rtl.expr import Rtx
from rtl.modes import INT_BITS
from rtl.operators import CONSTANTS, SYMBOLIC
from rtl.precedence import precedence

MAX_TERMS = 16


class Addend(NamedTuple):
    """One term of a flattened sum."""

    value: Rtx
    negated: bool


def flatten(x: Rtx) -> tuple[list[Addend], bool] | None:
    """Phase 1: the terms of a sum, and whether it was anything but a plain chain. None if it is too long."""
    terms = [Addend(x[0], False), Addend(x[1], x.code == "minus")]
    reshaped, before = False, list[Addend]()
    while terms != before:
        before = terms.copy()
        for index, (value, negated) in enumerate(terms):
            parts = _split(value, negated, x.mode, may_grow=len(terms) < MAX_TERMS)
            if parts:
                in_place = index == len(terms) - 1 or all(part.value.code == "reg" for part in parts)
                reshaped |= negated or value.code not in ("plus", "minus") or not in_place
                terms[index] = parts[0]
                terms += parts[1:]
            if len(terms) > MAX_TERMS:
                return None
    return terms, reshaped or sum(term.value.code == "const_int" for term in terms) > 1


def _split(x: Rtx, negated: bool, mode: str, may_grow: bool) -> list[Addend]:
    if x.code in ("plus", "minus"):
        return [Addend(x[0], negated), Addend(x[1], negated != (x.code == "minus"))]
    if x.code == "neg":
        return [Addend(x[0], not negated)]
    if x.code == "not" and may_grow:
        return [Addend(x[0], not negated), Addend(constant(-1, mode), negated)]
    if _is_constant_sum(x) and may_grow:
        return [Addend(x[0][0], negated), Addend(x[0][1], negated)]
    return [Addend(constant(-x.number, mode), False)] if x.code == "const_int" and negated else []


def _is_constant_sum(x: Rtx) -> bool:
    return x.code == "const" and x[0].code == "plus" and all(op.code in CONSTANTS for op in x[0].children())


def _compare(a: Addend, b: Addend) -> int:
    """Phase 2: by precedence, and registers by number."""
    both_registers = a.value.code == b.value.code == "reg"
    return precedence(b.value) - precedence(a.value) or (
        a.value.number - b.value.number if both_registers else 0
    )


def _sorted(terms: list[Addend]) -> list[Addend]:
    """An insertion sort: a mem ties with every register, so another sort would give another order."""
    result: list[Addend] = []
    for term in terms:
        at = len(result)
        while at and _compare(result[at - 1], term) > 0:
            at -= 1
        result.insert(at, term)
    return result


def _merge_pairs(s: SimplifierView, terms: list[Addend], mode: str) -> list[Addend]:
    """Phase 3: from the back, each term absorbs those before it with which it simplifies."""
    slots: list[Addend | None] = [*terms]
    for late in reversed(range(len(slots))):
        for early in reversed(range(late)):
            first, second = slots[early], slots[late]
            if first and second and (merged := _merged(s, first, second, mode)):
                if merged.value.code == "const" and merged.value[0].ops == (first.value, second.value):
                    break  # A symbol gets its offset in phase 4.
                slots[early], slots[late] = None, merged
    return [term for term in slots if term]


def _merged(s: SimplifierView, first: Addend, second: Addend, mode: str) -> Addend | None:
    code = "plus" if first.negated == second.negated else "minus"
    a, b = (
        (second.value, first.value) if first.negated and not second.negated else (first.value, second.value)
    )
    value = s.simpler(code, mode, a, b)
    if value is None:
        return None
    negated = first.negated and second.negated
    if value.code == "neg":
        value, negated = value[0], not negated
    if value.code == "const_int" and negated:
        value, negated = constant(-value.number, mode), False
    return Addend(value, negated)


def _rebuild(terms: list[Addend], mode: str) -> Rtx:
    """Phase 4: a chain to the left that starts with a term that is added."""
    if len(terms) > 1 and terms[-1].value.code == "const_int" and terms[-2].value.code in CONSTANTS:
        (symbol, negated), (offset, _) = terms[-2:]
        if len(terms) == 2 and negated:
            return Rtx("minus", mode, (offset, symbol))
        terms[-2:] = [Addend(offset_by(symbol, -offset.number if negated else offset.number, mode), negated)]
    added = next((index for index, term in enumerate(terms) if not term.negated), 0)
    terms[0], terms[added] = terms[added], terms[0]
    result = Rtx("neg", mode, (terms[0].value,)) if terms[0].negated else terms[0].value
    for value, negated in terms[1:]:
        result = Rtx("minus" if negated else "plus", mode, (result, value))
    return result


def in_register_order(x: Rtx) -> Rtx:
    """With the registers of each sum by number, as if GCC had had a reason to rebuild it."""
    x = x.map(in_register_order)
    if x.code not in ("plus", "minus") or x.mode not in INT_BITS or not (flattened := flatten(x)):
        return x
    rebuilt = _rebuild(_sorted(flattened[0]), x.mode)
    same_parts = sorted(y.code for y in rebuilt.walk()) == sorted(y.code for y in x.walk())
    return rebuilt if same_parts else x


def _regrouped(s: SimplifierView, it: Rtx, m: str) -> Rtx | None:
    if not any(op.code in ("plus", "minus") or _is_constant_sum(op) for op in it.children()):
        return None
    if not (flattened := flatten(it)):
        return None
    terms, changed = flattened
    while True:
        in_order = _sorted(terms)
        merged = _merge_pairs(s, in_order, m)
        # To exchange two registers is no reason to rebuild a sum.
        changed |= [precedence(term.value) for term in merged] != [precedence(term.value) for term in terms]
        terms = merged
        if len(merged) == len(in_order):
            break
    adds_registers = all(term.value.code == "reg" and not term.negated for term in terms)
    return _rebuild(terms, m) if changed or adds_registers else None


def _multiple(x: Rtx, mode: str) -> tuple[Rtx, int]:
    factor = value_of(x[1]) if x.code in ("mult", "ashift") else None
    if x.code == "neg":
        return x[0], -1
    if factor is None or (x.code == "ashift" and not 0 <= factor < INT_BITS[mode]):
        return x, 1
    return x[0], factor if x.code == "mult" else 1 << factor


def _collected(s: SimplifierView, it: Rtx, x: Rtx, y: Rtx, m: str) -> Rtx | None:
    """`a*x + b*x` is `(a+b)*x`, unless GCC thinks that dearer."""
    (base, a), (other, b) = _multiple(x, m), _multiple(y, m)
    if base != other:
        return None
    product = pending("mult", m, base, constant(a + b if it.code == "plus" else a - b, m))
    return product if estimate(s.settled(product)) <= estimate(it) else it


def _has_symbol(x: Rtx) -> bool:
    return any(part.code in SYMBOLIC for part in x.walk())


def _has_inner_constant(it: Rtx) -> bool:
    return any(op.code == "plus" and op[1].code == "const_int" for op in it.children())


def _is_other_sum(it: Rtx, y: Rtx) -> bool:
    return not _has_inner_constant(it) and not it.code == y.code == "plus"


RULES = [
    rule(4, "add-zero", "(plus|minus x 0)", "x"),
    rule(4, "add-negation", "(plus:c (neg x) y)", "(minus y x)"),
    rule(4, "complement-plus-one", "(plus (not x) 1)", "(neg x)"),
    rule(3, "symbol-offset", "(plus x C)", lambda x, C, m: offset_by(x, C, m), lambda x: x.code in SYMBOLIC),
    rule(4, "subtract-self", "(minus x x)", "0"),
    rule(4, "subtract-from-zero", "(minus 0 x)", "(neg x)"),
    rule(4, "subtract-from-ones", "(minus -1 x)", "(not x)", lambda x: not _has_symbol(x)),
    rule(9, "collect-factor", "(plus:c (mult:c (plus x -1) y) y)", "(mult x y)"),
    rule(9, "collect-factor", "(minus (mult:c (plus x 1) y) y)", "(mult x y)"),
    rule(9, "collect", "(plus|minus x y)", _collected),
    rule(5, "flip-sign-bit", "(plus (xor x D) C)", "(xor x N)", is_sign_bit, N=lambda C, D: C ^ D),
    rule(4, "absorb-negation", "(plus (mult (neg x) y) z)", "(minus z (mult x y))"),
    rule(7, "comparison-plus-one", "(plus x 1)", "(neg r)", r=lambda x: reversed_comparison(x)),
    rule(4, "subtract-negation", "(minus x (neg y))", "(plus x y)"),
    rule(4, "negation-minus-constant", "(minus (neg x) C)", "(minus N x)", N=lambda C: -C),
    rule(3, "subtract-constant", "(minus x C)", "(plus x N)", N=lambda C: -C),
    rule(5, "subtract-own-bits", "(minus x (and:c x y))", "(and x (not y))"),
    rule(4, "absorb-negation", "(minus x (mult (neg y) z))", "(plus (mult y z) x)"),
    rule(4, "negation-into-product", "(minus (neg x) (mult y z))", "(minus (mult (neg y) z) x)"),
    rule(3, "constant-outermost", "(plus|minus)", _regrouped, _has_inner_constant),
    rule(2, "chain-left", "(plus x (plus))", _regrouped, lambda it: not _has_inner_constant(it)),
    rule(9, "regroup", "(plus|minus x y)", _regrouped, _is_other_sum),
]
