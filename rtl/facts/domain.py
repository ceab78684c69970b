"""What is known of a value: its bits, and its unsigned and signed range, each tightening the others.

The tests prove this code by running it on symbolic integers, so it uses only Python's integer
operators, `bit_length`, `min` and `max`.
"""

from typing import NamedTuple

from rtl.modes import INT_BITS, mask, signed


class Facts(NamedTuple):
    """`zeros` and `ones` are the bits known to be clear and set. Bounds are inclusive."""

    zeros: int
    ones: int
    umin: int
    umax: int
    smin: int
    smax: int

    @property
    def constant(self) -> int | None:
        return self.smin if self.smin == self.smax else None


Claims = tuple[int, int, int, int, int, int]
"""The fields of `Facts`, each true and within its width, but not yet tightened by the others."""


def anything(width: int) -> Claims:
    top = (1 << width) - 1
    return 0, 0, 0, top, ~(top >> 1), top >> 1


_UNKNOWN = {mode: Facts(*anything(width)) for mode, width in INT_BITS.items()}


def unknown(mode: str) -> Facts:
    return _UNKNOWN[mode]


def exactly(value: int, mode: str) -> Facts:
    bits, value = value & mask(mode), signed(value, mode)
    return Facts(bits ^ mask(mode), bits, bits, bits, value, value)


def meet(a: Facts, b: Facts, mode: str) -> Facts:
    """What is known of a value of which both are true."""
    if a is b:
        return a
    claims = both(a, b)
    return a if claims == a else tighten(claims, INT_BITS[mode])


def both(a: Claims, b: Claims) -> Claims:
    return a[0] | b[0], a[1] | b[1], max(a[2], b[2]), min(a[3], b[3]), max(a[4], b[4]), min(a[5], b[5])


def either(a: Claims, b: Claims) -> Claims:
    return a[0] & b[0], a[1] & b[1], min(a[2], b[2]), max(a[3], b[3]), min(a[4], b[4]), max(a[5], b[5])


def tighten(claims: Claims, width: int) -> Facts:
    return fix_prefix(join_ranges(bound_by_bits(claims, width), width), width)


def bound_by_bits(claims: Claims, width: int) -> Claims:
    """Known bits limit both ranges, and trailing zeros round their ends inward."""
    zeros, ones, umin, umax, smin, smax = claims
    half, possible, low = 1 << (width - 1), ((1 << width) - 1) ^ zeros, zeros & ~(zeros + 1)
    return (
        zeros,
        ones,
        max((umin + low) & ~low, ones),
        min(umax & ~low, possible),
        max((smin + low) & ~low, (ones & ~half) - (possible & half)),
        min(smax & ~low, (possible & ~half) - (ones & half)),
    )


def join_ranges(claims: Claims, width: int) -> Claims:
    """Where the ranges leave only one sign, they are one range."""
    zeros, ones, umin, umax, smin, smax = claims
    size = 1 << width
    if umax < smin + size:
        low, high = max(umin, smin), min(umax, smax)
        return zeros, ones, low, high, low, high
    if umin > smax:
        low, high = max(umin, smin + size), min(umax, smax + size)
        return zeros, ones, low, high, low - size, high - size
    return claims


def fix_prefix(claims: Claims, width: int) -> Facts:
    """The high bits that both ends of the unsigned range share are known."""
    zeros, ones, umin, umax, smin, smax = claims
    prefix = (1 << width) - (1 << (umin ^ umax).bit_length())
    return Facts(zeros | (prefix & ~umin), ones | (prefix & umin), umin, umax, smin, smax)
