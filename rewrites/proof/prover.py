"""Giving a rule its verdict."""

from collections.abc import Iterator
from dataclasses import replace

from rewrites.pd.compiled import CompiledRule
from rewrites.proof import undefined
from rewrites.proof.counterexample import describe, shrink
from rewrites.proof.obligations import Obligation, obligations
from rewrites.proof.solver import Answer, Model, Query, Solver
from rewrites.proof.terms import Pool, Term, equal
from rewrites.proof.verdict import Verdict
from rewrites.ruleset import Form
from rtl.cexpr import UnsupportedError


def prove(form: Form) -> Verdict:
    """Whether every rule of the form is an equality, in all the modes in which it applies."""
    try:
        if form.problem:
            raise UnsupportedError(form.problem)
        return _Proof(form).run()
    except UnsupportedError as error:
        return Verdict(form.name, form.source, "unsupported", str(error))
    except RecursionError:
        return Verdict(form.name, form.source, "unsupported", "its C computes too long a chain of values")


def _failures(obligation: Obligation, result: Term) -> Iterator[tuple[Query, bool]]:
    """Each way for the rule to be wrong, and whether it is by a new trap."""
    match, zero = obligation.match, obligation.match.pool.int(0)
    old = match.divisors()
    new = [divisor for divisor in obligation.divisors if divisor not in old]
    # Where a divisor of the result is 0, the match traps too, as the other queries show.
    defined = [equal(divisor, zero, holds=False) for divisor in obligation.divisors]
    for divisor in new:
        safe = [equal(other, zero, holds=False) for other in old]
        yield [*obligation.assumed, *safe, equal(divisor, zero)], True
    yield [*obligation.assumed, *defined, equal(match.term(0), result, holds=False)], False


class _Proof:
    def __init__(self, form: Form) -> None:
        self.form, self.pool = form, Pool()
        self.solver = Solver(self.pool)
        self.cases = 0
        self.open: Verdict | None = None
        """The first query that the solver gave up on."""
        self.excused: Verdict | None = None
        """The first counterexample that has undefined behaviour in GIMPLE."""
        self.excuses: dict[str, None] = {}

    def run(self) -> Verdict:
        usable: dict[object, int] = {}
        for index, rule in enumerate(self.form.rules):
            applies, proved = False, []
            for obligation in obligations(rule, self.pool):
                if isinstance(obligation.result, str):
                    if self.solver.solve(obligation.assumed, patient=False) is not Answer.IMPOSSIBLE:
                        raise UnsupportedError(obligation.result)
                    continue
                if refuted := self.discharge(rule, obligation, obligation.result):
                    return refuted
                applies = applies or self.can_apply(obligation)
                proved.append((*obligation.match.modes, obligation.assumed, obligation.result))
            if applies:
                usable.setdefault((rule.pattern, *proved), index)
        return self.conclude(tuple(usable.values()))

    def can_apply(self, obligation: Obligation) -> bool:
        defined = [equal(divisor, self.pool.int(0), holds=False) for divisor in obligation.divisors]
        return isinstance(self.solver.solve([*obligation.assumed, *defined], patient=False), dict)

    def discharge(self, rule: CompiledRule, obligation: Obligation, result: Term) -> Verdict | None:
        """A refutation, if the obligation has one that ends the proof."""
        self.cases += 1
        for query, traps in _failures(obligation, result):
            answer = self.solver.solve(query, patient=not (self.open or self.excused))
            if isinstance(answer, dict):
                excuses = self.excuses_for(obligation, query) if self.form.gimple else []
                if not excuses:
                    return self.refutation(rule, obligation, query, answer, traps)
                self.excuses |= dict.fromkeys(excuses)
                self.excused = self.excused or self.refutation(rule, obligation, query, answer, traps)
            elif answer is Answer.UNKNOWN and not self.open:
                reason = f"the solver gave up in {obligation.match.modes[0]}"
                self.open = Verdict(self.form.name, self.form.source, "unknown", reason)
        return None

    def excuses_for(self, obligation: Obligation, query: Query) -> list[str]:
        """The fewest kinds of undefined behaviour without which no counterexample is found."""
        kinds = undefined.assumptions(obligation)
        for chosen in ([[kind] for kind in kinds] + [list(kinds)]) if kinds else []:
            assumed = [condition for kind in chosen for condition in kinds[kind]]
            if not isinstance(self.solver.solve([*assumed, *query], patient=False), dict):
                return chosen
        return []

    def refutation(
        self, rule: CompiledRule, obligation: Obligation, query: Query, model: Model, traps: bool
    ) -> Verdict:
        reason, data = describe(obligation, rule.capture_names, shrink(self.solver, query, model), traps)
        if rule.choices:
            reason = f"for {rule.choices}, {reason}"
        return Verdict(self.form.name, self.form.source, "refuted", reason, data)

    def conclude(self, usable: tuple[int, ...]) -> Verdict:
        form = self.form
        if self.excused:
            reason = f"it holds only because {' and '.join(self.excuses)}: {self.excused.reason}"
            return replace(self.excused, reason=reason)
        if self.open:
            return replace(self.open, repeatable=not self.solver.timed_out)
        if not usable:
            raise UnsupportedError(
                "it never applies: its guard can never hold, or its result has no valid mode"
            )
        reason = f"holds in {self.cases} case{'s' * (self.cases > 1)} of operators, modes and guards"
        if form.left_out:
            reason += f"; no integer RTL matches {', '.join(form.left_out)}"
        return Verdict(form.name, form.source, "proved", reason, usable=usable)
