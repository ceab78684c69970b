"""Words of which only some bits are known, as a backend for `rtl.meaning`.

A bit may be called unknown when it is not, but a bit that is called known is right.
"""

from collections.abc import Callable
from typing import NamedTuple

from rtl.meaning import Integers


class Word(NamedTuple):
    """An unsigned value, with a mask of the bits that are unknown."""

    value: int
    """Zero in the unknown bits."""
    unknown: int = 0

    def admits(self, other: "Word") -> bool:
        """Whether `other` has every bit that is known here."""
        return ((self.value ^ other.value) | other.unknown) & ~self.unknown == 0

    def part(self, low: int, width: int) -> "Word":
        (value, unknown), mask = self, (1 << width) - 1
        if not low and 0 <= value | unknown <= mask:
            return self
        return Word(value >> low & mask, unknown >> low & mask)

    def with_part(self, low: int, width: int, part: "Word") -> "Word":
        hole = (1 << width) - 1 << low
        return Word(
            self.value & ~hole | part.value << low & hole, self.unknown & ~hole | part.unknown << low & hole
        )

    def __str__(self) -> str:
        return f"{self.value:#x}" + (f" (bits {self.unknown:#x} unknown)" if self.unknown else "")


def ones(width: int) -> int:
    return (1 << width) - 1


def _word(value: int, unknown: int, w: int) -> Word:
    mask = (1 << w) - 1
    return Word(value & ~unknown & mask, unknown & mask)


def _carried(value: int, a: Word, b: Word, w: int) -> Word:
    """An unknown bit spoils those above it."""
    unknown = a.unknown | b.unknown
    return _word(value, -(unknown & -unknown), w)


_EXACT = Integers(lambda name, operand: 0)


class Partial:
    """`Bits` on words. A condition is None when it is unknown. `open_bits(w)` gives what RTL leaves open."""

    def __init__(self, open_bits: Callable[[int], Word]) -> None:
        self.open_bits = open_bits

    def const(self, value: int, w: int) -> Word:
        return Word(value & ones(w))

    def part(self, a: Word, low: int, width: int) -> Word:
        return a.part(low, width)

    def with_part(self, a: Word, low: int, width: int, part: Word) -> Word:
        return a.with_part(low, width, part)

    def add(self, a: Word, b: Word, w: int) -> Word:
        return _carried(a.value + b.value, a, b, w)

    def sub(self, a: Word, b: Word, w: int) -> Word:
        return _carried(a.value - b.value, a, b, w)

    def mul(self, a: Word, b: Word, w: int) -> Word:
        return _carried(a.value * b.value, a, b, w)

    def and_(self, a: Word, b: Word, w: int) -> Word:
        possible = (a.value | a.unknown) & (b.value | b.unknown)
        return Word(a.value & b.value, (a.unknown | b.unknown) & possible)

    def or_(self, a: Word, b: Word, w: int) -> Word:
        return Word(a.value | b.value, (a.unknown | b.unknown) & ~(a.value | b.value))

    def xor(self, a: Word, b: Word, w: int) -> Word:
        return _word(a.value ^ b.value, a.unknown | b.unknown, w)

    def shl(self, a: Word, b: Word, w: int) -> Word:
        return self._shift(_EXACT.shl, a, b, w)

    def lshr(self, a: Word, b: Word, w: int) -> Word:
        return self._shift(_EXACT.lshr, a, b, w)

    def ashr(self, a: Word, b: Word, w: int) -> Word:
        return self._shift(_EXACT.ashr, a, b, w)

    def _shift(self, shift: Callable[[int, int, int], int], a: Word, b: Word, w: int) -> Word:
        return (
            Word(0, ones(w)) if b.unknown else Word(shift(a.value, b.value, w), shift(a.unknown, b.value, w))
        )

    def divide(self, a: Word, b: Word, w: int, signed: bool, remainder: bool) -> Word:
        if a.unknown or b.unknown:
            return Word(0, ones(w))
        return Word(_EXACT.divide(a.value, b.value, w, signed, remainder))

    def resize(self, a: Word, w: int, to: int, signed: bool = False) -> Word:
        return Word(_EXACT.resize(a.value, w, to, signed), _EXACT.resize(a.unknown, w, to, signed))

    def equal(self, a: Word, b: Word, w: int) -> bool | None:
        unknown = a.unknown | b.unknown
        return False if (a.value ^ b.value) & ~unknown else None if unknown else True

    def less(self, a: Word, b: Word, w: int, signed: bool) -> bool | None:
        return None if a.unknown or b.unknown else _EXACT.less(a.value, b.value, w, signed)

    def choose(self, condition: bool | None, a: Word, b: Word) -> Word:
        if condition is None:
            return Word(a.value & b.value, a.unknown | b.unknown | a.value ^ b.value)
        return a if condition else b

    def unknown_if(
        self, condition: bool | None, name: str, a: Word, w: int, to: int, otherwise: Word
    ) -> Word:
        return otherwise if condition is False else self.open_bits(to)
