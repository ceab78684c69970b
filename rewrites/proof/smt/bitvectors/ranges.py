"""Bounds on the values of terms, so that a question about a product need not look into its factors."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from rewrites.proof.smt.bitvectors.terms import BitTerm
from rtl.semantics.partial import ones


class Range(NamedTuple):
    """Some integers. A term's value is one of them, cut to its width."""

    low: int
    high: int

    def read(self, width: int, is_signed: bool) -> "Range":
        least = -(1 << width - 1) * is_signed
        low = (self.low - least & ones(width)) + least
        high = low + self.high - self.low
        return Range(low, high) if high <= least + ones(width) else Range(least, least + ones(width))

    def tightest(self, width: int) -> "Range":
        return min(self.read(width, False), self.read(width, True), key=_size)


def _size(x: Range) -> int:
    return x.high - x.low


def _hull(numbers: Iterable[int]) -> Range:
    numbers = [*numbers]
    return Range(min(numbers), max(numbers))


def _times(a: Range, b: Range) -> Range:
    return _hull(x * y for x in a for y in b)


class TermRanges:
    """Interval analysis of terms."""

    def __init__(self, given: Mapping[BitTerm, tuple[Range, BitTerm]]) -> None:
        """Each range that is `given` comes with the condition that says so."""
        self._given = given
        self._found: dict[BitTerm, tuple[Range, frozenset[BitTerm]]] = {}

    def __call__(self, root: BitTerm) -> tuple[Range, frozenset[BitTerm]]:
        """With the conditions that it rests on."""
        found, work = self._found, [root]
        while root not in found:
            term = work.pop()
            args = () if term.op in ("input", "overlay", "equal", "less") else term.args
            if missing := [x for x in args if x not in found]:
                work += [term, *missing]
                continue
            own = range_of(term, [found[x][0] for x in args])
            if term in self._given and _size(self._given[term][0]) < _size(own):
                found[term] = self._given[term][0], frozenset([self._given[term][1]])
            elif _size(own) < ones(term.width):
                found[term] = own, frozenset().union(*[found[x][1] for x in args])
            else:
                found[term] = Range(0, ones(term.width)), frozenset()
        return found[root]


def range_of(term: BitTerm, args: Sequence[Range]) -> Range:
    """Given the ranges of its operands."""
    width = term.width
    unsigned, signed = (
        [x.read(y.width, s) for x, y in zip(args, term.args, strict=False)] for s in (False, True)
    )
    match term.op:
        case "const":
            return Range(term.data, term.data)
        case "named":
            return args[0]
        case "sum":
            factors = (Range(k, k).read(width, True) for k in term.data)
            return Range(*map(sum, zip(*map(_times, args, factors), strict=True)))
        case "product":
            whole = reduce(_times, (min(x, y, key=_size) for x, y in zip(signed, unsigned, strict=True)))
            return whole._replace(low=max(whole.low, 0)) if term.args == term.args[:1] * 2 else whole
        case "part":
            return Range(args[0].low >> term.data, args[0].high >> term.data)
        case "sign_extend":
            return signed[0]
        case "concat":
            low, high = args[0]
            for piece, own in zip(term.args[1:], unsigned[1:], strict=True):
                low, high = (low << piece.width) + own.low, (high << piece.width) + own.high
            return Range(low, high)
        case "and_":
            return Range(0, min(x.high for x in unsigned))
        case "or_" | "xor":
            return Range(0, ones(max(x.high for x in unsigned).bit_length()))
        case "shl" if unsigned[1].high < width:
            return _times(args[0].tightest(width), Range(1 << unsigned[1].low, 1 << unsigned[1].high))
        case "lshr":
            return Range(0, unsigned[0].high >> min(width, unsigned[1].low))
        case "ashr":
            return _hull([0, *signed[0]])
        case "quotient" if term.data:
            most = max(map(abs, signed[0])) // max(1, signed[1].low, -signed[1].high)
            return Range(-most * (min(signed[0].low, signed[1].low) < 0), most)
        case "quotient":
            return Range(0, unsigned[0].high // max(1, unsigned[1].low))
        case "choose":
            return min((_hull([*x[1], *x[2]]) for x in (unsigned, signed)), key=_size)
    return Range(0, ones(width))
