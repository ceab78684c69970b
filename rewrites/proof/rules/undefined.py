"""What GIMPLE assumes never happens, and RTL defines. A rule that needs it is refuted, with that reason."""

from rewrites.proof.rules.obligations import Obligation
from rewrites.proof.smt.integers.terms import Condition, IntPool, IntTerm, at_most, equal
from rtl.operators import DIVISIONS, SHIFTS

OVERFLOW = "signed overflow is undefined"
COUNTS = "a shift count outside the type is undefined"
ZERO = "division by zero is undefined"


def assumptions(obligation: Obligation) -> dict[str, list[Condition]]:
    """For each kind of undefined behaviour that the pattern could have, the conditions that rule it out."""
    match = obligation.match
    pool, zero = match.pool, match.pool.int(0)
    found: dict[str, list[Condition]] = {OVERFLOW: [], COUNTS: [], ZERO: []}
    for index, node in enumerate(match.signature.nodes):
        term = match.own_term(index)
        if node.signed:
            found[OVERFLOW].append(_fits(pool, str(node.op), term))
        if node.op in SHIFTS:
            found[COUNTS] += [at_most(zero, term.args[1]), at_most(term.args[1], pool.int(term.data[1] - 1))]
        if node.op in DIVISIONS:
            found[ZERO].append(equal(term.args[1], zero, holds=False))
    return {kind: conditions for kind, conditions in found.items() if conditions}


def _fits(pool: IntPool, code: str, term: IntTerm) -> Condition:
    def exact(op: str, a: IntTerm, b: IntTerm) -> IntTerm:
        reach = 1 << (2 * term.data[1] - 2 if op == "*" else term.data[1])
        return pool.make(op, (a, b), None, -reach, reach)

    least = pool.int(term.low)
    if code in ("neg", "abs"):
        return equal(term.args[0], least, holds=False)
    if code in DIVISIONS:
        differences = exact("^", term.args[0], least), exact("^", term.args[1], pool.int(-1))
        return equal(exact("|", *differences), pool.int(0), holds=False)
    return equal(exact({"plus": "+", "minus": "-", "mult": "*"}[code], *term.args), term)
