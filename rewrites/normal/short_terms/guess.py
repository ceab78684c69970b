"""Terms of at most two operators that may equal a value, by its samples.

The outer operator is undone where it can be, and what is left is looked up among the inner terms. Where
it cannot, as for a mask, its constant is read off the samples, and each inner term is tried on a few.
"""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import permutations

from rewrites.normal.short_terms.samples import AT_ONES, AT_ZERO, SampleValues, Values
from rewrites.term import Term, applied, constant, shifted
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import COMPARISONS

EXTREMES = ("umin", "umax", "smin", "smax")
SAMPLES = SampleValues()

_ORDERED = {*EXTREMES, *COMPARISONS, "abs"}
_MOST_CONSTANTS = 10


def atoms_of(term: Term, mode: str) -> tuple[Term, ...]:
    """The variables, as far as the term has them in this mode: each as it is, or once resized."""
    parts = [part for part in term.parts() if part.mode == mode]
    own = [part for part in parts if part.op == "leaf"]
    resized = [x for x in parts if len(x.args) == 1 and x.args[0].op == "leaf" and x.args[0].mode != mode]
    return tuple(dict.fromkeys(own + resized))


def extensions(x: Term) -> Iterator[Term]:
    for mode in ("QI", "HI"):
        if INT_BITS[mode] < INT_BITS[x.mode]:
            low = Term("truncate", mode, (x,))
            yield from (Term(op, x.mode, (low,)) for op in ("zero_extend", "sign_extend"))


def combinations(atoms: Sequence[Term]) -> Iterator[Term]:
    """One operator, without a constant."""
    for x in atoms:
        yield from (applied(op, x) for op in ("neg", "not", "abs", *["bswap"] * (x.mode != "QI")))
        yield from extensions(x)
    for x, y in permutations(atoms, 2):
        yield applied("minus", x, y)
        yield from (applied(op, x, y) for op in ("plus", "and", "ior", "xor", *EXTREMES) if x < y)


class _Inner:
    """Candidates for the inner operator, indexed by the difference and the xor of their first two samples."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.terms = {SAMPLES[term]: term for term in reversed(list(terms))}
        self.by_difference: dict[int, list[Term]] = defaultdict(list)
        self.by_change: dict[int, list[Term]] = defaultdict(list)
        for values, term in self.terms.items():
            self.by_difference[values[0] - values[1] & mask(term.mode)].append(term)
            self.by_change[values[0] ^ values[1]].append(term)


@lru_cache(64)
def _fixed(atoms: tuple[Term, ...]) -> _Inner:
    ops = ("ashift", "lshiftrt", "ashiftrt", "rotate")
    shifts = (shifted(op, x, count) for x in atoms for op in ops for count in range(1, INT_BITS[x.mode]))
    tests = [applied(op, x, 0) for x in atoms for op in ("eq", "ne")]
    tests += [applied(op, x, y) for x, y in permutations(atoms, 2) if x < y for op in sorted(COMPARISONS)]
    return _Inner([*atoms, *combinations(atoms), *shifts, *tests])


def guesses(term: Term) -> Iterator[Term]:
    """Each has the term's first sample, and most have no other."""
    values, mode = SAMPLES[term], term.mode
    if len(set(values)) == 1:
        yield constant(mode, values[0])
    atoms, constants = atoms_of(term, mode), _constants(term)
    has_order = any(part.op in _ORDERED for part in term.parts())
    ops = ("and", "ior", "xor", "plus", "mult", *EXTREMES * has_order)
    own = [
        *(part for part in term.parts() if part.mode == mode and part.args and part is not term),
        *(applied(op, x, c) for x in atoms for op in ops for c in constants),
        *(applied("minus", constant(mode, c), x) for x in atoms for c in constants),
    ]
    for inner in (_fixed(atoms), _Inner(own)):
        yield from _undone(term, atoms, inner)
        for outer, fits in _lossy(term, atoms, constants, has_order):
            yield from (outer(x) for found, x in inner.terms.items() if fits(found))
    yield from _around_a_constant(term, atoms)


def _constants(term: Term) -> list[int]:
    """Those that an inner operator may have."""
    values, mode = SAMPLES[term], term.mode
    written = [x.data for x in term.parts() if x.op == "const_int"]
    counts = [x.args[1].data & 63 for x in term.parts() if x.op in ("ashift", "lshiftrt", "ashiftrt")]
    found = [*written, values[AT_ZERO], ~values[AT_ZERO], 1, -1, *(n for c in written for n in (~c, -c))]
    found += [mask(mode) >> count for count in counts] + [1 << INT_BITS[mode] - 1]
    return [c for c in dict.fromkeys(signed(c, mode) for c in found) if c][:_MOST_CONSTANTS]


