"""Optimizes expressions, typed blocks and the functions of dumps, and reports on each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

from egraph.jobs.finishing import finish
from egraph.results import JobResult
from egraph.search.batches import Input, in_batches
from egraph.search.options import Options
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Code, Optimized, text_of
from egraph.search.units import Job, Unit, jobs_of
from rtl.expr import Rtx
from rtl.program import Region
from rtl.text.chain import Chain
from rtl.text.listing import show_function
from rtl.text.splice import splice


class JobRecord(NamedTuple):
    """What `egraph.inspection` needs to do one job again with a journal."""

    job: Job
    parts: Sequence[Optimized]
    options: Options


class UnitReport(NamedTuple):
    """The results of one expression, typed block or function, and its new text with them as comments."""

    results: list[JobResult]
    text: str
    kind: str
    """`expression`, `block`, `open block` if the next block would run on from it, or `function`."""
    records: Sequence[JobRecord] = ()
    """If they were asked for, one for each result."""


def optimize_units(
    units: Sequence[Input], options: Options, processes: int = 1, recorded: bool = False
) -> Iterator[UnitReport]:
    return in_batches(partial(optimize_batch, recorded=recorded), units, options, processes)


def optimize_batch(units: Sequence[Unit], options: Options, recorded: bool) -> Iterator[UnitReport]:
    """Passes, then the search of all tasks together, then a checked result for each job."""
    prepared = _prepared(units, options)
    tasks = [task for _, jobs in prepared for job in jobs for task in job.tasks]
    outcomes = optimize_tasks(tasks, options.context())
    for unit, each in prepared:
        records = [JobRecord(job, list(islice(outcomes, len(job.tasks))), options) for job in each]
        report = _report(unit, [finish(record.job, record.parts, options) for record in records])
        yield report._replace(records=records) if recorded else report


def _prepared(units: Sequence[Unit], options: Options) -> list[tuple[Unit, list[Job]]]:
    """Each unit as the passes leave it, with its jobs.

    The passes take long to load, and at block scope they have work only where a helper is called.
    """
    chains = {
        at: unit
        for at, unit in enumerate(units)
        if isinstance(unit, Chain) and (options.scope == "function" or any(x.callee for x in unit.entries()))
    }
    done = {}
    if chains:
        from egraph.jobs.dumps import jobs_after_passes

        done = dict(zip(chains, jobs_after_passes([*chains.values()], options), strict=True))
    return [done.get(at) or (unit, jobs_of(unit)) for at, unit in enumerate(units)]


def _report(unit: Unit, finished: Sequence[tuple[JobResult, Code]]) -> UnitReport:
    results = [result for result, _ in finished]
    if not isinstance(unit, Chain):
        code = finished[0][1]
        kind = "expression" if isinstance(code, Rtx) else "block" if code.closing else "open block"
        return UnitReport(results, f"{results[0].comments()}\n{results[0].output}\n", kind)
    function = splice(unit, [code for _, code in finished if isinstance(code, Region)])
    results = [_with_output(r, text_of(block)) for r, block in zip(results, function.blocks, strict=True)]
    return UnitReport(results, show_function(function, [result.comments() for result in results]), "function")


def _with_output(result: JobResult, text: str) -> JobResult:
    """Most blocks stay as they are, and one copy of their text halves the memory that a large dump takes."""
    return replace(result, output=result.input if text == result.input else text)


def joined(reports: Sequence[UnitReport]) -> str:
    """Text that reads back as the same jobs, unless it mixes dumps with typed input."""
    texts = [report.text for report in reports]
    for index, (report, following) in enumerate(pairwise(reports)):
        if "block" in report.kind and "block" in following.kind:
            only_uses = following.results[0].output.startswith("(use ")
            texts[index] += "(barrier)\n" * (report.kind == "open block" or only_uses)
    return "\n".join(texts)
