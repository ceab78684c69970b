"""From one example to a rule: its constants become symbols, its modes go, and a guard is learned.

Each constant of the pattern is varied in turn. It is *free* if the sides stay equal for some new values,
perhaps with other constants *tied* to it by formulas. Formulas for the result's constants that then fail are
dropped. Last, random cases in all modes show where the rule holds, and `guards.py` learns the guard.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, islice, permutations, product
from random import Random
from typing import Any

import numpy as np

from rewrites.proof.rules.verdict import RuleVerdict
from rewrites.synthesis import guards
from rewrites.synthesis.candidate import CandidateRule, Sketch, in_modes
from rewrites.synthesis.cuts import Cut, variables
from rewrites.synthesis.formulas import Case, Formula, FormulaValues, fitting, number, of_modes, of_one
from rewrites.synthesis.printer import captures
from rewrites.synthesis.vectors import words
from rewrites.term import Term
from rtl.facts import Facts, exactly, unknown
from rtl.facts.domain import anything, tighten
from rtl.modes import INT_BITS, mask, signed

_DRAWS, _CASES = 28, 450
_FEW_SAMPLES, _SAMPLES = 96, 256
_CHOICES = 240  # Of formulas for all the result's constants together.
_TIES = 24
_PROOFS, _REFUTATIONS = 6, 3  # For one example, and for one guard.


def exact(cut: Cut, equal: Term) -> CandidateRule:
    """The rule that says no more than the example."""
    sketch = Sketch.of(cut.term, equal)
    guard = [test for x in variables(cut.term) for test in guards.as_known(x, cut.facts[x.data])]
    return CandidateRule(sketch, dict(enumerate(map(number, sketch.values))), guard, in_any_mode=False)


def generalized(
    cut: Cut, equal: Term, judge: Callable[[CandidateRule], RuleVerdict | None]
) -> CandidateRule | None:
    """The most general candidate that `judge` proves. It gives None for one that is of no use."""
    sketch, proofs = Sketch.of(cut.term, equal), 0
    symbols = sorted(range(sketch.matched), key=lambda n: sketch.symbols[n].op)
    kinds = [[n for n in symbols if sketch.symbols[n].op == op] for op in ("count", "symbol")]
    tried: set[tuple[int, ...]] = set()
    for varied in dict.fromkeys(map(tuple, (symbols, *kinds, ()))):
        general = _Generalization(sketch, cut.facts, varied)
        if tuple(general.free) in tried:
            continue
        tried.add(tuple(general.free))
        for in_any_mode in (True, False)[len(general.modes) == 1 :]:
            learner = _Learner(general, in_any_mode)
            for _ in range(_REFUTATIONS):
                if proofs == _PROOFS:
                    return None
                candidate = learner.candidate()
                verdict = candidate and judge(candidate)
                if not (candidate and verdict):
                    break
                if verdict.proved:
                    return candidate
                proofs += 1
                shown = verdict.counterexample
                if not (learner.refuted(candidate, shown) if shown else learner.without_products(candidate)):
                    break
    return None


class _Generalization:
    """Which constants of the pattern are free, and what the others and the result's may be."""

    def __init__(self, sketch: Sketch, facts: tuple[Facts, ...], varied: Sequence[int]) -> None:
        self.sketch, self.example, self.rng = sketch, sketch.example(facts), Random(0)
        self.table = table = FormulaValues([self.example])
        self.known = [x for x in variables(sketch.pattern) if facts[x.data] != unknown(x.mode)]
        self.free: list[int] = []
        self.ties = {n: self._fixed(n) for n in range(sketch.matched)}
        symbols = [sketch.formula(n) for n in varied]
        self.choices = [
            fitting(sketch.values[n], sketch.symbols[n].mode, symbols, table)
            for n in range(sketch.matched, len(sketch.symbols))
        ]
        self.every = [*self.choices]
        for symbol in varied:
            if not self.ties[symbol].symbols():
                self._vary(symbol, varied)
        moving = {*self.free, *(n for n, tie in self.ties.items() if tie.symbols())}
        self.choices = [[x for x in each if x.symbols() <= moving] or each for each in self.choices]
        self.modes = [self.example.modes, *self._other_modes()]

    def _fixed(self, symbol: int) -> Formula:
        value = self.sketch.values[symbol]
        return next(
            (x for x in self._fitting(symbol, of_modes(self.sketch.modes)) if abs(value) > 2), number(value)
        )

    def _fitting(self, symbol: int, formulas: Iterator[Formula]) -> Iterator[Formula]:
        wanted, mode = self.sketch.values[symbol], self.sketch.symbols[symbol].mode
        return (x for x in formulas if self.table[x][0] in (wanted, wanted & mask(mode)))

    def _other_modes(self) -> Iterator[Mapping[str, str]]:
        sketch = self.sketch
        if all(x.mode in sketch.modes or x.op == "count" for x in sketch.result.parts()):
            for chosen in permutations(INT_BITS, len(sketch.modes)):
                modes = dict(zip(sketch.modes, chosen, strict=True))
                if modes != self.example.modes and all(
                    in_modes(x, modes) for x in (sketch.pattern, sketch.result)
                ):
                    yield modes

    def _vary(self, symbol: int, varied: Sequence[int]) -> None:
        sketch, example = self.sketch, self.example
        drawn = (self.draw(symbol, example, plain=True) for _ in range(3 * _DRAWS))
        values = [*dict.fromkeys(x for x in drawn if x not in (0, -1, example.constants[symbol]))][:_DRAWS]
        cases = [_with_constant(example, symbol, value) for value in values]
        options = {
            n: [*islice(self._fitting(n, iter(of_one(sketch.formula(symbol), sketch.modes))), 3)]
            for n in varied
            if n != symbol and n in self.ties and not self.ties[n].symbols()
        }
        dependent = (
            dict(zip(chosen, formulas, strict=True))
            for count in range(len(options) + 1)
            for chosen in combinations(options, count)
            for formulas in product(*(options[n] for n in chosen))
        )
        for more in islice(dependent, _TIES):
            ties = {n: tie for n, tie in (self.ties | more).items() if n != symbol}
            if self.narrow(self.tied(cases, ties), least=2):
                self.ties = ties
                self.free.append(symbol)
                return

    def tied(self, cases: Sequence[Case], ties: Mapping[int, Formula]) -> list[Case]:
        """The cases with the constants that the ties ask for, where their modes can hold those."""
        table, found = FormulaValues(cases), []
        for row, case in enumerate(cases):
            for n, tie in ties.items():
                value, mode = table[tie][row], self.sketch.mode_of(n, case.modes)
                if value is None or not ~(mask(mode) >> 1) <= value <= mask(mode):
                    break
                case = _with_constant(case, n, signed(value, mode))
            else:
                found.append(case)
        return found

    def narrow(self, cases: Sequence[Case], least: int) -> bool:
        """Keep the choices that make the rule hold in the most of these cases, if that is enough of them."""
        if not cases:
            return False
        table, count = FormulaValues(cases), len(self.choices)
        most = max(int(_CHOICES ** (1 / max(count, 1))), 2)
        columns = [{x: self.column(n, x, table) for x in each} for n, each in enumerate(self.choices)]
        ways = [[*dict.fromkeys(each.values())][: min(most, 60)] for each in columns]
        computed = [
            np.stack([words([x or 0 for x in way]) for way in each]).reshape(
                -1, *[1] * (count - n - 1), len(cases)
            )
            for n, each in enumerate(ways)
        ]
        holds = self.sketch.agree(cases, computed, _FEW_SAMPLES)
        telling = holds
        for values, first in zip(computed, self.sketch.values[self.sketch.matched :], strict=True):
            telling = telling & ((values != 0) | (first == 0))  # With a constant of 0, much holds by chance.
        merits = telling.sum(axis=-1) + 0.1 * holds.sum(axis=-1)
        # A long formula must hold in more cases than a short one.
        for n, (own, each) in enumerate(zip(columns, ways, strict=True)):
            sizes = {column: x.size() for x, column in reversed(own.items())}
            merits *= np.array([0.85 ** sizes[way] for way in each]).reshape(-1, *[1] * (count - n - 1))
        best = np.unravel_index(merits.argmax(), merits.shape)
        rows = np.flatnonzero(holds[best]).tolist()
        if len(rows) < least:
            return False
        for n, (own, each) in enumerate(zip(columns, ways, strict=True)):
            way = each[best[n]]
            self.choices[n] = [x for x, column in own.items() if all(column[row] == way[row] for row in rows)]
        return True

    def column(self, choice: int, formula: Formula, table: FormulaValues) -> tuple[int | None, ...]:
        """The values that the formula gives one of the result's own constants."""
        symbol, pairs = self.sketch.matched + choice, zip(table[formula], table.cases, strict=True)
        return tuple([x and x & mask(self.sketch.mode_of(symbol, case.modes)) for x, case in pairs])

    def draw(self, symbol: int, case: Case, plain: bool = False) -> int:
        """A new value, of a kind that guards ask about. A plain count lies inside a mode."""
        rng, old, mode = self.rng, case.constants[symbol], self.sketch.mode_of(symbol, case.modes)
        other = rng.choice(case.constants) + rng.choice((0, 0, 1, -1))
        if self.sketch.symbols[symbol].op == "count":
            width = INT_BITS[rng.choice([*case.modes.values()])]
            inside = [rng.randrange(1, width), min(max(old + rng.randint(-3, 3), 1), 63)]
            edges = [0, width - 1, width, rng.randrange(-2, 70), -old, old + 64, other, width - other]
            return rng.choice(inside if plain or rng.random() < 0.6 else edges)
        width = INT_BITS[mode]
        bit, near = 1 << rng.randrange(width), 1 << rng.randrange(min(abs(old).bit_length() + 2, width))
        edge = (1 << rng.choice((width, width, width - 1, width - 1, 7, 8, 15, 16))) + rng.randint(-2, 1)
        kinds = (
            *(bit, bit - 1, -bit, near, near - 1, -near, old ^ bit, old ^ near, old << 1, old >> 1, old * 3),
            *(old + rng.randint(-4, 4), rng.randint(-8, 20), rng.randrange(bit), rng.getrandbits(width)),
            *(() if plain else (edge, edge, other, ~other, -old, 0, rng.getrandbits(width) & other)),
        )
        return signed(rng.choice(kinds), mode)


