"""Optimizes expressions, blocks and functions, and reports on each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

from egraph import net
from egraph.batches import Input, Options, in_batches
from egraph.engine import Stop
from egraph.pipeline import Optimized, optimize_tasks
from egraph.results import Result
from egraph.tasks import Code, Job, Motion, Priced, Unit, jobs_of, registers_of, text_of
from extract.assembly import NoAssemblyError, assemble
from extract.placement import Program
from extract.pricing import as_written
from rtl import cc0, dataflow, registers
from rtl.expr import Rtx
from rtl.listing import show_function
from rtl.program import Block
from rtl.splice import splice
from rtl.text.chain import Chain

_VERDICTS = ("proved", "tested", "unverified", "refuted")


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
    units: Sequence[Input], options: Options, processes: int = 1, recorded: bool = False
) -> Iterator[Report]:
    return in_batches(partial(optimize_batch, recorded=recorded), units, options, processes)


def optimize_batch(units: Sequence[Unit], options: Options, recorded: bool) -> Iterator[Report]:
    prepared = [_prepared(unit, options) for unit in units]
    units, jobs = [unit for unit, _ in prepared], [each for _, each in prepared]
    outcomes = optimize_tasks(
        [task for each in jobs for job in each for task in job.tasks], options.settings()
    )
    for unit, each in zip(units, jobs, strict=True):
        header = unit.header if isinstance(unit, Chain) else ""
        records = [Record(job, list(islice(outcomes, len(job.tasks))), options, header) for job in each]
        report = _report(unit, [finish(record.job, record.parts, options) for record in records])
        yield report._replace(records=records) if recorded else report


def _prepared(unit: Unit, options: Options) -> tuple[Unit, list[Job]]:
    if options.scope == "function" and isinstance(unit, Chain):
        from egraph.functions import jobs_across

        return jobs_across(unit, options)
    return unit, jobs_of(unit)


def _verified(job: Job, pieces: Sequence[Priced], odd_traps: bool) -> tuple[str, str | None]:
    """Pieces that rely on facts from other blocks are proved one by one, on those facts."""
    from egraph.cc.proof import prove
    from rewrites.equivalence import verify

    olds = [task.code for task in job.tasks]
    if not any(isinstance(old, Block) and (old.known or old.demanded) for old in olds):
        before, after = (x if isinstance(x, Rtx) else cc0.fused(x) for x in (job.code, job.join(pieces).code))
        found = [verify(before, after, odd_traps=odd_traps)]
    else:
        found = [
            prove(old, [x.pattern for x in new.insns if x.pattern], odd_traps)
            if isinstance(old, Block)
            and isinstance(new, Block)
            and (old.known or old.demanded)
            and old is not new
            else verify(old, new, odd_traps=odd_traps)
            for old, new in zip(olds, (piece.code for piece in pieces), strict=True)
        ]
    worst = max(found, key=lambda each: _VERDICTS.index(each.verdict))
    return worst.verdict, worst.reason or None


def _with_motion(result: Result, motion: Motion) -> Result:
    result = replace(result, frequency=round(motion.frequency, 4), caught=result.caught or motion.caught)
    if motion.verdict and _VERDICTS.index(motion.verdict) > _VERDICTS.index(result.verified or "proved"):
        result = replace(result, verified=motion.verdict, verify_reason=motion.verify_reason)
    if not motion.before or motion.verdict == "refuted":
        return result
    before = motion.before
    return replace(result, input=text_of(before.code), before=before.cost, across=motion.reasons)


def finish(job: Job, parts: Sequence[Optimized], options: Options) -> tuple[Result, Code]:
    pieces = [part.best for part in parts]
    written, best = job.join([part.written for part in parts]), job.join(pieces)
    spelled = [replace(piece, code=piece.spelled) if piece.spelled else piece for piece in pieces]
    versions = [pieces, spelled] if any(piece.spelled for piece in pieces) else [pieces]
    caught = next(filter(None, (net.fault(job, each) for each in versions)), None)
    verdict = reason = None
    if options.verify:
        odd_traps = options.settings().target.has("TARGET_STRICT_ALIGNMENT")
        found = [_verified(job, each, odd_traps) for each in versions] + [("refuted", caught)] * bool(caught)
        verdict, reason = max(found, key=lambda each: _VERDICTS.index(each[0]))
    if failed := bool(caught) or verdict == "refuted":
        best, spelled = written, [part.written for part in parts]
    if (wide := _in_mode_of(job.code, best.code)) is not best.code:
        best = replace(best, cost=options.settings().price(wide).cost)
    result = Result(
        source=job.source,
        input=text_of(job.code),
        output=text_of(best.code),
        before=written.cost,
        after=best.cost,
        stop=next((part.stop for part in parts if part.stop != Stop.SATURATED), Stop.SATURATED),
        live=None if isinstance(job.code, Rtx) else _live(job.code),
        verified=verdict,
        verify_reason=_in_users_names(reason, job),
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


def _live(block: Block) -> tuple[int, ...]:
    return tuple(sorted(block.live_out & (registers.HARD | registers_of(block).keys())))


def _in_mode_of(code: Code, output: Code) -> Code:
    """A bare constant is taken for an SI, so one that stands for a DI must say so."""
    if isinstance(code, Rtx) and code.mode == "DI" and isinstance(output, Rtx) and output.code == "const_int":
        return Rtx("const", "DI", (output,))
    return output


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
    if isinstance(code, Block):  # Each insn is priced with all that it writes as live.
        asm = replace(asm, outputs={n: name for n, name in asm.outputs.items() if n in code.live_out})
    return replace(result, asm=asm)


def _with_output(result: Result, text: str) -> Result:
    """Most blocks stay as they are, and one copy of their text halves the memory that a large dump takes."""
    return replace(result, output=result.input if text == result.input else text)


def _report(unit: Unit, finished: Sequence[tuple[Result, Code]]) -> Report:
    results = [result for result, _ in finished]
    if not isinstance(unit, Chain):
        code = finished[0][1]
        kind = "expression" if isinstance(code, Rtx) else "block" if code.closing else "open block"
        return Report(results, f"{results[0].comments()}\n{results[0].output}\n", kind)
    function = splice(unit, [code for _, code in finished if isinstance(code, Block)])
    results = [_with_output(r, text_of(block)) for r, block in zip(results, function.blocks, strict=True)]
    return Report(results, show_function(function, [result.comments() for result in results]), "function")
