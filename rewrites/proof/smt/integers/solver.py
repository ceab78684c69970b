"""Deciding whether conditions can all hold, by trying encodings in turn, each with a fixed budget.

Bit-blasting settles most rules. Polynomials over the integers settle ring identities and reciprocals; opaque
products, rules that only change a product's operands; one bit at a symbolic index, chains of shifts by
unknown amounts; and cases, powers of two and counts.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import z3

from rewrites.proof.smt.checking import Answer, SolverRunner, blaster
from rewrites.proof.smt.integers import reciprocals
from rewrites.proof.smt.integers.one_bit import IndexedWords
from rewrites.proof.smt.integers.opaque import OpaqueProducts
from rewrites.proof.smt.integers.terms import (
    Condition,
    Evaluator,
    IntPool,
    IntTerm,
    equal,
    subterms,
    terms_of,
)
from rewrites.proof.smt.polynomials import Polynomials
from rtl.c.integers import wrap
from rtl.operators import BIT_COUNTS, DIVISIONS, EXTRACTS, SHIFTS
from rtl.semantics.symbolic import Formula, Formulas

Query: TypeAlias = Sequence[Condition]
Model: TypeAlias = dict[IntTerm, int]
"""A value for each variable."""

QUICK, STEADY, PATIENT = 300_000, 3_000_000, 20_000_000
MAX_ATTEMPTS, MAX_RESOURCES = 1500, 70_000_000
"""For all the queries of one rule. A quick attempt, or one on a case of a split, counts only by number."""
MAX_VALUES = 130
"""That a term may have, to be split on."""
TIME_OUT_SECONDS = 120
_MOST_PRODUCTS = 3  # In a term to split on. Z3 does not count all its work on them against a budget.
_MOVES = SHIFTS | EXTRACTS | {"<<", ">>"}
_BITWISE = (_MOVES - {"ashift", "<<"}) | BIT_COUNTS | {"and", "ior", "xor", "bswap", "&", "|", "bit_count"}
_PRODUCTS = DIVISIONS | {"mult", "smul_highpart", "umul_highpart", "ss_mult", "us_mult", "*", "//", "%"}


def _code(term: IntTerm) -> str:
    return str(term.data[0]) if term.op == "rtl" else term.op


def _variables(query: Query) -> list[IntTerm]:
    return [term for term in terms_of(query) if term.op == "variable"]


def _bounds(variable: IntTerm, query: Query) -> tuple[int, int]:
    """Its range, narrowed by the query's comparisons with constants."""
    low, high = variable.low, variable.high
    for less, a, b, holds in query:
        if less and a is variable and b.op == "int":
            low, high = (low, min(high, b.low - 1)) if holds else (max(low, b.low), high)
        elif less and b is variable and a.op == "int":
            low, high = (max(low, a.low + 1), high) if holds else (low, min(high, a.low))
    return (low, high) if low <= high else (variable.low, variable.high)


def _formulas(evaluator: Evaluator[Any], query: Query) -> list[Formula]:
    return [evaluator.test(c) if c.holds else z3.Not(evaluator.test(c)) for c in query]


_Strategy: TypeAlias = Callable[["Solver", Query, Mapping[IntTerm, int], int], Model | Answer]


