"""§7: comparisons and selects, as the simplifier treats them. A true comparison is -1."""

from rewrites.gcc_order.bits import possible_bits, sign_copies
from rewrites.gcc_order.expressions import constant, is_integer_operation, pending, value_of, width
from rewrites.gcc_order.notation import SimplifierView, rule
from rewrites.gcc_order.order import tests_a_compare
from rtl import modes
from rtl.expr import Rtx, const_int
from rtl.meaning import fold
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, CONSTANTS
from rtl.well_formed import natural_mode

_ANY = "|".join(sorted(COMPARISONS))
_LESS, _EQUAL, _GREATER = 1, 2, 4
_OUTCOMES = {"lt": 1, "eq": 2, "le": 3, "gt": 4, "ne": 5, "ge": 6}
"""The outcomes for which each comparison is true."""
_CODES = {outcomes: code for code, outcomes in _OUTCOMES.items()}


def _outcomes(code: str) -> int:
    return _OUTCOMES[code.removesuffix("u")]


def _code(outcomes: int, unsigned: bool) -> str:
    code = _CODES[outcomes]
    return code + "u" if unsigned and code not in ("eq", "ne") else code


def _is_comparison(x: Rtx) -> bool:
    return x.code in COMPARISONS and is_integer_operation(x)


def reversed_comparison(x: Rtx, mode: str | None = None) -> Rtx | None:
    if not _is_comparison(x):
        return None
    return pending(_code(7 - _outcomes(x.code), x.code.endswith("u")), mode or x.mode, *x.ops)


def either_comparison(x: Rtx, y: Rtx, m: str) -> Rtx | None:
    """One comparison for the `ior` of two that have the same operands."""
    if not (_is_comparison(x) and _is_comparison(y)) or x.ops != y.ops:
        return None
    kinds = {code.endswith("u") for code in (x.code, y.code) if code not in ("eq", "ne")}
    outcomes = _outcomes(x.code) | _outcomes(y.code)
    if len(kinds) > 1:
        return None
    return const_int(-1) if outcomes == 7 else pending(_code(outcomes, True in kinds), m, *x.ops)


def _decided(code: str, possible: int) -> Rtx | None:
    if possible & _outcomes(code) == possible:
        return const_int(-1)
    return None if possible & _outcomes(code) else const_int(0)


def _range(x: Rtx, mode: str, unsigned: bool) -> tuple[int, int]:
    bits, w = possible_bits(x, mode), INT_BITS[mode]
    if not bits >> w - 1:
        return 0, bits
    if unsigned:
        return 0, modes.mask(mode)
    spare = sign_copies(x, mode) - 1
    return -1 << w - 1 - spare, (1 << w - 1 - spare) - 1


def _against_constant(code: str, x: Rtx, bound: int) -> Rtx | None:
    mode, unsigned = natural_mode(x), code.endswith("u")
    if mode not in INT_BITS:
        return None
    low, high = _range(x, mode, unsigned)
    bound = bound & modes.mask(mode) if unsigned else modes.signed(bound, mode)
    possible = _LESS * (low < bound) | _EQUAL * (low <= bound <= high) | _GREATER * (high > bound)
    if bound == 0 and x.code == "ior" and (bits := value_of(x[1])):
        possible &= _LESS if bits < 0 and not unsigned else _LESS | _GREATER
    return _decided(code, possible)


