"""Sets of the values of a mode, as intervals, and the one comparison that tells two such sets apart."""

from collections.abc import Iterable, Iterator

from rewrites.term import Term, applied, constant
from rtl.facts import Facts
from rtl.modes import mask, signed
from rtl.operators import REVERSED

Intervals = tuple[tuple[int, int], ...]
"""Unsigned, inclusive, rising, and with a gap after each."""


def joined(pieces: Iterable[tuple[int, int]]) -> Intervals:
    found: list[tuple[int, int]] = []
    for low, high in sorted(piece for piece in pieces if piece[0] <= piece[1]):
        if found and low <= found[-1][1] + 1:
            found[-1] = found[-1][0], max(high, found[-1][1])
        else:
            found.append((low, high))
    return tuple(found)


def between(low: int, high: int, mode: str) -> Intervals:
    """The integers from `low` to `high`, wrapped to the mode. There are no more than it has values."""
    top = mask(mode)
    start, end = low & top, (low & top) + high - low
    return joined([(start, min(end, top)), (0, end - top - 1)])


def common(a: Intervals, b: Intervals) -> Intervals:
    return joined((max(x[0], y[0]), min(x[1], y[1])) for x in a for y in b)


def others(values: Intervals, mode: str) -> Intervals:
    ends = [-1, *(end for piece in values for end in piece), mask(mode) + 1]
    return joined((a + 1, b - 1) for a, b in zip(ends[::2], ends[1::2], strict=True))


def count(values: Intervals) -> int:
    return sum(high - low + 1 for low, high in values)


def members(values: Intervals) -> Iterator[int]:
    return (value for low, high in values for value in range(low, high + 1))


def has(values: Intervals, value: int, mode: str) -> bool:
    return any(low <= value & mask(mode) <= high for low, high in values)


def by_sign(values: Intervals, mode: str, is_signed: bool = True) -> list[tuple[int, int]]:
    """Pieces of one sign each, read as signed or unsigned numbers."""
    half = (mask(mode) + 1) // 2
    below = 2 * half * is_signed
    negative = common(values, ((half, 2 * half - 1),))
    return [*common(values, ((0, half - 1),)), *((low - below, high - below) for low, high in negative)]


def allowed(facts: Facts, mode: str) -> Intervals:
    return common(((facts.umin, facts.umax),), between(facts.smin, facts.smax, mode))


def satisfying(op: str, bound: int, mode: str) -> Intervals:
    """The values of x for which `x op bound` holds."""
    least, bound = (0, bound & mask(mode)) if op[-1] == "u" else (~(mask(mode) >> 1), signed(bound, mode))
    match op:
        case "eq":
            return between(bound, bound, mode)
        case "le" | "leu":
            return between(least, bound, mode)
        case "lt" | "ltu":
            return between(least, bound - 1, mode)
    return others(satisfying(REVERSED[op], bound, mode), mode)


def separating(x: Term, true: Intervals, false: Intervals, mode: str) -> Term | None:
    """The simplest test in `mode` that holds where x is in `true`, and fails where it is in `false`."""
    if not (true and false):
        return constant(mode, -1 if true else 0)
    tests = [
        Term(name(op), mode, (operand, constant(x.mode, bound)))
        for inside, outside, name in ((true, false, str), (false, true, REVERSED.__getitem__))
        for op, operand, bound in _enclosing(x, inside, outside)
    ]
    return min(tests, key=lambda test: (test.size(), test.op not in ("eq", "ne")), default=None)


def _enclosing(x: Term, inside: Intervals, outside: Intervals) -> Iterator[tuple[str, Term, int]]:
    def above(start: int) -> Term:
        return applied("plus", x, -start) if start else x

    for op, pieces in (("leu", inside), ("le", sorted(by_sign(inside, x.mode)))):
        low, high = pieces[0][0], pieces[-1][1]
        if low == high:
            yield "eq", x, low
        elif not common(satisfying(op, high, x.mode), outside):
            yield op, x, high
        elif not common(between(low, high, x.mode), outside):
            yield "leu", above(low), high - low
        elif len(pieces) == 2:  # Two like intervals a power of two apart, as the letters of both cases are.
            length, step = pieces[0][1] - low, pieces[1][0] - low
            if length == high - pieces[1][0] and step.bit_count() == 1:
                if length or low & step:
                    yield "leu", applied("and", above(low), ~step), length
                else:
                    yield "eq", applied("and", x, ~step), low