class Solver:
    """Decides the queries of one rule. These tend to yield to one strategy, so it tries the last first."""

    def __init__(self, pool: IntPool) -> None:
        self.pool, self.context = pool, z3.Context()
        self.bits = Formulas(self.context)
        self.checker = SolverRunner(TIME_OUT_SECONDS)
        self.attempts = self._resources = 0
        self._answers: dict[tuple[Condition, ...], Model | Answer] = {}
        self._words: dict[IntTerm, Formula] = {}
        self._plain = Evaluator(self.bits, self._words)
        self._worked: dict[int, tuple[_Strategy, int]] = {}
        self._blaster = blaster(self.context)

    @property
    def is_spent(self) -> bool:
        return self.attempts > MAX_ATTEMPTS or self._resources > MAX_RESOURCES or self.checker.timed_out

    def solve(self, query: Query, patient: bool = True) -> Model | Answer:
        key = tuple(query)
        if key not in self._answers:
            self._answers[key] = self._solve(query, {}, patient)
        return self._answers[key]

    def _solve(self, query: Query, fixed: Mapping[IntTerm, int], patient: bool) -> Model | Answer:
        if z3.is_false(z3.simplify(z3.And(*_formulas(self._on_bits(query, fixed), query), self.context))):
            return Answer.IMPOSSIBLE
        attempts = self._attempts(query, len(fixed), patient)
        last = self._worked.get(len(fixed))
        for attempt in sorted(attempts, key=lambda attempt: attempt != last):
            strategy, budget = attempt
            self.attempts += 1
            if self.is_spent:
                break
            before = self.checker.resources
            answer = strategy(self, query, fixed, budget)
            if budget > QUICK and not fixed:
                self._resources += self.checker.resources - before
            if answer is not Answer.UNKNOWN:
                if answer is Answer.IMPOSSIBLE and budget < PATIENT:
                    self._worked[len(fixed)] = attempt
                return answer
        return Answer.UNKNOWN

    def _attempts(self, query: Query, depth: int, patient: bool) -> list[tuple[_Strategy, int]]:
        codes = {_code(term) for term in terms_of(query)}
        direct: list[_Strategy] = [Solver._by_bits]
        if codes & _PRODUCTS:
            direct = [Solver._by_integers, Solver._by_congruence, Solver._by_bits]
        else:
            if not codes & _BITWISE:
                direct.append(Solver._by_integers)
            if codes & _MOVES and not query[-1].less and not query[-1].holds:
                direct.append(Solver._by_one_bit)
        quick = [(strategy, QUICK) for strategy in direct]
        steady = [(strategy, STEADY) for strategy in sorted(direct, key=lambda s: s is Solver._by_bits)]
        cases: list[tuple[_Strategy, int]] = [(Solver._by_cases, QUICK)] if depth < 2 else []
        if not patient:
            return quick
        attempts = quick + (cases + steady if codes & _PRODUCTS and not depth else steady + cases)
        last = direct[:1] if codes & _PRODUCTS else direct
        return attempts if depth else [*attempts, *((strategy, PATIENT) for strategy in last)]

    def _on_bits(self, query: Query, fixed: Mapping[IntTerm, int]) -> Evaluator[Formula]:
        for variable in _variables(query):
            if variable not in self._words:
                self._words[variable] = self.bits.variable(*variable.data)
        return Evaluator(self.bits, self._words, fixed) if fixed else self._plain

    def _pinned(self, evaluator: Evaluator[Any], query: Query, fixed: Mapping[IntTerm, int]) -> list[Formula]:
        """The query, and that each fixed term would have had the value that stands for it."""
        formulas = _formulas(evaluator, query)
        for term, value in fixed.items():
            others = {other: n for other, n in fixed.items() if other is not term}
            free = Evaluator(evaluator.bits, evaluator.variables, others)
            formulas.append(free.test(equal(term, self.pool.int(value))))
        return formulas

    def _by_bits(self, query: Query, fixed: Mapping[IntTerm, int], budget: int) -> Model | Answer:
        return self._blast(query, self._pinned(self._on_bits(query, fixed), query, fixed), budget)

    def _by_one_bit(self, query: Query, fixed: Mapping[IntTerm, int], budget: int) -> Model | Answer:
        """For a query whose last condition is that two terms differ."""
        words, (_, a, b, _) = IndexedWords(self.bits), query[-1]
        evaluator = Evaluator(words, {v: words.plain(self._words[v]) for v in _variables(query)}, fixed)
        w = max(a.width, b.width)
        differ = words.differ(evaluator.word(a, w), evaluator.word(b, w), w)
        assumed = self._pinned(self._on_bits(query, fixed), query[:-1], fixed)
        return self._blast(query, [*assumed, differ, *words.lemmas], budget)

    def _blast(self, query: Query, formulas: Sequence[Formula], budget: int) -> Model | Answer:
        solver = self._blaster.solver()
        outcome = self.checker.check(solver, formulas, budget)
        if outcome != z3.sat:
            return Answer.IMPOSSIBLE if outcome == z3.unsat else Answer.UNKNOWN
        model = solver.model()
        return {
            v: wrap(model.eval(self._words[v], True).as_long(), v.data[1], v.low >= 0)
            for v in _variables(query)
        }

    def _by_congruence(self, query: Query, fixed: Mapping[IntTerm, int], budget: int) -> Model | Answer:
        opaque = OpaqueProducts(self.context)
        formulas = self._pinned(Evaluator(opaque, self._words, fixed), query, fixed)
        outcome = self.checker.check(self._blaster.solver(), [*formulas, *opaque.lemmas], budget)
        return Answer.IMPOSSIBLE if outcome == z3.unsat else Answer.UNKNOWN

    def _by_integers(self, query: Query, fixed: Mapping[IntTerm, int], budget: int) -> Model | Answer:
        integers = Polynomials(self.context)
        atoms = {v: integers.variable(v.data[0], *_bounds(v, query)) for v in _variables(query)}
        evaluator = Evaluator(integers, atoms, fixed)
        formulas = self._pinned(evaluator, query, fixed)
        formulas += reciprocals.instances(terms_of(query), evaluator, integers)
        solver = z3.SimpleSolver(self.context)
        outcome = self.checker.check(solver, [*formulas, *integers.axioms], budget // 10)
        if outcome != z3.sat:
            return Answer.IMPOSSIBLE if outcome == z3.unsat else Answer.UNKNOWN
        model = solver.model()
        guess = {v: model.eval(integers.formula(atom), True).as_long() for v, atom in atoms.items()}
        return guess if isinstance(self._by_bits(query, guess, QUICK), dict) else Answer.UNKNOWN

    def _by_cases(self, query: Query, fixed: Mapping[IntTerm, int], budget: int) -> Model | Answer:
        """Split on a term with few values. A shift or a product by a constant is far easier."""
        for term in self._candidates(query):
            values = None if term in fixed else self._values(term, query, fixed)
            if values is None:
                continue
            for value in values:
                answer = self._solve(query, {**fixed, term: value}, patient=True)
                if answer is not Answer.IMPOSSIBLE:
                    return answer
            return Answer.IMPOSSIBLE
        return Answer.UNKNOWN

    def _candidates(self, query: Query) -> Iterator[IntTerm]:
        terms, operands = terms_of(query), list[IntTerm]()
        for term in terms:
            code = _code(term)
            if code in _MOVES:
                operands += term.args[1:]
            elif code in _PRODUCTS:
                operands += reversed(term.args)
        under = terms_of(equal(term, term) for term in operands)
        found = [term for term in under if term.op == "variable"] + operands
        for term in dict.fromkeys(found):
            if (
                term.low < term.high
                and sum(_code(t) in _PRODUCTS for t in subterms([term])) <= _MOST_PRODUCTS
            ):
                yield term

    def _values(self, term: IntTerm, query: Query, fixed: Mapping[IntTerm, int]) -> list[int] | None:
        """All that the term can be under the query's conditions but the last, if they are few."""
        evaluator, w = self._on_bits(query, fixed), term.width
        word = evaluator.word(term, w)
        easy = [c for c in query[:-1] if not any(_code(t) in _PRODUCTS for t in terms_of([c]))]
        if term.high - term.low > MAX_VALUES and term.op == "variable" and term not in terms_of(easy):
            return None
        solver = z3.SimpleSolver(self.context)
        values: list[int] = []
        outcome = self.checker.check(solver, self._pinned(evaluator, easy, fixed), QUICK)
        while outcome == z3.sat and len(values) <= MAX_VALUES:
            value = solver.model().eval(word, True)
            values.append(value.as_signed_long())
            outcome = self.checker.check(solver, [word != value], QUICK)
        return sorted(values) if outcome == z3.unsat else None
