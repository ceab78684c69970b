"""One result, opened up: its pictures, its explanation and its page."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, islice
from typing import TYPE_CHECKING, Any, Literal

from egraph.inspection.causes import Ablations, Cause, answers
from egraph.inspection.comparison import Comparison, comparing
from egraph.inspection.explanation import Link, links_of, steps_of
from egraph.inspection.firings import job_firings
from egraph.inspection.frames import frame_of, last_iteration
from egraph.inspection.listings import input_listings, output_listing
from egraph.inspection.traces import Trace, traces_of
from egraph.jobs.optimizer import JobRecord, UnitReport, optimize_units
from egraph.results import JobResult
from egraph.search.batches import Input, unit_of
from egraph.search.options import Options
from extract.target.cost import Goal
from rtl.expr import deep_recursion
from rtl.source import InputError
from rtl.text.chain import Chain
from viz import classes
from viz.model import (
    Baseline,
    ExplainedStep,
    Firings,
    GraphFrame,
    ShownCause,
    ShownCost,
    Story,
    Summary,
)
from viz.serialized import serialized

if TYPE_CHECKING:
    import graphviz
    import networkx

View = Literal["classes", "rules"]

_BATCH = 40  # Jobs that are traced together: starting egglog takes longer than most of them.
_BASELINES = {"gcc_order": "GCC's order", "greedy": "Greedy use of our rules"}


class Inspection:
    """How one result came to be. In Jupyter it shows as its e-graph. `Result.inspect` makes one."""

    def __init__(self, result: JobResult, record: JobRecord, number: int = 1) -> None:
        self.result, self._number = result, number
        if result.verified == "refuted" or result.caught:
            record = record._replace(parts=[replace(part, best=part.written) for part in record.parts])
        self._record = record

    @cached_property
    def _traces(self) -> Sequence[Trace | None]:
        with deep_recursion():
            return traces_of([self._record])[0]

    @property
    def has_graph(self) -> bool:
        """A block that holds only calls has none, nor has the change of a pass that needs no e-graph."""
        return not all(task.frozen for task in self._record.job.tasks)

    @property
    def iterations(self) -> int:
        """The last iteration that changed the e-graph. Iteration 0 is the input."""
        return last_iteration(list(filter(None, self._traces)))

    @cached_property
    def _links(self) -> list[Link]:
        with deep_recursion():
            return links_of(self._record, self._traces if _is_changed(self._record) else ())

    @property
    def _path(self) -> list[str]:
        return [name for link in self._links[1:] for name in link.names]

    @cached_property
    def _ablations(self) -> Ablations:
        with deep_recursion():
            return Ablations(self._record, self._traces if _is_changed(self._record) else ())

    @cached_property
    def steps(self) -> list[ExplainedStep]:
        """From the input to the output."""
        with deep_recursion():
            return steps_of(self._record, self._links)

    @cached_property
    def cause(self) -> Cause | None:
        """The rule or step without which most of the gain is lost."""
        return answers([self._ablations.cause()], [self._record])[0]

    @cached_property
    def comparison(self) -> Comparison:
        """What `egraph compare` says of it."""
        return answers([comparing(self.result, self._record, self._ablations)], [self._record])[0]

    def graphviz(
        self,
        view: View = "classes",
        *,
        iteration: int | None = None,
        depth: int | None = None,
        forms: int | None = None,
    ) -> "graphviz.Digraph":
        """The picture that `egraph viz` draws. In Jupyter it shows as SVG, with no `dot` installed."""
        if _is_rules(view):
            from viz import rules

            return rules.draw(rules.as_networkx(firings([self])), rules.title([summary(self)])).graph
        for name, value in (("depth", depth), ("forms", forms)):
            if value is not None and value < 1:
                raise InputError(f"{name} must be at least 1")
        asm = output_listing(self.result, self._record).asm
        frame, news = self._frame(iteration), iteration is not None
        return classes.draw(frame, summary(self), asm=asm, depth=depth, forms=forms, news=news).graph

    def networkx(self, view: View = "classes", *, iteration: int | None = None) -> "networkx.DiGraph[str]":
        """The whole e-graph, or the whole graph of rules, with nothing left out."""
        if _is_rules(view):
            from viz import rules

            return rules.as_networkx(firings([self]))
        return classes.as_networkx(self._frame(iteration))

    def serialized(self, *, iteration: int | None = None) -> dict[str, Any]:
        """The whole e-graph, as the JSON of `egraph-serialize` has it."""
        return serialized(self._frame(iteration), summary(self))

    def html(self) -> str:
        """The page that `egraph viz` writes."""
        from viz import pages

        return pages.html([summary(self)], [story(self)])

    def _frame(self, iteration: int | None) -> GraphFrame:
        require_iteration(self, iteration)
        with deep_recursion():
            return frame_of(
                list(filter(None, self._traces)), self.iterations if iteration is None else iteration
            )

    def _repr_svg_(self) -> str:
        from viz import render

        return render.svg(self.graphviz())

    def __repr__(self) -> str:
        return f"<Inspection of {self.result.source}: {summary(self).change}>"


def require_iteration(inspection: Inspection, iteration: int | None) -> None:
    if iteration is not None and not 0 <= iteration <= inspection.iterations:
        hint = f"choose from 0 to {inspection.iterations}"
        raise InputError(f"{inspection.result.source} has no iteration {iteration}", hint=hint)


def _is_rules(view: str) -> bool:
    if view not in ("classes", "rules"):
        raise InputError(f"unknown view {view}", hint="choose from classes, rules")
    return view == "rules"


def _is_changed(record: JobRecord) -> bool:
    return any(part.best is not part.written for part in record.parts)


def inspections(reports: Iterable[UnitReport], first: int = 1) -> Iterator[list[Inspection]]:
    """For each report, which must have its records. They are numbered on from `first`."""
    numbers = count(first)
    return ([*map(Inspection, report.results, report.records, numbers)] for report in reports)


def inspect_units(
    units: Sequence[Input], options: Options, processes: int = 1, block: int | None = None
) -> Iterator[list[Inspection]]:
    """With `block`, only that one, and only its own function is optimized."""
    if block is None:
        return inspections(optimize_units(units, options, processes, recorded=True))
    first = 1
    for unit in map(unit_of, units):
        if block < first + (size := len(unit.blocks) if isinstance(unit, Chain) else 1):
            (every,) = inspections(optimize_units([unit], options, recorded=True), first)
            return iter([[every[block - first]]])
        first += size
    raise InputError(f"there is no block {block}", hint=f"the input has {first - 1}")


def traced(originals: Iterable[Inspection], changed_only: bool = False) -> Iterator[Inspection]:
    """A copy of each, traced in a batch. A journal is large, and goes when its copy does."""
    copies = (Inspection(each.result, each._record, each._number) for each in originals)
    while batch := list(islice(copies, _BATCH)):
        wanted = [each for each in batch if not changed_only or _is_changed(each._record)]
        with deep_recursion():
            for each, traces in zip(wanted, traces_of([each._record for each in wanted]), strict=True):
                each._traces = traces
        yield from batch


def summary(inspection: Inspection) -> Summary:
    result, record = inspection.result, inspection._record
    return Summary(
        inspection._number,
        result.source,
        record.options.cpu,
        "bytes" if record.options.goal is Goal.SIZE else "cycles",
        ShownCost(*result.before),
        ShownCost(*result.after),
        str(result.stop),
        result.function or "",
        result.place,
    )


def firings(among: Iterable[Inspection]) -> Firings:
    """With the steps that are not rules, and what each saves."""
    total, waiting = Firings(), iter(among)
    while batch := list(islice(waiting, _BATCH)):
        inquiries = [each._ablations.savings(each._path) for each in batch]
        for each, saved in zip(batch, answers(inquiries, [x._record for x in batch]), strict=True):
            with deep_recursion():
                total.include(job_firings(each._traces, each._path, saved, summary(each)))
    return total


def story(inspection: Inspection) -> Story:
    result, record = inspection.result, inspection._record
    listings = [*input_listings(result, record), output_listing(result, record)]
    frames = [inspection._frame(iteration) for iteration in range(inspection.iterations + 1)]
    comparison = None if record.job.is_assembly else inspection.comparison
    baselines = [
        Baseline(title, ShownCost(*comparison.entries[way].cost), comparison.reasons.get(way, ""))
        for way, title in _BASELINES.items()
        if comparison
    ]
    found = inspection.cause
    cause = ShownCause(found.title, found.lost, found.gain, found.unit, found.also) if found else None
    return Story(
        summary(inspection), frames, firings([inspection]), inspection.steps, listings, cause, baselines
    )
