"""Formulas over a rule's constants, modes and facts: what becomes the C of its guard and its result."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from rewrites.pd.builtins.functions import CONSTANTS
from rtl.facts import Facts
from rtl.modes import INT_BITS, mask, signed


class Case(NamedTuple):
    """One match of a rule."""

    modes: Mapping[str, str]
    """What each mode of the example stands for."""
    constants: tuple[int, ...]
    facts: tuple[Facts, ...]


class Formula(NamedTuple):
    """An operator or a function of the rule language, or a leaf.

    The leaves are `number`, `symbol`, `UINTVAL` of a symbol, and the keys of `OF_MODE` and `OF_FACTS`.
    """

    op: str
    args: tuple["Formula", ...] = ()
    data: int = 0
    """The number, or which symbol or variable."""
    mode: str = ""

    def parts(self) -> Iterator["Formula"]:
        yield self
        for arg in self.args:
            yield from arg.parts()

    def size(self) -> int:
        """A large number is likelier a coincidence than a symbol is."""
        return sum([x.size() for x in self.args]) + 1 + 2 * (self.op == "number" and abs(self.data) > 2)

    def symbols(self) -> set[int]:
        return {x.data for x in self.parts() if x.op in ("symbol", "UINTVAL")}


def number(value: int) -> Formula:
    return Formula("number", (), value)


def of(op: str, *args: Formula | int) -> Formula:
    return Formula(op, tuple([number(x) if isinstance(x, int) else x for x in args]))


def as_unsigned(symbol: Formula) -> Formula:
    return symbol._replace(op="UINTVAL")


def width_of(mode: str) -> Formula:
    return Formula("TYPE_PRECISION", mode=mode)


def limits_of(mode: str) -> tuple[Formula, Formula, Formula]:
    """The signed least and greatest, and the unsigned greatest."""
    least, greatest, ones = (Formula(op, mode=mode) for op in [*OF_MODE][1:])
    return least, greatest, ones


OF_MODE: dict[str, Callable[[str], int]] = {
    "TYPE_PRECISION": INT_BITS.__getitem__,
    "TYPE_MIN_VALUE": lambda mode: ~(mask(mode) >> 1),
    "TYPE_MAX_VALUE": lambda mode: mask(mode) >> 1,
    "GET_MODE_MASK": mask,
}
OF_FACTS: dict[str, Callable[[Facts, str], int]] = {
    "nonzero_bits": lambda facts, mode: facts.zeros ^ mask(mode),
    "known_ones": lambda facts, _: facts.ones,
    "umin_value": lambda facts, _: facts.umin,
    "umax_value": lambda facts, _: facts.umax,
    "smin_value": lambda facts, _: facts.smin,
    "smax_value": lambda facts, _: facts.smax,
}
_FUNCTIONS = ("exact_log2", "floor_log2", "ctz_hwi", "pow2p_hwi", "least_bit_hwi")
_MEANING: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "~": operator.invert, "neg": operator.neg},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor, "MIN": min, "MAX": max},
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne},
    **{">": operator.gt, ">=": operator.ge, "IN_RANGE": lambda x, low, high: low <= x <= high},
    "<<": lambda a, n: a << n if 0 <= n <= 128 else None,
    ">>": lambda a, n: a >> n if 0 <= n <= 128 else None,
    "/": lambda a, b: abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1) if b else None,
    "%": lambda a, b: abs(a) % abs(b) * (-1 if a < 0 else 1) if b else None,
    **{name: CONSTANTS[name] for name in _FUNCTIONS},
}


class FormulaValues(dict[Formula, list[Any]]):
    """The value of each formula in some cases. It is None where C has none, and the rule does not apply."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases

    def __missing__(self, formula: Formula) -> list[Any]:
        op, args, data, mode = formula
        found: list[Any]
        if args:
            meaning, columns = _MEANING[op], [self[x] for x in args]
            if any(None in column for column in columns):
                found = [None if None in row else meaning(*row) for row in zip(*columns, strict=True)]
            else:
                found = list(map(meaning, *columns))
        elif op in OF_MODE:
            found = [OF_MODE[op](case.modes[mode]) for case in self.cases]
        elif op in OF_FACTS:
            found = [OF_FACTS[op](case.facts[data], case.modes[mode]) for case in self.cases]
        elif op == "UINTVAL":
            found = [case.constants[data] & mask(case.modes[mode]) for case in self.cases]
        else:
            found = [case.constants[data] if op == "symbol" else data for case in self.cases]
        self[formula] = found
        return found


