"""Chains of shifts, adds and subtracts that multiply by a constant.

The search is Bernstein's: take off a factor of 2, of 2^n + 1 or of 2^n - 1, or a term of 1. It runs once for
each kind of shifter, so that the e-graph gets a few short chains. The extractor picks by real costs.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

_WORD = 16
_SCALES = (2, 4, 8)
_THOROUGH = 1 << 18  # Above this, only the neighbour with more trailing zeros is tried.


class Weights(NamedTuple):
    """The relative work of two-address operations."""

    add: int
    copy: int
    shift: Callable[[int], int]
    scaled_add: int | None = None
    """Of `a + (b << n)` for an n up to 3, in one operation that overwrites neither."""


def _serial_word(count: int) -> int:
    return min(2 * count, 3 + count)


def _serial_long(count: int) -> int:
    """The halves can be swapped at once, and a count above 8 takes a second operation."""
    if count >= _WORD:
        return 4 + _serial_word(count - _WORD)
    return min(4 * count, 4 + count + 2 * (count > 8), 10 + _WORD - count)


SERIAL_LONG = Weights(4, 2, _serial_long)
SERIAL_WORD = Weights(2, 2, _serial_word)
BARREL = Weights(1, 1, lambda count: min(count, 2) + (count > 8))
EVEN = Weights(1, 1, lambda count: 1 + (count > 8), 1)


class ChainStep(NamedTuple):
    """`multiple = op(operands)`, all as multiples of the value. An `ashift` is by their ratio."""

    multiple: int
    op: str
    operands: tuple[int, ...]


class _Way(NamedTuple):
    """One way to end a chain, with its estimated work."""

    work: int
    links: tuple[ChainStep, ...]
    """The last steps of a chain."""
    start: int
    """The multiple that they start from."""
    keeps: bool
    """The value itself is needed again after that multiple is made."""


def twos(n: int) -> int:
    return (n & -n).bit_length() - 1


def chain(factor: int, weights: Weights) -> list[ChainStep]:
    """The links that make `factor` from 1, in order."""
    links: list[ChainStep] = []
    keeps = False
    while factor != 1:
        _, last, factor, keeps = _best(factor, keeps, weights)
        links[:0] = last
    return links


def work(factor: int, weights: Weights) -> int:
    return _work(factor, False, weights)


def _work(n: int, keeps: bool, weights: Weights) -> int:
    return weights.copy * keeps if n == 1 else _best(n, keeps, weights).work


@lru_cache(maxsize=1 << 16)
def _best(n: int, keeps: bool, weights: Weights) -> _Way:
    ways = (
        way._replace(work=way.work + _work(way.start, way.keeps, weights)) for way in _ways(n, keeps, weights)
    )
    return min(ways, key=lambda way: way.work)


def _ways(n: int, keeps: bool, weights: Weights) -> Iterator[_Way]:
    """Each with the work of its own links. All but a negation start from a smaller multiple."""
    if n % 2 == 0:
        start = n >> twos(n)
        yield _Way(weights.shift(twos(n)), (ChainStep(n, "ashift", (start,)),), start, keeps)
        for side in (1, -1) if abs(n) < _THOROUGH else ():
            for way in _by_factors(n - side, True, weights):
                yield way._replace(work=way.work + weights.add, links=(*way.links, _sum(n - side, side)))
    elif n != -1:
        yield from _by_neighbours(n, keeps, weights)
        yield from _by_factors(n, keeps, weights)
    if n < 0:
        yield _Way(weights.add, (ChainStep(n, "neg", (-n,)),), -n, keeps)


def _sum(a: int, b: int) -> ChainStep:
    return ChainStep(a + b, "plus", (a, b)) if b > 0 else ChainStep(a + b, "minus", (a, -b))


def _by_neighbours(n: int, keeps: bool, weights: Weights) -> Iterator[_Way]:
    """An odd `n` as a shifted multiple plus 1, less 1, or taken from 1."""
    for side in (1, -1) if abs(n) < _THOROUGH else (2 - n % 4,):
        even = n - side
        start, shift = even >> twos(even), weights.shift(twos(even))
        shifted, both = ChainStep(even, "ashift", (start,)), weights.add + shift
        if side > 0 and weights.scaled_add and even // start in _SCALES:
            both = weights.scaled_add - weights.copy * (start == 1)
        yield _Way(both, (shifted, _sum(even, side)), start, True)
        if side > 0 > n:
            links = ChainStep(-even, "ashift", (-start,)), ChainStep(n, "minus", (1, -even))
            yield _Way(weights.add + shift + weights.copy * keeps, links, -start, True)


def _by_factors(n: int, keeps: bool, weights: Weights) -> Iterator[_Way]:
    """An odd `n` as the sum or difference of a multiple and that multiple shifted."""
    for count, factor in _factors(abs(n)):
        start, both = n // factor, weights.copy + weights.shift(count) + weights.add
        shifted = start << count
        if factor > 1 << count:
            links = ChainStep(shifted, "ashift", (start,)), ChainStep(n, "plus", (shifted, start))
            scaled = weights.scaled_add if 1 << count in _SCALES else None
            yield _Way(scaled or both, links, start, keeps)
            continue
        yield _Way(
            both,
            (ChainStep(shifted, "ashift", (start,)), ChainStep(n, "minus", (shifted, start))),
            start,
            keeps,
        )
        if n < 0:
            links = ChainStep(-shifted, "ashift", (-start,)), ChainStep(n, "minus", (-start, -shifted))
            yield _Way(both, links, -start, keeps)


@lru_cache(maxsize=1 << 14)
def _factors(odd: int) -> list[tuple[int, int]]:
    """Its proper factors of the form 2^count + 1 or 2^count - 1, each after its count."""
    near = ((count, (1 << count) + side) for count in range(1, odd.bit_length()) for side in (1, -1))
    return [(count, factor) for count, factor in near if 1 < factor < odd and odd % factor == 0]
