"""Runs the search for rules on users' code, with the optimizer as the judge of what is cheaper."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from textwrap import fill
from typing import NamedTuple

from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import Stop, saturate
from egraph.search.context import SearchContext
from egraph.search.extraction import best_code
from egraph.search.pipeline import optimize_tasks, segment_of
from egraph.search.tasks import Pseudos, Task, length_of
from egraph.search.units import Unit, jobs_of
from extract.target.cost import Cost
from rewrites.pd.rule import Rule
from rewrites.synthesis.cuts import FIRST_REGISTER, Cut, as_rtx, cuts_of, operators, variables
from rewrites.synthesis.enumeration import small_cuts
from rewrites.synthesis.finder import Finder, FoundRule
from rewrites.term import Term
from rtl.facts import unknown
from rtl.facts.registers import RegisterFacts
from rtl.graph import FrozenGraph
from rtl.program import Region, Repertoire
from rtl.region.lift import lift
from rtl.region.segment import Segment
from rtl.syntax.printer import show

_BATCH = 50  # Cuts in one egglog database.
_SITES = 3  # Of one cut, that a rule is tried on.
_LINE = 110


class Occurrence(NamedTuple):
    """A task in which an expression occurs."""

    source: str
    task: Task


@dataclass(frozen=True)
class NewRule:
    """A proved rule, and what it gains in the first places that it was made for."""

    found: FoundRule
    source: str
    before: Cost
    after: Cost

    def __str__(self) -> str:
        place = "".join(c if c.isprintable() else "?" for c in self.source).replace("*/", "* /")
        gain = f"{self.before[0]} -> {self.after[0]} cycles, {self.before[1]} -> {self.after[1]} bytes"
        title = f"/* {self.found.name}: {self.found.identity}."
        head = fill(title, _LINE, subsequent_indent="   ", break_on_hyphens=False)
        return f"{head}\n   {place}: {gain}. */\n{self.found.simplify}\n"

    def to_json(self) -> dict[str, object]:
        found = self.found
        return {
            **{"name": found.name, "identity": found.identity, "text": str(self), "source": self.source},
            **{"example": show(as_rtx(found.cut.term)), "equal": show(as_rtx(found.equal))},
            **{"before": self.before._asdict(), "after": self.after._asdict()},
        }


class Findings(NamedTuple):
    rules: list[NewRule]
    searched: int
    """How many expressions."""
    left_out: int
    """How many more the files have, past the limit."""


Progress = Callable[[int, int, int], object]
"""Is told how many expressions are searched, how many there are, and how many rules are found."""


def find_rules(
    units: Sequence[Unit] | None, context: SearchContext, limit: int, progress: Progress = lambda *_: None
) -> Findings:
    """Searches at most `limit` expressions: those in the units, or with None the listed ones.

    The smallest come first, since their rules are the most general.
    """
    sites = _listed(limit) if units is None else _harvested(units)
    cuts = sorted([*sites][:limit], key=lambda cut: operators(cut.term))
    optimizer = _Optimizer(context, sites)
    finder = Finder(optimizer, keeps_coincidences=units is not None)
    for start in range(0, len(cuts), _BATCH):
        progress(start, len(sites), len(finder.found))
        finder.search(cuts[start : start + _BATCH])
    finder.drop_derived()
    progress(len(cuts), len(sites), len(finder.found))
    rules = []
    for each in finder.found:
        scores = [optimizer.at_sites(each.cut, more) for more in ([], finder.rules())]
        before, after = (context.target.goal.cost(score or 0) for score in scores)
        rules.append(NewRule(each, sites[each.cut][0].source, before, after))
    return Findings(rules, len(cuts), len(sites) - len(cuts))


def _listed(count: int) -> dict[Cut, list[Occurrence]]:
    return {cut: [Occurrence(show(x := as_rtx(cut.term)), Task(x))] for cut in islice(small_cuts(), count)}


def _harvested(units: Sequence[Unit]) -> dict[Cut, list[Occurrence]]:
    """The commonest first, but each shape has its turn before one comes again with other constants."""
    sites: dict[Cut, list[Occurrence]] = {}
    for job in (job for unit in units for job in jobs_of(unit)):
        for task in job.tasks:
            for cut in dict.fromkeys(() if task.frozen else cuts_of(EGraph(segment_of(task)))):
                sites.setdefault(cut, []).append(Occurrence(job.source, task))
    turns: dict[Cut, int] = {}
    shapes: Counter[tuple[str, ...]] = Counter()
    for cut in sorted(sites, key=lambda cut: (-len(sites[cut]), operators(cut.term))):
        shapes[shape := tuple(x.op for x in cut.term.parts())] += 1
        turns[cut] = shapes[shape]
    order = sorted(turns, key=turns.__getitem__)
    return {cut: sorted(sites[cut], key=lambda site: length_of(site.task.code))[:_SITES] for cut in order}


@dataclass
class _Saturated:
    task: Task
    segment: Segment
    graph: EGraph
    frozen: FrozenGraph
    context: SearchContext

    @cached_property
    def score(self) -> int:
        written = self.context.price(self.task.code)
        return self.context.score(best_code(self.task, written, self.segment, self.frozen, self.context))


@dataclass
class _Optimizer:
    context: SearchContext
    sites: dict[Cut, list[Occurrence]]
    prices: dict[Term, int] = field(default_factory=dict)
    outcomes: dict[tuple[Cut, tuple[Rule, ...]], tuple[int, int]] = field(default_factory=dict)
    """The score of a cut's sites, and how many of them stop at a limit."""

    def as_written(self, term: Term) -> int:
        if term not in self.prices:
            self.prices[term] = self.context.score(self.context.price(as_rtx(term)))
        return self.prices[term]

    def saturated(self, cuts: Sequence[Cut], more: Sequence[Rule]) -> list[_Saturated]:
        tasks = [Task(as_rtx(cut.term)) for cut in cuts]
        segments = [lift(task.code) for task in tasks]
        graphs = [EGraph(replace(x, block=_knowing(cut))) for x, cut in zip(segments, cuts, strict=True)]
        done = saturate(graphs, (*self.context.rules, *more), self.context.limits) if cuts else []
        return [
            _Saturated(task, segment, graph, frozen, self.context)
            for task, segment, graph, (frozen, _) in zip(tasks, segments, graphs, done, strict=True)
        ]

    def at_sites(self, cut: Cut, more: Sequence[Rule]) -> int | None:
        score, stopped = self._outcome(cut, tuple(more))
        return None if stopped and stopped > self._outcome(cut, ())[1] else score

    def _outcome(self, cut: Cut, more: tuple[Rule, ...]) -> tuple[int, int]:
        if (cut, more) not in self.outcomes:
            context = replace(self.context, rules=(*self.context.rules, *more))
            tasks = [replace(task, pseudos=Pseudos(task.pseudos.next)) for _, task in self.sites[cut]]
            done = list(optimize_tasks(tasks, context))
            score = sum(context.score(each.best) for each in done)
            self.outcomes[cut, more] = score, sum(each.stop is not Stop.SATURATED for each in done)
        return self.outcomes[cut, more]


def _knowing(cut: Cut) -> Region:
    """An e-graph takes what is known of its registers from its block."""
    own = [(x, cut.facts[x.data]) for x in variables(cut.term)]
    known = {
        FIRST_REGISTER + x.data: RegisterFacts(x.mode, facts) for x, facts in own if facts != unknown(x.mode)
    }
    return Region("", (), frozenset(), Repertoire.RTL, wins_ties=False, known=known)
