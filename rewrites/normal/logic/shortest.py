"""The shortest terms for a truth table, by enumeration.

A *function* is the table of one bit position: bit `row` of it is the result where variable `n` is bit `n` of
`row`. A *shape* is a term with holes for constants. Each position fills the holes with bits of its own, so a
shape has a set of functions, and it fits a table if each position finds its function in that set.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import product

from rewrites.term import Term, constant

VARIABLES = (0b10101010, 0b11001100, 0b11110000)
OPERATORS = {"and": operator.and_, "ior": operator.or_, "xor": operator.xor}
TRUE = 0b11111111

_HOLE = Term("const_int", "")
_MOST = 3  # Only costs can choose between equal terms, so several are kept.
_LONGEST, _LONGEST_WITH_HOLES = 7, 4

_Level = dict[frozenset[int], list[Term]]
Column = tuple[int, int]
"""A position's function, and the rows that can occur there."""


@cache
def _level(size: int, variables: int, holes: bool) -> _Level:
    """The shapes of this many operators, by their sets of functions, unless a shorter shape has that set."""
    if not size:
        leaves = {frozenset([VARIABLES[n]]): [Term("leaf", "", (), n)] for n in range(variables)}
        return leaves | ({frozenset([0, TRUE]): [_HOLE]} if holes else {})
    shorter = [_level(n, variables, holes) for n in range(size)]
    seen, found = set[frozenset[int]]().union(*shorter), _Level()

    def note(functions: frozenset[int], op: str, *args: Term) -> None:
        if functions not in seen and len(shapes := found.setdefault(functions, [])) < _MOST:
            shapes.append(Term(op, "", args))

    for functions, shapes in shorter[-1].items():
        note(frozenset([f ^ TRUE for f in functions]), "not", shapes[0])
    for n in range((size + 1) // 2):
        pairs = product(enumerate(shorter[size - 1 - n].items()), enumerate(shorter[n].items()))
        for (i, (left, a)), (j, (right, b)) in pairs:
            for op, compute in OPERATORS.items() if 2 * n < size - 1 or i <= j else ():
                note(frozenset([compute(f, g) for f in left for g in right]), op, a[0], b[0])
    return found


@lru_cache(1 << 12)
def shortest(columns: tuple[Column, ...], variables: int, mode: str, longest: int) -> tuple[Term, ...]:
    """Terms of at most `longest` operators, with a column for each bit position from the lowest."""
    kinds = set(columns)
    for size in range(min(longest, _LONGEST) + 1):
        shapes = _fitting(kinds, _level(size, variables, False))
        if not shapes and len(kinds) > 1 and size <= _LONGEST_WITH_HOLES:
            shapes = _fitting(kinds, _level(size, variables, True))
        if shapes:
            shapes.sort(key=_holes)
            return tuple(_filled(x, columns, mode) for x in shapes[:_MOST] if _holes(x) == _holes(shapes[0]))
    return ()


def _fitting(columns: set[Column], level: _Level) -> list[Term]:
    fitting = list(level)
    for wanted, possible in columns:
        allowed = {f for f in range(TRUE + 1) if not (f ^ wanted) & possible}
        fitting = [functions for functions in fitting if not allowed.isdisjoint(functions)]
    return [shape for functions in fitting for shape in level[functions]]


def _holes(shape: Term) -> int:
    return list(shape.parts()).count(_HOLE)


def _function(shape: Term, holes: Iterator[int]) -> int:
    if not shape.args:
        return TRUE * next(holes) if shape == _HOLE else VARIABLES[shape.data]
    operands = [_function(arg, holes) for arg in shape.args]
    return operands[0] ^ TRUE if shape.op == "not" else int(OPERATORS[shape.op](*operands))


def _filled(shape: Term, columns: Sequence[Column], mode: str) -> Term:
    ways = [(bits, _function(shape, iter(bits))) for bits in product((0, 1), repeat=_holes(shape))]
    chosen = [next(bits for bits, f in ways if not (f ^ wanted) & possible) for wanted, possible in columns]
    values = (sum(bit << n for n, bit in enumerate(bits)) for bits in zip(*chosen, strict=True))

    def filled(x: Term) -> Term:
        return (
            constant(mode, next(values))
            if x == _HOLE
            else Term(x.op, mode, tuple(map(filled, x.args)), x.data)
        )

    return filled(shape)
