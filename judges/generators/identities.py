"""Random identities over two registers: three or four operators that equal at most two.

All small terms are listed by their values on sample inputs. A random larger term with the same values is a
candidate, which Z3 then confirms. The values come from NumPy, and owe nothing to the optimizer.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import cycle, product
from random import Random
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rewrites.proof.code.blocks import verify
from rtl.expr import Rtx, const_int, reg
from rtl.modes import INT_BITS, signed
from rtl.operators import COMPARISONS, SHIFTS

Term: TypeAlias = str | int | tuple[Any, ...]
"""`x` or `y`, a constant, or an operator and its operands. `zero_extend:QI` extends the low byte."""

_SUMS = ("plus", "plus", "minus", "minus", "mult", "neg")
_LOGIC = ("and", "ior", "xor", "not")
_SHIFTS = ("ashift", "lshiftrt", "ashiftrt", "rotate")
_EXTENSIONS = tuple(f"{code}_extend:{mode}" for code in ("zero", "sign") for mode in ("QI", "HI"))
_ALL = (*_SUMS, *_LOGIC, *_LOGIC, *_SHIFTS, "abs", "bswap", *_EXTENSIONS)
_EXTREMES = ("smin", "smax", "umin", "umax")
_UNARY = ("neg", "not", "abs", "bswap", *_EXTENSIONS)
_SAMPLES = 192
_BUDGET = 1_000_000  # Of Z3's resource units, for one candidate.


class Family(NamedTuple):
    operators: Sequence[str]
    tops: Sequence[str] = ()
    """One of these, with a constant, is at the top."""
    modes: Sequence[str] = ("SI",)
    is_constant: bool = False
    """The smaller term is a constant. Other families leave those out, as most of them are easy."""


FAMILIES = {
    "arithmetic": Family((*_SUMS, "ashift", "not", "abs")),
    "logic": Family(_LOGIC),
    "arithmetic and logic": Family((*_SUMS, *_LOGIC, *_LOGIC)),
    "shifts and masks": Family((*_SHIFTS, *_LOGIC, "bswap")),
    "extensions": Family((*_EXTENSIONS, *_SHIFTS, *_LOGIC, "plus", "minus", "neg")),
    "all operators": Family(_ALL),
    "narrow modes": Family(_ALL, modes=("HI", "QI")),
    "comparison": Family(_ALL, sorted(COMPARISONS), ("SI", "SI", "HI")),
    "min and max": Family(_ALL, _EXTREMES, ("SI", "SI", "HI")),
    "constant": Family(_ALL, ("", "", *_EXTREMES[:1], "eq", "lt", "gtu"), is_constant=True),
}


class Identity(NamedTuple):
    family: str
    mode: str
    larger: Term
    smaller: Term


def rtl_of(term: Term, mode: str) -> Rtx:
    if isinstance(term, str):
        return reg(mode, 100 + (term == "y"))
    if isinstance(term, int):
        return const_int(signed(term, mode))
    (code, _, narrow), operands = term[0].partition(":"), tuple(rtl_of(x, mode) for x in term[1:])
    if narrow:
        operands = (Rtx("subreg", narrow, (operands[0], (INT_BITS[mode] - INT_BITS[narrow]) // 8)),)
    return Rtx(code, "QI" if code in COMPARISONS else mode, operands)


def size(term: Term) -> int:
    return 1 + sum(map(size, term[1:])) if isinstance(term, tuple) else 0


class _Space:
    """The terms of one mode."""

    def __init__(self, mode: str) -> None:
        self.mode, bits = mode, INT_BITS[mode]
        self.unsigned, self.signed = np.dtype(f"u{bits // 8}"), np.dtype(f"i{bits // 8}")
        top, half = 1 << bits - 1, 1 << bits // 2
        numbers = (0, 1, 2, 3, 4, 7, 8, 15, 128, 255, half, half - 1, -half, top, top - 1, -1, -2, -8)
        self.constants = sorted({signed(n, mode) for n in numbers})
        self.counts = sorted({n for n in (1, 2, 3, 4, 7, 8, 16, 24, bits - 1) if n < bits})
        rng = Random(0)
        edges = [n + step for n in self.constants for step in (-1, 0, 1)]

        def sample() -> int:
            few = rng.getrandbits(bits) >> rng.randrange(bits)
            return rng.choice((rng.getrandbits(bits), rng.choice(edges), few, -few)) % (1 << bits)

        self.inputs = {name: np.array([sample() for _ in range(_SAMPLES)], self.unsigned) for name in "xy"}
        self.weights = np.array([rng.getrandbits(64) | 1 for _ in range(_SAMPLES)], np.uint64)
        self.operators = [op for op in dict.fromkeys((*_ALL, *_EXTREMES)) if self.has(op)]
        self.small: dict[int, Term] = {}
        self.tests: dict[int, Term] = {}
        self._list()

    def has(self, op: str) -> bool:
        return INT_BITS[self.mode] > INT_BITS.get("QI" if op == "bswap" else op.partition(":")[2], 0)

    def values(self, term: Term) -> Any:
        if isinstance(term, tuple):
            return self.apply(term[0], *map(self.values, term[1:]))
        return self.inputs[term] if isinstance(term, str) else np.full(_SAMPLES, term).astype(self.unsigned)

    def apply(self, op: str, a: Any, b: Any = None) -> Any:
        code, _, narrow = op.partition(":")
        if narrow:
            return a.astype(f"{'i' if code[0] == 's' else 'u'}{INT_BITS[narrow] // 8}").astype(self.unsigned)
        if op in ("ashiftrt", "abs", "smin", "smax", "lt", "le", "gt", "ge"):
            a, b = a.astype(self.signed), None if b is None else b.astype(self.signed)
        name = op.removesuffix("u") if op in COMPARISONS else op[1:] if op in _EXTREMES else op
        value = _MEANINGS[name](a, b, INT_BITS[self.mode]).astype(self.unsigned)
        return -value if op in COMPARISONS else value

    def key(self, values: Any) -> Any:
        mixed = (values.astype(np.uint64) + np.uint64(1)) * self.weights
        return (mixed ^ mixed >> np.uint64(29)) @ self.weights

    def _list(self) -> None:
        """Each set of values with the first, and so the smallest, term that has it."""
        leaves: list[Term] = ["x", "y", *self.constants]
        for leaf in leaves:
            self.small[int(self.key(self.values(leaf)))] = leaf
        self.tests = {int(self.key(self.values(truth))): truth for truth in (0, -1)}
        level: list[Term] = ["x", "y"]
        for _ in range(2):
            rows, known = np.stack([self.values(term) for term in level]), len(self.small)
            for op in (*self.operators, *sorted(COMPARISONS)):
                found = self.tests if op in COMPARISONS else self.small
                for other, swapped in self._partners(op):
                    rest = () if other is None else (other,)
                    operands = [rows, *map(self.values, rest)][:: -1 if swapped else 1]
                    for term, key in zip(level, self.key(self.apply(op, *operands)).tolist(), strict=True):
                        if key not in found:
                            found[key] = (op, *(term, *rest)[:: -1 if swapped else 1])
            level = list(self.small.values())[known:]

    def _partners(self, op: str) -> Sequence[tuple[Term | None, bool]]:
        if op in _UNARY:
            return [(None, False)]
        others: Sequence[Term] = (
            range(1, INT_BITS[self.mode]) if op in SHIFTS else ["x", "y", *self.constants]
        )
        return list(product(others, (False, True) if op == "minus" else (False,)))

    def draw(self, operators: Sequence[str], count: int, rng: Random) -> Term:
        if not count:
            return rng.choice("xxy")
        op = rng.choice(operators)
        if op in _UNARY:
            return op, self.draw(operators, count - 1, rng)
        if op in SHIFTS or rng.random() < 0.3:
            pair = (
                self.draw(operators, count - 1, rng),
                rng.choice(self.counts if op in SHIFTS else self.constants),
            )
            return op, *pair[:: -1 if op == "minus" else 1]
        left = rng.randrange(count)
        return op, self.draw(operators, left, rng), self.draw(operators, count - 1 - left, rng)

    def smaller(self, term: Term) -> Term | None:
        """An equal term with fewer operators, by the samples."""
        if not isinstance(term, tuple):
            return None
        values = self.values(term)
        if (values == values[0]).all():
            return signed(int(values[0]), self.mode)
        found = (self.tests if term[0] in COMPARISONS else self.small).get(int(self.key(values)))
        return found if found is not None and size(found) < size(term) else None

    def has_shrinking_part(self, term: Term) -> bool:
        parts = term[1:] if isinstance(term, tuple) else ()
        return any(self.has_shrinking_part(part) or self.smaller(part) is not None for part in parts)


_MEANINGS: dict[str, Callable[[Any, Any, int], Any]] = {
    "plus": lambda a, b, _: a + b,
    "minus": lambda a, b, _: a - b,
    "mult": lambda a, b, _: a * b,
    "neg": lambda a, *_: -a,
    "abs": lambda a, *_: abs(a),
    "and": lambda a, b, _: a & b,
    "ior": lambda a, b, _: a | b,
    "xor": lambda a, b, _: a ^ b,
    "not": lambda a, *_: ~a,
    "ashift": lambda a, b, _: a << b,
    "lshiftrt": lambda a, b, _: a >> b,
    "ashiftrt": lambda a, b, _: a >> b,
    "rotate": lambda a, b, bits: a << b | a >> bits - b,
    "bswap": lambda a, *_: a.byteswap(),
    "min": lambda a, b, _: np.minimum(a, b),
    "max": lambda a, b, _: np.maximum(a, b),
    "eq": lambda a, b, _: a == b,
    "ne": lambda a, b, _: a != b,
    "lt": lambda a, b, _: a < b,
    "le": lambda a, b, _: a <= b,
    "gt": lambda a, b, _: a > b,
    "ge": lambda a, b, _: a >= b,
}

_space = cache(_Space)


def identities(seed: int, families: Sequence[str] = tuple(FAMILIES)) -> Iterator[Identity]:
    """Without end, from each family in turn. No larger term comes twice, and no part of one can shrink."""
    rng, seen = Random(seed), set[tuple[str, Term]]()
    for name in cycle(families):
        family = FAMILIES[name]
        while True:
            mode, top = rng.choice(family.modes), rng.choice(family.tops or [""])
            space = _space(mode)
            larger = space.draw(
                [op for op in family.operators if space.has(op)], rng.choice((3, 4)) - bool(top), rng
            )
            larger = (top, larger, rng.choice(space.constants)) if top else larger
            smaller = space.smaller(larger)
            if smaller is None or isinstance(smaller, int) != family.is_constant or (mode, larger) in seen:
                continue
            seen.add((mode, larger))
            if space.has_shrinking_part(larger):
                continue
            if verify(rtl_of(larger, mode), rtl_of(smaller, mode), _BUDGET).verdict == "proved":
                yield Identity(name, mode, larger, smaller)
                break
