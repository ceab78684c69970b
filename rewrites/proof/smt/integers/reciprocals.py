"""The one lemma behind division by a reciprocal. With it, the rest of such a proof is linear."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import z3

from rewrites.proof.smt.integers.terms import Evaluator, IntTerm
from rewrites.proof.smt.polynomials import Polynomial, Polynomials, number


def lemma(x: Any, c: Any, q: Any, m: Any, unit: Any, most: Any) -> list[Any]:
    """Where `q` is x / c rounded towards zero, and `most` bounds the size of x. The tests prove each part."""
    excess, scaled = m * c - unit, x * m - q * unit
    usual = z3.And(c > 0, excess > 0, -most <= x, x <= most)
    return [
        z3.Implies(z3.And(usual, x >= 0, excess * most < unit), z3.And(scaled >= 0, scaled < unit)),
        z3.Implies(z3.And(usual, x < 0, excess * most <= unit), z3.And(scaled >= -unit, scaled < 0)),
    ]


def instances(
    terms: Sequence[IntTerm], evaluator: Evaluator[Polynomial], integers: Polynomials
) -> Iterator[Any]:
    """For each division, and each term of the form `(m * c - unit) * most`, as a guard has it."""

    def value(term: IntTerm) -> Polynomial:
        return integers.read(evaluator.word(term, term.width), term.width, signed=True)

    divisions = [term for term in terms if term.op == "rtl" and term.data[0] in ("div", "udiv")]
    guards = [t for t in terms if t.op == "*" and t.args[0].op == "-" and t.args[0].args[0].op == "*"]
    for division, guard in product(divisions, guards):
        (code, bits, _), (excess, most) = division.data, guard.args
        x, c, q = (
            integers.read(evaluator.word(t, bits), bits, code == "div") for t in (*division.args, division)
        )
        m, unit = value(excess.args[0].args[0]), value(excess.args[1])
        if unit.constant is not None:
            parts = lemma(*map(integers.formula, (x, c, q, m, unit, value(most))))
            yield from (z3.simplify(part, som=True) for part in parts)
            for a, b in product(*((p - number(p.low), number(p.high) - p) for p in (x, m))):
                yield integers.formula(a * b) >= 0
