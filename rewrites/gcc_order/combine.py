"""§6 to §8 and §11: the forms that combine adds to the simplifier's."""

from rewrites.gcc_order.bits import is_nonnegative, possible_bits, sign_copies
from rewrites.gcc_order.expressions import final, log2, pending, value_of, width
from rewrites.gcc_order.notation import rule
from rtl import modes
from rtl.expr import Rtx, const_int
from rtl.operators import COMPARISONS
from rtl.well_formed import natural_mode


def _field(code: str, mode: str, x: Rtx, size: int, low_bit: int) -> Rtx:
    """The m68k counts a field's position from the high bit."""
    return pending(code, mode, x, const_int(size), const_int(width(x) - size - low_bit))


def _tested_field(p: Rtx, x: Rtx, C: int) -> Rtx | None:
    """The field that a mask of one bit, or of the low bits, selects."""
    bit, size = log2(C, p.mode), log2(C + 1, p.mode)
    if not width(x):
        return None
    if bit is not None:
        return _field("zero_extract", p.mode, x, 1, bit)
    return _field("zero_extract", p.mode, x, size, 0) if size else None


def _masked_field(x: Rtx, C: int, D: int, m: str, w: int) -> Rtx | None:
    size = log2(D + 1, m)
    return _field("zero_extract", m, x, size, C) if size and width(x) and 0 < C <= w - size else None


def _shifted_field(it: Rtx, x: Rtx, C: int, D: int, m: str, w: int) -> Rtx | None:
    code = "zero_extract" if it.code == "lshiftrt" else "sign_extract"
    return _field(code, m, x, w - D, D - C) if width(x) and 0 < C <= D < w else None


def _cannot_overflow(it: Rtx, p: Rtx, x: Rtx, y: Rtx) -> bool:
    if it.code == "zero_extend":
        return possible_bits(x, p.mode) * possible_bits(y, p.mode) <= modes.mask(p.mode)
    return sign_copies(x, p.mode) + sign_copies(y, p.mode) >= width(p) + 2


def _extended(it: Rtx, y: Rtx) -> Rtx:
    if y.code != "const_int":
        return pending(it.code, it.mode, y)
    return const_int(y.number & modes.mask(it[0].mode)) if it.code == "zero_extend" else y


def _sign_bit(x: Rtx) -> int | None:
    return -1 << width(x) - 1 if width(x) else None


def _compare_first(it: Rtx) -> Rtx | None:
    parts = tuple(it.children())
    compares_first = sorted(parts, key=lambda part: not (part.code == "set" and part[1].code == "compare"))
    return it.with_ops(tuple(compares_first)) if tuple(compares_first) != parts else None


_SUMS = [rule(2, "chain-left", "(plus x (plus y z))", "(plus (plus x y) z)")]

_ADDRESSES = [
    rule(
        6,
        "shift-to-product",
        "(ashift x C)",
        "(mult x N)",
        lambda s, C, w: s.in_address and 0 < C < w,
        N=lambda C: 1 << C,
    )
]

_COMPARISONS = [
    rule(7, "smaller-bound", "(lt x C)", "(le x N)", lambda C: C > 0, N=lambda C: C - 1),
    rule(7, "smaller-bound", "(ge x C)", "(gt x N)", lambda C: C > 0, N=lambda C: C - 1),
    rule(7, "smaller-bound", "(le x C)", "(lt x N)", lambda C: C < 0, N=lambda C: C + 1),
    rule(7, "smaller-bound", "(gt x C)", "(ge x N)", lambda C: C < 0, N=lambda C: C + 1),
    rule(7, "smaller-bound", "(ltu x C)", "(leu x N)", lambda C: C > 0, N=lambda C: C - 1),
    rule(7, "smaller-bound", "(geu x C)", "(gtu x N)", lambda C: C > 0, N=lambda C: C - 1),
    rule(7, "test-of-comparison", "(ne x 0)", "x", lambda x, m: x.code in COMPARISONS and x.mode == m),
    rule(7, "zero-test", "(le x 0)", "(eq x 0)", lambda x: width(x) and is_nonnegative(x, natural_mode(x))),
    rule(7, "zero-test", "(gt x 0)", "(ne x 0)", lambda x: width(x) and is_nonnegative(x, natural_mode(x))),
    rule(7, "sign-test", "(ltu x C)", "(ge x 0)", lambda x, C: _sign_bit(x) == C),
    rule(7, "sign-test", "(geu x C)", "(lt x 0)", lambda x, C: _sign_bit(x) == C),
    rule(7, "sign-test", "(leu x C)", "(ge x 0)", lambda x, C: _sign_bit(x) == ~C),
    rule(7, "sign-test", "(gtu x C)", "(lt x 0)", lambda x, C: _sign_bit(x) == ~C),
    rule(7, "bit-test", "(eq|ne (and@p x C) 0)", "(@it f 0)", f=_tested_field),
    rule(7, "bit-test", "(eq|ne (sign_extract@p x C D) 0)", "(@it (zero_extract:p x C D) 0)"),
    rule(7, "compare-first", "(parallel)", _compare_first),
]

_FIELDS = [
    rule(8, "shifts-to-field", "(lshiftrt|ashiftrt (ashift x C) D)", _shifted_field),
    rule(8, "shifts-to-field", "(lshiftrt|ashiftrt (mult x E) D)", _shifted_field, C=lambda E, m: log2(E, m)),
    rule(8, "mask-to-field", "(and (lshiftrt|ashiftrt x C) D)", _masked_field),
    rule(
        8,
        "widen-product",
        "(sign_extend|zero_extend (mult@p x y))",
        "(mult (@it x) b)",
        _cannot_overflow,
        b=_extended,
    ),
]

RULES = [*_SUMS, *_ADDRESSES, *_COMPARISONS, *_FIELDS]


def _doubled_index(it: Rtx, p: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    if value_of(p[1]) != (2 if p.code == "mult" else 1) or x.code != "reg" or y.code != "reg":
        return None
    return final("plus", it.mode, y, final("ashift", it.mode, x, const_int(1)))


SCALED_INDEX = [
    rule(11, "scaled-index", "(plus (mult|ashift@p x) y)", _doubled_index, lambda s: s.in_address)
]
