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
    """The bits narrow both ranges, the ranges narrow each other, and their common prefix gives bits."""
    zeros, ones, umin, umax, smin, smax = claims
    size = 1 << width
    half, possible = size >> 1, (size - 1) ^ zeros
    aligned = ~(zeros & ~(zeros + 1))
    umin = max((umin + ~aligned) & aligned, ones)
    umax = min(umax & aligned, possible)
    smin = max((smin + ~aligned) & aligned, (ones & ~half) - (possible & half))
    smax = min(smax & aligned, (possible & ~half) - (ones & half))
    if umax < smin + size:
        umin = smin = max(umin, smin)
        umax = smax = min(umax, smax)
    elif umin > smax:
        umin, umax = max(umin, smin + size), min(umax, smax + size)
        smin, smax = umin - size, umax - size
    prefix = size - (1 << (umin ^ umax).bit_length())
    return Facts(zeros | (prefix & ~umin), ones | (prefix & umin), umin, umax, smin, smax)
