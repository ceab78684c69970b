"""`rtl.semantics.partial` on terms: a word is a value and a mask of the bits that are unknown."""

from itertools import count
from typing import NamedTuple

from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool, low_zeros


class MaskedTerm(NamedTuple):
    """A value, and a mask of those of its bits that are unknown."""

    value: BitTerm
    """In the unknown bits, one of the values that they may have."""
    unknown: BitTerm


class SymbolicWords:
    """The interpreter's `Words`, on masked terms. With `garbage`, what RTL leaves open is a new input."""

    def __init__(self, terms: TermPool, garbage: bool) -> None:
        self.terms, self.garbage = terms, garbage
        self._opened = count()

    def known(self, value: BitTerm) -> MaskedTerm:
        return MaskedTerm(value, self.terms.const(0, value.width))

    def is_vague(self, *words: MaskedTerm) -> BitTerm:
        return self.terms.or_(self.terms.false, *[self.terms.nonzero(word.unknown) for word in words])

    def certain_ones(self, a: MaskedTerm) -> BitTerm:
        return self.terms.and_(a.value, self.terms.not_(a.unknown))

    def open_if(self, condition: BitTerm, a: MaskedTerm) -> MaskedTerm:
        t, w = self.terms, a.value.width
        if self.garbage and condition is not t.false:
            return self.known(t.choose(condition, t.input(f"undefined{next(self._opened)}", w), a.value))
        return MaskedTerm(a.value, t.choose(condition, t.const(-1, w), a.unknown))

    def drawn(self, a: MaskedTerm) -> MaskedTerm:
        """With `garbage`, its unknown bits become a new input."""
        if not self.garbage or a.unknown.constant == 0:
            return a
        t, garbage = self.terms, self.open_if(self.terms.true, a).value
        return self.known(t.or_(self.certain_ones(a), t.and_(garbage, a.unknown)))

    def const(self, value: int, w: int) -> MaskedTerm:
        return self.known(self.terms.const(value, w))

    def part(self, a: MaskedTerm, low: int, width: int) -> MaskedTerm:
        return MaskedTerm(self.terms.part(a.value, low, width), self.terms.part(a.unknown, low, width))

    def with_part(self, a: MaskedTerm, low: int, width: int, part: MaskedTerm) -> MaskedTerm:
        return MaskedTerm(*[self.terms.with_part(x, low, width, y) for x, y in zip(a, part, strict=True)])

    def _carried(self, a: MaskedTerm, b: MaskedTerm) -> BitTerm:
        """An unknown bit spoils those above it."""
        unknown = self.terms.or_(a.unknown, b.unknown)
        if unknown.constant == 0:
            return unknown
        if unknown.op == "choose" and unknown.args[1].op == "const":
            condition, *arms = unknown.args
            return self.terms.choose(
                condition, *[self._carried(MaskedTerm(x, x), MaskedTerm(x, x)) for x in arms]
            )
        return self.terms.or_(unknown, self.terms.sum(unknown.width, (unknown, -1)))

    def add(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return MaskedTerm(self.terms.add(a.value, b.value), self._carried(a, b))

    def sub(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return MaskedTerm(self.terms.sub(a.value, b.value), self._carried(a, b))

    def mul(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        factors = [x.value.data for x in (a, b) if x.value.constant and x.unknown.constant == 0]
        unknown = self.terms.sum(w, (self._carried(a, b), 1 << max(map(low_zeros, factors), default=0)))
        return MaskedTerm(self.terms.mul(a.value, b.value), unknown)

    def and_(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        t = self.terms
        unknown = t.or_(a.unknown, b.unknown)
        return MaskedTerm(t.and_(a.value, b.value), t.and_(unknown, t.or_(*a), t.or_(*b)))

    def or_(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        t = self.terms
        unknown = t.or_(a.unknown, b.unknown)
        if unknown.constant != 0:
            unknown = t.and_(unknown, t.not_(self.certain_ones(a)), t.not_(self.certain_ones(b)))
        return MaskedTerm(t.or_(a.value, b.value), unknown)

    def xor(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return MaskedTerm(self.terms.xor(a.value, b.value), self.terms.or_(a.unknown, b.unknown))

    def _shift(self, op: str, a: MaskedTerm, b: MaskedTerm) -> MaskedTerm:
        return self.open_if(self.is_vague(b), MaskedTerm(*[self.terms.shift(op, x, b.value) for x in a]))

    def shl(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return self._shift("shl", a, b)

    def lshr(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return self._shift("lshr", a, b)

    def ashr(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        return self._shift("ashr", a, b)

    def divide(self, a: MaskedTerm, b: MaskedTerm, w: int, signed: bool, remainder: bool) -> MaskedTerm:
        value = self.terms.divide(a.value, b.value, signed, remainder)
        return self.open_if(self.is_vague(a, b), self.known(value))

    def resize(self, a: MaskedTerm, w: int, to: int, signed: bool = False) -> MaskedTerm:
        return MaskedTerm(*[self.terms.sign_extend(x, to) for x in a]) if signed else self.part(a, 0, to)

    def equal(self, a: MaskedTerm, b: MaskedTerm, w: int) -> MaskedTerm:
        t, vague = self.terms, self.is_vague(a, b)
        if vague is not t.false:
            vague = t.and_(vague, t.not_(t.nonzero(self.certain_ones(self.xor(a, b, w)))))
        return MaskedTerm(t.equal(a.value, b.value), vague)

    def less(self, a: MaskedTerm, b: MaskedTerm, w: int, signed: bool) -> MaskedTerm:
        return MaskedTerm(self.terms.less(a.value, b.value, signed), self.is_vague(a, b))

    def choose(self, condition: MaskedTerm, a: MaskedTerm, b: MaskedTerm) -> MaskedTerm:
        t = self.terms
        unknown = t.choose(condition.value, a.unknown, b.unknown)
        if condition.unknown is not t.false:
            unknown = t.choose(
                condition.unknown, t.or_(a.unknown, b.unknown, t.xor(a.value, b.value)), unknown
            )
        return MaskedTerm(t.choose(condition.value, a.value, b.value), unknown)

    def unknown_if(
        self, condition: MaskedTerm, name: str, a: MaskedTerm, w: int, to: int, otherwise: MaskedTerm
    ) -> MaskedTerm:
        return self.open_if(self.terms.or_(*condition), otherwise)
