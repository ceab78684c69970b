"""Optimizes expressions, blocks and functions, and reports on each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

from egraph.checks import net
from egraph.results import Result
from egraph.saturation.engine import Stop
from egraph.search.batches import Input, Options, in_batches
from egraph.search.pipeline import Optimized, optimize_tasks
from egraph.search.tasks import (
    Code,
    Job,
    Motion,
    Unit,
    jobs_of,
    registers_of,
    text_of,
)
from extract.emit.assembly import NoAssemblyError, assemble
from extract.tiling.placement import Cover
from extract.tiling.pricing import as_written
from rewrites.proof.verdict import refuted, worst
from rtl import registers
from rtl.expr import Rtx
from rtl.insn import dataflow
from rtl.program import Region
from rtl.text.chain import Chain
from rtl.text.listing import show_function
from rtl.text.splice import splice


class JobRecord(NamedTuple):
    """What it takes to do one job again, and watch."""

    job: Job
    parts: Sequence[Optimized]
    options: Options
    header: str
    """The `;; Function` line, if the job is from a dump."""


class UnitReport(NamedTuple):
    """The results of one expression, typed block or function, and its new text with them as comments."""

    results: list[Result]
    text: str
    kind: str
    """`expression`, `block`, `open block` if the next block would run on from it, or `function`."""
    records: Sequence[JobRecord] = ()
    """If they were asked for, one for each result."""


def joined(reports: Sequence[UnitReport]) -> str:
    """Text that reads back as the same jobs, unless it mixes dumps with typed input."""
    texts = [report.text for report in reports]
    for index, (report, following) in enumerate(pairwise(reports)):
        if "block" in report.kind and "block" in following.kind:
            only_uses = following.results[0].output.startswith("(use ")
            texts[index] += "(barrier)\n" * (report.kind == "open block" or only_uses)
    return "\n".join(texts)


def optimize_units(
    units: Sequence[Input], options: Options, processes: int = 1, recorded: bool = False
) -> Iterator[UnitReport]:
    return in_batches(partial(optimize_batch, recorded=recorded), units, options, processes)


def optimize_batch(units: Sequence[Unit], options: Options, recorded: bool) -> Iterator[UnitReport]:
    prepared = _prepared(units, options)
    units, jobs = [unit for unit, _ in prepared], [each for _, each in prepared]
    outcomes = optimize_tasks(
        [task for each in jobs for job in each for task in job.tasks], options.settings()
    )
    for unit, each in zip(units, jobs, strict=True):
        header = unit.header if isinstance(unit, Chain) else ""
        records = [JobRecord(job, list(islice(outcomes, len(job.tasks))), options, header) for job in each]
        report = _report(unit, [finish(record.job, record.parts, options) for record in records])
        yield report._replace(records=records) if recorded else report


def _prepared(units: Sequence[Unit], options: Options) -> list[tuple[Unit, list[Job]]]:
    """The passes take long to load, and at block scope they have work only where a helper is called."""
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


def _with_motion(result: Result, motion: Motion) -> Result:
    frequency = None if motion.frequency is None else round(motion.frequency, 4)
    result = replace(result, frequency=frequency, caught=result.caught or motion.caught)
    if not (before := motion.before):
        return result
    return replace(result, input=text_of(before.code), before=before.cost, across=motion.across)


def finish(job: Job, parts: Sequence[Optimized], options: Options) -> tuple[Result, Code]:
    pieces = [part.best for part in parts]
    written, best = job.join([part.written for part in parts]), job.join(pieces)
    spelled = [replace(piece, code=piece.spelled) if piece.spelled else piece for piece in pieces]
    versions = [pieces, spelled] if any(piece.spelled for piece in pieces) else [pieces]
    caught = next(filter(None, (net.fault(job, each) for each in versions)), None)
    verdict = None
    if options.verify:
        from egraph.checks.proof import prove_job

        proofs = [x for each in versions for x in prove_job(job, each, options.settings().target)]
        verdict = worst(*proofs, refuted(caught) if caught else None)
    if failed := bool(caught or (verdict and verdict.fault)):
        best, spelled = written, [part.written for part in parts]
    if (wide := _in_mode_of(job.code, best.code)) is not best.code:
        best = replace(best, cost=options.settings().price(wide).cost)
    verdict = worst(verdict, job.motion.verdict if job.motion else None)
    result = Result(
        source=job.source,
        input=text_of(job.code),
        output=text_of(best.code),
        before=written.cost,
        after=best.cost,
        stop=next((part.stop for part in parts if part.stop != Stop.SATURATED), Stop.SATURATED),
        live=None if isinstance(job.code, Rtx) else _live(job.code),
        verified=verdict.verdict if verdict else None,
        verify_reason=_in_users_names(verdict.reason if verdict else None, job),
        caught=_in_users_names(caught, job),
        names={number: each.name for number, each in job.names.items()},
        optimal=not failed and all(part.optimal for part in parts) if options.exact else None,
    )
    if options.asm:
        target = options.settings().target
        programs = [
            program for piece in spelled for program in as_written(_in_mode_of(job.code, piece.code), target)
        ]
        result = _with_assembly(result, job.code, programs)
    return _with_motion(result, job.motion) if job.motion else result, best.code


def _in_users_names(counterexample: str | None, job: Job) -> str | None:
    if not counterexample:
        return None
    names = {f"r{number}": each.name for number, each in job.names.items()}
    return re.sub(r"\br\d+\b", lambda found: names.get(found[0], found[0]), counterexample)


def _live(block: Region) -> tuple[int, ...]:
    return tuple(sorted(block.live_out & (registers.HARD | registers_of(block).keys())))


def _in_mode_of(code: Code, output: Code) -> Code:
    """A bare constant is taken for an SI, so one that stands for a DI must say so."""
    if isinstance(code, Rtx) and code.mode == "DI" and isinstance(output, Rtx) and output.code == "const_int":
        return Rtx("const", "DI", (output,))
    return output


def _with_assembly(result: Result, code: Code, programs: Sequence[Cover]) -> Result:
    named = registers_of(code)
    if isinstance(code, Rtx):
        inputs = [(x, "f" in x.flags) for x in named.values()]
    else:
        read = dataflow.summary(code.insns).reads
        inputs = [(x, number in code.pointers) for number, x in named.items() if number in read]
    try:
        asm = assemble(programs, [(x, "a" if pointer else "d") for x, pointer in inputs])
    except NoAssemblyError as error:
        all_live = not isinstance(code, Rtx) and code.typed and code.hard_only and not code.closing
        hint = "; without closing uses, every hard register is live" * (all_live and "fit" in str(error))
        return replace(result, asm_error=f"{error}{hint}")
    if isinstance(code, Region):  # Each insn is priced with all that it writes as live.
        asm = replace(asm, outputs={n: name for n, name in asm.outputs.items() if n in code.live_out})
    return replace(result, asm=asm)


def _with_output(result: Result, text: str) -> Result:
    """Most blocks stay as they are, and one copy of their text halves the memory that a large dump takes."""
    return replace(result, output=result.input if text == result.input else text)


def _report(unit: Unit, finished: Sequence[tuple[Result, Code]]) -> UnitReport:
    results = [result for result, _ in finished]
    if not isinstance(unit, Chain):
        code = finished[0][1]
        kind = "expression" if isinstance(code, Rtx) else "block" if code.closing else "open block"
        return UnitReport(results, f"{results[0].comments()}\n{results[0].output}\n", kind)
    function = splice(unit, [code for _, code in finished if isinstance(code, Region)])
    results = [_with_output(r, text_of(block)) for r, block in zip(results, function.blocks, strict=True)]
    return UnitReport(results, show_function(function, [result.comments() for result in results]), "function")
