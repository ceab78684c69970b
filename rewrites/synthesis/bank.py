"""The small terms that can be made of a cut's parts, one for each list of values on the samples."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, permutations
from typing import NamedTuple

import numpy as np

from rewrites.synthesis.cuts import operators, variables
from rewrites.synthesis.vectors import Array, Values, computed
from rewrites.term import Term, constant, shifted
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import BIT_COUNTS, COMPARISONS, DIVISIONS, EXTRACTS, SHIFTS

SAMPLES = 32
KEYED = 12
"""The samples that index a bank."""
MOVES = ("ashift", "lshiftrt", "ashiftrt", "rotate")
BASIC = ("and", "ior", "xor", "plus", "minus")
_EXTREMES = ("smin", "smax", "umin", "umax")
_SATURATING = ("ss_plus", "us_plus", "ss_minus", "us_minus")
_ORDERED = {*_EXTREMES, *COMPARISONS, "abs", "if_then_else"}
_CONSTANTS, _LIKELY_CONSTANTS, _ATOMS, _ROWS = 40, 8, 12, 24_000
_WEIGHTS = np.random.default_rng(0).integers(0, 1 << 64, (256, 1), np.uint64) | 1


def keys(values: Array) -> Array:
    """A hash of each term's values."""
    mixed = values * _WEIGHTS[: len(values)]
    return (mixed ^ mixed >> 29).sum(axis=0)


class Rows(NamedTuple):
    """Terms of one mode, which are built only when they are asked for."""

    mode: str
    values: Array
    """By sample, then by term."""
    term: Callable[[int], Term]

    @staticmethod
    def of(mode: str, terms: Sequence[Term], values: Values, samples: int = SAMPLES) -> "Rows":
        table = np.empty((samples, len(terms)), np.uint64)
        for number, term in enumerate(terms):
            table[:, number] = values[term]
        return Rows(mode, table, terms.__getitem__)

    @property
    def length(self) -> int:
        return int(self.values.shape[1])

    def taken(self, numbers: Array) -> "Rows":
        term = self.term
        return Rows(self.mode, self.values[:, numbers], lambda n: term(int(numbers[n])))

    def first(self, count: int) -> "Rows":
        return self._replace(values=self.values[:, :count])


