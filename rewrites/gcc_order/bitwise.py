"""§5: not, and, ior and xor."""

from rewrites.gcc_order.bits import possible_bits
from rewrites.gcc_order.comparisons import either_comparison, reversed_comparison
from rewrites.gcc_order.expressions import constant, final, is_sign_bit, pending, value_of, width
from rewrites.gcc_order.notation import SimplifierView, rule
from rtl import modes
from rtl.expr import Rtx
from rtl.meaning import fold

_DUAL = {"and": "ior", "ior": "and"}


def _de_morgan(s: SimplifierView, p: Rtx, x: Rtx, y: Rtx, m: str) -> Rtx:
    first, second = s.settled(pending("not", m, x)), s.settled(pending("not", m, y))
    if first.code != "not" and second.code == "not":
        first, second = second, first
    return final(_DUAL[p.code], m, first, second)


def _without_mask(x: Rtx, low_bits: int) -> Rtx:
    """What has the same `low_bits` as `x`."""
    mask = value_of(x[1]) if x.code in ("and", "ior", "xor") else None
    return x[0] if mask is not None and mask & low_bits == (low_bits if x.code == "and" else 0) else x


def _masked_sum(p: Rtx, x: Rtx, y: Rtx, C: int, m: str) -> Rtx | None:
    """The low bits of a sum depend on the low bits of its terms alone."""
    low_bits = C & modes.mask(m)
    if low_bits & (low_bits + 1):
        return None
    if y.code == "const_int" and not y.number & low_bits:
        return pending("and", m, x, constant(C, m))
    terms = _without_mask(x, low_bits), _without_mask(y, low_bits)
    return pending("and", m, pending(p.code, m, *terms), constant(C, m)) if terms != (x, y) else None


def _xor_into_mask(s: SimplifierView, x: Rtx, C: int, D: int, m: str) -> Rtx | None:
    """`(x & C) ^ D` is `(~x & D) | (~C & D) | (x & C & ~D)`, which pays if `~x` is simpler."""
    complement = s.simpler("not", m, x)
    if complement is None:
        return None
    flipped = pending("and", m, complement, constant(D, m))
    if not C & ~D:
        return pending("ior", m, flipped, constant(~C & D, m))
    if value_of(s.settled(flipped)) == 0:
        return pending("ior", m, pending("and", m, x, constant(C & ~D, m)), constant(~C & D, m))
    return None


def _factored(it: Rtx, p: Rtx, q: Rtx, m: str) -> Rtx | None:
    if p.code != q.code or (it.code, p.code) == ("xor", "ior"):
        return None
    for i, j in ((1, 1), (0, 0), (0, 1), (1, 0)) if p.code in _DUAL else ((1, 1),):
        if p[i] == q[j]:
            return pending(p.code, m, pending(it.code, m, p[1 - i], q[1 - j]), p[i])
    return None


def _swapped_bytes(C: int, w: int) -> int | None:
    return fold("bswap", w, [C], [w])


def _are_disjoint(x: Rtx, y: Rtx, m: str) -> bool:
    return not possible_bits(x, m) & possible_bits(y, m)


def _is_below_width(x: Rtx, w: int) -> bool:
    """A count from the width up to 63 shifts a bit out, where a rotation would keep it."""
    return possible_bits(x, x.mode if width(x) else "SI") & 63 < w


_NOT = [
    rule(5, "complement-twice", "(not (not x))", "x"),
    rule(7, "reverse-comparison", "(not x)", lambda x: reversed_comparison(x)),
    rule(5, "complement-decrement", "(not (plus x -1))", "(neg x)"),
    rule(5, "complement-negation", "(not (neg x))", "(plus x -1)"),
    rule(5, "complement-constant", "(not (xor x C))", "(xor x N)", N=lambda C: ~C),
    rule(5, "complement-constant", "(not (plus x C))", "(xor x N)", is_sign_bit, N=lambda C: ~C),
    rule(5, "complement-bit", "(not (ashift 1 x))", "(rotate -2 x)", _is_below_width),
    rule(5, "complement-sign", "(not (ashiftrt x C))", "(ge x 0)", lambda C, w: w == C + 1),
    rule(5, "de-morgan", "(not (and|ior@p x y))", _de_morgan),
    rule(5, "complement-before-swap", "(not (bswap x))", "(bswap (not x))"),
]

