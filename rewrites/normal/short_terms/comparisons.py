"""Short comparisons that may equal a longer one.

Random samples say little of a test that is nearly always false. So its diagram gives points on both sides,
and the constant of a guess is the exact edge of the values for which the test holds.
"""

from collections.abc import Iterator, Sequence
from random import Random

from rewrites.normal.short_terms.diagrams import Diagrams, Point
from rewrites.normal.short_terms.guess import atoms_of, combinations
from rewrites.normal.short_terms.samples import POINTS, SampleValues
from rewrites.term import Term, applied, constant
from rtl.modes import mask
from rtl.operators import COMPARISONS, REVERSED

_RANDOM_POINTS = 3


def points_of(truth: int, diagrams: Diagrams) -> list[Point]:
    """Where the test holds and where it fails: the least values, the greatest, and some others."""
    rng = Random(0)
    ways = [lambda _: 0, lambda _: 1, *[lambda _: rng.getrandbits(1)] * _RANDOM_POINTS]
    return [diagrams.point(side, way) for side in (truth, diagrams.not_(truth)) for way in ways] + POINTS[:16]


def guesses(term: Term, diagrams: Diagrams, samples: SampleValues) -> Iterator[Term]:
    truth, holds = diagrams.of(term)[0], samples[term]

    def test(op: str, x: Term, other: Term | int) -> Term:
        return Term(op, term.mode, (x, constant(x.mode, other) if isinstance(other, int) else other))

    for x, atoms in _operands(term, truth, diagrams):
        yield from (test(op, x, atom) for atom in atoms if atom != x for op in sorted(COMPARISONS))
        for is_signed, values in ((False, samples[x]), (True, samples.signed(x))):
            true, false = (
                [v for v, t in zip(values, holds, strict=True) if bool(t) == side] for side in (1, 0)
            )
            for inside, outside, where in ((true, false, truth), (false, true, diagrams.not_(truth))):
                low, high, name = min(inside), max(inside), str if where == truth else REVERSED.__getitem__
                if any(low <= value <= high for value in outside):
                    continue
                if low == high and not is_signed:
                    yield test(name("eq"), x, low)
                if high < min(outside):
                    edge = diagrams.extreme(diagrams.of(x), where, True, is_signed)
                    yield test(name("le" if is_signed else "leu"), x, edge)
                elif x in atoms and low < high and low < max(outside):
                    start, end = (
                        diagrams.extreme(diagrams.of(x), where, n, is_signed) for n in (False, True)
                    )
                    yield test(name("leu"), applied("plus", x, -start), end - start)


def _operands(term: Term, truth: int, diagrams: Diagrams) -> Iterator[tuple[Term, Sequence[Term]]]:
    """What may be compared, with the variables in its mode."""
    parts = [part for part in term.parts() if part is not term and part.op != "const_int"]
    for mode in dict.fromkeys(part.mode for part in parts):
        atoms = atoms_of(term, mode)
        found = [*atoms, *(x for x in parts if x.mode == mode and x.size() < term.size() - 1)]
        for atom in atoms:
            leaf = next(x for x in atom.parts() if x.op == "leaf")
            if (bits := diagrams.support(truth, leaf.data) & mask(mode)) not in (0, mask(mode)):
                found.append(applied("and", atom, bits))
        yield from ((x, atoms) for x in dict.fromkeys([*found, *combinations(atoms)]))
