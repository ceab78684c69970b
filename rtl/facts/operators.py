"""Transfer functions: what is known of an operator's value, from what is known of its operands.

Each takes the width of the result, that of the first operand, and the operands' facts. As in
`domain`, the code keeps to what symbolic integers can run.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

from rtl.facts.domain import Claims, Facts, anything, both, either, exactly, tighten, unknown
from rtl.meaning import fold
from rtl.modes import INT_BITS


def transfer(op: str, mode: str, args: Sequence[Facts], modes: Sequence[str]) -> Facts:
    """What is known of `op` on operands of `modes`."""
    return _transfer(op, mode, tuple(args), tuple(modes))


@lru_cache(1 << 16)
def _transfer(op: str, mode: str, args: tuple[Facts, ...], modes: tuple[str, ...]) -> Facts:
    width = INT_BITS[mode]
    for arg in args:
        if arg.smin != arg.smax:
            break
    else:
        value = fold(op, width, [a.smin for a in args], [INT_BITS[m] for m in modes])
        if value is not None:
            return exactly(value, mode)
    function = TRANSFERS.get(op)
    if function is None:
        return unknown(mode)
    claims, nothing = function(width, INT_BITS[modes[0]], *args), unknown(mode)
    return nothing if claims == nothing else tighten(claims, width)


def wrap(w: int, zeros: int, ones: int, umin: int, umax: int, smin: int, smax: int) -> Claims:
    """Claims on the low `w` bits of an exact result. A range that wraps around says nothing."""
    top, half = (1 << w) - 1, 1 << (w - 1)
    if umin >> w != umax >> w:
        umin, umax = 0, top
    smin, smax = smin + half, smax + half
    if smin >> w != smax >> w:
        smin, smax = 0, top
    return zeros & top, ones & top, umin & top, umax & top, (smin & top) - half, (smax & top) - half


def _unsigned(w: int, low: int, high: int) -> Claims:
    return 0, 0, low, high, -1 << (w - 1), (1 << (w - 1)) - 1


def _signed(w: int, low: int, high: int) -> Claims:
    return 0, 0, 0, (1 << w) - 1, low, high


def _low_ones(bits: int) -> int:
    return bits & ~(bits + 1)


def _plus(w: int, _: int, a: Facts, b: Facts) -> Claims:
    """A carry is known where the least and the greatest choice of the open bits agree on it."""
    open_a, open_b, least = ~(a.zeros | a.ones), ~(b.zeros | b.ones), a.ones + b.ones
    known = ~(open_a | open_b | (least ^ (least + open_a + open_b)))
    ranges = a.umin + b.umin, a.umax + b.umax, a.smin + b.smin, a.smax + b.smax
    return wrap(w, known & ~least, known & least, *ranges)


def _minus(w: int, _: int, a: Facts, b: Facts) -> Claims:
    open_a, open_b, base = ~(a.zeros | a.ones), ~(b.zeros | b.ones), a.ones - b.ones
    known = ~(open_a | open_b | ((base + open_a) ^ (base - open_b)))
    ranges = a.umin - b.umax, a.umax - b.umin, a.smin - b.smax, a.smax - b.smin
    return wrap(w, known & ~base, known & base, *ranges)


def _neg(w: int, _: int, a: Facts) -> Claims:
    return _minus(w, w, Facts((1 << w) - 1, 0, 0, 0, 0, 0), a)


def product_ranges(a: Facts, b: Facts) -> tuple[int, int, int, int]:
    """The bounds of the exact product, unsigned and then signed."""
    corners = a.smin * b.smin, a.smin * b.smax, a.smax * b.smin, a.smax * b.smax
    return a.umin * b.umin, a.umax * b.umax, min(corners), max(corners)


def _mult(w: int, _: int, a: Facts, b: Facts) -> Claims:
    """Trailing zeros add up, and the low bits that both factors fix are fixed in the product."""
    zeros = (_low_ones(a.zeros) + 1) * (_low_ones(b.zeros) + 1) - 1
    known, low = _low_ones((a.zeros | a.ones) & (b.zeros | b.ones)), a.ones * b.ones
    return wrap(w, zeros | (known & ~low), known & low, *product_ranges(a, b))


def _umul_highpart(w: int, _: int, a: Facts, b: Facts) -> Claims:
    low, high = product_ranges(a, b)[:2]
    return _unsigned(w, low >> w, high >> w)


def _smul_highpart(w: int, _: int, a: Facts, b: Facts) -> Claims:
    low, high = product_ranges(a, b)[2:]
    return _signed(w, low >> w, high >> w)


def _udiv(w: int, _: int, a: Facts, b: Facts) -> Claims:
    return anything(w) if b.umin == 0 else _unsigned(w, a.umin // b.umax, a.umax // b.umin)


def _umod(w: int, _: int, a: Facts, b: Facts) -> Claims:
    return anything(w) if b.umin == 0 else _unsigned(w, 0, min(a.umax, b.umax - 1))


def _div(w: int, _: int, a: Facts, b: Facts) -> Claims:
    if b.smin > 0:
        return _signed(w, -(max(-a.smin, 0) // b.smin), max(a.smax, 0) // b.smin)
    if b.smax < 0 and a.smin > -1 << (w - 1):
        return _signed(w, -(max(a.smax, 0) // -b.smax), max(-a.smin, 0) // -b.smax)
    return anything(w)


def _mod(w: int, _: int, a: Facts, b: Facts) -> Claims:
    if b.umin == 0:
        return anything(w)
    most = max(b.smax, -b.smin) - 1
    return _signed(w, max(min(a.smin, 0), -most), min(max(a.smax, 0), most))


def _abs(w: int, _: int, a: Facts) -> Claims:
    return _unsigned(w, max(a.smin, -a.smax, 0), max(a.smax, -a.smin))


def _extreme(signed: bool, pick: Callable[[int, int], int]) -> Callable[..., Claims]:
    def claims(w: int, _: int, a: Facts, b: Facts) -> Claims:
        if signed:
            return both(either(a, b), _signed(w, pick(a.smin, b.smin), pick(a.smax, b.smax)))
        return both(either(a, b), _unsigned(w, pick(a.umin, b.umin), pick(a.umax, b.umax)))

    return claims


def _not(w: int, _: int, a: Facts) -> Claims:
    top = (1 << w) - 1
    return a.ones, a.zeros, top - a.umax, top - a.umin, ~a.smax, ~a.smin


def _sign_reach(a: Facts, b: Facts) -> int:
    """The least power of two above which both values are copies of their sign bit."""
    return 1 << max(a.smax, ~a.smin, b.smax, ~b.smin).bit_length()


def _and(w: int, _: int, a: Facts, b: Facts) -> Claims:
    reach = _sign_reach(a, b)
    return a.zeros | b.zeros, a.ones & b.ones, 0, min(a.umax, b.umax), -reach, reach - 1


def _ior(w: int, _: int, a: Facts, b: Facts) -> Claims:
    reach, most = _sign_reach(a, b), min(a.umax + b.umax, (1 << w) - 1)
    return a.zeros & b.zeros, a.ones | b.ones, max(a.umin, b.umin), most, -reach, reach - 1


def _xor(w: int, _: int, a: Facts, b: Facts) -> Claims:
    zeros, ones = (a.zeros & b.zeros) | (a.ones & b.ones), (a.zeros & b.ones) | (a.ones & b.zeros)
    reach = _sign_reach(a, b)
    return zeros, ones, 0, (1 << w) - 1, -reach, reach - 1


def _counts(w: int, count: Facts) -> tuple[int, int]:
    """The least and greatest distance. Counts are modulo 64, and all from the width up act alike."""
    if count.umax < 64:
        return min(count.umin, w), min(count.umax, w)
    return min(count.ones & 63, w), min(~count.zeros & 63, w)


def _ashift(w: int, _: int, a: Facts, count: Facts) -> Claims:
    low, high = _counts(w, count)
    if low == high:
        zeros = ~(~a.zeros << low)
        return wrap(w, zeros, a.ones << low, a.umin << low, a.umax << low, a.smin << low, a.smax << low)
    zeros = ~(~_low_ones(a.zeros) << low)
    return wrap(w, zeros, 0, a.umin, a.umax << high, min(a.smin, 0) << high, max(a.smax, 0) << high)


def _lshiftrt(w: int, _: int, a: Facts, count: Facts) -> Claims:
    low, high = _counts(w, count)
    top = (1 << w) - 1
    zeros, ones = (top ^ ((top ^ a.zeros) >> low), a.ones >> low) if low == high else (0, 0)
    return zeros, ones, a.umin >> high, a.umax >> low, ~(top >> 1), top >> 1


def _sign_filled(w: int, bits: int) -> int:
    half = 1 << (w - 1)
    return (bits ^ half) - half


def _ashiftrt(w: int, _: int, a: Facts, count: Facts) -> Claims:
    low, high = _counts(w, count)
    top = (1 << w) - 1
    zeros, ones = (_sign_filled(w, a.zeros) >> low, _sign_filled(w, a.ones) >> low) if low == high else (0, 0)
    smin, smax = min(a.smin >> low, a.smin >> high), max(a.smax >> low, a.smax >> high)
    return zeros & top, ones & top, 0, top, smin, smax


def _rotation(direction: int) -> Callable[..., Claims]:
    def claims(w: int, _: int, a: Facts, count: Facts) -> Claims:
        if count.umin != count.umax:
            return anything(w)
        top, left = (1 << w) - 1, direction * count.umin & (w - 1)
        zeros, ones = (((bits << left) | (bits >> (w - left))) & top for bits in (a.zeros, a.ones))
        return zeros, ones, 0, top, ~(top >> 1), top >> 1

    return claims


def _bswap(w: int, _: int, a: Facts) -> Claims:
    zeros = ones = 0
    for at in range(0, w, 8):
        zeros, ones = (zeros << 8) | (a.zeros >> at & 255), (ones << 8) | (a.ones >> at & 255)
    return zeros, ones, *anything(w)[2:]


def _population(w: int, aw: int, a: Facts) -> Claims:
    return _unsigned(w, 0, a.umax.bit_length())


def _clz(w: int, aw: int, a: Facts) -> Claims:
    return anything(w) if a.umin == 0 else _unsigned(w, aw - a.umax.bit_length(), aw - a.umin.bit_length())


def _ctz(w: int, aw: int, a: Facts) -> Claims:
    return anything(w) if a.umin == 0 else _unsigned(w, 0, a.umax.bit_length() - 1)


def _comparison(decide: Callable[[Facts, Facts], bool | None], holds: bool) -> Callable[..., Claims]:
    """A comparison that is true where `decide` gives `holds`. `decide` gives None if it cannot tell."""

    def claims(w: int, _: int, a: Facts, b: Facts) -> Claims:
        outcome = decide(a, b)
        if outcome is None:
            return _signed(w, -1, 0)
        return _signed(w, -1, -1) if outcome == holds else _signed(w, 0, 0)

    return claims


def _equal(a: Facts, b: Facts) -> bool | None:
    apart = a.umax < b.umin or b.umax < a.umin or a.smax < b.smin or b.smax < a.smin
    return False if apart or (a.zeros & b.ones) | (a.ones & b.zeros) else None


def _less(a: Facts, b: Facts) -> bool | None:
    return True if a.smax < b.smin else False if a.smin >= b.smax else None


def _below(a: Facts, b: Facts) -> bool | None:
    return True if a.umax < b.umin else False if a.umin >= b.umax else None


def _select(w: int, _: int, condition: Facts, a: Facts, b: Facts) -> Claims:
    return a if condition.umin > 0 else b if condition.umax == 0 else either(a, b)


def _zero_extend(w: int, aw: int, a: Facts) -> Claims:
    return wrap(w, a.zeros | (-1 << aw), a.ones, a.umin, a.umax, a.umin, a.umax)


def _sign_extend(w: int, aw: int, a: Facts) -> Claims:
    return wrap(w, _sign_filled(aw, a.zeros), _sign_filled(aw, a.ones), a.smin, a.smax, a.smin, a.smax)


def _paradoxical(w: int, aw: int, a: Facts) -> Claims:
    return a.zeros, a.ones, *anything(w)[2:]


def _field(signed: bool) -> Callable[..., Claims]:
    def claims(w: int, aw: int, a: Facts, size: Facts, position: Facts) -> Claims:
        if size.umin == 0 or size.umax > aw:
            return anything(w)
        top = (1 << min(size.umax, aw)) - 1
        low, high = (~(top >> 1), top >> 1) if signed else (0, top)
        zeros = ones = 0
        if size.umin == size.umax and position.umin == position.umax and size.umax + position.umax <= aw:
            below = max(aw - size.umax - position.umax, 0)
            zeros, ones = a.zeros >> below & top, a.ones >> below & top
        return wrap(w, zeros, ones, low, high, low, high)

    return claims


TRANSFERS: dict[str, Callable[..., Claims]] = {
    "plus": _plus,
    "minus": _minus,
    "neg": _neg,
    "mult": _mult,
    "smul_highpart": _smul_highpart,
    "umul_highpart": _umul_highpart,
    "div": _div,
    "mod": _mod,
    "udiv": _udiv,
    "umod": _umod,
    "smin": _extreme(True, lambda a, b: min(a, b)),
    "smax": _extreme(True, lambda a, b: max(a, b)),
    "umin": _extreme(False, lambda a, b: min(a, b)),
    "umax": _extreme(False, lambda a, b: max(a, b)),
    "abs": _abs,
    "not": _not,
    "and": _and,
    "ior": _ior,
    "xor": _xor,
    "ashift": _ashift,
    "lshiftrt": _lshiftrt,
    "ashiftrt": _ashiftrt,
    "rotate": _rotation(1),
    "rotatert": _rotation(-1),
    "bswap": _bswap,
    "ffs": _population,
    "popcount": _population,
    "clz": _clz,
    "ctz": _ctz,
    "clrsb": lambda w, aw, a: _unsigned(w, 0, aw - 1),
    "parity": lambda w, aw, a: _unsigned(w, 0, 1),
    "eq": _comparison(_equal, True),
    "ne": _comparison(_equal, False),
    "lt": _comparison(_less, True),
    "ge": _comparison(_less, False),
    "gt": _comparison(lambda a, b: _less(b, a), True),
    "le": _comparison(lambda a, b: _less(b, a), False),
    "ltu": _comparison(_below, True),
    "geu": _comparison(_below, False),
    "gtu": _comparison(lambda a, b: _below(b, a), True),
    "leu": _comparison(lambda a, b: _below(b, a), False),
    "if_then_else": _select,
    "sign_extend": _sign_extend,
    "zero_extend": _zero_extend,
    "truncate": lambda w, aw, a: wrap(w, *a),
    "paradoxical": _paradoxical,
    "sign_extract": _field(signed=True),
    "zero_extract": _field(signed=False),
}
"""Nothing is known of an operator that is not here, such as a saturating one, unless it folds."""
