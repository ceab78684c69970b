"""What is known of a value: its bits, and its unsigned and signed range."""

from collections.abc import Sequence
from typing import NamedTuple

from rtl.meaning import fold
from rtl.modes import INT_BITS, mask, signed


class Facts(NamedTuple):
    zeros: int
    ones: int
    umin: int
    umax: int
    smin: int
    smax: int

    @property
    def constant(self) -> int | None:
        return self.smin if self.smin == self.smax else None


def unknown(mode: str) -> Facts:
    top = mask(mode)
    return Facts(0, 0, 0, top, ~(top >> 1), top >> 1)


def exactly(value: int, mode: str) -> Facts:
    bits, value = value & mask(mode), signed(value, mode)
    return Facts(bits ^ mask(mode), bits, bits, bits, value, value)


def meet(a: Facts, b: Facts, mode: str) -> Facts:
    """What is known of a value of which both are true."""
    return Facts(a[0] | b[0], a[1] | b[1], max(a[2], b[2]), min(a[3], b[3]), max(a[4], b[4]), min(a[5], b[5]))


def transfer(op: str, mode: str, args: Sequence[Facts], modes: Sequence[str]) -> Facts:
    """What is known of `op` on operands of `modes`."""
    values = [a.smin for a in args if a.constant is not None]
    if len(values) == len(args):
        value = fold(op, INT_BITS[mode], values, [INT_BITS[m] for m in modes])
        if value is not None:
            return exactly(value, mode)
    return unknown(mode)
