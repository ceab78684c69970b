"""Makes a job's result from the outcomes of its tasks: checks the new code, and prints it."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from egraph.checks import net
from egraph.results import JobResult, location_of
from egraph.saturation.engine import Stop
from egraph.search.options import Options
from egraph.search.tasks import Code, Optimized, Priced, registers_of, text_of
from egraph.search.units import Job, Motion
from extract.emit.assembly import Assembly, NoAssemblyError, assemble
from extract.target.target import Target
from extract.tiling.covers.placement import Cover
from extract.tiling.pricing import as_written
from rewrites.proof.verdict import refuted, worst
from rtl import registers
from rtl.expr import Rtx
from rtl.insn import dataflow
from rtl.program import Region


def finish(job: Job, parts: Sequence[Optimized], options: Options) -> tuple[JobResult, Code]:
    """The result and its code, which is the input if the new code fails a check."""
    pieces = [part.best for part in parts]
    written = job.join([part.written for part in parts])
    best = written if all(part.best is part.written for part in parts) else job.join(pieces)
    spelled = [replace(piece, code=piece.spelled) if piece.spelled else piece for piece in pieces]
    versions = [pieces, spelled] if any(piece.spelled for piece in pieces) else [pieces]
    caught = next(filter(None, (net.fault(job, each) for each in versions)), None)
    verdict = None
    if options.verify:
        from egraph.checks.proof import prove_job

        proofs = [x for each in versions for x in prove_job(job, each, options.context().target)]
        verdict = worst(*proofs, refuted(caught) if caught else None)
    if failed := bool(caught or (verdict and verdict.fault)):
        best, spelled = written, [part.written for part in parts]
    if (wide := _in_mode_of(job.code, best.code)) is not best.code:
        best = replace(best, cost=options.context().price(wide).cost)
    verdict = worst(verdict, job.motion.verdict if job.motion else None)
    result = JobResult(
        **location_of(job.source, job.function, job.given, best.code, job.begins),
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
        result = _with_assembly(result, job, spelled, options.context().target)
    return _with_motion(result, job.motion) if job.motion else result, best.code


def _with_motion(result: JobResult, motion: Motion) -> JobResult:
    frequency = None if motion.frequency is None else round(motion.frequency, 4)
    result = replace(result, frequency=frequency, caught=result.caught or motion.caught)
    if not (before := motion.before):
        return result
    return replace(result, input=text_of(before.code), before=before.cost, across=motion.across)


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


def _with_assembly(result: JobResult, job: Job, pieces: Sequence[Priced], target: Target) -> JobResult:
    """With that of the input too, if it has any."""

    def listed(code: Code, pieces: Iterable[Code]) -> Assembly:
        return _assembly(code, [x for piece in pieces for x in as_written(_in_mode_of(code, piece), target)])

    old, olds = job.given, [task.code for task in job.afresh().tasks]
    news = [piece.code for piece in pieces]
    try:
        result = replace(result, asm=listed(job.code, news))
    except NoAssemblyError as error:
        all_live = not isinstance(old, Rtx) and old.typed and old.hard_only and not old.closing
        hint = "; without closing uses, every hard register is live" * (all_live and "fit" in str(error))
        return replace(result, asm_error=f"{error}{hint}")
    with suppress(NoAssemblyError):
        return replace(result, asm_before=result.asm if olds == news else listed(old, olds))
    return result


def _assembly(code: Code, covers: Sequence[Cover]) -> Assembly:
    named = registers_of(code)
    if isinstance(code, Rtx):
        inputs = [(x, "f" in x.flags) for x in named.values()]
    else:
        read = dataflow.summary(code.insns).reads
        inputs = [(x, number in code.pointers) for number, x in named.items() if number in read]
    asm = assemble(covers, [(x, "a" if pointer else "d") for x, pointer in inputs])
    if isinstance(code, Region):  # Each insn is priced with all that it writes as live.
        asm = replace(asm, outputs={n: name for n, name in asm.outputs.items() if n in code.live_out})
    return asm
