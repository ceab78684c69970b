"""The simplest terms that have the value of a term in every case."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from itertools import combinations, product
from operator import and_, or_

from rewrites.normal.order.cases import Cases, candidates
from rewrites.normal.order.choices import EXTREMES, SATURATING, plain, select
from rewrites.normal.order.outcomes import Known, is_constant, is_test, outcomes
from rewrites.term import Term, UndecidedError, applied, constant, with_operand
from rtl.operators import ASSOCIATIVE, COMPARISONS, DIVISIONS

_MOST = 3  # Only costs can choose between equal terms, so several are kept.
_TESTS = sorted(COMPARISONS, key=lambda op: (op not in ("eq", "ne"), op))


def weight(term: Term) -> int:
    """Its operators, each once. One that both compares and chooses counts twice."""
    parts = {part for part in term.parts() if part.args}
    return len(parts) + sum(part.op in EXTREMES or part.op in ("abs", "us_minus") for part in parts)


@lru_cache(1 << 12)
def simpler(term: Term, known: Known) -> tuple[Term, ...] | None:
    """None if the term has too many cases."""
    for relates in (True, False):
        with suppress(UndecidedError):
            return _Search(term, Cases(term, known, relates)).simplest()
    return None


class _Search:
    def __init__(self, term: Term, cases: Cases) -> None:
        self.term, self.cases, self.mode = term, cases, term.mode
        self.pruned = term
        while smaller := next(filter(self._is_equal, _prunings(self.pruned)), None):
            self.pruned = smaller
        self.parts = list(dict.fromkeys([*self.pruned.parts(), *term.parts()]))

    def simplest(self) -> tuple[Term, ...]:
        limit, found = weight(self.term), dict[tuple[str, ...], Term]()
        for each in sorted(self._equals(), key=weight):
            if weight(each) > limit:
                break
            limit = weight(each)
            found.setdefault(_shape(each), each)
        return tuple(each for shape, each in found.items() if shape != _shape(self.term))[:_MOST]

    def _agreeing(self, other: Term) -> int:
        try:
            return self.cases.agreeing(other, self.term)
        except UndecidedError:  # It compares what the term does not.
            return 0

    def _is_equal(self, other: Term) -> bool:
        return self._agreeing(other) == self.cases.all

    def _equals(self) -> Iterator[Term]:
        everywhere = self.cases.all
        yield self.pruned
        arms = {arm: cases for arm in sorted(self._arms(), key=weight) if (cases := self._agreeing(arm))}
        whole = [arm for arm in arms if arms[arm] == everywhere]
        yield from whole
        if whole and weight(whole[0]) < 3:
            return
        tests = self._tests()
        if is_test(self.term):
            yield from self._logic(self.cases.where(self.term), tests)
            return
        if set(outcomes(self.term)) == {0, 1}:
            true = self._agreeing(constant(self.mode, 1))
            yield from (applied("neg", test) for test in self._logic(true, tests))
        partial = [arm for arm in arms if arms[arm] != everywhere]
        for a, b in combinations(partial, 2):
            if arms[a] | arms[b] == everywhere and max(weight(a), weight(b)) < weight(self.term):
                fitting = (
                    x for true, x in tests.items() if not true & ~arms[a] and true | arms[b] == everywhere
                )
                if test := next(fitting, None):
                    yield select(test, a, b)
        yield from filter(self._is_equal, self._nested_extremes())

    def _arms(self) -> Iterator[Term]:
        """Terms of one operator at most beyond what the term has."""
        yield from (constant(self.mode, x.offset) for x in self.cases.values(self.term) if not x.terms)
        yield from (part for part in self.parts if part.mode == self.mode)
        if outcomes(self.term):
            return
        if len(self.term.args) == 2 and self.term.op not in DIVISIONS:
            operands = product(*[candidates(plain(arg)) for arg in self.term.args])
            yield from (self.term._replace(args=each) for each in operands)
        for line in self._lines():
            for x in line:
                if not is_constant(x):
                    yield from (x, applied("abs", x), applied("neg", applied("abs", x)))
                    yield from (Term(op, x.mode, x.args) for op in SATURATING.get(x.op, ()))
            for a, b in _pairs(line):
                yield from (applied(op, a, b) for op in EXTREMES)
                yield from (applied(op, *pair) for op in ("minus", "us_minus") for pair in ((a, b), (b, a)))
                if self.term.op in ASSOCIATIVE:
                    yield applied(self.term.op, a, b)

    def _lines(self) -> list[list[Term]]:
        return [line for line in self.cases.lines if line[0].mode == self.mode]

    def _nested_extremes(self) -> Iterator[Term]:
        """Clamps, and the least or the greatest of three."""
        for line in self._lines():
            taken = {x: self._agreeing(x) for x in line}
            if weight(self.term) >= 4 and reduce(or_, taken.values()) == self.cases.all:
                for (a, b), c in product(_pairs(line), line):
                    if c not in (a, b) and taken[a] | taken[b] | taken[c] == self.cases.all:
                        for inner, outer in product(EXTREMES, repeat=2):
                            yield applied(outer, applied(inner, a, b), c)

    def _tests(self) -> dict[int, Term]:
        """The lightest test for each set of cases, lightest first."""
        new = (
            Term(op, self.mode, pair) for line in self.cases.lines for pair in _pairs(line) for op in _TESTS
        )
        sums = (x for line in self.cases.lines for x in line if x.op in SATURATING)
        overflows = (
            Term(op, self.mode, (x._replace(op=f"ss_{x.op}"), x)) for x in sums for op in ("eq", "ne")
        )
        found: dict[int, Term] = {}
        for test in sorted([*new, *overflows, *filter(is_test, self.parts)], key=weight):
            with suppress(UndecidedError):
                found.setdefault(self.cases.where(test), test)
        return found

    def _logic(self, true: int, tests: dict[int, Term]) -> Iterator[Term]:
        own = {cases: test for cases, test in tests.items() if test.mode == self.mode}
        if true in own:
            yield own[true]
            if weight(own[true]) < 3:
                return
        for op, combine in (("and", and_), ("ior", or_)):
            for a, b in combinations([cases for cases in own if combine(cases, true) == true], 2):
                if combine(a, b) == true:
                    yield applied(op, own[a], own[b])


def _pairs(line: Sequence[Term]) -> Iterator[tuple[Term, Term]]:
    """Each once, and a constant on the right."""
    return ((b, a) for a, b in combinations(line, 2) if not is_constant(b))


def _shape(term: Term) -> tuple[str, ...]:
    """Its operators, but for what rules respell."""
    return tuple(sorted("test" if part.op in COMPARISONS else part.op for part in term.parts()))


def _prunings(term: Term) -> Iterator[Term]:
    """The term with one part replaced by an operand or an outcome of its own."""
    if term.args:
        yield from (constant(term.mode, value) for value in outcomes(term))
        yield from (arg for arg in term.args if arg.mode == term.mode)
        for index, arg in enumerate(term.args):
            yield from (with_operand(term, index, smaller) for smaller in _prunings(arg))
