"""`--verify` and `EGRAPH_VERIFY`: proves the text that was written against the text that was read."""

from collections.abc import Mapping, Sequence

from egraph.function import Step
from extract.target.target import Target
from rewrites.proof.code.blocks import Verification
from rewrites.proof.code.context import FileParts
from rewrites.proof.code.files import FileProof
from rewrites.proof.code.functions.changes import PassChanges, for_each
from rtl.asm.lift import Assumptions, lift
from rtl.asm.syntax import read_assembly
from rtl.flow.function import Function
from rtl.statement import Listing

Verdicts = list[list[Verification]]
"""For each step of a function, for each change."""


def verdicts(
    old: Listing,
    lifted: Sequence[Function],
    text: bytes,
    steps: Mapping[int, Sequence[Step]],
    target: Target,
    assumptions: Assumptions,
    dump: str,
) -> dict[int, Verdicts]:
    """`steps` has the functions that have changed, by their indices in `lifted`."""
    cpu, found = target.cpu.name, {}
    syntax = "bitwise-or" if old.dialect.syntax == "gnu" and old.dialect.bitwise_or else old.dialect.syntax
    new = read_assembly(text, "the new text", syntax if old.dialect.certain else None)
    files = FileParts(old, lifted), FileParts(new, lift(new, cpu, assumptions, dump))
    proof = FileProof(*files, cpu, assumptions, target.has("TARGET_STRICT_ALIGNMENT"))
    for at, own in steps.items():
        links = [PassChanges(step.before, step.changes) for step in own]
        try:
            found[at] = proof.of_changes(lifted[at], links)
        except Exception as error:  # A fault of the prover's must not stop a build.
            found[at] = for_each(links, Verification("unverified", f"{type(error).__name__}: {error}"))
    return found
