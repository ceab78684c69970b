"""`--verify`: gives the provers what the optimizer has changed. Importing it loads Z3."""

from collections.abc import Iterator, Mapping, Sequence

from egraph.checks import net
from egraph.checks.assembly.text import ODD_TRAPS
from egraph.function import PassRun
from egraph.search.tasks import Code, Priced
from egraph.search.units import Job
from extract.target.target import Target
from rewrites.proof.code import paths
from rewrites.proof.code.blocks import verify
from rewrites.proof.code.context import FileParts
from rewrites.proof.code.files import FileProof
from rewrites.proof.code.functions.changes import PassChanges, for_each
from rewrites.proof.verdict import PROVED, Verdict, refuted, unverified
from rtl.asm.lift import Assumptions, lift
from rtl.asm.syntax import read_code
from rtl.expr import Rtx
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.loops import ControlFlow
from rtl.insn import cc0
from rtl.program import Region
from rtl.semantics.functions import STATES, run, states_for
from rtl.semantics.premises import framed
from rtl.statement import Listing


def prove_rtl(before: Code, after: Code, target: Target) -> Verdict:
    return verify(before, after, odd_traps=target.has(ODD_TRAPS))


def prove_job(job: Job, pieces: Sequence[Priced], target: Target) -> Iterator[Verdict]:
    """One verdict on the whole job, or one on each piece if they rely on facts from other blocks."""
    if not net.relies_on_facts(job):
        before, after = (x if isinstance(x, Rtx) else cc0.fused(x) for x in (job.code, job.join(pieces).code))
        yield prove_rtl(before, after, target)
        return
    for task, piece in zip(job.tasks, pieces, strict=True):
        if isinstance(old := task.code, Region) and isinstance(new := piece.code, Region):
            yield prove_rtl(framed(old, old.insns), framed(old, new.insns), target)


def prove_changes(function: Function, changes: Sequence[Change]) -> Iterator[Verdict]:
    """A verdict on each change that spans blocks of RTL. Without a proof, a run may make it `tested`."""
    flow = ControlFlow(function)
    taken = [run(function, state).path for state in states_for(function)] if changes else []
    for change, fault in zip(changes, net.change_faults(function, changes, STATES), strict=True):
        edited = {edit.block for edit in change.edits}
        if fault:
            yield refuted(fault)
        elif not (obstacle := paths.obstacle(function, change, flow)):
            yield PROVED
        elif reached := sum(not edited.isdisjoint(path) for path in taken):
            yield Verdict("", "tested", f"{obstacle}; {reached} of {STATES} runs came through it")
        else:
            yield unverified(f"{obstacle}, and none of {STATES} runs came through it")


def prove_text(
    old: Listing,
    lifted: Sequence[Function],
    text: bytes,
    steps: Mapping[int, Sequence[PassRun]],
    target: Target,
    assumptions: Assumptions,
    dump: str,
) -> dict[int, list[list[Verdict]]]:
    """Proves the assembly that was written against that which was read.

    `steps` has the functions that have changed, by their indices in `lifted`. Each gets a verdict for each
    change of each step.
    """
    cpu, new, found = target.cpu.name, read_code(text, "the new text", old.dialect, has_hints=True), {}
    files = FileParts(old, lifted), FileParts(new, lift(new, cpu, assumptions, dump))
    proof = FileProof(*files, cpu, assumptions, target.has(ODD_TRAPS))
    for at, own in steps.items():
        passes = [PassChanges(step.before, step.changes) for step in own]
        try:
            found[at] = proof.of_changes(lifted[at], passes)
        except Exception as error:  # A fault of the prover's must not stop a build.
            found[at] = for_each(passes, unverified(f"{type(error).__name__}: {error}"))
    return found
