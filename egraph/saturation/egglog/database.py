"""egglog's copy of the e-graphs of a batch of jobs: e-nodes and unions go in, and matches come out."""

import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from itertools import count
from types import ModuleType
from typing import NamedTuple

from egraph.saturation.egglog import translate
from egraph.saturation.egglog.traits import Trait, traits_of_graph
from egraph.saturation.egraph import EGraph
from rewrites.pd.rule import RulePattern

_BINDINGS = "egglog.bindings"
_JOB_BITS = 32  # In egglog, an e-class is named by its job's number and its own.
_OWN_BITS = (1 << _JOB_BITS) - 1
_REUSED_BELOW = 2000  # Rows. Those of jobs that have ended stay, and each search takes longer for them.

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
        self.new_job = count().__next__
        self._egraph = _bindings().EGraph()
        self._declared: set[int] = set()
        self._tables: list[str] = []
        self._searches = 0
        self._run(translate.schema())

    def _run(self, commands: Iterable[str]) -> None:
        for command in commands:  # Parsing is quadratic in the length of a program in egglog 13.
            self._egraph.run_program(*self._egraph.parse_program(command))

    def take(self, graphs: Mapping[int, EGraph]) -> None:
        """Load what is new in the jobs' graphs."""
        lines: dict[str, list[str]] = defaultdict(list)
        for number, graph in graphs.items():
            base = number << _JOB_BITS
            for table, line in translate.rows(number, base, graph.new_nodes):
                lines[table].append(line)
            for a, b in graph.new_unions:
                lines["joined"].append(f"{base + a}\t{base + b}")
            graph.new_nodes, graph.new_unions = [], []
        for table, rows in lines.items():
            self.rows += len(rows)
            with tempfile.TemporaryFile() as file:  # A killed process leaves no such file.
                file.write(("\n".join(rows) + "\n").encode())
                file.seek(0)
                # Only on Windows has it a name, in which no quote can be.
                name = f"/dev/fd/{file.name}" if isinstance(file.name, int) else file.name.replace("\\", "/")
                self._run([f'(input {table} "{name}")'])
        self._run(["(run forget 1)", "(run load 1)", "(run tidy 1)"])

    def search(self, graphs: Iterable[EGraph]) -> dict[int, list[Match]]:
        """The matches, by job, that are new since the last search.

        egglog takes longer to plan a query than to run it, so it gets only those that may match.
        """
        each = [traits_of_graph(graph) for graph in graphs]
        in_any = set().union(*each)
        possible = [
            number
            for number, (_, traits) in enumerate(self.queries)
            if traits <= in_any and any(map(traits.issubset, each))
        ]
        matches: dict[int, list[Match]] = defaultdict(list)
        if possible:
            for number in possible:
                self._declare(number)
            self._searches += 1
            self._run(translate.search(self._searches, possible))
            for job, match in self._matches():
                matches[job].append(match)
        return matches

    def _declare(self, number: int) -> None:
        if number not in self._declared:
            self._declared.add(number)
            pattern = self.queries[number].pattern
            captures = translate.captures(pattern)
            if f"found{captures}" not in self._tables:
                self._tables.append(f"found{captures}")
                self._run(translate.match_table(captures))
            self._run(translate.query(number, pattern))

    def _matches(self) -> Iterator[tuple[int, Match]]:
        """Each with its job, and in that job's own numbers."""
        functions, to_int = self._egraph.freeze().functions, self._egraph.value_to_i64
        for table in self._tables:
            for row in functions[table].rows:
                values = list(map(to_int, row.inputs))
                yield values[1] >> _JOB_BITS, tuple([value & _OWN_BITS for value in values])


@contextmanager
def database_for(queries: Sequence[Query]) -> Iterator[Database]:
    """The last batch's, if that is small: to declare the queries takes longer than most batches do."""
    last: Database | None = vars(_thread).pop("database", None)
    database = last if last and last.queries is queries else Database(queries)
    yield database
    if database.rows < _REUSED_BELOW:  # Not after an exception, which may have left it in any state.
        _thread.database = database
