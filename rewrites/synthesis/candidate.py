"""A candidate rule, which is not proved yet, and a test of it on sample values."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rewrites.pd.mode_groups import can_resize
from rewrites.synthesis.cuts import variables
from rewrites.synthesis.formulas import Case, Formula
from rewrites.synthesis.vectors import Array, Values, points, words
from rewrites.term import Term
from rtl.facts import Facts
from rtl.modes import mask
from rtl.operators import DIVISIONS, EXTRACTS, NARROWING, SHIFTS, WIDENING

SYMBOLS = ("symbol", "count")
"""The leaves that stand for constants, which `data` numbers. A count is SI in every case."""


@dataclass(frozen=True)
class Sketch:
    """Both sides of an example, with a symbol in the place of each constant."""

    pattern: Term
    result: Term
    symbols: tuple[Term, ...]
    """Those of the pattern, and then those that only the result has."""
    values: tuple[int, ...]
    """Of the symbols, in the example."""
    matched: int
    """How many of the symbols are the pattern's."""

    @staticmethod
    def of(pattern: Term, result: Term) -> "Sketch":
        symbols: list[Term] = []
        values: list[int] = []
        made: dict[Term, Term] = {}

        def symbolic(term: Term, is_count: bool = False) -> Term:
            if term.op == "const_int":
                symbols.append(Term(SYMBOLS[is_count], term.mode, (), len(symbols)))
                values.append(term.data)
                return symbols[-1]
            if term not in made:
                counts = term.op in SHIFTS | EXTRACTS
                args = [symbolic(x, counts and n > 0 and x.mode == "SI") for n, x in enumerate(term.args)]
                made[term] = term._replace(args=tuple(args))
            return made[term]

        left, matched = symbolic(pattern), len(symbols)
        right = symbolic(result)
        return Sketch(left, right, tuple(symbols), tuple(values), matched)

    @cached_property
    def modes(self) -> list[str]:
        return [*dict.fromkeys(x.mode for x in self.pattern.parts() if x.op != "count")]

    def example(self, facts: tuple[Facts, ...]) -> Case:
        return Case({mode: mode for mode in self.modes}, self.values[: self.matched], facts)

    def formula(self, symbol: int) -> Formula:
        own = self.symbols[symbol]
        return Formula("symbol", (), symbol, own.mode if own.op == "symbol" else "")

    def mode_of(self, symbol: int, modes: Mapping[str, str]) -> str:
        own = self.symbols[symbol]
        return modes.get(own.mode, own.mode) if own.op == "symbol" else "SI"

    def agree(self, cases: Sequence[Case], computed: Sequence[Array], samples: int) -> Array:
        """Whether the sides are equal in each case, at so many points.

        `computed` has the values of the result's own symbols. Their last axis is that of the cases, and
        other axes try several values at once.
        """
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for number, case in enumerate(cases):
            groups[tuple(case.modes.values())].append(number)
        found = np.zeros(np.broadcast_shapes((len(cases),), *(x.shape for x in computed)), bool)
        for numbers in groups.values():
            own = [cases[n] for n in numbers]
            found[..., numbers] = self._agree(own, [x[..., numbers] for x in computed], samples)
        return found

    def _agree(self, cases: Sequence[Case], computed: Sequence[Array], samples: int) -> Array:
        modes = cases[0].modes
        pattern, result = in_modes(self.pattern, modes), in_modes(self.result, modes)
        assert pattern and result
        constants = np.stack([words(case.constants or [1]) for case in cases])
        facts = [*zip(*(case.facts for case in cases), strict=True)]
        inputs = points([x.mode for x in variables(pattern)], facts, constants, samples)
        symbols = [*constants.T[: self.matched], *computed]
        values = Values(
            lambda x: inputs[x.data] if x.op == "leaf" else symbols[x.data][..., None] & mask(x.mode)
        )
        same = values[pattern] == values[result]
        old, new = (
            sum(values[x.args[1]] == 0 for x in side.parts() if x.op in DIVISIONS)
            for side in (pattern, result)
        )
        same &= (old > 0) == (new > 0)  # A trap may neither come nor go.
        return same.all(axis=-1)


def in_modes(term: Term, modes: Mapping[str, str]) -> Term | None:
    """None if it is not RTL in them."""
    args = [in_modes(x, modes) for x in term.args]
    mode = term.mode if term.op == "count" else modes.get(term.mode, term.mode)
    if None in args:
        return None
    if term.op in WIDENING | NARROWING and args[0] and not can_resize(term.op, mode, args[0].mode):
        return None
    return Term(term.op, mode, tuple(filter(None, args)), term.data)


@dataclass(frozen=True)
class CandidateRule:
    """A sketch, with formulas for its constants and a guard."""

    sketch: Sketch
    formulas: Mapping[int, Formula]
    """For each symbol, but those of the pattern that match any constant."""
    guard: Sequence[Formula]
    in_any_mode: bool

    @property
    def is_coincidence(self) -> bool:
        """Its pattern has a particular constant, other than 0, 1, -1 or one that a mode gives."""
        own = [x for n, x in self.formulas.items() if n < self.sketch.matched]
        return any(x.op == "number" and abs(x.data) > 1 for x in own)
