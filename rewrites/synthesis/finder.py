"""From cuts to proved rules, each of which makes some code cheaper than the rules before it do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

from rewrites.interface import Graph
from rewrites.pd.rule import Rule
from rewrites.pd.ruleset import SimplifyForm, read_forms
from rewrites.proof.rules.prover import prove
from rewrites.proof.rules.verdict import RuleVerdict
from rewrites.synthesis import generalize, printer, search
from rewrites.synthesis.candidate import CandidateRule
from rewrites.synthesis.cuts import FIRST_REGISTER, Cut, operators
from rewrites.synthesis.loosen import loosened
from rewrites.term import Term
from rtl.graph import Node
from rtl.operators import DIVISIONS
from rtl.source import Source

_CHEAPEST = Term("not", "HI", (Term("leaf", "HI"),))
"""No operator costs less."""
_PRICED, _OPTIMIZED = 32, 4  # Of the equals of one cut.


class Saturated(Protocol):
    @property
    def graph(self) -> Graph: ...

    @property
    def score(self) -> int:
        """Of the cheapest code in the graph. The lower, the better."""


class Optimizer(Protocol):
    """The optimizer, with its own rules and `more`. All e-graphs and all prices come from it."""

    def as_written(self, term: Term) -> int: ...
    def saturated(self, cuts: Sequence[Cut], more: Sequence[Rule]) -> Sequence[Saturated]: ...

    def at_sites(self, cut: Cut, more: Sequence[Rule]) -> int | None:
        """The score of the code that the cut came from. None if the rules take its e-graph to a limit."""


@dataclass(frozen=True)
class FoundRule:
    name: str
    identity: str
    simplify: str
    """The rule, as match.pd."""
    cut: Cut
    equal: Term
    """With the cut, the example that the rule was made from."""

    @property
    def rules(self) -> Sequence[Rule]:
        return _form(self.simplify).rules


class _Opportunity(NamedTuple):
    cut: Cut
    equals: list[Term]


@lru_cache(1024)
def _form(text: str) -> SimplifyForm:
    (form,) = read_forms(Source(text))
    return form


class Finder:
    def __init__(self, optimizer: Optimizer, keeps_coincidences: bool) -> None:
        self.optimizer, self.keeps_coincidences = optimizer, keeps_coincidences
        self.found: list[FoundRule] = []

    def rules(self, without: FoundRule | None = None) -> list[Rule]:
        return [rule for each in self.found if each is not without for rule in each.rules]

    def search(self, cuts: Sequence[Cut]) -> None:
        """Adds to `found`."""
        for opportunity in self._cheaper(cuts):
            self._follow(opportunity)

    def _cheaper(self, cuts: Sequence[Cut]) -> list[_Opportunity]:
        optimizer, rules = self.optimizer, self.rules()
        opportunities, bounds = [], []
        for cut, own in zip(cuts, optimizer.saturated(cuts, rules), strict=True):
            most = max(round(own.score / max(optimizer.as_written(_CHEAPEST), 1)), 1)
            if own.score and (promising := self._promising(_Opportunity(cut, search.equals(cut, most)), own)):
                opportunities.append(_Opportunity(cut, promising))
                bounds.append(own.score)
        others = iter(
            optimizer.saturated([x.cut._replace(term=y) for x in opportunities for y in x.equals], rules)
        )
        found = []
        for (cut, equals), bound in zip(opportunities, bounds, strict=True):
            scores = {x: (next(others).score, operators(x)) for x in equals}
            if cheaper := sorted((x for x in equals if scores[x][0] < bound), key=scores.__getitem__):
                found.append(_Opportunity(cut, cheaper))
        return found

    def _promising(self, opportunity: _Opportunity, own: Saturated) -> list[Term]:
        """The equals that the rules do not derive, and that are cheaper as they stand or no worse a start."""
        term, as_written = opportunity.cut.term, self.optimizer.as_written
        shapes: dict[tuple[str, ...], Term] = {}
        for x in opportunity.equals:
            if len(shapes) < _PRICED and not _is_derived(x, own.graph):
                shapes.setdefault(tuple(part.op + part.mode for part in x.parts()), x)
        if not shapes:
            return []
        size, prices = operators(term), {x: as_written(x) for x in (*shapes.values(), term)}
        cheaper = sorted((x for x in shapes.values() if prices[x] < own.score), key=prices.__getitem__)
        starts = [x for x in shapes.values() if (operators(x), prices[x]) <= (size, prices[term])]
        starts += [x for x in shapes.values() if prices[x] <= prices[term] and operators(x) == size + 1][:1]
        undivided = [x for x in shapes.values() if _divides(term) and not _divides(x)][:2]
        return [*dict.fromkeys([*cheaper[:2], *undivided, *starts[:2], *cheaper, *starts])][:_OPTIMIZED]

    def _follow(self, opportunity: _Opportunity) -> None:
        optimizer, known = self.optimizer, self.rules()
        before = optimizer.at_sites(opportunity.cut, known)
        for equal in opportunity.equals if before else ():
            loose = loosened(opportunity.cut, equal)
            exact = generalize.exact(*loose)
            form = _form(printer.simplify_of(exact))
            after = optimizer.at_sites(opportunity.cut, [*known, *form.rules])
            if before and after is not None and after < before and prove(form).proved:
                candidate = self._general(opportunity.cut, *loose, after) or exact
                if self.keeps_coincidences or not candidate.is_coincidence:
                    self._keep(opportunity.cut, equal, candidate)
                return

    def _general(self, cut: Cut, loose: Cut, equal: Term, score: int) -> CandidateRule | None:
        def judge(candidate: CandidateRule) -> RuleVerdict | None:
            form = _form(printer.simplify_of(candidate))
            if not (verdict := prove(form)).proved:
                return verdict
            after = self.optimizer.at_sites(cut, [*self.rules(), *form.rules])
            return verdict if after is not None and after <= score else None

        return generalize.generalized(loose, equal, judge)

    def _keep(self, cut: Cut, equal: Term, candidate: CandidateRule) -> None:
        stem, taken = printer.name_of(candidate), {each.name for each in self.found}
        names = (stem, *(f"{stem}-{n}" for n in range(2, len(taken) + 2)))
        name = next(name for name in names if name not in taken)
        self.found.append(
            FoundRule(name, printer.identity_of(candidate), printer.simplify_of(candidate), cut, equal)
        )

    def drop_derived(self) -> None:
        """A later rule may do the work of an earlier one."""
        for each in self.found[:-1]:
            with_it, without = (self.optimizer.at_sites(each.cut, self.rules(x)) for x in (None, each))
            if without is not None and (with_it is None or without <= with_it):
                self.found.remove(each)


def _divides(term: Term) -> bool:
    return any(x.op in DIVISIONS for x in term.parts())


def _is_derived(term: Term, graph: Graph) -> bool:
    def eclass(x: Term) -> int | None:
        args = [*map(eclass, x.args)]
        if None in args:
            return None
        data = FIRST_REGISTER + x.data if x.op == "leaf" else x.data
        return graph.nodes.get(graph.canonical(Node(x.op, x.mode, tuple(arg or 0 for arg in args), data)))

    return eclass(term) == graph.find(graph.roots[0])