def combined(op: str, mode: str, a: Rows, b: Rows | None = None) -> Rows:
    """`op` of each term, or of each pair."""
    first, count = a.term, b.length if b else 1
    if b is None:
        return Rows(mode, computed(op, mode, [a.values], [a.mode]), lambda n: Term(op, mode, (first(n),)))
    values = computed(op, mode, [a.values[:, :, None], b.values[:, None, :]], [a.mode, b.mode])
    table = values.reshape(len(values), a.length * count)
    return Rows(mode, table, lambda n: Term(op, mode, (first(n // count), b.term(n % count))))


def joined(parts: Sequence[Rows]) -> Rows:
    starts, terms = [0, *accumulate(part.length for part in parts)], [part.term for part in parts]

    def term(number: int) -> Term:
        at = bisect_right(starts, number) - 1
        return terms[at](number - starts[at])

    return Rows(parts[0].mode, np.concatenate([part.values for part in parts], axis=1), term)


def distinct(parts: Sequence[Rows]) -> Rows:
    """The first term with each list of values."""
    rows = joined(parts)
    return rows.taken(np.sort(np.unique(keys(rows.values), return_index=True)[1]))


def resized(x: Term, mode: str) -> list[Term]:
    if INT_BITS[mode] > INT_BITS[x.mode]:
        return [Term(op, mode, (x,)) for op in ("zero_extend", "sign_extend")]
    return [x if x.mode == mode else Term("truncate", mode, (x,))]


def written_constants(term: Term) -> tuple[list[int], list[int]]:
    """The counts, sizes and positions; and the other constants."""
    counts: dict[int, None] = {}
    others: dict[int, None] = {}
    for part in term.parts():
        for place, x in enumerate(part.args):
            if x.op == "const_int":
                (counts if place and part.op in SHIFTS | EXTRACTS else others)[x.data] = None
    return [*counts], [*others]


class Bank:
    """The terms of one mode. Operators and constants that the cut gives no hint of are left out."""

    def __init__(self, term: Term, mode: str, values: Values) -> None:
        self.term, self.mode, self.values, self.width = term, mode, values, INT_BITS[mode]
        used = {x.op for x in term.parts()}
        used |= {"smin" for op in used if op.startswith(("ss_", "us_"))}
        self.divisions = ("udiv", "umod", "div", "mod") if used & DIVISIONS else ()
        self.lossy = (
            *["mult"] * bool(used & {"mult", *DIVISIONS}),
            *_EXTREMES * bool(used & _ORDERED),
            *self.divisions,
        )
        self.tests = ("eq", "ne", "lt", "ge", "ltu", "geu") if used & (_ORDERED | DIVISIONS) else ()
        self.unary = (*("not", "neg", "abs", *["bswap"] * (mode != "QI")), *sorted(used & BIT_COUNTS))
        own = variables(term)
        self.variables = self._rows([y for x in own for y in resized(x, mode)])
        self.counts = [constant("SI", n) for n in dict.fromkeys(self._counts()) if 0 < n < self.width]
        varying = [x.args[1] for x in term.parts() if x.op in SHIFTS and x.args[1].op != "const_int"]
        self.variable_counts = [*dict.fromkeys(y for x in varying for y in (x, *variables(x)))]
        numbers = dict.fromkeys(signed(c, mode) for c in self._constants())
        self.constants = self._rows([constant(mode, c) for c in numbers][:_CONSTANTS])
        parts = sorted(
            {x for arg in term.args for x in arg.parts() if x.args}, key=lambda x: (operators(x), x)
        )
        atoms = [
            y for x in parts if INT_BITS[x.mode] >= self.width or len(parts) < 4 for y in resized(x, mode)
        ]
        if mode == "HI":
            atoms += [Term("truncate", mode, (shifted("rotate", x, 16),)) for x in own if x.mode == "SI"]
        for narrow in ("HI", "QI")[mode == "HI" :] * (mode != "QI"):
            atoms += [z for x in own if x.mode == mode for y in resized(x, narrow) for z in resized(y, mode)]
        self.atoms = distinct([self.variables, self._rows(atoms)]).first(_ATOMS)

    def _rows(self, terms: Sequence[Term]) -> Rows:
        return Rows.of(terms[0].mode if terms else self.mode, terms, self.values)

    def _counts(self) -> Iterator[int]:
        """The likeliest first."""
        counts, others = written_constants(self.term)
        counts += [abs(c).bit_length() - (c & c - 1 == 0 or -c & -c - 1 == 0) for c in others]
        yield from (*counts, self.width - 1, 1, 16)
        yield from (n for a, b in permutations(counts, 2) for n in (a + b, a - b, self.width - a - b))
        yield from (n for a in counts for n in (self.width - a, a - 16, 16 - a, a + 16, a - 8, a - 1, a + 15))
        yield 8

    def _constants(self) -> Iterator[int]:
        """The likeliest first."""
        (counts, others), top = written_constants(self.term), mask(self.mode)
        counts = [n & 63 for n in counts]
        yield from (0, *others, 1, -1, *(c - 1 for c in others))
        yield from (m for n in counts for m in (top >> n, -1 << n, (1 << n) - 1))
        yield from (m for c in others for m in (~c, -c, c + 1))
        for c, d in permutations(others, 2):
            yield from (c - d, c + d, c ^ d, c & d, c | d, c & ~d, c * d, c // d if d else 0)
        yield from (m for c in others for n in counts for m in (c << n, (c & top) >> n, c >> n))
        yield from (m for n in counts for m in (1 << n, ~(top >> n)))
        for size, position in (x.args[1:] for x in self.term.parts() if x.op in EXTRACTS):
            yield (1 << size.data % 64) - 1 << (self.width - size.data - position.data) % 64
        for c in others * bool(self.divisions):  # Reciprocals.
            yield from (-(-(1 << n + c.bit_length()) // c) for n in (15, 14, 7, 8) if c > 2)
        yield from (top // 2 + 1, top // 2, 2, -2, 255, 65535)
        yield from (-128, 127, -32768, 32767) * bool(self.tests)
        yield from (top // 2 + 1 + m for c in others * bool(self.tests) for m in (-c, c, ~c))
        yield from (m for c in others for d in others for m in (c - d - 1, c - d + 1, c + d - 1, c * d))

    def _grown(self, rows: Rows, others: Rows, constants: Rows, counts: Rows) -> Iterator[Rows]:
        mode = self.mode
        yield from (combined(op, mode, rows) for op in self.unary)
        yield from (combined(op, mode, rows, others) for op in BASIC)
        nonzero = constants.taken(np.arange(1, constants.length))
        yield from (combined(op, mode, rows, nonzero) for op in BASIC[:-1])
        yield combined("minus", mode, joined([others, nonzero]), rows)
        yield from (combined(op, mode, rows, counts) for op in MOVES)

    @cached_property
    def small(self) -> Rows:
        """The atoms and one operator over them, without repeats."""
        return distinct([self._small])

    @cached_property
    def _small(self) -> Rows:
        atoms, mode = self.atoms, self.mode
        operands = joined([atoms, self.constants])
        counts = self._rows(
            [*dict.fromkeys([*self.counts, *(constant("SI", n) for n in range(1, self.width))])]
        )
        own, rest = self.variables, atoms.taken(np.arange(self.variables.length, atoms.length))
        parts = [
            *self._grown(own, own, self.constants, counts),
            *self._grown(rest, atoms, self.constants, counts),
        ]
        parts += [combined(op, mode, atoms, operands) for op in (*self.lossy, *self.tests)]
        parts += [combined(op, mode, own, own) for op in _SATURATING if self.tests]
        parts += [combined(op, mode, own) for op in ("ss_neg", "ss_abs") if self.tests]
        for count in self.variable_counts:
            parts += [combined(op, mode, operands, self._rows([count])) for op in (*MOVES, "rotatert")]
        for other in dict.fromkeys(x.mode for x in variables(self.term) if x.mode != mode):
            unlike = [x for x in variables(self.term) if x.mode == other]
            bounds = self._rows([*unlike, *(constant(other, self.constants.term(n).data) for n in range(3))])
            parts += [combined(op, mode, self._rows(unlike), bounds) for op in self.tests]
        return joined([self.constants, atoms, *parts])

    @cached_property
    def large(self) -> Rows:
        """Those, and two of the likeliest operators over the variables. Equal terms may differ in cost."""
        own, likely = self.variables, self.constants.first(_LIKELY_CONSTANTS)
        counts = self._rows(self.counts[:5])
        parts = [*self._grown(own, own, likely, counts)]
        parts += [combined(op, self.mode, own, joined([own, likely.first(2)])) for op in self.tests]
        parts += [combined(op, self.mode, own, own) for op in self.lossy]
        inner = distinct([own, likely, *parts])
        inner = inner.taken(np.arange(min(own.length + likely.length, inner.length), inner.length))
        most = _ROWS // (6 * own.length + 5 * likely.length + 4 * counts.length)
        return joined([self._small, *self._grown(inner.first(most), own, likely, counts)])

    @cached_property
    def index(self) -> tuple[Array, Array]:
        """The keys of `large` in order, and the first term that has each."""
        found = keys(self.large.values[:KEYED])
        return np.unique(found, return_index=True)
