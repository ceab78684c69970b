"""Equality saturation: egglog finds the matches of a batch of jobs, and each job's own graph applies them."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache, partial

from egraph.saturation.egglog.database import Match, Query, database_for
from egraph.saturation.egglog.traits import traits_of_pattern
from egraph.saturation.egraph import ContradictionError, EGraph
from rewrites.normal.normalizer import Normalizer
from rewrites.normal.sums.shaper import adds_partial_sums
from rewrites.pd.rule import Rule, RulePattern
from rtl.facts import Facts
from rtl.graph import FrozenGraph

_MATCHES_PER_NODE = 20
_ROUND = 3  # Iterations of the rules between two of the normal forms.
_FOR_ANOTHER_ROUND = 1 / 12  # Of the limit on e-nodes. In a program, a round that adds more is the last,
_FOR_EACH_VALUE = 1.5  # unless it adds less than so many for each value of the input.


class Stop(StrEnum):
    """Why saturation ended."""

    SATURATED = "saturated"
    NODE_LIMIT = "node limit"
    MATCH_LIMIT = "match limit"
    ITERATION_LIMIT = "iteration limit"
    CONTRADICTION = "contradiction"
    """Values that cannot be equal were joined, so no code may be taken from the graph."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """How far one e-graph may grow. These count work, not time, so results repeat."""

    nodes: int = 2000
    """E-nodes beyond those of the input."""
    iterations: int = 30
    head_start: int = 0
    """Iterations before the normal forms first run, 0 to 2. With 2 it is faster, and finds a little less."""

    def __post_init__(self) -> None:
        if min(self.nodes, self.iterations) < 1:
            raise ValueError("a limit must be at least 1")


class _Run:
    """The saturation of one e-graph of a batch."""

    def __init__(self, graph: EGraph, limits: Limits) -> None:
        self.graph, self.limits = graph, limits
        self.normalizer = Normalizer(graph)
        self.stop: Stop | None = None
        self.nodes_before_round = len(graph.nodes)
        self.most_nodes = len(graph.nodes) + limits.nodes
        self.seen: set[Match] = set()
        self.waiting: list[tuple[Rule, Match]] = []
        """Matches whose guards failed on what was known then."""
        self.known: list[tuple[int, Facts]] = []
        """The representative and the facts of each e-class, when the last iteration began."""
        self.learned = graph.learned
        self.iterations = 0
        self.attempt(graph.rebuild if limits.head_start else partial(self.normalizer.run, self._is_full))

    def attempt(self, work: Callable[[], object]) -> None:
        """Work on the graph. A contradiction ends this job, and no other of its batch."""
        if not self.graph.contradictory:
            with contextlib.suppress(ContradictionError):
                work()
        if self.graph.contradictory:
            self.stop = Stop.CONTRADICTION

    def goes_on(self) -> bool:
        """If so, its graph is rebuilt."""
        if self.stop is None:
            self.attempt(self.graph.rebuild)
        return self.stop is None

    def result(self) -> tuple[FrozenGraph, Stop]:
        self.attempt(self.graph.rebuild)
        assert self.stop
        return self.graph.freeze(() if self.graph.contradictory else self.normalizer.unsettled()), self.stop

    def step(self, matches: list[Match], rules: Sequence[Sequence[Rule]]) -> None:
        graph, without = self.graph, self.graph.segment.without
        if self.iterations:
            graph.note_iteration()
        work = self._catch_up()
        fresh = sorted(set(matches) - self.seen)  # Sorted, so that the batch has no say in the result.
        self.seen.update(fresh)
        work += [(rule, match) for match in fresh for rule in rules[match[0]] if rule.name not in without]
        if len(fresh) > _MATCHES_PER_NODE * self.most_nodes:
            self.stop = Stop.MATCH_LIMIT
        else:
            self._grow(work)
        self.iterations += 1
        self.stop = self.stop or self._limit_reached()

    def _catch_up(self) -> list[tuple[Rule, Match]]:
        """Renames the matches seen as the graph has, and takes those waiting of which more is known."""
        before, self.known, self.learned = self.known, self.graph.knowledge(), self.graph.learned
        changed = {eclass for eclass, old in enumerate(before) if old != self.known[eclass]}
        if not changed:
            return []
        home = [eclass for eclass, _ in self.known].__getitem__
        merged = {eclass for eclass in changed if home(eclass) != eclass}
        self.seen.update([(x[0], *map(home, x[1:])) for x in self.seen if not merged.isdisjoint(x)])
        waiting, self.waiting, due = self.waiting, [], list[tuple[Rule, Match]]()
        for rule, match in waiting:
            if changed.isdisjoint(match[2:]):
                self.waiting.append((rule, match))
            else:
                due.append((rule, (match[0], *map(home, match[1:]))))
        return due

    def _limit_reached(self) -> Stop | None:
        """In real programs the first round finds nearly all the gain, and fast growth makes others dear."""
        if self.iterations >= self.limits.iterations:
            return Stop.ITERATION_LIMIT
        block = self.graph.segment.block
        if self.iterations % _ROUND or not (block and block.wins_ties) or self.normalizer.has_new_sums:
            return None
        before, self.nodes_before_round = self.nodes_before_round, len(self.graph.nodes)
        growth = len(self.graph.nodes) - before
        nodes = self.graph.segment.nodes
        grows_fast = growth >= max(_FOR_ANOTHER_ROUND * self.limits.nodes, _FOR_EACH_VALUE * len(nodes))
        # A 64-bit product spends the first round on coming apart.
        has_product = any(x[:2] == ("mult", "DI") for x in nodes)
        return Stop.NODE_LIMIT if grows_fast and not (has_product and self.iterations == _ROUND) else None

    def _grow(self, work: list[tuple[Rule, Match]]) -> None:
        graph = self.graph
        for rule, match in work:
            if len(graph.nodes) >= self.most_nodes:
                self.stop = Stop.NODE_LIMIT
                return
            before, graph.cause = len(graph.new_nodes), rule.name
            equal = graph.apply(rule, match[1], match[2:])
            if equal is None:
                if rule.reads_facts:
                    self.waiting.append((rule, match))
                continue
            made = graph.new_nodes[before:]
            if len(made) > 1 and adds_partial_sums(graph, rule.pattern, [node for _, node in made]):
                graph.forget(len(made))
            elif equal != match[1]:
                graph.union(match[1], equal)
        is_their_turn = (self.iterations + 1 - self.limits.head_start) % _ROUND == 0
        if is_their_turn or not (graph.new_nodes or graph.new_unions):
            self.normalizer.run(self._is_full)
        if not (self.stop or graph.new_nodes or graph.new_unions or graph.learned != self.learned):
            self.stop = Stop.SATURATED

    def _is_full(self) -> bool:
        if len(self.graph.nodes) >= self.most_nodes:
            self.stop = Stop.NODE_LIMIT
        return self.stop is not None


@lru_cache(maxsize=4)
def _by_pattern(rules: tuple[Rule, ...]) -> tuple[list[Query], list[list[Rule]]]:
    """A query for each pattern, and the rules that have it."""
    groups: dict[RulePattern, list[Rule]] = defaultdict(list)
    for rule in rules:
        groups[rule.pattern].append(rule)
    return [Query(pattern, traits_of_pattern(pattern)) for pattern in groups], list(groups.values())


def saturate(
    graphs: Sequence[EGraph], rules: Sequence[Rule], limits: Limits
) -> list[tuple[FrozenGraph, Stop]]:
    """Grow each graph until nothing is new or a limit is hit. No graph's result depends on the others."""
    queries, groups = _by_pattern(tuple(rules))
    jobs = [_Run(graph, limits) for graph in graphs]
    with database_for(queries, len(jobs)) as egglog:
        active = dict(enumerate(jobs))
        while active := {number: job for number, job in active.items() if job.goes_on()}:
            rebuilt = {number: job.graph for number, job in active.items()}
            egglog.take(rebuilt)
            matches = egglog.search(rebuilt)
            for number, job in active.items():
                job.attempt(partial(job.step, matches[number], groups))
    return [job.result() for job in jobs]
