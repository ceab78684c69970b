"""Gives a rule its verdict.

A divisor of the result may be zero only where one of the pattern is. An e-graph joins the two sides even
there, so they must be equal if `x / 0` is 0 and `x % 0` is `x`. All proved rules hold under that one choice.
"""

from collections.abc import Iterator
from dataclasses import replace

from rewrites.pd.compiled import CompiledRule
from rewrites.pd.limits import Budget, ExhaustedError
from rewrites.pd.ruleset import SimplifyForm
from rewrites.proof.rules import undefined
from rewrites.proof.rules.counterexample import describe, shrink
from rewrites.proof.rules.obligations import Obligation, obligations
from rewrites.proof.rules.verdict import Outcome, RuleVerdict
from rewrites.proof.smt.checking import Answer
from rewrites.proof.smt.integers.solver import Model, Query, Solver
from rewrites.proof.smt.integers.terms import Condition, IntPool, IntTerm, equal, terms_of
from rtl.c.parse import UnsupportedError
from rtl.operators import DIVISIONS

MAX_CASES = 10_000
_STEPS = 5_000_000  # A true rule on bswap in GCC 12's match.pd takes 4 million.
_TOO_MANY = "it has too many cases for the budget of one rule"
_MAX_GIVEN_UP = 4  # After this many, only QI is searched, where a counterexample is cheap to find.


def prove(form: SimplifyForm) -> RuleVerdict:
    """Whether every rule of the form is an equality, in all the modes in which it applies."""
    verdict = _judge(form)
    if verdict.proved or not form.tree_name:
        return verdict
    return replace(verdict, reason=f"{verdict.reason}; `{form.tree_name}` makes this file GIMPLE")


def _judge(form: SimplifyForm) -> RuleVerdict:
    try:
        if form.problem:
            raise UnsupportedError(form.problem)
        return _Proof(form).run()
    except ExhaustedError as error:
        return RuleVerdict(form.name, form.source, "unknown", str(error))
    except UnsupportedError as error:
        return RuleVerdict(form.name, form.source, "unsupported", str(error))
    except RecursionError:
        return RuleVerdict(form.name, form.source, "unsupported", "its C computes too long a chain of values")


def _nonzero(pool: IntPool, divisors: tuple[IntTerm, ...]) -> list[Condition]:
    return [equal(divisor, pool.int(0), holds=False) for divisor in divisors]


def _premises(obligation: Obligation) -> Query:
    """Where a divisor of the result is 0, the match traps too, as the first of `_failures` show."""
    return [*obligation.assumed, *_nonzero(obligation.match.pool, obligation.divisors)]


def _failures(obligation: Obligation, result: IntTerm) -> Iterator[tuple[Query, bool]]:
    """Each way for the rule to be wrong, and whether it is by a new trap."""
    match, old = obligation.match, tuple(obligation.match.divisors())
    for divisor in obligation.divisors:
        if divisor not in old:
            yield [*obligation.assumed, *_nonzero(match.pool, old), equal(divisor, match.pool.int(0))], True
    differ = equal(match.term(0), result, holds=False)
    yield [*_premises(obligation), differ], False
    for divisor in dict.fromkeys(obligation.divisors):
        if divisor.low <= 0 <= divisor.high:
            query = [*obligation.assumed, equal(divisor, match.pool.int(0)), differ]
            yield [*_by_zero(match.pool, query), *query], False


def _by_zero(pool: IntPool, query: Query) -> Iterator[Condition]:
    """That x / 0 is 0 and x % 0 is x, for each division in the query."""
    for term in terms_of(query):
        if term.op == "rtl" and term.data[0] in DIVISIONS:
            (code, bits, _), (dividend, divisor) = term.data, term.args
            args = (divisor, term, dividend if code in ("mod", "umod") else pool.int(0))
            yield equal(
                term, pool.make("rtl", args, ("if_then_else", bits, (bits,) * 3), term.low, term.high)
            )


