"""The values of terms at many points at once, by `rtl.meaning` on NumPy's arrays."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from rewrites.term import Term
from rtl.facts import Facts
from rtl.meaning import compute, fold
from rtl.modes import INT_BITS, mask

Array: TypeAlias = Any
"""Of `uint64`, each an unsigned value of its mode. Arrays of different shapes broadcast."""

_TOO_WIDE = ("ss_", "us_", "smul_", "umul_")  # Their meaning goes through words of more than 64 bits.
_SCRAMBLE = 0x9E3779B97F4A7C15


def words(values: Sequence[int], mode: str = "DI") -> Array:
    return np.array([value & mask(mode) for value in values], np.uint64)


@cache
def _word(value: int, width: int) -> Array:
    return words([value & (1 << width) - 1])


def _as_signed(a: Array, width: int) -> Array:
    return (a << 64 - width).view(np.int64) >> 64 - width


class _Arrays:
    """`rtl.meaning.Bits`. As in proofs, x / 0 is 0 and x % 0 is x. Other unknown values look random."""

    def const(self, value: int, w: int) -> Array:
        return _word(value, w)

    def add(self, a: Array, b: Array, w: int) -> Array:
        return a + b & _word(-1, w)

    def sub(self, a: Array, b: Array, w: int) -> Array:
        return a - b & _word(-1, w)

    def mul(self, a: Array, b: Array, w: int) -> Array:
        return a * b & _word(-1, w)

    def and_(self, a: Array, b: Array, w: int) -> Array:
        return a & b

    def or_(self, a: Array, b: Array, w: int) -> Array:
        return a | b

    def xor(self, a: Array, b: Array, w: int) -> Array:
        return a ^ b

    def shl(self, a: Array, b: Array, w: int) -> Array:
        return a << b & _word(-1, w)

    def lshr(self, a: Array, b: Array, w: int) -> Array:
        return a >> b

    def ashr(self, a: Array, b: Array, w: int) -> Array:
        return (_as_signed(a, w) >> np.minimum(b, 63).view(np.int64)).view(np.uint64) & _word(-1, w)

    def divide(self, a: Array, b: Array, w: int, signed: bool, remainder: bool) -> Array:
        if signed:
            x, y = _as_signed(a, w), _as_signed(b, w)
            size = abs(x).view(np.uint64) // np.maximum(abs(y).view(np.uint64), 1)
            quotient = np.where((x < 0) == (y < 0), size, -size)
        else:
            quotient = a // np.maximum(b, 1)
        return (a - quotient * b if remainder else quotient) & _word(-1, w)

    def resize(self, a: Array, w: int, to: int, signed: bool = False) -> Array:
        return a if w == to else (_as_signed(a, w).view(np.uint64) if signed else a) & _word(-1, to)

    def equal(self, a: Array, b: Array, w: int) -> Array:
        return a == b

    def less(self, a: Array, b: Array, w: int, signed: bool) -> Array:
        return _as_signed(a, w) < _as_signed(b, w) if signed else a < b

    def choose(self, condition: Array, a: Array, b: Array) -> Array:
        return np.where(condition, a, b)

    def unknown_if(self, condition: Array, name: str, a: Array, w: int, to: int, otherwise: Array) -> Array:
        if name.endswith(("div", "mod")):
            return np.where(condition, a if name.endswith("mod") else _word(0, w), otherwise)
        return np.where(condition, (a + zlib.crc32(name.encode())) * _SCRAMBLE >> 64 - to, otherwise)


_ARRAYS = _Arrays()


def computed(op: str, mode: str, args: Sequence[Array], modes: Sequence[str] = ()) -> Array:
    """`op` of operands in `modes`, or else in its own mode."""
    width, widths = INT_BITS[mode], [INT_BITS[each] for each in modes or [mode] * len(args)]
    if op.startswith(_TOO_WIDE):
        each = np.frompyfunc(lambda *row: (fold(op, width, row, widths) or 0) & mask(mode), len(args), 1)
        return each(*args).astype(np.uint64)
    return compute(_ARRAYS, op, width, args, widths)


class Values(dict[Term, Array]):
    """The values of each term, from those of the variables and symbols."""

    def __init__(self, of_leaf: Callable[[Term], Array]) -> None:
        self.of_leaf = of_leaf

    def __missing__(self, term: Term) -> Array:
        if term.op == "const_int":
            values = _word(term.data, INT_BITS[term.mode])
        elif term.args:
            values = computed(term.op, term.mode, [self[x] for x in term.args], [x.mode for x in term.args])
        else:
            values = self.of_leaf(term)
        self[term] = values
        return values


def points(
    modes: Sequence[str], facts: Sequence[Sequence[Facts]], constants: Array, count: int
) -> list[Array]:
    """For each variable, `count` values in each of several cases.

    `facts[variable][case]` holds of the values, and many lie at or near what `constants[case]` can make,
    since that is where comparisons change.
    """
    rng, shape = np.random.default_rng(0), (len(constants), count)

    def bits() -> Array:
        return rng.integers(0, 1 << 64, count, np.uint64)

    def one_of(*choices: Array) -> Array:
        return np.choose(rng.integers(0, len(choices), count), choices)

    def near(values: Array) -> Array:
        return values + one_of(*words([0, 0, 0, 1, -1]))

    found: list[Array] = []
    for mode, known in zip(modes, facts, strict=True):
        width = INT_BITS[mode]
        c, d, e = (constants[:, rng.integers(0, constants.shape[1], count)] for _ in range(3))
        few, power = bits() >> 64 - width + bits() % width, np.uint64(1) << bits() % width
        edge = one_of(*words([0, 0, 0, 1 << width - 1, 1 << width - 1, 1 << 7, 1 << 8, 1 << 15, 1 << 16]))
        made = one_of(
            c, c, -c, ~c, c - d, c + d, c ^ d, c * d, c << d % 64, c >> d % 64, 1 << c % 64, c - d - e
        )
        kinds = [bits(), bits(), one_of(few, -few), near(one_of(power, -power)), near(edge)]
        kinds += [bits() % (width + 2), near(made), near(made)]
        raw = one_of(*kinds, one_of(bits() & c, bits() | c, bits() & ~c | d, near(edge - c)))
        for other in found:
            raw = one_of(raw, raw, raw, near(one_of(other, other, -other, ~other, other + c, c - other)))
        found.append(_within(np.broadcast_to(raw & mask(mode), shape), known, mode))
    return found


def _within(raw: Array, facts: Sequence[Facts], mode: str) -> Array:
    """Each value, or one like it of which the facts of its row hold."""
    zeros, ones, umin, umax, smin, smax = (words(each, mode)[:, None] for each in zip(*facts, strict=True))
    top = mask(mode)
    span = smax - smin & top
    turn = np.arange(raw.shape[1]) % 12
    inside = umin + raw % np.maximum(umax - umin + 1, 1), smin + raw % np.maximum(span + 1, 1) & top
    end_or_inside = np.choose(np.minimum(turn, 4), (umin, umax, smin, smax, inside[0]))
    found, missing = raw, np.ones(raw.shape, bool)
    for each in (raw, end_or_inside, inside[1], smin, smax, umin, umax):
        each = each & ~zeros | ones
        fits = missing & (umin <= each) & (each <= umax) & (each - smin & top <= span)
        found, missing = np.where(fits, each, found), missing & ~fits
        if not missing.any():
            break
    return found
