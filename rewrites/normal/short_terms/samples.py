"""The values of terms at sample points. They only suggest which terms to compare, so speed comes first."""

import operator
from collections.abc import Callable, Iterable, Sequence
from random import Random

from rewrites.normal.short_terms.diagrams import VARIABLES, Point
from rewrites.term import Term
from rtl.meaning import fold
from rtl.modes import INT_BITS, mask

Values = tuple[int, ...]
"""Unsigned, one for each point."""

_QUICK: dict[str, Callable[[int, int], int]] = {
    "plus": operator.add,
    "minus": operator.sub,
    "mult": operator.mul,
    "and": operator.and_,
    "ior": operator.or_,
    "xor": operator.xor,
    "ashift": lambda a, b: a << (b & 63),
    "lshiftrt": lambda a, b: a >> (b & 63),
    "umin": min,
    "umax": max,
    "eq": lambda a, b: -(a == b),
    "ne": lambda a, b: -(a != b),
    "ltu": lambda a, b: -(a < b),
    "leu": lambda a, b: -(a <= b),
    "gtu": lambda a, b: -(a > b),
    "geu": lambda a, b: -(a >= b),
}
_SIGNED: dict[str, Callable[[int, int], int]] = {
    "ashiftrt": lambda a, b: a >> (b & 63),
    "smin": min,
    "smax": max,
    **{op[:2]: _QUICK[op] for op in ("ltu", "leu", "gtu", "geu")},
}
_UNARY: dict[str, Callable[[int], int]] = {
    "neg": operator.neg,
    "not": operator.invert,
    **dict.fromkeys(("truncate", "zero_extend"), int),
}
_SIGNED_UNARY: dict[str, Callable[[int], int]] = {"abs": abs, "sign_extend": int}
_REMEMBERED = 20_000


def _points() -> list[Point]:
    """Random values, small ones, and the edges of every mode."""
    rng = Random(0)
    edges = [0, -1, 1, -2, 2, *(end - n for end in (1 << 7, 1 << 15, 1 << 31) for n in (0, 1))]
    small = [rng.getrandbits(bits) * sign for bits in (3, 6, 11, 14, 20, 27) for sign in (1, -1)]
    columns = []
    for _ in range(VARIABLES):
        columns.append([*(rng.getrandbits(64) for _ in range(10)), *edges[:2], *edges[2:], *small])
        edges[2:], small = rng.sample(edges[2:], len(edges) - 2), rng.sample(small, len(small))
    return list(zip(*columns, strict=True))


POINTS = _points()
AT_ZERO, AT_ONES = 10, 11
"""The points at which every variable is 0, and -1."""


class SampleValues(dict[Term, Values]):
    """The values of each term at some points, computed when first asked for."""

    def __init__(self, points: Sequence[Point] = POINTS) -> None:
        self.points = points

    def __missing__(self, term: Term) -> Values:
        if len(self) > _REMEMBERED:
            self.clear()
        ones = mask(term.mode)
        if term.op == "leaf":
            values = tuple([point[term.data] & ones for point in self.points])
        elif term.op == "const_int":
            values = (term.data & ones,) * len(self.points)
        else:
            values = tuple([value & ones for value in self._computed(term)])
        self[term] = values
        return values

    def signed(self, term: Term) -> list[int]:
        top = 1 << INT_BITS[term.mode] - 1
        return [(value ^ top) - top for value in self[term]]

    def _computed(self, term: Term) -> Iterable[int]:
        op, args, width = term.op, term.args, INT_BITS[term.mode]
        if op in _QUICK:
            return map(_QUICK[op], self[args[0]], self[args[1]])
        if op in _SIGNED:
            return map(_SIGNED[op], self.signed(args[0]), self.signed(args[1]))
        if op in _UNARY:
            return map(_UNARY[op], self[args[0]])
        if op in _SIGNED_UNARY:
            return map(_SIGNED_UNARY[op], self.signed(args[0]))
        if op == "rotate":
            return map(lambda a, b: (a << width | a) >> width - b % width, self[args[0]], self[args[1]])
        if op == "bswap":
            return [int.from_bytes(a.to_bytes(width // 8), "little") for a in self[args[0]]]
        widths, columns = [INT_BITS[arg.mode] for arg in args], [self[arg] for arg in args]
        return [fold(op, width, row, widths) or 0 for row in zip(*columns, strict=True)]
