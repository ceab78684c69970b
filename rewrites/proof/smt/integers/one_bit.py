"""`Bits` that can name one bit of a word by a symbolic index.

Two words differ if they differ at some index. There a shift only moves the index, so chains of shifts, masks
and fields by unknown amounts become sums of small numbers, where bit-blasting would compare barrel shifters.
"""

from collections.abc import Callable
from dataclasses import dataclass

import z3

from rtl.semantics.symbolic import Formula, Formulas

INDEX = 12
"""The width of an index. It holds the sum or the difference of two positions in the widest word."""


@dataclass(frozen=True)
class IndexedWord:
    """A word, both as a formula and as a function from an index to a bit."""

    whole: Formula
    bit: Callable[[Formula], Formula]
    """Whether the bit at an index is set. It may say anything of an index outside the word."""


class IndexedWords:
    def __init__(self, formulas: Formulas) -> None:
        self.f = formulas
        self.lemmas: list[Formula] = []
        """Equal indexes give equal bits. That follows from the rest, but a solver is slow to see it."""
        self._plain: dict[int, IndexedWord] = {}

    def differ(self, a: IndexedWord, b: IndexedWord, w: int) -> Formula:
        index = self.f.variable("index", INDEX)
        return z3.And(self._below(index, w), z3.Xor(a.bit(index), b.bit(index)))

    def plain(self, whole: Formula) -> IndexedWord:
        """A word with no structure to follow."""
        w, f = whole.size(), self.f
        reads: dict[int, tuple[Formula, Formula]] = {}

        def bit(index: Formula) -> Formula:
            if index.get_id() not in reads:
                steps = max(1, (w - 1).bit_length())
                wide = max(w, steps)
                place = f.resize(f.resize(index, INDEX, steps), steps, wide)
                value = f.resize(f.lshr(f.resize(whole, w, wide), place, wide), wide, 1) == 1
                self.lemmas += [z3.Implies(index == other, value == known) for other, known in reads.values()]
                reads[index.get_id()] = (index, value)
            return reads[index.get_id()][1]

        return self._plain.setdefault(whole.get_id(), IndexedWord(whole, bit))

    def _below(self, index: Formula, limit: int) -> Formula:
        return self.f.less(index, self.f.const(limit, INDEX), INDEX, False)

    def _amount(self, count: IndexedWord, w: int) -> Formula:
        """A shift count as an index: at most `w`."""
        f = self.f
        inside = f.less(count.whole, f.const(w, w), w, False)
        return z3.simplify(f.choose(inside, f.resize(count.whole, w, INDEX), f.const(w, INDEX)))

    def const(self, value: int, w: int) -> IndexedWord:
        whole = self.f.const(value, w)
        if value % (1 << w) in (0, (1 << w) - 1):
            return IndexedWord(whole, lambda index: z3.BoolVal(bool(value & 1), self.f.context))
        return self.plain(whole)

    def add(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return self.plain(self.f.add(a.whole, b.whole, w))

    def sub(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return self.plain(self.f.sub(a.whole, b.whole, w))

    def mul(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return self.plain(self.f.mul(a.whole, b.whole, w))

    def divide(self, a: IndexedWord, b: IndexedWord, w: int, signed: bool, remainder: bool) -> IndexedWord:
        return self.plain(self.f.divide(a.whole, b.whole, w, signed, remainder))

    def and_(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return _word(self.f.and_(a.whole, b.whole, w), lambda i: z3.And(a.bit(i), b.bit(i)))

    def or_(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return _word(self.f.or_(a.whole, b.whole, w), lambda i: z3.Or(a.bit(i), b.bit(i)))

    def xor(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return _word(self.f.xor(a.whole, b.whole, w), lambda i: z3.Xor(a.bit(i), b.bit(i)))

    def shl(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        def bit(index: Formula) -> Formula:
            amount = self._amount(b, w)
            return z3.And(z3.UGE(index, amount), a.bit(index - amount))

        return _word(self.f.shl(a.whole, b.whole, w), bit)

    def _right(self, a: IndexedWord, b: IndexedWord, w: int, signed: bool) -> Callable[[Formula], Formula]:
        extended = self._extended(a, w, signed)
        return lambda index: extended(index + self._amount(b, w))

    def lshr(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return _word(self.f.lshr(a.whole, b.whole, w), self._right(a, b, w, signed=False))

    def ashr(self, a: IndexedWord, b: IndexedWord, w: int) -> IndexedWord:
        return _word(self.f.ashr(a.whole, b.whole, w), self._right(a, b, w, signed=True))

    def _extended(self, a: IndexedWord, w: int, signed: bool) -> Callable[[Formula], Formula]:
        if signed:
            return lambda i: a.bit(self.f.choose(self._below(i, w), i, self.f.const(w - 1, INDEX)))
        return lambda i: z3.And(self._below(i, w), a.bit(i))

    def resize(self, a: IndexedWord, w: int, to: int, signed: bool = False) -> IndexedWord:
        return _word(
            self.f.resize(a.whole, w, to, signed), a.bit if to <= w else self._extended(a, w, signed)
        )

    def equal(self, a: IndexedWord, b: IndexedWord, w: int) -> Formula:
        return self.f.equal(a.whole, b.whole, w)

    def less(self, a: IndexedWord, b: IndexedWord, w: int, signed: bool) -> Formula:
        return self.f.less(a.whole, b.whole, w, signed)

    def choose(self, condition: Formula, a: IndexedWord, b: IndexedWord) -> IndexedWord:
        return _word(
            self.f.choose(condition, a.whole, b.whole), lambda i: z3.If(condition, a.bit(i), b.bit(i))
        )

    def unknown_if(
        self, condition: Formula, name: str, a: IndexedWord, w: int, to: int, otherwise: IndexedWord
    ) -> IndexedWord:
        return self.plain(self.f.unknown_if(condition, name, a.whole, w, to, otherwise.whole))


def _word(whole: Formula, bit: Callable[[Formula], Formula]) -> IndexedWord:
    """Each index is followed once, or a word that is used twice would double the work at every level."""
    known: dict[int, tuple[Formula, Formula]] = {}

    def remembered(index: Formula) -> Formula:
        if index.get_id() not in known:
            known[index.get_id()] = (index, bit(index))
        return known[index.get_id()][1]

    return IndexedWord(whole, remembered)