def of_modes(modes: Sequence[str]) -> Iterator[Formula]:
    """The constants that depend on modes alone."""
    for mode in modes:
        yield from (of("-", width_of(mode), 1), width_of(mode), *limits_of(mode))
        yield of("~", limits_of(mode)[2])
        yield from (of("-", width_of(mode), width_of(x)) for x in modes if INT_BITS[x] < INT_BITS[mode])


def of_one(symbol: Formula, modes: Sequence[str]) -> list[Formula]:
    """What is usually made of one constant. A count is the symbol that has no mode."""
    found = [symbol, of("neg", symbol), of("~", symbol), of("+", symbol, 1), of("-", symbol, 1)]
    if symbol.mode:
        plain = as_unsigned(symbol)
        powers = (plain, of("+", plain, 1), of("neg", symbol))
        found += [plain, *(of("exact_log2", x) for x in powers), of("ctz_hwi", plain)]
        found += [of("-", limit, symbol) for limit in limits_of(symbol.mode)[:2]]
        return [*found, of("+", of("floor_log2", plain), 1), of("*", symbol, 2)]
    found += [of("<<", 1, symbol), of("-", of("<<", 1, symbol), 1), of("<<", -1, symbol)]
    for mode in modes:
        width, low = width_of(mode), of(">>", limits_of(mode)[2], symbol)
        found += [low, of("~", low), of("-", width, symbol), of("-", symbol, width)]
        found.append(of("-", of("-", width, 1), symbol))
    return found + [x for n in (16, 8) for x in (of("-", symbol, n), of("-", n, symbol), of("+", symbol, n))]


def _of_several(symbols: Sequence[Formula], modes: Sequence[str]) -> Iterator[Formula]:
    made = [(symbol, x) for symbol in symbols for x in of_one(symbol, modes)]
    for (source, a), b in product(made, symbols):
        if source == b:
            continue
        ops = ("+", "-", "&", "|", "^", "*", "/") if b.mode else ("+", "-", "<<", ">>")
        pairs = [*(of(op, a, b) for op in ops), of("-", b, a)]
        if b.mode:
            pairs += [of(op, x, a) for op in ("<<", ">>") for x in (b, as_unsigned(b))]
        yield from pairs
        if a.args:
            continue
        if b.mode:
            yield from (of(op, a, b._replace(op=a.op)) for op in ("MIN", "MAX", "/", "%"))
        for pair in pairs:
            yield from (of("+", pair, 1), of("-", pair, 1), of("~", pair), of("neg", pair))
            rest = [c for c in symbols if c not in (source, b)]
            yield from (of(op, pair, c) for c in rest for op in ("+", "-", "&", "|", "^", "<<", ">>"))
            if not (source.mode or b.mode):
                for mode in modes:
                    yield from (of("-", width_of(mode), pair), of("&", pair, of("-", width_of(mode), 1)))
                    yield of("<<", of("-", of("<<", 1, a), 1), of("-", of("-", width_of(mode), a), b))
    for symbol, size in product(symbols, (15, 14, 7, 8)):
        if symbol.mode:  # A reciprocal, and its shift.
            shift = of("+", of("floor_log2", symbol), size + 1)
            yield from (of("+", of("/", of("<<", 1, shift), symbol), 1), shift)


def fitting(value: int, mode: str, symbols: Sequence[Formula], example: FormulaValues) -> list[Formula]:
    """The formulas that have this value in the example, the simplest first."""
    modes = [*example.cases[0].modes]
    every = [
        *(x for symbol in symbols for x in of_one(symbol, modes)),
        *[number(value)] * (abs(value) <= 2),
        *of_modes(modes),
        number(value),
        *_of_several(symbols, modes),
    ]
    found = (x for x in every if (own := example[x][0]) is not None and signed(own, mode) == value)
    return sorted(dict.fromkeys(found), key=Formula.size)