def _with_constant(case: Case, symbol: int, value: int) -> Case:
    return case._replace(constants=(*case.constants[:symbol], value, *case.constants[symbol + 1 :]))


class _Learner:
    """Draws cases of a generalization, notes where the rule holds, and learns a guard from that."""

    def __init__(self, general: _Generalization, in_any_mode: bool) -> None:
        self.general, self.sketch, self.in_any_mode = general, general.sketch, in_any_mode
        self.rng = Random(0)
        self.modes = general.modes if in_any_mode else general.modes[:1]
        if general.choices and in_any_mode:
            general.narrow(self._changed([general.example], 2 * _DRAWS), least=1)
        self.formulas = [each[0] for each in general.choices]
        self.cases, self.holds = [general.example], [True]
        for _ in range(3):  # Cases beside those that hold lie on both sides of the guard's edge.
            good = [case for case, holds in zip(self.cases, self.holds, strict=True) if holds]
            self._add(self._changed(good, _CASES if general.free or general.known else 4 * len(self.modes)))
        symbols = [self.sketch.formula(n) for n in range(self.sketch.matched)]
        moving = [x for x in symbols if x.data in general.free or general.ties[x.data].symbols()]
        self.tests = guards.tests_of(moving, general.known, general.table)

    def _changed(self, cases: Sequence[Case], count: int) -> list[Case]:
        general, rng, found = self.general, self.rng, []
        for _ in range(count):
            case = rng.choice(cases)
            if rng.random() < 0.4:
                case = self._moved(case, rng.choice(self.modes))
            for symbol in general.free:
                if rng.random() < 1.2 / (len(general.free) + len(general.known)):
                    case = _with_constant(case, symbol, general.draw(symbol, case))
            for x in general.known:
                if rng.random() < 1.0 / (len(general.free) + len(general.known)):
                    facts = self._facts(case, x)
                    case = case._replace(facts=(*case.facts[: x.data], facts, *case.facts[x.data + 1 :]))
            found.append(case)
        return general.tied(found, general.ties)

    def _moved(self, case: Case, modes: Mapping[str, str]) -> Case:
        constants = [signed(c, self.sketch.mode_of(n, modes)) for n, c in enumerate(case.constants)]
        facts = []
        for x, old in zip(variables(self.sketch.pattern), case.facts, strict=True):
            mode, new = modes[x.mode], unknown(modes[x.mode])
            if x in self.general.known and new.smin <= old.smin and old.smax <= new.smax:
                new = _between(old.smin, old.smax, mode, old.zeros)
            facts.append(new)
        return Case(modes, tuple(constants), tuple(facts))

    def _facts(self, case: Case, x: Term) -> Facts:
        rng, mode, old = self.rng, case.modes[x.mode], case.facts[x.data]
        width, top = INT_BITS[mode], mask(mode)
        bit, c = 1 << rng.randrange(width), rng.choice(case.constants or (1,))
        ends = [0, 1, bit, bit - 1, rng.randrange(bit), width, 63, old.smax, 2 * old.smax]
        ends += (c, 2 * c, 1 << c % width)
        ends += (top >> c % width, top // 2 >> c % width, top // 2 - c, top // max(abs(c), 1))
        a, b = (signed(rng.choice(ends) + rng.choice((0, 0, 1, -1)), mode) for _ in range(2))
        low, high = sorted(rng.choice([(0, a), (0, a), (~a, a), (a, b), (old.smin, a), (a, old.smax)]))
        if rng.random() < 0.6:
            return _between(low, high, mode, 0)
        zeros = rng.choice((0, bit - 1, -bit, old.zeros ^ bit, old.zeros >> 1, c, ~c, rng.getrandbits(width)))
        zeros &= top
        ones = rng.choice((0, 0, old.ones, bit, c)) & top & ~zeros
        return tighten((zeros, ones, *anything(width)[2:]), width)

    def _add(self, cases: Sequence[Case]) -> None:
        table = FormulaValues(cases)
        columns = [self.general.column(n, x, table) for n, x in enumerate(self.formulas)]
        rows = [row for row in range(len(cases)) if all(column[row] is not None for column in columns)]
        computed = [words([column[row] or 0 for row in rows]) for column in columns]
        self.cases += [cases[row] for row in rows]
        self.holds += self.sketch.agree([cases[row] for row in rows], computed, _SAMPLES).tolist()

    def candidate(self) -> CandidateRule | None:
        table = FormulaValues(self.cases)
        guard = guards.learned(self.tests, table, self.holds)
        if guard is None:
            return None
        passing = [case for row, case in enumerate(self.cases) if all(table[x][row] for x in guard)]
        if self.in_any_mode and all(case.modes == self.modes[0] for case in passing):
            return None
        inside, column = FormulaValues(passing[::4]), self.general.column
        simplest = [  # Under the guard, a shorter formula may do as well.
            next(x for x in every if column(n, x, inside) == column(n, own, inside))
            for n, (own, every) in enumerate(zip(self.formulas, self.general.every, strict=True))
        ]
        formulas = self.general.ties | dict(enumerate(simplest, self.sketch.matched))
        return CandidateRule(self.sketch, formulas, guard, self.in_any_mode)

    def without_products(self, candidate: CandidateRule) -> bool:
        """Whether the guard had one. They are what the solver most often gives up on."""
        self.tests = [x for x in self.tests if all(part.op not in ("*", "%") for part in x.parts())]
        return any(x not in self.tests for x in candidate.guard)

    def refuted(self, candidate: CandidateRule, counterexample: Mapping[str, Any]) -> bool:
        """Learn from the prover's case, if it is one that the generalization covers."""
        shown, sketch = counterexample["captures"], self.sketch
        own = {x: shown[name] for x, name in captures(candidate).items() if name in shown}
        modes = {x.mode: each["mode"] for x, each in own.items() if x.op != "count"}
        modes = {mode: modes.get(mode, counterexample["mode"]) for mode in sketch.modes}
        with suppress(KeyError):
            constants = [own[x]["value"] if x in own else 0 for x in sketch.symbols[: sketch.matched]]
            facts = [
                exactly(own[x]["value"], modes[x.mode]) if x in self.general.known else unknown(modes[x.mode])
                for x in variables(sketch.pattern)
            ]
            cases = self.general.tied([Case(modes, tuple(constants), tuple(facts))], self.general.ties)
            if cases and modes in self.modes:
                self.cases += cases
                self.holds.append(False)
                self._add(self._changed(cases, _CASES // 4))
                return True
        return False


def _between(low: int, high: int, mode: str, zeros: int) -> Facts:
    """A signed range, with those of the low `zeros` that its ends allow."""
    zeros &= ~(low | high) & ~(zeros + 1) & mask(mode)
    return tighten((zeros, 0, 0, mask(mode), low, high), INT_BITS[mode])