class _Proof:
    """The proof of one `simplify`, obligation by obligation."""

    def __init__(self, form: SimplifyForm) -> None:
        self.form, self.pool = form, IntPool(Budget(_STEPS, _TOO_MANY))
        self.solver = Solver(self.pool)
        self.cases = 0
        self.live_cases = 0
        """Those of rules that can apply."""
        self.given_up: list[str] = []
        """The mode of each case that the solver could not decide."""
        self.excused: RuleVerdict | None = None
        """The first counterexample, if in GIMPLE all so far have undefined behaviour."""
        self.excuses: dict[str, None] = {}
        self.live_steps: set[str] = set()
        self.witnessed = False
        """Some input is known to pass the guards."""

    def verdict(self, verdict: Outcome, reason: str) -> RuleVerdict:
        return RuleVerdict(
            self.form.name, self.form.source, verdict, reason, repeatable=not self.solver.checker.timed_out
        )

    def run(self) -> RuleVerdict:
        usable: dict[object, int] = {}
        for index, rule in enumerate(self.form.rules):
            applies, shown = False, []
            for obligation in obligations(rule, self.pool):
                self.cases += 1
                if self.cases > MAX_CASES or self.solver.is_spent:
                    return self.verdict("unknown", _TOO_MANY)
                if refuted := self.discharge(rule, obligation):
                    return refuted
                applies = applies or self.may_apply(obligation)
                shown.append((*obligation.match.modes, obligation.assumed, obligation.result))
            if applies:
                self.live_cases += len(shown)
                self.live_steps.add(rule.step)
                usable.setdefault((rule.pattern, *shown), index)
        return self.conclude(tuple(usable.values()))

    @property
    def hopeful(self) -> bool:
        return not self.given_up and not self.excused

    def may_apply(self, obligation: Obligation) -> bool:
        if not self.hopeful:
            return False
        answer = self.solver.solve(_premises(obligation), patient=not self.witnessed)
        self.witnessed |= isinstance(answer, dict)
        return answer is not Answer.IMPOSSIBLE

    def discharge(self, rule: CompiledRule, obligation: Obligation) -> RuleVerdict | None:
        """A refutation, if the obligation has one that ends the proof."""
        match = obligation.match
        if isinstance(obligation.result, str):
            if self.solver.solve(obligation.assumed, patient=False) is not Answer.IMPOSSIBLE:
                raise UnsupportedError(obligation.result)
            return None
        if len(self.given_up) >= _MAX_GIVEN_UP and match.widest != "QI":
            return None
        for query, traps in _failures(obligation, obligation.result):
            answer = self.solver.solve(query, patient=self.hopeful)
            if answer is Answer.UNKNOWN:
                self.given_up.append(match.widest)
            elif isinstance(answer, dict):
                if not (self.form.tree_name and self.is_excused(obligation, query)):
                    return self.refutation(rule, obligation, query, answer, traps)
                self.excused = self.excused or self.refutation(rule, obligation, query, answer, traps)
        return None

    def is_excused(self, obligation: Obligation, query: Query) -> bool:
        """Whether no counterexample is found once undefined behaviour is ruled out, one kind if possible."""
        kinds = undefined.assumptions(obligation)
        for chosen in [[kind] for kind in kinds] + [list(kinds)] * (len(kinds) > 1):
            assumed = [condition for kind in chosen for condition in kinds[kind]]
            answer = self.solver.solve([*assumed, *query], patient=False)
            if not isinstance(answer, dict):
                self.excuses |= dict.fromkeys(chosen)
                if answer is Answer.UNKNOWN:
                    self.given_up.append(obligation.match.widest)
                return True
        return False

    def refutation(
        self, rule: CompiledRule, obligation: Obligation, query: Query, model: Model, traps: bool
    ) -> RuleVerdict:
        reason, data = describe(obligation, rule.capture_names, shrink(self.solver, query, model), traps)
        reason = f"{reason} ({rule.choices})" if rule.choices else reason
        return replace(self.verdict("refuted", reason), counterexample=data)

    def conclude(self, usable: tuple[int, ...]) -> RuleVerdict:
        if self.excused:
            excuses = " and ".join(sorted(self.excuses, reverse=True))
            holds = "as far as the solver can tell, it holds" if self.given_up else "it holds"
            reason = f"{holds} only because {excuses}: {self.excused.reason}"
            return replace(self.excused, reason=reason)
        if self.given_up:
            return self.verdict("unknown", f"the solver gave up in {self.given_up[0]}")
        if not usable:
            raise UnsupportedError("it never applies: its guard can never hold, or its result fits no mode")
        if not self.witnessed:
            return self.verdict("unknown", "the solver cannot tell whether its guard can ever hold")
        cases = f"{self.live_cases} case{'s' * (self.live_cases > 1)}"
        reason = f"holds in {cases} of operators, modes and guards"
        if idle := [*dict.fromkeys(x.step for x in self.form.rules if x.step not in self.live_steps)]:
            others = f" or in {len(idle) - 1} more of its loops' steps" if idle[1:] else ""
            reason += f"; it never applies with {idle[0]}{others}"
        if self.form.left_out:
            reason += f"; no integer RTL matches {', '.join(self.form.left_out)}"
        return replace(self.verdict("proved", reason), usable=usable)
