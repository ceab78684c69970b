"""§4: negation, products, quotients, extremes and bit counts."""

from rewrites.gcc_order.bits import is_nonnegative, possible_bits, sign_copies
from rewrites.gcc_order.comparisons import reversed_comparison
from rewrites.gcc_order.expressions import is_sign_bit, log2, pending, width
from rewrites.gcc_order.notation import SimplifierView, rule
from rewrites.gcc_order.widths import resized
from rtl.expr import Rtx, const_int


def _negated_factor(s: SimplifierView, y: Rtx, m: str) -> Rtx | None:
    """`-y`, where that is simpler. A negation that only moves into a product would move back out."""
    negated = s.simpler("neg", m, y)
    if negated and y.code == negated.code == "mult" and negated.ops == (y[0], Rtx("neg", m, (y[1],))):
        return None
    return negated


def _reversed(c: Rtx, m: str) -> Rtx | None:
    return reversed_comparison(c, m)


def _sign_bit(x: Rtx, m: str) -> Rtx:
    return resized("zero_extend", m, pending("lshiftrt", x.mode, x, const_int(width(x) - 1)))


_NEGATION = [
    rule(4, "negate-twice", "(neg (neg x))", "x"),
    rule(4, "negate-select", "(neg (if_then_else c (neg@n x) x))", "(if_then_else r n x)", r=_reversed),
    rule(4, "negate-select", "(neg (if_then_else c x (neg@n x)))", "(if_then_else r x n)", r=_reversed),
    rule(4, "negate-increment", "(neg (plus x 1))", "(not x)"),
    rule(4, "negate-complement", "(neg (not x))", "(plus x 1)"),
    rule(4, "negate-difference", "(neg (minus x y))", "(minus y x)"),
    rule(4, "negate-sum", "(neg (plus x C))", "(minus N x)", N=lambda C: -C),
    rule(4, "negate-sum", "(neg (plus x y))", "(minus (neg x) y)"),
    rule(4, "negate-product", "(neg (mult x y))", "(mult x (neg y))"),
    rule(4, "negate-shift", "(neg (ashift x y))", "(ashift n y)", n=lambda s, x, m: s.simpler("neg", m, x)),
    rule(4, "negate-sign", "(neg (ashiftrt x C))", "(lshiftrt x C)", lambda C, w: w == C + 1),
    rule(4, "negate-sign", "(neg (lshiftrt x C))", "(ashiftrt x C)", lambda C, w: w == C + 1),
    rule(4, "negate-flipped-bit", "(neg (xor x 1))", "(plus x -1)", lambda x, m: possible_bits(x, m) == 1),
    rule(4, "negate-sign-test", "(neg (lt x 0))", _sign_bit, lambda x: width(x)),
]

_PRODUCTS = [
    rule(4, "times-minus-one", "(mult x -1)", "(neg x)"),
    rule(4, "move-negation", "(mult (neg x) y)", "(mult x n)", n=_negated_factor),
    rule(4, "move-negation", "(mult y (neg x))", "(mult n x)", n=_negated_factor),
    rule(4, "times-zero", "(mult|ss_mult|us_mult|smul_highpart|umul_highpart x 0)", "0"),
    rule(4, "times-one", "(mult|ss_mult|us_mult x 1)", "x"),
    rule(6, "product-to-shift", "(mult x C)", "(ashift x N)", lambda s: not s.in_address, N=log2),
]

# `0 / x` is not 0 here, as it is for GCC: a division by zero has an unknown value.
_QUOTIENTS = [
    rule(4, "divide-by-one", "(div|udiv|ss_div|us_div x 1)", "x"),
    rule(4, "divide-by-minus-one", "(div x -1)", "(neg x)"),
    rule(4, "quotient-to-shift", "(udiv x C)", "(lshiftrt x N)", N=lambda C: log2(C, "DI")),
    rule(4, "remainder-of-one", "(mod|umod x 1)", "0"),
    rule(4, "remainder-of-one", "(mod x -1)", "0"),
    rule(4, "remainder-to-mask", "(umod x C)", "(and x N)", lambda C: log2(C, "DI"), N=lambda C: C - 1),
    rule(4, "saturate-zero", "(ss_plus|us_plus|ss_minus|us_minus x 0)", "x"),
]

_EXTREMES = [
    rule(4, "extreme-bound", "(smin x C)", "C", is_sign_bit),
    rule(4, "extreme-bound", "(smax x C)", "C", lambda C, w: -1 << w - 1 == ~C),
    rule(4, "extreme-bound", "(umin x 0)", "0"),
    rule(4, "extreme-bound", "(umax x -1)", "-1"),
    rule(4, "extreme-of-self", "(smin|smax|umin|umax x x)", "x"),
    rule(4, "abs-of-negation", "(abs (neg x))", "(abs x)"),
    rule(4, "abs-of-abs", "(abs (abs@a))", "a"),
    rule(4, "abs-of-nonnegative", "(abs x)", "x", lambda x, m: is_nonnegative(x, m)),
    rule(4, "abs-of-sign", "(abs x)", "(neg x)", lambda x, m, w: sign_copies(x, m) == w),
]

_COUNTS = [
    rule(5, "count-before-extending", "(ffs (sign_extend|zero_extend x))", "(ffs x)"),
    rule(5, "count-before-moving", "(popcount|parity (bswap|zero_extend|rotate|rotatert x))", "(@it x)"),
    rule(5, "count-before-moving", "(parity (not|sign_extend x))", "(parity x)"),
    rule(5, "parity-twice", "(parity (parity@p))", "p", lambda p, m: p.mode == m),
    rule(5, "swap-twice", "(bswap (bswap x))", "x"),
]

RULES = [*_NEGATION, *_PRODUCTS, *_QUOTIENTS, *_EXTREMES, *_COUNTS]