def _by_difference(s: SimplifierView, it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    mode = natural_mode(x)
    difference = s.simpler("minus", mode, x, y) if mode in INT_BITS and value_of(y) != 0 else None
    if difference is None or (x.code == "reg" and y.code in ("reg", "const_int")):
        return None
    if difference.code == "const_int":
        return _decided(it.code, _GREATER if difference.number else _EQUAL)
    return _against_constant(it.code, difference, 0)


def _tested_again(it: Rtx, x: Rtx, m: str) -> Rtx | None:
    if not _is_comparison(x) or (it.code == "ne" and x.mode == m):
        return None
    return reversed_comparison(x, m) if it.code == "eq" else pending(x.code, m, *x.ops)


def _carry(it: Rtx, x: Rtx, y: Rtx, C: int, m: str) -> Rtx | None:
    """`x + C` carries when `x` is at least `-C`."""
    if C == 0 or (y != x and value_of(y) != C):
        return None
    return pending("geu" if it.code == "ltu" else "ltu", m, x, constant(-C, x.mode))


def _are_constants(y: Rtx, z: Rtx) -> bool:
    return y.code in CONSTANTS and z.code in CONSTANTS


def _select_of_flags(c: Rtx, m: str, C: int) -> Rtx | None:
    if not _is_comparison(c) or m not in INT_BITS:
        return None
    return pending(c.code, m, *c.ops) if C else reversed_comparison(c, m)


def _without_compare(it: Rtx, x: Rtx, m: str) -> Rtx | None:
    return pending(it.code, m, *x.ops) if tests_a_compare(it) else None


def _by_range(it: Rtx, x: Rtx, C: int) -> Rtx | None:
    return _against_constant(it.code, x, C) if C == 0 or it.code not in ("eq", "ne") else None


DECIDED = [
    rule(7, "test-of-compare", f"({_ANY} x 0)", _without_compare),
    rule(7, "compare-self", f"({_ANY} x x)", lambda it: _decided(it.code, _EQUAL)),
    rule(7, "known-difference", "(eq|ne x y)", _by_difference),
    rule(7, "known-outcome", f"({_ANY} x C)", _by_range),
]

_COMPARISONS = [
    rule(7, "test-of-comparison", "(eq|ne x 0)", _tested_again),
    rule(7, "carry-of-constant", "(ltu|geu (plus x C) y)", _carry),
    rule(7, "carry-of-first", "(ltu|geu (plus@p x y) y)", "(@it p x)", lambda x, y: x != y and width(x)),
    rule(
        7,
        "carry-of-constant",
        "(gtu (plus x C) D)",
        "(ltu x N)",
        lambda C, D: C and D + 1 == C,
        N=lambda C: -C,
    ),
    rule(7, "towards-zero", "(gtu x 0)", "(ne x 0)"),
    rule(7, "towards-zero", "(leu x 0)", "(eq x 0)"),
    rule(7, "towards-zero", "(ge x 1)", "(gt x 0)"),
    rule(7, "towards-zero", "(geu x 1)", "(ne x 0)"),
    rule(7, "towards-zero", "(lt x 1)", "(le x 0)"),
    rule(7, "towards-zero", "(ltu x 1)", "(eq x 0)"),
    rule(7, "towards-zero", "(le x -1)", "(lt x 0)"),
    rule(7, "towards-zero", "(gt x -1)", "(ge x 0)"),
    rule(7, "move-constant", "(eq|ne (plus@p x y) z)", "(@it x (minus:p z y))", _are_constants),
    rule(7, "move-constant", "(eq|ne (minus@p x y) z)", "(@it x (plus:p z y))", _are_constants),
    rule(7, "equal-by-xor", "(eq|ne (xor x y) 0)", "(@it x y)"),
    rule(7, "equal-by-xor", "(eq|ne (xor:c x y) x)", "(@it y 0)"),
    rule(7, "move-constant", "(eq|ne (xor x C) D)", "(@it x N)", N=lambda C, D: C ^ D),
    rule(
        7, "subset-test", "(eq|ne (and:c@p x y) x)", "(@it (and:p (not:p y) x) 0)", lambda x: value_of(x) != 0
    ),
    rule(7, "subset-test", "(eq|ne (ior:c@p x y) x)", "(@it (and:p (not:p x) y) 0)"),
    rule(
        7,
        "compare-before-swap",
        "(eq|ne (bswap@p x) C)",
        "(@it x N)",
        N=lambda p, C: fold("bswap", width(p), [C], [width(p)]),
    ),
    rule(7, "compare-before-swap", "(eq|ne (bswap x) (bswap y))", "(@it x y)"),
    rule(7, "any-bit-set", "(eq|le (popcount x) 0)", "(eq x 0)"),
    rule(7, "any-bit-set", "(ne|gt (popcount x) 0)", "(ne x 0)"),
]

_SELECTS = [
    rule(7, "known-condition", "(if_then_else C x y)", lambda C, x, y: x if C else y),
    rule(7, "equal-arms", "(if_then_else c x x)", "x"),
    rule(7, "select-of-equals", "(if_then_else (ne:c x y) x y)", "x"),
    rule(7, "select-of-equals", "(if_then_else (eq:c x y) x y)", "y"),
    rule(7, "select-of-flags", "(if_then_else c C D)", _select_of_flags, lambda C, D: {C, D} == {0, -1}),
]

RULES = [*_COMPARISONS, *_SELECTS]
