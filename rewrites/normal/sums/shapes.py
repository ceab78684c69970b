"""Which ways to compute a linear form are worth putting in the e-graph.

There are exponentially many, so each sum is split in the few ways that promise the fewest operations, and
its parts likewise. The extractor picks among them by real costs.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import gcd
from typing import NamedTuple

from rewrites.normal import multiply
from rewrites.normal.multiply import twos
from rtl.modes import signed

Sum = tuple[int, ...]
"""A coefficient for each atom, then the constant."""

_WIDE = 24  # The first so many sums of a plan are split in several ways, and the rest in one.
_WAYS = 3
_SEARCHED = 16  # A sum of more terms is only grouped by coefficient.
_BASES = 3  # So many pointers of a sum are each tried as the base.
_SCALES = (2, 4, 8)
_WORD = 1 << 16
_SMALL = (3, 5, 7, 9, 15, 17)
_NEAR = 120  # A constant up to this size fits a byte, so it may be worth moving inside a product.
_QUICK = 8  # A constant up to this size is as cheap as constants come, so it is not moved inside a product.


def constant_mode(op: str, mode: str) -> str:
    return "SI" if op == "ashift" else mode


class SumStep(NamedTuple):
    """`slot = op(operands, constant)`. The atoms fill the first slots. A `minus` has its constant first."""

    slot: int
    op: str
    operands: tuple[int, ...]
    constant: int | None


class SumProgram(NamedTuple):
    steps: tuple[SumStep, ...]
    result: int


@lru_cache(maxsize=4096)
def plan(total: Sum, bases: tuple[int, ...], mode: str) -> SumProgram:
    """`bases` are the positions of the atoms that are pointers or symbols."""
    planner = _Planner(len(total) - 1, bases, mode)
    result = planner.build(total, whole=True)
    return SumProgram(tuple(planner.steps), result)


class _Planner:
    def __init__(self, atoms: int, bases: tuple[int, ...], mode: str) -> None:
        self.atoms, self.bases, self.mode = atoms, bases, mode
        self.slots = {_only((1,) * atoms + (0,), i): i for i in range(atoms)}
        self.built = set(self.slots)
        self.steps: dict[SumStep, None] = {}

    def wrap(self, total: Iterator[int]) -> Sum:
        return tuple([signed(c, self.mode) for c in total])

    def step(self, total: Sum, op: str, *operands: int, constant: int | None = None) -> int:
        slot = self.slots.setdefault(total, len(self.slots))
        if slot not in operands:
            self.steps[SumStep(slot, op, operands, constant)] = None
        return slot

    def build(self, total: Sum, whole: bool = False) -> int:
        """Add ways to compute `total`. The plainest comes first, since a later one may need its slot."""
        if total in self.built and total in self.slots:
            return self.slots[total]
        wide = len(self.built) < self.atoms + _WIDE
        self.built.add(total)
        negated = self.wrap(-c for c in total)
        if not any(total[:-1]):
            self.step(total, "const_int", constant=total[-1])
        elif total[-1]:
            self.with_constant(total, whole, wide)
        elif max(total) <= 0 < max(negated):
            self.step(total, "neg", self.build(negated))
            if (factor := gcd(*total)) > 1:
                self.step(total, "mult", self.build(_divide(total, -factor)), constant=-factor)
                self.chains(_divide(total, -factor), -factor, wide)
        elif gcd(*total) > 1:
            self.multiple(total, wide)
        else:
            self.split(total, whole, wide)
        if whole and not total[-1]:
            self.addresses(total)
        return self.slots[total]

    def with_constant(self, total: Sum, whole: bool, wide: bool) -> None:
        rest, constant = (*total[:-1], 0), total[-1]
        self.step(total, "plus", self.build(rest, whole), constant=constant)
        if max(rest) <= 0 or constant == -1:
            negated = self.build(self.wrap(-c for c in rest))
            self.step(total, "minus", negated, constant=constant)
            if constant == -1:
                self.step(total, "not", negated)
        for i in [i for i in self.bases if abs(total[i]) == 1][:_BASES] if whole and _terms(rest) > 1 else ():
            base = (*_only(total, i)[:-1], constant)
            self.add_up(total, [_subtract(total, base), base])
        if abs(constant) <= _QUICK or not wide:
            return
        if gcd(*total) > 1:
            self.multiple(total, wide)
        elif whole and _terms(rest) <= _SEARCHED:
            inner = {_divisible(total, d) for d in _divisors(rest) if constant % d == 0}
            near = [part for part in inner if abs(constant) <= _NEAR * gcd(*part) or _terms(rest) < 3]
            for part in sorted(near, key=lambda p: (_work(p) + _work(_subtract(total, p)), p))[:2]:
                self.add_up(total, [part, _subtract(total, part)])

    def multiple(self, total: Sum, wide: bool) -> None:
        """A sum whose coefficients have a common factor: one multiply, or shifts and adds."""
        factor = gcd(*total)
        base, count = _divide(total, factor), twos(factor)
        if factor != 1 << count:
            self.step(total, "mult", self.build(base), constant=factor)
        if count:
            self.step(total, "ashift", self.build(_divide(total, 1 << count)), constant=count)
        self.chains(base, factor, wide)
        if wide and self.mode == "SI" and not count and factor >= _WORD // 2:
            self.word_factors(base, factor)

    def chains(self, base: Sum, factor: int, wide: bool) -> None:
        serial = multiply.SERIAL_WORD if self.mode in ("QI", "HI") else multiply.SERIAL_LONG
        for weights in (serial, multiply.BARREL, multiply.EVEN) if wide else (serial,):
            slots = {1: self.build(base)}
            for multiple, op, operands in multiply.chain(factor, weights):
                count = twos(multiple // operands[0]) if op == "ashift" else None
                made = self.step(
                    self.times(base, multiple), op, *(slots[n] for n in operands), constant=count
                )
                slots[multiple] = made

    def word_factors(self, base: Sum, factor: int) -> None:
        """A long factor as two words, or as a word times a small number, since words multiply quickly."""
        total, low = self.times(base, factor), signed(factor, "HI")
        for part in dict.fromkeys((low, low % _WORD)):
            if part != factor:
                self.add_up(total, [self.times(base, part), self.times(base, factor - part)])
        if small := next((n for n in _SMALL if factor % n == 0 and factor // n < _WORD // 2), 0):
            self.step(total, "mult", self.build(self.times(base, small)), constant=factor // small)

    def times(self, base: Sum, factor: int) -> Sum:
        return self.wrap(c * factor for c in base)

    def split(self, total: Sum, whole: bool, wide: bool) -> None:
        if whole or _terms(total) > _SEARCHED or max(map(abs, total)) == 1:
            self.add_up(total, _groups(total))
        if _terms(total) > _SEARCHED or max(map(abs, total)) == 1:
            return
        ranked = sorted(dict.fromkeys(_splits(total)), key=_work_of_parts)
        for parts in ranked[: _WAYS if wide else 1]:
            self.add_up(total, [self.wrap(iter(part)) for part in parts])
            if len(parts) == 2 and 1 < _terms(parts[1]) == sum(map(abs, parts[1])):
                self.add_up(total, [self.wrap(iter(parts[0])), *_each_term(parts[1])])

    def addresses(self, total: Sum) -> None:
        """A base plus an index, for each scale."""
        if self.mode != "SI" or _terms(total) < 2:
            return
        bases = [_only(total, i) for i in self.bases if total[i] == 1]
        indexes = [_subtract(total, base) for base in bases[:_BASES]]
        for index in indexes + [_divisible(total, scale) for scale in _SCALES]:
            if any(index) and index != total:
                base = _subtract(total, index)
                self.step(total, "plus", self.build(index), self.build(base))
                if (shift := twos(gcd(*index))) > 3 and shift % 8:  # Whole bytes are quick to move as it is.
                    self.step(index, "ashift", self.build(_divide(index, 8)), constant=3)

    def add_up(self, total: Sum, parts: list[Sum]) -> None:
        """Chain the parts to the left, subtracting those that have nothing positive."""
        parts = sorted((part for part in parts if any(part)), key=lambda part: max(part[:-1]) <= 0)
        so_far, slot = parts[0], self.build(parts[0])
        for part in parts[1:]:
            so_far = self.wrap(a + b for a, b in zip(so_far, part, strict=True))
            if max(part[:-1]) <= 0:
                slot = self.step(so_far, "minus", slot, self.build(self.wrap(-c for c in part)))
            else:
                slot = self.step(so_far, "plus", slot, self.build(part))
        assert so_far == total


def _terms(total: Sum) -> int:
    return len(total) - total.count(0)


def _only(total: Sum, index: int) -> Sum:
    return (0,) * index + (total[index],) + (0,) * (len(total) - index - 1)


def _each_term(total: Sum) -> list[Sum]:
    return [_only(total, i) for i, c in enumerate(total) if c]


def _subtract(a: Sum, b: Sum) -> Sum:
    return tuple([x - y for x, y in zip(a, b, strict=True)])


def _divide(total: Sum, divisor: int) -> Sum:
    return tuple([c // divisor for c in total])


def _divisible(total: Sum, divisor: int) -> Sum:
    return tuple([0 if c % divisor else c for c in total])


def _divisors(total: Sum) -> list[int]:
    return sorted({abs(c) for c in total if abs(c) > 1} | {2, 3, 4, 5, 8})


def _groups(total: Sum) -> list[Sum]:
    """One part for each size of coefficient, the largest first, and one for each term without any."""
    sizes = sorted({abs(c) for c in total if abs(c) > 1}, reverse=True)
    scaled = [tuple([c if abs(c) == size else 0 for c in total]) for size in sizes]
    return scaled + _each_term(tuple([c if abs(c) == 1 else 0 for c in total]))


def _digit(c: int, run: int) -> int:
    """The lowest digit of `c` in base 2, where `run` ones in a row are written as a subtraction."""
    if c < 0:
        return -_digit(-c, run)
    return -1 if ~c & ((1 << run) - 1) == 0 else c & 1


def _splits(total: Sum) -> Iterator[tuple[Sum, ...]]:
    """Ways to write a sum with no common factor as simpler ones."""
    yield tuple(_groups(total))
    for divisor in _divisors(total):
        if any(part := _divisible(total, divisor)):
            yield part, _subtract(total, part)
    for run in (3, 2, 64):
        digits = tuple([_digit(c, run) for c in total])
        yield _subtract(total, digits), digits
    sizes = sorted({abs(c) for c in total if c}, reverse=True)
    for size in sizes:
        group = tuple([c if abs(c) == size else 0 for c in total])
        yield _subtract(total, group), group
    if sizes[1] > 1 and 2 * sizes[1] >= sizes[0]:  # 7a + 6b = 6(a + b) + a
        common = tuple([sizes[1] * (c // abs(c)) if abs(c) >= sizes[1] else 0 for c in total])
        yield common, _subtract(total, common)


def _shift(count: int) -> int:
    """Work is counted in halves of an addition."""
    return 0 if count == 0 else 2 if count == 1 else 3 + (count > 4) + 2 * (count > 8)


_ADD, _COPY = 2, 1
_TYPICAL = multiply.Weights(_ADD, _COPY, _shift)


def _times(factor: int) -> int:
    return multiply.work(factor, _TYPICAL)


def _work(total: Sum) -> int:
    return _work_of_sizes(tuple(sorted([abs(c) for c in total[:-1] if c])))


def _work_of_parts(parts: tuple[Sum, ...]) -> int:
    reused = sum(map(_terms, parts)) - _terms(tuple(map(any, zip(*parts, strict=True))))
    return sum(map(_work, parts)) + _ADD * (len(parts) - 1) + _COPY * (reused > 0)


@lru_cache(maxsize=1 << 16)
def _work_of_sizes(sizes: tuple[int, ...]) -> int:
    """An estimate: the best of a few fixed strategies."""
    if not sizes:
        return 0
    if (factor := gcd(*sizes)) > 1:
        return _times(factor) + _work_of_sizes(tuple([c // factor for c in sizes]))
    distinct = tuple(sorted(set(sizes)))
    if distinct != sizes:
        return _ADD * (len(sizes) - len(distinct)) + _work_of_sizes(distinct)
    if len(sizes) == 1:
        return 0
    if sizes[0] == 1:
        return _ADD + _work_of_sizes(sizes[1:])
    higher = tuple(sorted(c - _digit(c, 3) for c in sizes))
    by_digits = _work_of_sizes(higher) + _ADD * sum(c & 1 for c in sizes) + _COPY
    return min(by_digits, sum(map(_times, sizes)) + _ADD * (len(sizes) - 1))
