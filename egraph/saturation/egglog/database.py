"""egglog's copy of the e-graphs of a batch of jobs: e-nodes and unions go in, and matches come out."""

import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import NamedTuple

from egraph.saturation.egglog import translate
from egraph.saturation.egglog.traits import Trait, traits_of_graph
from egraph.saturation.egraph import EGraph
from rewrites.pd.rule import RulePattern

_BINDINGS = "egglog.bindings"
_REUSED_BELOW = 200_000  # Rows loaded in all. Each leaves a trace in egglog, even when it is deleted.

_thread = threading.local()  # An e-graph of egglog's must stay in the thread that made it.

Match = tuple[int, ...]
"""A query's number, the e-class that it matched, and its captures."""


class Query(NamedTuple):
    pattern: RulePattern
    traits: frozenset[Trait]


@cache
def _bindings() -> ModuleType:
    """egglog's extension module alone. The package around it takes half a second to import."""
    package = find_spec("egglog")
    spec = package and PathFinder.find_spec(_BINDINGS, package.submodule_search_locations)
    if _BINDINGS in sys.modules or not (spec and spec.loader):
        return import_module(_BINDINGS)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(_BINDINGS, None)  # A later import of the package must bind it as usual.
    return module


class Database:
    """One egglog e-graph for all jobs. Rows go in by a file, which it reads far faster than commands."""

    def __init__(self, queries: Sequence[Query]) -> None:
        self.queries, self.rows = queries, 0
        self.jobs = 1
        """In this batch. egglog knows e-class n of job j as `n * jobs + j`: small numbers are quickest."""
        self._egraph = _bindings().EGraph()
        self._queries: set[int] = set()
        """Those that are declared."""
        self._tables: set[tuple[object, ...]] = set()
        self._found: list[str] = []
        self._searches = 0
        self._run(translate.schema())
        self._make(translate.node_table, "const_int", 0)

    def _run(self, commands: Iterable[str]) -> None:
        for command in commands:  # Parsing is quadratic in the length of a program in egglog 13.
            self._egraph.run_program(*self._egraph.parse_program(command))

    def take(self, graphs: Mapping[int, EGraph]) -> None:
        """Load what is new in these rebuilt graphs."""
        lines: list[str] = []
        for number, graph in graphs.items():
            nodes, unions = graph.news()
            for op, arity in {(node.op, len(node.args)): None for node in nodes}:
                self._make(translate.node_table, op, arity)
            lines += translate.rows(number, self.jobs, nodes, unions)
        if not lines:
            return
        self.rows += len(lines)
        with tempfile.TemporaryFile() as file:  # A killed process leaves no such file.
            file.write(("\n".join(lines) + "\n").encode())
            file.seek(0)
            # Only on Windows has it a name, in which no quote can be.
            name = f"/dev/fd/{file.name}" if isinstance(file.name, int) else file.name.replace("\\", "/")
            self._run([f'(input new "{name}")', "(run load 1)", "(run tidy 1)"])

    def _make(self, table: Callable[..., Iterable[str]], *arguments: object) -> None:
        """Declares a table, unless it is there."""
        if (table, *arguments) not in self._tables:
            self._tables.add((table, *arguments))
            self._run(table(*arguments))

    def clear(self) -> None:
        """Drop the e-nodes of all jobs, and keep the queries."""
        self._run(["(run clear 1)"])

    def search(self, graphs: Mapping[int, EGraph]) -> dict[int, list[Match]]:
        """The matches in these rebuilt graphs, by job: all that are new since the last search, and some old.

        egglog takes longer to plan a query than to run it, so it gets only those that may match.
        """
        each = [traits_of_graph(graph) for graph in graphs.values()]
        in_any = set().union(*each)
        possible = [
            number
            for number, (_, traits) in enumerate(self.queries)
            if traits <= in_any and any(map(traits.issubset, each))
        ]
        if not possible:
            return defaultdict(list)
        for number in possible:
            self._declare(number)
        self._searches += 1
        self._run(translate.search(self._searches, possible))
        matches = self._matches(graphs)
        self._run(["(run forget 1)"])
        return matches

    def _declare(self, number: int) -> None:
        if number in self._queries:
            return
        self._queries.add(number)
        pattern = self.queries[number].pattern
        for part in pattern.walk():
            if part.op:
                self._make(translate.node_table, part.op, len(part.args))
        for part in filter(translate.takes_constant, pattern.walk()):
            self._make(translate.constant_table, part.op)
        captures = translate.captures(pattern)
        if f"found{captures}" not in self._found:
            self._found.append(f"found{captures}")
            self._run(translate.match_table(captures))
        self._run(translate.query(number, pattern))

    def _matches(self, graphs: Mapping[int, EGraph]) -> dict[int, list[Match]]:
        """By job, with each e-class as that job's `find` names it."""
        egraph, to_int, jobs = self._egraph, self._egraph.value_to_i64, self.jobs
        matches: dict[int, list[Match]] = defaultdict(list)
        into = {}

        @cache
        def own(eclass: object) -> int:
            number, job = divmod(to_int(egraph.lookup_function("name", [eclass])), jobs)
            into[eclass] = matches[job].append
            return graphs[job].find(number) if job in graphs else number

        functions = egraph.freeze().functions
        for table in self._found:
            for row in functions[table].rows:
                query, *classes = row.inputs
                match = (to_int(query), *map(own, classes))
                into[classes[0]](match)
        return matches


@contextmanager
def database_for(queries: Sequence[Query], jobs: int) -> Iterator[Database]:
    """The last batch's, emptied: to declare the queries takes longer than most batches do."""
    last: Database | None = vars(_thread).pop("database", None)
    database = last if last and last.queries is queries else Database(queries)
    database.jobs = jobs
    yield database
    if database.rows < _REUSED_BELOW:  # Not after an exception, which may have left it in any state.
        database.clear()
        _thread.database = database