def _undone(term: Term, atoms: Sequence[Term], inner: _Inner) -> Iterator[Term]:
    """Under an operator that loses nothing."""
    values, mode, ones = SAMPLES[term], term.mode, mask(term.mode)
    if same := inner.terms.get(values):
        yield same
    for x in inner.by_difference.get(values[0] - values[1] & ones, ()):
        yield applied("plus", x, values[0] - SAMPLES[x][0])
    for x in inner.by_difference.get(values[1] - values[0] & ones, ()):
        total = values[0] + SAMPLES[x][0] & ones
        yield applied("minus", constant(mode, total), x) if total else applied("neg", x)
    for x in inner.by_change.get(values[0] ^ values[1], ()):
        flipped = values[0] ^ SAMPLES[x][0]
        yield applied("not", x) if flipped == ones else applied("xor", x, flipped)
    for outer, undone in _inverses(term, atoms):
        if found := inner.terms.get(SAMPLES[undone]):
            yield outer(found)
    width, first, second = INT_BITS[mode], values[0] * (ones + 2), values[1] * (ones + 2)
    for count in range(1, width):
        for x in inner.by_change.get((first ^ second) >> count & ones, ()):
            yield shifted("rotate", x, count)


def _inverses(term: Term, atoms: Sequence[Term]) -> Iterator[tuple[Callable[[Term], Term], Term]]:
    """Each outer operator, with what its operand would have to equal."""
    if term.mode != "QI":
        yield (lambda x: applied("bswap", x)), applied("bswap", term)
    for atom in atoms:
        yield _with("plus", atom), applied("minus", term, atom)
        yield _with("minus", atom), applied("plus", term, atom)
        yield _with("xor", atom), applied("xor", term, atom)
        yield partial(applied, "minus", atom), applied("minus", atom, term)


def _with(op: str, other: Term | int) -> Callable[[Term], Term]:
    return lambda x: applied(op, x, other)


def _around_a_constant(term: Term, atoms: Sequence[Term]) -> Iterator[Term]:
    """Where the outer operator can be undone, the inner one's constant is read off what is left."""
    outers: list[tuple[Callable[[Term], Term], Term]] = [(lambda x: x, term), *_inverses(term, atoms)]
    for outer, undone in outers:
        values = SAMPLES[undone]
        zero, ones = values[AT_ZERO], values[AT_ONES]
        for x in atoms:
            first = SAMPLES[x][0]
            solved = (
                ("and", ones, first & ones),
                ("ior", zero, first | zero),
                ("mult", -ones, first * -ones),
            )
            yield from (outer(applied(op, x, c)) for op, c, at in solved if at & mask(x.mode) == values[0])


def _lossy(
    term: Term, atoms: Sequence[Term], constants: Sequence[int], has_order: bool
) -> Iterator[tuple[Callable[[Term], Term], Callable[[Values], bool]]]:
    """Outer operators that the samples allow, each with a quick test of its operand."""
    values, mode = SAMPLES[term], term.mode
    width, ones, (first, second, third) = INT_BITS[mode], mask(mode), values[:3]

    def agrees(bits: int, right: int = 0, left: int = 0) -> Callable[[Values], bool]:
        a, b, c = ((value << right >> left) & bits for value in (first, second, third))
        return lambda v: v[0] & bits == a and v[1] & bits == b and v[2] & bits == c

    somewhere, always = reduce(operator.or_, values), reduce(operator.and_, values)
    if somewhere != ones:
        yield _with("and", somewhere), agrees(somewhere)
    if always:
        yield _with("ior", always), agrees(~always)
    copies = width - reduce(operator.or_, [v if v >= 0 else ~v for v in SAMPLES.signed(term)]).bit_length()
    if somewhere and (count := (somewhere & -somewhere).bit_length() - 1):
        yield partial(shifted, "ashift", count=count), agrees(ones >> count, left=count)
    for op, count in (("lshiftrt", width - somewhere.bit_length()), ("ashiftrt", copies - 1)):
        if 0 < count < width:
            yield partial(shifted, op, count=count), agrees(ones >> count << count, right=count)
    for number, extended in enumerate(extensions(term)):
        if SAMPLES[extended] == values:
            yield (lambda x, n=number: [*extensions(x)][n]), agrees(mask(extended.args[0].mode))  # type: ignore[misc]
    for atom in atoms:
        if SAMPLES[applied("and", term, atom)] == values:
            yield _with("and", atom), _on_first(operator.and_, SAMPLES[atom], values)
        if SAMPLES[applied("ior", term, atom)] == values:
            yield _with("ior", atom), _on_first(operator.or_, SAMPLES[atom], values)
    for factor in constants:
        if any(part.op in ("mult", "plus", "minus") for part in term.parts()) and abs(factor) > 1:
            yield _with("mult", factor), _on_first(lambda a, b: a * b & ones, (factor, factor), values)
    if has_order:
        yield (lambda x: applied("abs", x)), lambda v: first in (v[0], -v[0] & ones)
        for op, bound in _bounds(term):
            free = next((n for n, value in enumerate(values) if value != bound), 0)
            yield _with(op, bound), lambda v, n=free: v[n] == values[n]  # type: ignore[misc]


def _on_first(op: Callable[[int, int], int], others: Values, values: Values) -> Callable[[Values], bool]:
    return lambda v: op(v[0], others[0]) == values[0] and op(v[1], others[1]) == values[1]


def _bounds(term: Term) -> Iterator[tuple[str, int]]:
    """An extreme value that comes more than once may be the constant of a minimum or a maximum."""
    values, ones = SAMPLES[term], mask(term.mode)
    counts, in_order = Counter(values), SAMPLES.signed(term)
    ends = (max(values), min(values), max(in_order) & ones, min(in_order) & ones)
    return ((op, end) for op, end in zip(EXTREMES, ends, strict=True) if counts[end] > 1)
