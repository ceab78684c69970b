"""Forms in RTL that a step of the canonicalizer would change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rewrites.gcc_order.blocks import compares_to_load
from rewrites.gcc_order.passes import COMBINE, canonicalize, combined, is_backwards_compare
from rewrites.gcc_order.simplifier import Simplifier, values
from rtl.expr import Rtx, deep_recursion
from rtl.program import Expression, Region, Repertoire
from rtl.syntax.printer import show
from rtl.text.chain import Chain
from rtl.well_formed import PLACEHOLDER, is_placeholder

MAX_QUOTED = 500
"""Nodes that the findings of one expression may quote. Those of a deep one would fill pages."""


@dataclass(frozen=True)
class Finding:
    path: str
    line: int
    section: int | None
    """None where the form is no RTL at all. Then `name` is the cause, and `canonical` a hint."""
    name: str
    form: str
    canonical: str
    pattern: str = ""
    """In a machine description, the definition that holds the form."""


@dataclass(frozen=True)
class Flaw:
    section: int
    name: str
    form: Rtx
    canonical: Rtx

    def at(self, path: str, line: int) -> Finding:
        return Finding(path, line, self.section, self.name, show(self.form), show(self.canonical))


def flaw(x: Rtx, in_address: bool) -> Flaw | None:
    """What is wrong with the outermost operator of `x`. Call it under `deep_recursion`."""
    step = Simplifier(x, COMBINE, combine=True, in_address=in_address).first_step(x)
    if step is None:
        return None
    canonical = combined(x, in_address=in_address)
    found = Flaw(*step, x, canonical)
    return None if canonical == x or _reaches_recog(found) else found


def _reaches_recog(found: Flaw) -> bool:
    """Forms that the simplifier would change, and that patterns are still right to match."""
    x = found.form
    if found.name == "collect":
        return x.code == "plus" and x[0] == x[1]  # The expander doubles by adding.
    if found.name == "regroup":
        return _only_registers_move(found)
    return found.name == "truncate-to-subreg"  # The expander uses a target's truncate patterns.


def _only_registers_move(found: Flaw) -> bool:
    return [part.code for part in found.form.walk()] == [part.code for part in found.canonical.walk()]


def backwards(compare: Rtx) -> Flaw:
    return Flaw(7, "compare-order", compare, compare.with_ops(compare[1], compare[0]))


def _is_operand(x: Rtx) -> bool:
    """Most of an insn is registers, constants and short displacements, to which no step applies."""
    if x.code == "plus" and x.mode == "SI" and x[0].code == "reg" and x[1].code == "const_int":
        return 0 < abs(x[1].number) < 1 << 15
    return x.code in ("reg", "const_int")


def flaws(x: Rtx) -> list[Flaw]:
    """In the order in which they are written. What `canonicalize` returns has none."""
    with deep_recursion():
        found, quoted = [backwards(x)] if is_backwards_compare(x) else [], 0
        for part, in_address in values(x):
            if not _is_operand(part) and (each := flaw(part, in_address)):
                found.append(each)
                quoted += len([*part.walk()])
            if quoted > MAX_QUOTED:
                break
        return found if found and canonicalize(x) != x else []


def in_rtl(jobs: Iterable[Expression | Region | Chain], path: str) -> list[Finding]:
    found: list[Finding] = []
    for job in jobs:
        if isinstance(job, Expression):
            found += [each.at(path, int(job.source.rpartition(":")[2])) for each in flaws(job.rtx)]
        else:
            for block in job.blocks if isinstance(job, Chain) else [job]:
                found += _in_block(block, path)
    return found


def _in_block(block: Region, path: str) -> Iterator[Finding]:
    for insn in block.insns:
        if insn.defect:
            yield Finding(
                path, insn.line, None, insn.defect.cause, " ".join(insn.text.split()), insn.defect.hint
            )
        elif insn.pattern and any(map(is_placeholder, (insn.pattern, *insn.pattern.children()))):
            yield Finding(path, insn.line, None, PLACEHOLDER.cause, show(insn.pattern), PLACEHOLDER.hint)
        elif insn.pattern:
            for each in [*map(backwards, compares_to_load(insn.pattern, block)), *flaws(insn.pattern)]:
                if block.repertoire is Repertoire.RTL or not _is_late_pointer(each):
                    yield each.at(path, insn.line)


def _is_late_pointer(found: Flaw) -> bool:
    """GCC marks a register as a pointer after it has made insns that use it, and leaves those as they are."""
    return found.name == "operand-order" and all(op.code in ("reg", "mem") for op in found.form.children())
