"""Puts each step of an explanation before the evaluator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.inspection.inspection import Inspection, inspect_units, traced
from egraph.search.options import Options
from egraph.search.units import Unit
from judges.optimizer.trial import reread
from rtl.expr import Rtx
from rtl.program import Expression, Region
from rtl.semantics.evaluate import difference
from rtl.text.chain import Chain


def explained(units: Sequence[Unit], options: Options) -> Iterator[tuple[Rtx | Region, Inspection]]:
    """Each expression or block, with its inspection."""
    jobs: list[Rtx | Region] = []
    for unit in units:
        jobs += (
            unit.blocks if isinstance(unit, Chain) else [unit.rtx if isinstance(unit, Expression) else unit]
        )
    every = (each for of_unit in inspect_units(units, options) for each in of_unit)
    return zip(jobs, traced(every, changed_only=True), strict=True)


def faults(job: Rtx | Region, inspection: Inspection) -> Iterator[str]:
    """Each step is read back from its text, and must equal the input, and so the step before it.

    Two steps may differ only in bits that the input leaves undefined. The ends must be the result's.
    """
    steps, result = inspection.steps, inspection.result
    if (steps[0].cycles, steps[0].bytes, steps[-1].cycles, steps[-1].bytes) != (
        *result.before,
        *result.after,
    ):
        yield f"{result.source}: the costs at the ends are not those of the result"
    if isinstance(job, Region) and not job.typed:
        if len(steps) > 1 and _patterns(steps[-1].term, job) != _patterns(result.output, job):
            yield f"{result.source}: the last step is not the output"
    elif (steps[0].term, steps[-1].term) != (result.input, result.output):
        yield f"{result.source}: the ends are not the input and the output"
    for step in steps[1:]:
        if found := difference(job, reread(job, step.term)):
            yield f"{result.source}: {step.rule} gives\n{step.term}\nbut {found}"


def _patterns(text: str, block: Region) -> list[Rtx | None]:
    code = reread(replace(block, typed=True), text)
    assert isinstance(code, Region)
    return [insn.pattern for insn in code.insns if insn.executed]
