"""Tests of one value against constants: the set for which a test holds is carried down to that value.

It passes through an operator that is linear, monotonic or one-to-one, and through any whose operand has
few values.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator

from rewrites.normal.order import intervals
from rewrites.normal.order.intervals import Intervals, between, by_sign, common, joined, others, satisfying
from rewrites.normal.order.outcomes import Known, folded, is_constant, outcomes
from rewrites.term import Term, UndecidedError, constant, with_operand
from rtl import linear
from rtl.facts import unknown
from rtl.graph import Node
from rtl.modes import mask, signed
from rtl.operators import COMMUTATIVE, COMPARISONS, SWAPPED

_FEW = 64  # Values that are tried one by one.
_MOST_PIECES = 8

_UNSIGNED_MONOTONIC = {
    *("lshiftrt", "udiv", "abs", "umin", "umax", "clz", "clrsb", "us_plus", "us_minus", "us_truncate")
}
_SIGNED_MONOTONIC = {"ashiftrt", "div", "smin", "smax", "ss_plus", "ss_minus", "ss_truncate", "ss_abs"}
"""On operands of one sign, with a constant on the right. The result is read as unsigned, or as signed."""
_INVERSES = {"rotate": "rotatert", "rotatert": "rotate", "bswap": "bswap", "bitreverse": "bitreverse"}


class Preimages:
    """For terms in which only `base` varies: the values of `base` that put a term in a set."""

    def __init__(self, base: Term, known: Known) -> None:
        self.base, self._known = base, dict(known)
        self._found: dict[tuple[Term, Intervals], Intervals] = {}

    def domain(self, term: Term) -> Intervals:
        return intervals.allowed(self._known.get(term) or unknown(term.mode), term.mode)

    def of(self, term: Term, wanted: Intervals) -> Intervals:
        if (term, wanted) not in self._found:
            self._found[term, wanted] = self._of(term, wanted)
        return self._found[term, wanted]

    def _of(self, term: Term, wanted: Intervals) -> Intervals:
        if term == self.base:
            return common(wanted, self.domain(term))
        if is_constant(term):
            return self.domain(self.base) if intervals.has(wanted, term.data, term.mode) else ()
        if term.op == "if_then_else":
            condition = term.args[0]
            sides = (self.of(condition, satisfying(op, 0, condition.mode)) for op in ("ne", "eq"))
            arms = zip(sides, term.args[1:], strict=True)
            return joined(piece for side, arm in arms for piece in common(side, self.of(arm, wanted)))
        varying = [index for index, arg in enumerate(term.args) if not is_constant(arg)]
        if len(varying) == 1:
            (index,) = varying
            operand = term.args[index]
            domain = self.domain(operand)
            if few := outcomes(operand):
                domain = joined(piece for value in few for piece in between(value, value, operand.mode))
            inner = common(domain, _through(term, index, domain, wanted))
            if len(inner) > _MOST_PIECES:
                raise UndecidedError
            return self.of(operand, inner)
        for index in varying:
            if outcomes(term.args[index]):
                return joined(self._by_outcomes(term, index, wanted))
        raise UndecidedError

    def _by_outcomes(self, term: Term, index: int, wanted: Intervals) -> Iterator[tuple[int, int]]:
        operand = term.args[index]
        for value in outcomes(operand):
            rest = self.of(with_operand(term, index, constant(operand.mode, value)), wanted)
            yield from common(self.of(operand, between(value, value, operand.mode)), rest)


def _through(term: Term, index: int, domain: Intervals, wanted: Intervals) -> Intervals:
    """Within `domain`, the values of the one varying operand that put the term in `wanted`."""
    op, mode, other = term.op, term.args[index].mode, term.args[index - 1].data

    def at(value: int, applying: Term = term) -> int:
        result = folded(applying, [value if n == index else arg.data for n, arg in enumerate(term.args)])
        if result is None:
            raise UndecidedError
        return result

    if op in COMPARISONS:
        true = satisfying(SWAPPED[op] if index else op, other, mode)
        sides = ((-1, true), (0, others(true, mode)))
        return joined(x for value, side in sides if intervals.has(wanted, value, term.mode) for x in side)
    if intervals.count(domain) <= _FEW:
        return joined((x, x) for x in intervals.members(domain) if intervals.has(wanted, at(x), term.mode))
    if line := _line(term, index):
        return _through_line(*line, by_sign(domain, mode, op != "zero_extend"), wanted, mode, term.mode)
    if index and op not in COMMUTATIVE:
        raise UndecidedError
    if op == "xor":
        return joined(_flipped(wanted, other & mask(mode)))
    if op in _INVERSES:
        return _one_by_one(lambda value: at(value, term._replace(op=_INVERSES[op])), wanted, mode)
    dropped = {"and": ~other, "ior": other}.get(op, 0) & ((1 << domain[-1][1].bit_length()) - 1)
    is_rounding = op in ("and", "ior") and dropped & (dropped + 1) == 0
    if is_rounding or op in _UNSIGNED_MONOTONIC:
        goals = list(wanted)
        return joined(_bisected(lambda x: at(x) & mask(term.mode), by_sign(domain, mode, False), goals))
    if op in _SIGNED_MONOTONIC and (op, other) != ("div", -1):
        return joined(_bisected(at, by_sign(domain, mode, False), by_sign(wanted, term.mode)))
    raise UndecidedError


def _line(term: Term, index: int) -> tuple[int, int] | None:
    """The slope and the offset of a linear operator."""
    if term.op in ("zero_extend", "sign_extend", "truncate"):
        return 1, 0
    node = Node(term.op, term.mode, tuple(range(len(term.args))))
    own = linear.over_operands(node, lambda n: None if n == index else term.args[n].data)
    if own is None:
        return None
    offset = own.offset + sum(scale * term.args[n].data for n, scale in own.terms if n != index)
    return signed(dict(own.terms)[index], term.mode), offset


def _through_line(
    slope: int, offset: int, pieces: list[tuple[int, int]], wanted: Intervals, mode: str, result: str
) -> Intervals:
    """Each time that the line wraps, it passes through all that is wanted."""
    size, found = mask(result) + 1, list[tuple[int, int]]()
    if slope == 0:
        raise UndecidedError
    for low, high in pieces:
        first, last = sorted((slope * x + offset) // size for x in (low, high))
        if last - first > _MOST_PIECES // 2:
            if slope % 2 == 0 or mode != result:
                raise UndecidedError
            return _one_by_one(lambda value: (value - offset) * pow(slope, -1, size), wanted, mode)
        for turn in range(first, last + 1):
            for goal in wanted:
                start, end = (turn * size + value - offset for value in (goal if slope > 0 else goal[::-1]))
                found += between(max(low, -(-start // slope)), min(high, end // slope), mode)
    return joined(found)


def _one_by_one(inverse: Callable[[int], int], wanted: Intervals, mode: str) -> Intervals:
    for values in (wanted, others(wanted, mode)):
        if intervals.count(values) <= _MOST_PIECES:
            found = joined((x & mask(mode),) * 2 for x in map(inverse, intervals.members(values)))
            return found if values is wanted else others(found, mode)
    raise UndecidedError


def _flipped(values: Intervals, bits: int) -> Iterator[tuple[int, int]]:
    """An `xor` moves each aligned block of a power of two as a whole."""
    for low, high in values:
        while low <= high:
            size = 1 << (high - low + 1).bit_length() - 1
            size = min(size, low & -low or size)
            yield (low ^ bits) & -size, (low ^ bits) | (size - 1)
            low += size


def _bisected(
    function: Callable[[int], int], pieces: list[tuple[int, int]], goals: list[tuple[int, int]]
) -> Iterator[tuple[int, int]]:
    """Where a function that is monotonic on each piece lies in one of the goals."""
    for low, high in pieces:
        sign = 1 if function(low) <= function(high) else -1
        for goal in goals:
            least, most = sorted(sign * value for value in goal)
            start, end = (_first_reaching(function, sign, bound, low, high) for bound in (least, most + 1))
            yield start, end - 1


def _first_reaching(function: Callable[[int], int], sign: int, bound: int, low: int, high: int) -> int:
    if sign * function(low) >= bound:
        return low
    if sign * function(high) < bound:
        return high + 1
    return low + 1 + bisect_left(range(low + 1, high), bound, key=lambda x: sign * function(x))
