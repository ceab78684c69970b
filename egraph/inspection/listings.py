"""A job's RTL and assembly: as the input has it, in GCC's order, and as we write it."""

from collections.abc import Sequence
from dataclasses import replace

from egraph.inspection.explanation import plain_text
from egraph.jobs.finishing import finish
from egraph.jobs.optimizer import JobRecord
from egraph.results import JobResult
from egraph.saturation.engine import Stop
from egraph.search.baselines import in_gcc_order
from egraph.search.tasks import Optimized, Priced, Task
from rtl.expr import Rtx, deep_recursion
from rtl.region.pieces import cut
from viz.model import CodeVersion, ShownCost


def input_listings(result: JobResult, record: JobRecord) -> list[CodeVersion]:
    """Assembly has no GCC's order."""
    if record.job.is_assembly:
        lines = result.asm_before.lines if result.asm_before else ()
        return [CodeVersion("Input", plain_text(record.job.given), ShownCost(*result.before), lines)]
    with deep_recursion():
        given = _before_motion(record)
        written = [replace(part, best=part.written) for part in given.parts]
        return [_listing(given, "Input", written), _listing(given, "GCC's order", _in_gccs_order(given))]


def output_listing(result: JobResult, record: JobRecord) -> CodeVersion:
    if record.job.is_assembly:
        lines = result.asm.lines if result.asm else ()
        return CodeVersion("Ours", plain_text(record.parts[0].best.code), ShownCost(*result.after), lines)
    with deep_recursion():
        return _listing(record, "Ours", record.parts)


def _before_motion(record: JobRecord) -> JobRecord:
    if record.job.given is record.job.code:
        return record
    job = record.job.afresh()
    prices = [record.options.context().price(task.code) for task in job.tasks]
    return record._replace(job=job, parts=[Optimized(each, each, Stop.SATURATED) for each in prices])


def _in_gccs_order(record: JobRecord) -> list[Optimized]:
    context = record.options.context()

    def pieces(task: Task, written: Priced) -> list[Priced]:
        if task.frozen:
            return [written]
        code = in_gcc_order(task, context).result.code
        return [context.price(code)] if isinstance(code, Rtx) else [context.price(p) for p in cut(code)]

    pairs = zip(record.job.tasks, record.parts, strict=True)
    return [replace(part, written=p, best=p) for task, part in pairs for p in pieces(task, part.written)]


def _listing(record: JobRecord, title: str, parts: Sequence[Optimized]) -> CodeVersion:
    result, code = finish(record.job, parts, replace(record.options, asm=True, verify=False))
    lines = result.asm.lines if result.asm else ()
    return CodeVersion(title, plain_text(code), ShownCost(*result.after), lines, result.asm_error or "")
