"""Optimizes expressions, blocks and functions, and reports on each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

from egraph.batches import Options, in_batches
from egraph.engine import Stop
from egraph.pipeline import Optimized, optimize_tasks
from egraph.results import Result
from egraph.tasks import Code, Job, Unit, jobs_of, registers_of, text_of
from extract.assembly import NoAssemblyError, assemble
from extract.placement import Program
from extract.pricing import as_written
from rtl import dataflow, registers
from rtl.expr import Rtx
from rtl.listing import show_function
from rtl.program import Block, Function
from rtl.splice import splice


class Record(NamedTuple):
    """What it takes to do one job again, and watch."""

    job: Job
    parts: Sequence[Optimized]
    options: Options
    header: str
    """The `;; Function` line, if the job is from a dump."""


class Report(NamedTuple):
    """The results of one expression, typed block or function, and its new text with them as comments."""

    results: list[Result]
    text: str
    kind: str
    """`expression`, `block`, `open block` if the next block would run on from it, or `function`."""
    records: Sequence[Record] = ()
    """If they were asked for, one for each result."""


def joined(reports: Sequence[Report]) -> str:
    """Text that reads back as the same jobs, unless it mixes dumps with typed input."""
    texts = [report.text for report in reports]
    for index, (report, following) in enumerate(pairwise(reports)):
        if "block" in report.kind and "block" in following.kind:
            only_uses = following.results[0].output.startswith("(use ")
            texts[index] += "(barrier)\n" * (report.kind == "open block" or only_uses)
    return "\n".join(texts)


def optimize_units(
    units: Sequence[Unit], options: Options, processes: int = 1, recorded: bool = False
) -> Iterator[Report]:
    return in_batches(partial(_optimize, recorded=recorded), units, options, processes)


def _optimize(units: Sequence[Unit], options: Options, recorded: bool) -> list[Report]:
    jobs = [jobs_of(unit) for unit in units]
    outcomes = optimize_tasks(
        [task for each in jobs for job in each for task in job.tasks], options.settings()
    )
    reports = []
    for unit, each in zip(units, jobs, strict=True):
        header = unit.header if isinstance(unit, Function) else ""
        records = [Record(job, list(islice(outcomes, len(job.tasks))), options, header) for job in each]
        report = _report(unit, [finish(record.job, record.parts, options) for record in records])
        reports.append(report._replace(records=records) if recorded else report)
    return reports


def finish(job: Job, parts: Sequence[Optimized], options: Options) -> tuple[Result, Code]:
    pieces = [part.best for part in parts]
    written, best = job.join([part.written for part in parts]), job.join(pieces)
    verdict = reason = None
    if options.verify:
        from rewrites.equivalence import verify

        verification = verify(job.code, best.code)
        verdict, reason = verification.verdict, verification.reason or None
        if verdict == "refuted":
            best, pieces = written, [part.written for part in parts]
    result = Result(
        source=job.source,
        input=text_of(job.code),
        output=text_of(best.code),
        before=written.cost,
        after=best.cost,
        stop=next((part.stop for part in parts if part.stop != Stop.SATURATED), Stop.SATURATED),
        live=None if isinstance(job.code, Rtx) else _live(job.code),
        verified=verdict,
        verify_reason=reason,
    )
    if options.asm:
        target = options.settings().target
        programs = [program for piece in pieces for program in as_written(piece.code, target)]
        result = _with_assembly(result, job.code, programs)
    return result, best.code


def _live(block: Block) -> tuple[int, ...]:
    return tuple(sorted(block.live_out & (registers.HARD | registers_of(block).keys())))


def _with_assembly(result: Result, code: Code, programs: Sequence[Program]) -> Result:
    named = registers_of(code)
    if isinstance(code, Rtx):
        inputs = [(x, "f" in x.flags) for x in named.values()]
    else:
        read = dataflow.summary(code.insns).reads
        inputs = [(x, number in code.pointers) for number, x in named.items() if number in read]
    try:
        asm = assemble(programs, [(x, "a" if pointer else "d") for x, pointer in inputs])
    except NoAssemblyError as error:
        all_live = not isinstance(code, Rtx) and code.typed and code.reloaded and not code.closing
        hint = "; without closing uses, every hard register is live" * (all_live and "fit" in str(error))
        return replace(result, asm_error=f"{error}{hint}")
    return replace(result, asm=asm)


def _report(unit: Unit, finished: Sequence[tuple[Result, Code]]) -> Report:
    results = [result for result, _ in finished]
    if not isinstance(unit, Function):
        code = finished[0][1]
        kind = "expression" if isinstance(code, Rtx) else "block" if code.closing else "open block"
        return Report(results, f"{results[0].comments()}\n{results[0].output}\n", kind)
    function = splice(unit, [code for _, code in finished if isinstance(code, Block)])
    results = [replace(r, output=text_of(block)) for r, block in zip(results, function.blocks, strict=True)]
    return Report(results, show_function(function, [result.comments() for result in results]), "function")
