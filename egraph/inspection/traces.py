"""Saturates the pieces of a job again, with a journal. Results repeat, so the graphs are the same."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from egraph.inspection.covers import ChosenTerms
from egraph.jobs.optimizer import JobRecord
from egraph.saturation.engine import Stop, saturate
from egraph.saturation.history.chains import State, chain
from egraph.saturation.history.journal import Journal
from egraph.saturation.history.plans import Rewrite
from egraph.search.context import SearchContext
from egraph.search.extraction import best_code
from egraph.search.pipeline import segment_of
from egraph.search.tasks import Optimized, Priced, Pseudos, Task, registers_of
from rtl.expr import Rtx
from rtl.graph import FrozenGraph


@dataclass(frozen=True)
class Trace:
    """One task, saturated again with a journal of every firing."""

    task: Task
    outcome: Optimized
    journal: Journal
    graph: FrozenGraph
    context: SearchContext

    @cached_property
    def first_pseudo(self) -> int:
        """The optimizer went on from the pseudos that it had made for earlier pieces."""
        if isinstance(code := self.task.code, Rtx):
            return 0
        made = (number for number in registers_of(self.outcome.best.code) if number >= code.next_pseudo)
        return min(made, default=code.next_pseudo)

    @cached_property
    def tiled(self) -> Priced:
        """What was extracted. The optimizer may have gone on from it, as it does to step pointers."""
        if self.outcome.best is self.outcome.written:
            return self.outcome.written
        task = replace(self.task, pseudos=Pseudos(self.first_pseudo))
        return best_code(task, self.outcome.written, self.journal.segment, self.graph, self.context)

    @cached_property
    def chosen(self) -> ChosenTerms:
        return ChosenTerms(self.journal, self.graph, self.tiled.cover, self.context.target)

    @cached_property
    def rewrites(self) -> Sequence[tuple[Rewrite, State]]:
        """From the input to the cover. A state has a term for each of `chosen.ends`."""
        ends = self.chosen.ends
        start = tuple([self.journal.values[root] for root in ends])
        return chain(self.journal, start, tuple(ends.values())) if self.tiled.cover else []


def traces_of(records: Sequence[JobRecord]) -> list[list[Trace | None]]:
    """For each record and each of its tasks; None for a piece without a graph. The options are shared."""
    if not records:
        return []
    context = records[0].options.context()
    pieces = [pair for record in records for pair in zip(record.job.tasks, record.parts, strict=True)]
    journals = {
        number: Journal(segment_of(task, context.target))
        for number, (task, outcome) in enumerate(pieces)
        if not task.frozen and outcome.stop is not Stop.CONTRADICTION
    }
    graphs = saturate(list(journals.values()), context.rules, context.limits)
    traces: list[Trace | None] = [None] * len(pieces)
    for (number, journal), (graph, _) in zip(journals.items(), graphs, strict=True):
        journal.close()
        traces[number] = Trace(*pieces[number], journal, graph, context)
    in_turn = iter(traces)
    return [list(islice(in_turn, len(record.parts))) for record in records]
