"""The small terms that equal a smaller one, as Ruler lists them.

Terms are listed by size, and only the first with each list of values becomes an operand of larger ones.
So no part of a term has a smaller equal.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, zip_longest

import numpy as np

from rewrites.synthesis.bank import BASIC, MOVES, Rows, combined, distinct, joined, keys
from rewrites.synthesis.cuts import Cut
from rewrites.synthesis.vectors import Array, Values, points, words
from rewrites.term import Term, constant, renumbered
from rtl.facts import unknown

_MODE, _VARIABLES = "SI", 3
_SAMPLES, _POINTS = 64, 8192
_CONSTANTS, _COUNTS = (0, 1, -1, 6, 255, -16), (1, 4, 31)
_INNER = (*BASIC, "mult", "smin", "umax")
_TESTS, _DIVISIONS = ("eq", "lt", "ltu"), ("udiv", "umod", "div", "mod")
_OPERANDS, _TERMS = 4, 8  # At a time. All the terms would not fit in memory at once.


def small_cuts() -> Iterator[Cut]:
    """Cuts of two and of three operators by turns, shuffled, so that any prefix is a fair sample."""
    hints = words([*_CONSTANTS, *_COUNTS])[None, :]
    pool = points([_MODE] * _VARIABLES, [[unknown(_MODE)]] * _VARIABLES, hints, _POINTS)
    samples = Values(lambda x: pool[x.data][0, :_SAMPLES])
    own = Rows.of(_MODE, [Term("leaf", _MODE, (), n) for n in range(_VARIABLES)], samples, _SAMPLES)
    constants, counts = (
        Rows.of(_MODE, [constant(_MODE, c) for c in each], samples, _SAMPLES)
        for each in (_CONSTANTS, _COUNTS)
    )
    leaves = joined([own, constants])

    def over(rows: Rows, more: Sequence[str] = (), counts: Rows = counts) -> Rows:
        parts = [combined(op, _MODE, rows) for op in ("neg", "not", "abs", "bswap")]
        parts += [combined(op, _MODE, rows, leaves) for op in (*_INNER, *more)]
        parts += [combined(op, _MODE, rows, counts) for op in MOVES]
        return joined([*parts, combined("minus", _MODE, leaves, rows)])

    def over_all(rows: Rows) -> Rows:
        return over(rows, (*_TESTS, *_DIVISIONS), joined([own, counts]))

    def paired(rows: Rows) -> Rows:
        return joined([combined(op, _MODE, rows, ones) for op in (*_INNER, *_TESTS)])

    ones, all_ones = (_fresh(leaves, grown(own)) for grown in (over, over_all))
    up_to_one = joined([leaves, all_ones])
    up_to_two = distinct([up_to_one, over_all(ones)])
    streams = (
        _repeats(all_ones, over_all, up_to_one),
        _repeats(_fresh(up_to_one, over(ones)), lambda rows: over(rows, _TESTS), up_to_two),
        _repeats(ones, paired, up_to_two),
    )
    seen: set[Term] = set()
    for term, smaller in (pair for pairs in zip_longest(*streams) for pair in pairs if pair):
        everywhere, renamed = Values(lambda x: pool[x.data][0]), renumbered(term, [])
        if renamed not in seen and not _is_trivial(term) and (everywhere[term] == everywhere[smaller]).all():
            seen.add(renamed)
            yield Cut.of(renamed)


def _fresh(known: Rows, rows: Rows) -> Rows:
    """Those whose values are new."""
    both = distinct([known, rows])
    return both.taken(np.arange(distinct([known]).length, both.length))


def _repeats(operands: Rows, grown: Callable[[Rows], Rows], smaller: Rows) -> Iterator[tuple[Term, Term]]:
    """What grows from the operands and has the samples of a smaller term, with that term."""
    known, first = np.unique(keys(smaller.values), return_index=True)
    order = np.random.default_rng(0).permutation(operands.length)
    for taken in count(0, _TERMS):
        is_over = True
        for start in range(0, len(order), _OPERANDS):
            rows = grown(operands.taken(order[start : start + _OPERANDS]))
            at: Array = np.searchsorted(known, own := keys(rows.values)) % len(known)
            found = np.random.default_rng(start).permutation(np.flatnonzero(known[at] == own))
            is_over &= len(found) <= taken + _TERMS
            yield from (
                (rows.term(n), smaller.term(int(first[at[n]]))) for n in found[taken : taken + _TERMS]
            )
        if is_over:
            return


def _is_trivial(term: Term) -> bool:
    """Such as `t & 0`, `t * 1` or `t - t`, which is the same identity for every t."""
    edges = {"and": (0, -1), "ior": (0, -1), "umin": (0, -1), "umax": (0, -1), "ltu": (0,)}
    edges |= dict.fromkeys(("plus", "minus", "xor"), (0,)) | dict.fromkeys(("mult", *_DIVISIONS), (0, 1))
    last = term.args[-1]
    return (last.op == "const_int" and last.data in edges.get(term.op, ())) or term.args == (last, last)
