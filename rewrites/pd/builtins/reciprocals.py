"""Searches for the multiplier that replaces a division by a constant.

These only suggest. The prover takes their answers to be arbitrary, so a rule's guard must check them.
"""

from collections.abc import Callable
from typing import Any

from rtl.c.integers import MAX_SHIFT, unbox
from rtl.c.parse import UndefinedError


def _suggestion(search: Callable[..., int], bits: int) -> Callable[..., int]:
    def call(*args: Any) -> int:
        if len(args) != search.__code__.co_argcount:  # The prover never calls `search`, so would not notice.
            raise TypeError(search.__name__)
        numbers = [unbox(arg) for arg in args]
        for number in numbers:
            if not isinstance(number, int):
                answer: int = number.arbitrary(search.__name__, numbers, bits)
                return answer
        if numbers[0] < 2 or not 0 <= numbers[-1] <= MAX_SHIFT or (answer := search(*numbers)) >> bits:
            raise UndefinedError("no reciprocal suits these operands")
        return answer

    return call


def _multipliers(divisor: int, low: int, high: int, shift: int) -> range:
    """Those just above 2^shift / divisor whose excess is lost for every dividend from `low` to `high`."""
    unit = 1 << shift
    excess = min((unit - 1) // max(high, 1), unit // max(-low, 1))
    return range(unit // divisor + 1, (unit + excess) // divisor + 1)


def reciprocal_shift(divisor: int, low: int, high: int, least: int) -> int:
    """The first shift from `least` on that has a multiplier."""
    shifts = range(least, MAX_SHIFT)
    return next((shift for shift in shifts if _multipliers(divisor, low, high, shift)), MAX_SHIFT)


def reciprocal(divisor: int, low: int, high: int, shift: int) -> int:
    """The multiplier with the fewest one bits."""
    usable = _multipliers(divisor, low, high, shift)
    rounded = (-(-usable.start >> zeros) << zeros for zeros in range(shift + 1))
    return min((m for m in rounded if m in usable), key=int.bit_count, default=0)


def short_reciprocal_shift(divisor: int, high: int, least: int) -> int:
    """The first shift at which 2^shift / divisor, rounded down, serves for the dividend plus 1."""
    shifts = range(least, MAX_SHIFT)
    return next((s for s in shifts if (1 << s) % divisor * (high + 1) <= 1 << s), MAX_SHIFT)


RECIPROCALS: dict[str, Any] = {
    "reciprocal_shift": _suggestion(reciprocal_shift, 7),
    "short_reciprocal_shift": _suggestion(short_reciprocal_shift, 7),
    "reciprocal": _suggestion(reciprocal, 65),
}
