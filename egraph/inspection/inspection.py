"""One result, opened up: its pictures, its explanation and its page."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, islice
from typing import TYPE_CHECKING, Literal

from egraph.inspection.causes import Ablations, Cause, answers
from egraph.inspection.comparison import Comparison, comparing
from egraph.inspection.explanation import links_of, plain_text, steps_of
from egraph.inspection.firings import firings_of
from egraph.inspection.frames import frame_of, last_iteration
from egraph.inspection.traces import Trace, traces_of
from egraph.jobs.finishing import finish
from egraph.jobs.optimizer import JobRecord, UnitReport, optimize_units
from egraph.results import JobResult
from egraph.saturation.engine import Stop
from egraph.search.batches import Input, unit_of
from egraph.search.options import Options
from egraph.search.tasks import Optimized, Priced, Task
from egraph.search.units import jobs_of
from extract.target.cost import Goal
from rtl.expr import Rtx, deep_recursion
from rtl.region.pieces import cut
from rtl.source import InputError
from rtl.text.chain import Chain
from viz import classes
from viz.model import (
    Baseline,
    CodeVersion,
    ExplainedStep,
    Firings,
    GraphFrame,
    ShownCause,
    ShownCost,
    Story,
    Summary,
)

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
    def iterations(self) -> int:
        """The last iteration that changed the e-graph. Iteration 0 is the input."""
        return last_iteration(list(filter(None, self._traces)))

    @cached_property
    def steps(self) -> list[ExplainedStep]:
        """From the input to the output."""
        with deep_recursion():
            traces = self._traces if _is_changed(self._record) else ()
            return steps_of(self._record, links_of(self._record, traces))

    @cached_property
    def cause(self) -> Cause | None:
        """The rule or step without which most of the gain is lost."""
        if self.result.after == self.result.before:
            return None
        with deep_recursion():
            return answers([Ablations(self._record, self._traces).cause()], [self._record])[0]

    @cached_property
    def comparison(self) -> Comparison:
        """What `egraph compare` says of it."""
        return answers([comparing(self.result, self._record, self._traces)], [self._record])[0]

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
        asm = _listing(self._record, "", self._record.parts).asm
        frame, news = self._frame(iteration), iteration is not None
        return classes.draw(frame, summary(self), asm=asm, depth=depth, forms=forms, news=news).graph

    def networkx(self, view: View = "classes", *, iteration: int | None = None) -> "networkx.DiGraph[str]":
        """The whole e-graph, or the whole graph of rules, with nothing left out."""
        if _is_rules(view):
            from viz import rules

            return rules.as_networkx(firings([self]))
        return classes.as_networkx(self._frame(iteration))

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
    total = Firings()
    with deep_recursion():
        for inspection in among:
            for trace in filter(None, inspection._traces):
                total.include(firings_of(trace))
    return total


def story(inspection: Inspection) -> Story:
    record = inspection._record
    with deep_recursion():
        given = _before_motion(record)
        listings = [
            _listing(given, "Input", [replace(part, best=part.written) for part in given.parts]),
            _listing(given, "GCC's order", _in_gccs_order(given)),
            _listing(record, "Ours", record.parts),
        ]
    frames = [inspection._frame(iteration) for iteration in range(inspection.iterations + 1)]
    comparison = inspection.comparison
    baselines = [
        Baseline(title, ShownCost(*comparison.entries[way].cost), comparison.reasons.get(way, ""))
        for way, title in _BASELINES.items()
    ]
    found = comparison.cause
    cause = ShownCause(found.name, found.lost, found.gain, found.unit, found.also) if found else None
    return Story(
        summary(inspection), frames, firings([inspection]), inspection.steps, listings, cause, baselines
    )


def _before_motion(record: JobRecord) -> JobRecord:
    if not (record.job.motion and record.job.motion.before):
        return record
    block = record.job.motion.before.code
    assert not isinstance(block, Rtx)
    (job,) = jobs_of(block)
    prices = [record.options.context().price(task.code) for task in job.tasks]
    return record._replace(job=job, parts=[Optimized(each, each, Stop.SATURATED) for each in prices])


def _in_gccs_order(record: JobRecord) -> list[Optimized]:
    from egraph.search.baselines import in_gcc_order

    context = record.options.context()

    def pieces(task: Task, written: Priced) -> list[Priced]:
        if task.frozen:
            return [written]
        code = in_gcc_order(task, context).result.code
        return [context.price(code)] if isinstance(code, Rtx) else [context.price(p) for p in cut(code)]

    pairs = zip(record.job.tasks, record.parts, strict=True)
    return [replace(part, written=p, best=p) for task, part in pairs for p in pieces(task, part.written)]


def _listing(record: JobRecord, title: str, parts: Sequence[Optimized]) -> CodeVersion:
    with deep_recursion():
        result, code = finish(record.job, parts, replace(record.options, asm=True, verify=False))
    lines = result.asm.lines if result.asm else ()
    return CodeVersion(title, plain_text(code), ShownCost(*result.after), lines, result.asm_error or "")
