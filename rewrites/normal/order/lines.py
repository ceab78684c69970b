"""Every order in which a few values of one mode can stand, among themselves and some constants.

An order gives each value a place on the unsigned line. A constant's place is its value, scaled so that other
values fit between any two. Places from the middle up are negative, so one order serves both signednesses.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations, pairwise, product

from rewrites.normal.order import intervals
from rewrites.normal.order.outcomes import is_constant
from rewrites.term import Term, UndecidedError
from rtl.facts import Facts, unknown
from rtl.meaning import fold
from rtl.modes import mask

RELATED = {
    **dict.fromkeys(["plus", "minus", "and", "ior", "xor", "us_plus", "us_minus"], 2),
    **dict.fromkeys(["neg", "not", "lshiftrt", "ashiftrt"], 1),
}
"""Operators that limit where their value stands among so many of their operands: `x | y` is not below x."""

MOST_ORDERS = 5000
_SCALE = 16
_SMALL = 4  # Bits of the words that show every arrangement that wider ones have. The tests prove it.

Order = tuple[int, ...]


def middle(mode: str) -> int:
    """The place between the greatest signed value and the least."""
    return mask(mode) << _SCALE - 1


def arrangement(places: Sequence[int], last_positive: int) -> tuple[int, ...]:
    """The sign of each, and the unsigned order of each pair."""
    signs = [bool(place) + (place > last_positive) for place in places]
    return *signs, *[(a > b) - (a < b) for a, b in combinations(places, 2)]


@cache
def arrangements(op: str) -> frozenset[tuple[int, ...]]:
    """Those that the value of `op` and its related operands can have."""
    found, top = set(), 2**_SMALL - 1
    for operands in product(range(top + 1), repeat=2):
        value = fold(op, _SMALL, operands, [_SMALL] * 2)
        assert value is not None
        found.add(arrangement([value & top, *operands[: RELATED[op]]], top >> 1))
    return frozenset(found)


def orders(values: Sequence[Term], related: Sequence[Term], known: Mapping[Term, Facts]) -> list[Order]:
    """The constants come first, 0 among them if any value is `related`, and an operand before its user."""
    mode = values[0].mode
    fixed = tuple((value.data & mask(mode)) << _SCALE for value in values if is_constant(value))
    half_step = 1 << _SCALE - 1
    marks = sorted([*fixed, -half_step, middle(mode), (mask(mode) << _SCALE) + half_step])
    found = [fixed]
    for value in values[len(fixed) :]:
        domain = intervals.allowed(known.get(value) or unknown(mode), mode)
        equal = [place for place in fixed if intervals.has(domain, place >> _SCALE, mode)]
        gaps = [
            (a, b)
            for a, b in pairwise(marks)
            if intervals.common(domain, (((a >> _SCALE) + 1, (b - 1) >> _SCALE),))
        ]
        found = [(*order, place) for order in found for place in equal + _places(order, gaps)]
        if value in related:
            at = [values.index(x) for x in (value, *value.args[: RELATED[value.op]])]
            possible, edge = arrangements(value.op), middle(mode)
            found = [order for order in found if arrangement([order[n] for n in at], edge) in possible]
        if not 0 < len(found) <= MOST_ORDERS:
            raise UndecidedError
    return found


def _places(order: Order, gaps: Sequence[tuple[int, int]]) -> list[int]:
    """In each gap: the places that are taken, and one between each two."""
    found: list[int] = []
    for low, high in gaps:
        taken = sorted({place for place in order if low < place < high})
        found += taken + [(a + b) // 2 for a, b in pairwise([low, *taken, high])]
    return found
