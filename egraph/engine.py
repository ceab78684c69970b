"""Equality saturation: egglog finds matches and keeps congruence, for a batch of jobs in one e-graph."""

import contextlib
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import IO, ParamSpec, TypeVar

from rewrites import translate
from rewrites.graph import ContradictionError, Graph
from rewrites.normal import Normalizer, adds_partial_sums, matches_sums_alone
from rewrites.rule import Pattern, Rule
from rtl.graph import FrozenGraph

_JOB_BITS = 32  # In egglog, an e-class is named by its job's number and its own.
_MATCHES_PER_NODE = 20
_ROUND = 3  # Iterations of the rules between two of the normal forms.

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Match = tuple[int, ...]
"""A query's number, the e-class that it matched, and its captures."""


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

    def __post_init__(self) -> None:
        if min(self.nodes, self.iterations) < 1:
            raise ValueError("a limit must be at least 1")


class _Run:
    def __init__(self, graph: Graph, limits: Limits) -> None:
        self.graph, self.limits = graph, limits
        self.normalizer = Normalizer(graph)
        self.stop: Stop | None = None
        self.most_nodes = len(graph.nodes) + limits.nodes
        self.seen: set[_Match] = set()
        self.waiting: list[tuple[Rule, _Match]] = []
        """Matches whose guards failed on what was known then."""
        self.learned = graph.learned
        self.iterations = 0
        self.attempt(self.normalizer.run, self._is_full)

    def attempt(self, work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T | None:
        """Work on the graph. A contradiction ends this job, and no other of its batch."""
        if not self.graph.contradictory:
            with contextlib.suppress(ContradictionError):
                return work(*args, **kwargs)
        self.stop = Stop.CONTRADICTION
        return None

    def step(self, matches: list[_Match], rules: Sequence[Sequence[Rule]]) -> None:
        graph = self.graph
        graph.rebuild()
        if self.iterations:
            graph.note_iteration()
        fresh = sorted(set(matches) - self.seen)  # Sorted, so that the batch has no say in the result.
        self.seen.update(fresh)
        work = [(rule, match) for match in fresh for rule in rules[match[0]]]
        if graph.learned != self.learned:
            work, self.waiting, self.learned = self.waiting + work, [], graph.learned
        if self.iterations >= self.limits.iterations:
            self.stop = Stop.ITERATION_LIMIT
        elif len(fresh) > _MATCHES_PER_NODE * self.most_nodes:
            self.stop = Stop.MATCH_LIMIT
        else:
            self._grow(work)
        self.iterations += 1

    def _grow(self, work: list[tuple[Rule, _Match]]) -> None:
        graph = self.graph
        for rule, match in work:
            if self._is_full():
                return
            before, graph.cause = len(graph.new_nodes), rule.name
            equal = rule.apply(graph, match[1], match[2:])
            if equal is None:
                if rule.reads_facts:
                    self.waiting.append((rule, match))
                continue
            made = [node for _, node in graph.new_nodes[before:]]
            if adds_partial_sums(graph, made) and matches_sums_alone(rule.pattern):
                graph.forget(len(made))
            else:
                graph.union(match[1], equal)
        if self.iterations % _ROUND == _ROUND - 1 or not (graph.new_nodes or graph.new_unions):
            self.normalizer.run(self._is_full)
        if not (self.stop or graph.new_nodes or graph.new_unions or graph.learned != self.learned):
            self.stop = Stop.SATURATED

    def _is_full(self) -> bool:
        if len(self.graph.nodes) >= self.most_nodes:
            self.stop = Stop.NODE_LIMIT
        return self.stop is not None


class _Egglog:
    """The e-graph of a batch. Rows go in through a file, which egglog reads far faster than commands."""

    def __init__(self, rows: IO[bytes], patterns: Sequence[Pattern]) -> None:
        from egglog.bindings import EGraph

        self.rows = rows  # The file has no name, so nothing is left of it when the process is killed.
        self.egraph = EGraph()
        self.unused = {n: (pattern, translate.operators(pattern)) for n, pattern in enumerate(patterns)}
        self.operators: set[str] = set()
        self.tables: list[str] = []
        self.run(*translate.schema())

    def run(self, *commands: str) -> None:
        for command in commands:  # Parsing is quadratic in the length of a program in egglog 13.
            self.egraph.run_program(*self.egraph.parse_program(command))

    def take(self, jobs: dict[int, _Run]) -> None:
        """Load what is new in the jobs' graphs, and tell them which e-classes congruence has merged."""
        lines: dict[str, list[str]] = defaultdict(list)
        for number, job in jobs.items():
            graph, base = job.graph, number << _JOB_BITS
            self.operators.update(node.op for _, node in graph.new_nodes)
            for table, line in translate.rows(number, base, graph.new_nodes):
                lines[table].append(line)
            for a, b in graph.new_unions:
                lines["joined"].append(f"{base + a}\t{base + b}")
            graph.new_nodes, graph.new_unions = [], []
        for table, rows in lines.items():
            self.rows.write(("\n".join(rows) + "\n").encode())
            self.rows.truncate()
            self.rows.seek(0)
            self.run(f'(input {table} "/dev/fd/{self.rows.fileno()}")')
            self.rows.seek(0)
        self.run("(run forget 1)", "(run load 1)", "(run tidy 1)")
        for number, (a, b) in self._read(["merged"], 0):
            jobs[number].attempt(jobs[number].graph.union, a, b, from_egglog=True)

    def search(self) -> dict[int, list[_Match]]:
        """The matches, by job, that are new since the last search."""
        for number, (pattern, needed) in list(self.unused.items()):
            if needed <= self.operators:  # Compiling a rule takes longer than most small jobs run.
                captures = translate.captures(pattern)
                if f"found{captures}" not in self.tables:
                    self.tables.append(f"found{captures}")
                    self.run(*translate.match_table(captures))
                self.run(translate.query(number, pattern))
                del self.unused[number]
        self.run("(run rules 1)", "(run report 1)")
        matches: dict[int, list[_Match]] = defaultdict(list)
        for number, match in self._read(self.tables, 1):
            matches[number].append(match)
        return matches

    def _read(self, tables: Sequence[str], column: int) -> Iterator[tuple[int, tuple[int, ...]]]:
        """The rows of tables in a job's own numbers, each with the job that `column` belongs to."""
        functions, to_int, own = (
            self.egraph.freeze().functions,
            self.egraph.value_to_i64,
            (1 << _JOB_BITS) - 1,
        )
        for table in tables:
            for row in functions[table].rows:
                values = [to_int(value) for value in row.inputs]
                yield values[column] >> _JOB_BITS, tuple([value & own for value in values])


def saturate(
    graphs: Sequence[Graph], rules: Sequence[Rule], limits: Limits
) -> list[tuple[FrozenGraph, Stop]]:
    """Grow each graph until nothing is new or a limit is hit. No graph's result depends on the others."""
    by_pattern: dict[Pattern, list[Rule]] = defaultdict(list)
    for rule in rules:
        by_pattern[rule.pattern].append(rule)
    groups = list(by_pattern.values())
    jobs = [_Run(graph, limits) for graph in graphs]
    active = {number: job for number, job in enumerate(jobs) if job.stop is None}
    with tempfile.TemporaryFile() as rows:
        egglog = _Egglog(rows, list(by_pattern))
        while active:
            egglog.take(active)
            matches = egglog.search()
            for number, job in active.items():
                job.attempt(job.step, matches[number], groups)
            active = {number: job for number, job in active.items() if job.stop is None}
    frozen = [job.attempt(job.normalizer.freeze) or job.graph.freeze(()) for job in jobs]
    return [(graph, job.stop) for graph, job in zip(frozen, jobs, strict=True) if job.stop]
