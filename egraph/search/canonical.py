"""What is printed passes `check`. The instructions, and so the cost, may follow another spelling of it."""

from dataclasses import replace
from functools import lru_cache

from egraph.search.tasks import Code, Priced, Task
from rewrites.gcc_order import CanonStep, canonicalize, canonicalize_block
from rewrites.gcc_order.lint.findings import flaws, in_rtl
from rewrites.gcc_order.passes import combined
from rtl.expr import Rtx
from rtl.program import ChainInsn, Region, Repertoire


def in_canonical_form(task: Task, best: Priced) -> Priced:
    """Not for a dump, whose insns must stay as `recog` accepts them: there, see `is_canonical`."""
    code = best.code
    if isinstance(code, Rtx):
        shown: Code = expression_in_order(code) if flaws(code) else code
    elif code.repertoire is Repertoire.RTL:
        shown = _block_in_order(code, task)
    else:
        return best
    return best if shown == code else replace(best, code=shown, spelled=code)


def expression_in_order(x: Rtx, trace: list[CanonStep] | None = None) -> Rtx:
    """A bare `compare` is not turned round, since that would change what it says."""
    return combined(x, trace=trace) if x.code == "compare" else canonicalize(x, trace=trace)


def is_canonical(code: Region, original: Region) -> bool:
    """Whether `check` passes each insn that is not the original's own."""
    own = {insn.pattern for insn in original.insns}
    new = (x.pattern for x in code.insns if x.pattern not in own)
    return all(_passes(x, code.repertoire, code.hard_only) for x in new)


@lru_cache(1 << 12)
def _passes(pattern: Rtx | None, repertoire: Repertoire, hard_only: bool) -> bool:
    return not in_rtl([Region("", (ChainInsn("insn", pattern),), frozenset(), repertoire, hard_only)], "")


def _block_in_order(code: Region, task: Task) -> Region:
    assert isinstance(task.code, Region)
    if is_canonical(code, task.code):
        return code
    insns: list[ChainInsn] = []
    for insn in code.insns:
        one = replace(code, insns=(insn,), next_pseudo=max(code.next_pseudo, task.pseudos.next))
        if not is_canonical(one, task.code):
            one = canonicalize_block(one)
            task.pseudos.skip(one)
        insns += one.insns
    return replace(code, insns=tuple(insns), next_pseudo=max(code.next_pseudo, task.pseudos.next))
