"""Making a counterexample small, and saying what goes wrong in it."""

from collections.abc import Mapping

from rewrites.proof.rules.obligations import Obligation
from rewrites.proof.smt.integers.solver import Model, Query, Solver
from rewrites.proof.smt.integers.terms import Evaluator, IntTerm, at_most, subterms
from rtl.c.integers import wrap
from rtl.meaning import Integers
from rtl.modes import INT_BITS

_UNKNOWNS = (lambda name, operand: 0, lambda name, operand: 1, lambda name, operand: -1)
_BOUNDS = ((0, 0), (0, 1), (-1, 2), (-4, 4), (-16, 16), (-128, 127))


def shrink(solver: Solver, query: Query, model: Model) -> Model:
    """Confine each variable in turn to the least range that still has a counterexample."""
    for variable in list(model):
        for low, high in _BOUNDS:
            pool = solver.pool
            narrower = [at_most(pool.int(low), variable), at_most(variable, pool.int(high)), *query]
            found = model if low <= model[variable] <= high else solver.solve(narrower, patient=False)
            if isinstance(found, dict):
                query, model = narrower, found
                break
    return model


def value(term: IntTerm, mode: str, model: Model) -> int | None:
    """None where it depends on what RTL leaves unknown."""
    w = INT_BITS[mode]
    variables = {v: wrap(model.get(v, 0), v.data[1], True) for v in subterms([term]) if v.op == "variable"}
    values = {Evaluator(Integers(unknown), variables).word(term, w) for unknown in _UNKNOWNS}
    return wrap(values.pop(), w, False) if len(values) == 1 else None


def describe(
    obligation: Obligation, names: Mapping[int, str], model: Model, traps: bool
) -> tuple[str, dict[str, object]]:
    """A sentence, and the same as data."""
    match, result = obligation.match, obligation.result
    labels = {match.places[capture][0]: name for capture, name in names.items()}
    for index, node in enumerate(match.signature.nodes):
        if not node.args and node.value is None and match.peers(index)[0] == index:
            labels.setdefault(index, f"operand {index}")
    shown = {
        labels[index]: (match.modes[index], value(match.term(index), match.modes[index], model))
        for index in sorted(labels)
        if match.term(index).op == "variable"
    }
    mode = match.modes[0]
    left = value(match.term(0), mode, model)
    right = value(result, mode, model) if isinstance(result, IntTerm) else None
    given = ", ".join(f"{name}{'' if own == mode else ':' + own} = {n}" for name, (own, n) in shown.items())
    outcome = "divides by zero, which the pattern does not" if traps else f"is {_spell(right)}"
    where = f"in {mode} with {given}" if given else f"in {mode}"
    sentence = f"{where}, the pattern is {_spell(left)} and the result {outcome}"
    captures = {name: {"mode": own, "value": n} for name, (own, n) in shown.items()}
    return sentence, {"mode": mode, "captures": captures, "pattern": left, "result": right}


def _spell(number: int | None) -> str:
    return "an unknown value" if number is None else str(number)