_IOR = [
    rule(5, "ior-zero", "(ior x 0)", "x"),
    rule(5, "ior-self", "(ior x x)", "x"),
    rule(5, "ior-complement", "(ior:c (not x) x)", "-1"),
    rule(5, "ior-covers", "(ior x C)", "C", lambda x, C, m: not possible_bits(x, m) & ~C),
    rule(5, "ior-fills-mask", "(ior (and x C) D)", "(ior x D)", lambda C, D: C | D == -1),
    rule(5, "absorb", "(ior (and:c x y) x)", "x"),
    rule(
        5,
        "shifts-to-rotation",
        "(ior:c (ashift x C) (lshiftrt x D))",
        "(!rotate x C)",
        lambda C, D, w: w == C + D and C > 0 and D > 0,
    ),
]

_XOR = [
    rule(5, "xor-zero", "(xor x 0)", "x"),
    rule(5, "xor-ones", "(xor x -1)", "(not x)"),
    rule(5, "xor-self", "(xor x x)", "0"),
    rule(5, "flip-sign-bit", "(xor x C)", "(plus x C)", is_sign_bit),
    rule(5, "flip-sign-bit", "(xor (plus x C) D)", "(xor x N)", is_sign_bit, N=lambda C, D: C ^ D),
    rule(5, "xor-disjoint", "(xor x y)", "(ior x y)", _are_disjoint),
    rule(5, "not-out-of-xor", "(xor (not x) (not y))", "(xor x y)"),
    rule(5, "not-out-of-xor", "(xor (not x) y)", "(not (xor x y))"),
    rule(5, "not-out-of-xor", "(xor x (not y))", "(not (xor x y))"),
    rule(5, "xor-own-bits", "(xor (and:c x y) y)", "(and (not x) y)"),
    rule(
        5, "xor-through-ior", "(xor (ior (xor x C) D) E)", "(xor (ior x D) N)", N=lambda C, D, E: C & ~D ^ E
    ),
    rule(5, "xor-through-and", "(xor (and (xor x C) D) E)", "(xor (and x D) N)", N=lambda C, D, E: C & D ^ E),
    rule(5, "xor-into-mask", "(xor (and x C) D)", _xor_into_mask),
    rule(5, "merge-by-mask", "(xor (and (xor x y) C) y)", "(ior (and x C) (and y N))", N=lambda C: ~C),
    rule(5, "merge-by-mask", "(xor (and (xor x y) C) x)", "(ior (and x N) (and y C))", N=lambda C: ~C),
]

_AND = [
    rule(5, "and-zero", "(and x 0)", "0"),
    rule(5, "and-covers", "(and x C)", "x", lambda x, C, m: not possible_bits(x, m) & ~C),
    rule(5, "and-disjoint", "(and x y)", "0", _are_disjoint),
    rule(5, "and-self", "(and x x)", "x"),
    rule(5, "and-complement", "(and:c (not x) x)", "0"),
    rule(
        8,
        "mask-before-extending",
        "(and (sign_extend|zero_extend x) C)",
        "(zero_extend (and:x x C))",
        lambda x, C: 0 <= C < 1 << width(x),
    ),
    rule(8, "mask-before-truncating", "(and (truncate x) C)", "(truncate (and:x x C))"),
    rule(5, "mask-into-ior", "(and (ior x C) D)", "(ior (and x D) N)", N=lambda C, D: C & D),
    rule(5, "and-own-xor", "(and (xor:c x y) x)", "(and (not y) x)"),
    rule(5, "and-own-xor", "(and (not (xor:c x y)) x)", "(and y x)"),
    rule(5, "absorb", "(and (ior:c x y) x)", "x"),
    rule(5, "mask-of-sum", "(and (plus|minus@p x y) C)", _masked_sum),
    rule(5, "absorb-complement", "(and:c x (ior:c (not x) y))", "(and x y)"),
]

_ANY = [
    rule(5, "swap-last", "(and|ior|xor (bswap x) C)", "(bswap (@it x N))", N=_swapped_bytes),
    rule(5, "swap-last", "(and|ior|xor (bswap x) (bswap y))", "(bswap (@it x y))"),
    rule(5, "factor", "(and|ior|xor (and|ior|ashift|lshiftrt|ashiftrt|rotate|rotatert@p) q)", _factored),
]

RULES = [*_NOT, *_IOR, *_XOR, *_AND, *_ANY]

LAST = [rule(7, "either-comparison", "(ior x y)", either_comparison)]
