"""Learns a guard from the cases in which a rule holds and those in which it does not."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations, product

from rewrites.synthesis.formulas import (
    OF_FACTS,
    Formula,
    FormulaValues,
    as_unsigned,
    limits_of,
    number,
    of,
    width_of,
)
from rewrites.term import Term
from rtl.facts import Facts, unknown
from rtl.modes import mask

_MOST_TESTS = 5


def _facts_of(x: Term) -> list[Formula]:
    return [Formula(op, (), x.data, x.mode) for op in OF_FACTS]


def as_known(x: Term, facts: Facts) -> Iterator[Formula]:
    """Tests that together say all that the facts do."""
    nonzero, ones, umin, umax, smin, smax = _facts_of(x)
    anything, possible = unknown(x.mode), facts.zeros ^ mask(x.mode)
    if possible != (1 << facts.umax.bit_length()) - 1:
        yield of("==", of("&", nonzero, of("~", possible)), 0)
    if facts.ones:
        yield of("==", of("&", ones, facts.ones), facts.ones)
    if facts.umin:
        yield of(">=", umin, facts.umin)
    if facts.umax != anything.umax:
        yield of("<=", umax, facts.umax)
    if facts.smin < 0 <= facts.smax:
        yield from [of(">=", smin, facts.smin)] * (facts.smin != anything.smin)
        yield from [of("<=", smax, facts.smax)] * (facts.smax != anything.smax)


def tests_of(symbols: Sequence[Formula], known: Sequence[Term], example: FormulaValues) -> list[Formula]:
    """What a guard may ask of these constants and variables, as far as it is true of the example."""
    case = example.cases[0]
    modes = [*case.modes]
    counts, values = [x for x in symbols if not x.mode], [x for x in symbols if x.mode]
    every = [
        *_of_constants(counts, values, example),
        *_of_bits(counts, values, known, modes),
        *_of_sizes(counts, values, known, modes),
        *(x for variable in known for x in as_known(variable, case.facts[variable.data])),
        *(of(op, width_of(mode), n) for mode in modes for op, n in ((">", 8), (">", 16), ("<=", 32))),
    ]
    return sorted((x for x in dict.fromkeys(every) if example[x][0]), key=Formula.size)


def _of_constants(
    counts: Sequence[Formula], values: Sequence[Formula], example: FormulaValues
) -> Iterator[Formula]:
    widths = [*map(width_of, example.cases[0].modes)]
    lasts = [of("-", width, 1) for width in widths]
    gaps = [of("-", a, b) for a, b in permutations(widths, 2)]
    ends: list[Formula | int] = [*lasts, 63]
    sums = [of("+", a, b) for a, b in combinations(counts, 2)]
    for n in counts:
        yield from (of("IN_RANGE", n, low, high) for low in (0, 1, 8, 16) for high in [*ends, *gaps, 16])
        yield from (of("IN_RANGE", n, low, high) for low in (*widths, *gaps) for high in ends)
        yield from (of("IN_RANGE", n, low, other) for low in (0, 1) for other in counts if other != n)
    for a, b in product((*counts, *sums), (*counts, *widths, number(64))):
        yield from (of(op, a, b) for op in ("<", "<=", ">=") if a != b)
    for c in values:
        least, greatest, _ = limits_of(c.mode)
        yield from (of("!=", c, x) for x in (0, -1, least, greatest))
        yield from (of("pow2p_hwi", x) for x in (as_unsigned(c), of("+", as_unsigned(c), 1), of("neg", c)))
        yield from (of(op, c, n) for op, n in ((">", 0), (">", 1), (">=", 0), ("<", 0), ("<", -1)))
        yield from (of("==", of("&", c, 1), n) for n in (0, 1))
    for c, d in permutations(values, 2):
        yield from (
            of("!=", c, d),
            of("==", of("%", c, d), 0),
            of("==", of("%", *map(as_unsigned, (c, d))), 0),
        )


def _of_bits(
    counts: Sequence[Formula], values: Sequence[Formula], known: Sequence[Term], modes: Sequence[str]
) -> Iterator[Formula]:
    """That two sets of bits are apart. What is known of a variable may only help."""
    masks = [limits_of(mode)[2] for mode in modes]
    plain = [*map(as_unsigned, values), *(_facts_of(x)[0] for x in known)]
    own = [*plain, *(of(op, x, n) for x in plain for n in counts for op in ("<<", ">>"))]
    own += [of(op, c, d) for c, d in combinations(map(as_unsigned, values), 2) for op in ("&", "^")]
    fixed = [*masks, number(63), *(of("-", width_of(mode), 1) for mode in modes)]
    fixed += [x for n in counts for x in (of("-", of("<<", 1, n), 1), *(of(">>", top, n) for top in masks))]
    fixed += [x for n in counts for top in masks for x in (of("&", of("<<", top, n), top),)]
    fixed += [of("-", c, 1) for c in values]
    covers = [*values, *(_facts_of(x)[1] for x in known)]
    covers += [of(op, c, n) for c in values for n in counts for op in ("<<", ">>")]
    for a, b in (*combinations(own, 2), *product(own, fixed)):
        yield of("==", of("&", a, b), 0)
    for a, b in (*product(own, (*covers, *fixed)), *product(fixed, covers)):
        yield of("==", of("&", a, of("~", b)), 0)


def _of_sizes(
    counts: Sequence[Formula], values: Sequence[Formula], known: Sequence[Term], modes: Sequence[str]
) -> Iterator[Formula]:
    """That one number is below another: unsigned, then signed."""
    facts, plain = [*map(_facts_of, known)], [*map(as_unsigned, values)]
    least, greatest, masks = zip(*map(limits_of, modes), strict=True)

    def grown(own: Sequence[Formula], others: Sequence[Formula]) -> list[Formula]:
        found = [*own, *(of("<<", x, n) for x in own for n in counts)]
        pairs = [(a, b) for a, b in (*product(own, others), *combinations(own, 2)) if a != b]
        return found + [of(op, a, b) for a, b in pairs for op in ("+", "*", "-")[: 2 + (b in values)]]

    def shrunk(limits: Sequence[Formula]) -> list[Formula]:
        return [*limits, *(of(">>", x, n) for x in limits for n in counts)]

    small = grown([*plain, *(each[3] for each in facts)], plain)
    small += [of("+", each[3], n) for each in facts for n in counts]
    large = [*plain, *(each[2] for each in facts), *shrunk(masks), *greatest, *map(width_of, modes)]
    large += [*(of("<<", 1, n) for n in counts), *(of("*", 2, c) for c in plain)]
    large += [of("least_bit_hwi", x) for x in (*plain, *(of("~", c) for c in values))]
    large += [of("least_bit_hwi", each[0]) for each in facts]
    large += map(number, (1, 63, 255, 32767, 65535))
    high, low = (grown([*values, *(each[end] for each in facts)], values) for end in (5, 4))
    tops = [*values, *(each[4] for each in facts), *shrunk(greatest), *map(number, (0, 127, 32767))]
    for a, b in (*product(small, large), *product(high, tops)):
        yield from (of(op, a, b) for op in ("<=", "<") if a != b)
    bottoms = [*values, *shrunk(least), *map(number, (0, -1, -128, -32768))]
    yield from (of(op, a, b) for a, b in product(low, bottoms) for op in (">=", ">") if a != b)
    yield from (of(">", each[2], 0) for each in facts)
    yield from (
        of("IN_RANGE", x, a, b) for x in grown(values, ()) for a, b in zip(least, greatest, strict=True)
    )


def learned(tests: Sequence[Formula], table: FormulaValues, holds: Sequence[bool]) -> list[Formula] | None:
    """A few of the tests that together refuse every case that does not hold, and few that do."""
    good, bad = _set_of(holds), _set_of([not each for each in holds])
    passing: dict[int, Formula] = {}
    for test in tests:
        passing.setdefault(_set_of(table[test]), test)

    def passed(chosen: Sequence[int]) -> int:
        cases = good | bad
        for each in chosen:
            cases &= each
        return cases

    def merit(each: int) -> float:
        refused, lost = (
            (left & side & ~each).bit_count() / (left & side).bit_count() for side in (bad, good)
        )
        return refused / (lost + 0.03) / (passing[each].size() + 6)

    chosen: list[int] = []
    while (left := passed(chosen)) & bad:
        best = max(passing, key=merit, default=left)
        if left & bad == left & bad & best or len(chosen) > 2 * _MOST_TESTS:
            return None
        chosen.append(best)
    for old in chosen[:] * 2:  # An early choice may be needless by now, or stricter than it must be.
        if old in chosen:
            chosen.remove(old)
            if (left := passed(chosen)) & bad:
                fit = (each for each in passing if not left & bad & each)
                chosen.append(max(fit, key=lambda x: (left & x).bit_count() * 0.97 ** passing[x].size()))
    order = [*passing]
    return [passing[each] for each in sorted(chosen, key=order.index)] if len(chosen) <= _MOST_TESTS else None


def _set_of(truths: Sequence[object]) -> int:
    return int.from_bytes(bytes(map(bool, truths)), "little")
