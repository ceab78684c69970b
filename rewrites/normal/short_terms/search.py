"""The shorter terms that equal a term, each decided on all values."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from rewrites.normal.short_terms import comparisons, guess
from rewrites.normal.short_terms.diagrams import Diagrams
from rewrites.normal.short_terms.samples import SampleValues
from rewrites.term import Term, UndecidedError, constant
from rtl.operators import COMPARISONS

_STEPS = 12_000  # Of the diagrams, for the term itself and for each guess. They count work, not time.
_DECISIONS = 16
_MOST = 6  # Only costs can choose between equal terms, so several are kept.


@lru_cache(1 << 14)
def shorter(term: Term) -> tuple[Term, ...]:
    diagrams, is_test = Diagrams(_STEPS), _is_test(term)
    try:
        if not is_test:
            return _decided(term, guess.guesses(term), guess.SAMPLES, diagrams)
        if (truth := diagrams.of(term)[0]) < 2:
            return (constant(term.mode, -truth),)
        samples = SampleValues(comparisons.points_of(truth, diagrams))
        diagrams.steps = 2 * _STEPS
        return _decided(term, comparisons.guesses(term, diagrams, samples), samples, diagrams)
    except UndecidedError:
        return ()


def _is_test(term: Term) -> bool:
    is_logic = term.op in ("and", "ior", "xor", "not")
    return term.op in COMPARISONS or (is_logic and all(map(_is_test, term.args)))


def _decided(
    term: Term, guesses: Iterable[Term], samples: SampleValues, diagrams: Diagrams
) -> tuple[Term, ...]:
    """The smallest that are equal, one for each pair of operators."""
    values, size, likely = samples[term], term.size(), dict[Term, None]()
    with suppress(UndecidedError):
        for each in guesses:
            if each.size() < size and samples[each] == values:
                likely[each] = None
    found: dict[tuple[str, ...], Term] = {}
    refuting, decisions = SampleValues([]), 0
    for each in sorted(likely, key=Term.size):
        shape = tuple(part.op for part in each.parts())
        if (found and (len(found) == _MOST or each.size() > size)) or decisions == _DECISIONS:
            break
        if shape in found or refuting[each] != refuting[term]:
            continue
        decisions, diagrams.steps = decisions + 1, _STEPS
        wanted = diagrams.of(term)
        with suppress(UndecidedError):
            pairs = [(a, b) for a, b in zip(wanted, diagrams.of(each), strict=True) if a != b]
            if pairs:
                (differ,) = diagrams.xor(pairs[0][:1], pairs[0][1:], 1)
                refuting = SampleValues(
                    [*refuting.points, diagrams.point(differ, lambda place: place % 3 & 1)]
                )
            else:
                found[shape], size = each, each.size()
    return tuple(found.values())
