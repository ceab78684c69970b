"""From files to checked definitions, and from RTL to the insns that are to be recognized."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from extract.gcc_md.checks import check
from extract.gcc_md.definitions import Definitions
from extract.gcc_md.flags import CPUS, Flags, flags_for
from extract.recog.backend import Backend
from extract.recog.cursor import BlockInsns, InsnRef
from extract.recog.ours import OurPatterns
from extract.recog.recognizer import Recognizer, needs_no_pattern
from extract.recog.results import Recognition
from extract.target.cost import Goal
from extract.target.description import OWN_FORMS
from extract.target.load import description
from extract.target.target import target_for
from rtl.expr import assignment, deep_recursion, reg
from rtl.md.forms import Form
from rtl.md.macros import Macros
from rtl.md.read import read_md, written_forms
from rtl.modes import VOID
from rtl.program import Expression, Region
from rtl.registers import ARG_POINTER, FIRST_NEW_PSEUDO
from rtl.source import Source
from rtl.syntax.printer import show
from rtl.text.chain import Chain
from rtl.text.typed import statement, typed_block

Unit = Expression | Region | Chain


def definitions_of(forms: Iterable[Form], macros: Macros) -> tuple[Definitions, list[str]]:
    """With the warnings about them."""
    definitions = Definitions(macros)
    for form in forms:
        definitions.add(form)
    return definitions, check(definitions)


def blocks_of(unit: Unit) -> tuple[Region, ...]:
    """A bare expression stands for the insn that puts its value in a new pseudo."""
    if not isinstance(unit, Expression):
        return unit.blocks if isinstance(unit, Chain) else (unit,)
    number = max([FIRST_NEW_PSEUDO, *(x.number + 1 for x in unit.rtx.walk() if x.code == "reg")])
    result = reg("SI" if unit.rtx.mode == VOID else unit.rtx.mode, number)
    return (typed_block([statement(assignment(result, unit.rtx))], source=unit.source),)


def cursors_of(block: Region) -> Iterator[tuple[InsnRef, Recognition]]:
    """Each insn, with a result that says only where and what it is."""
    executed = BlockInsns([insn for insn in block.insns if insn.executed], block.live_out, block.next_pseudo)
    path = block.source.rpartition(":")[0]
    for index, insn in enumerate(executed.insns):
        blank = Recognition(f"{path}:{insn.line}" if insn.line else block.source, insn.uid, insn.text)
        if insn.pattern:
            blank = replace(blank, input=show(insn.pattern), needs_pattern=not needs_no_pattern(insn.pattern))
        elif insn.defect:
            blank = replace(blank, notes=tuple(filter(None, (insn.defect.cause, insn.defect.hint))))
        else:
            blank = replace(
                blank, notes=("it is kept as text: it cannot be read, or has an exception handler",)
            )
        yield InsnRef(executed, index), blank


def _is_reloaded(blocks: Sequence[Region]) -> bool:
    """A function without pseudos looks as if it were, but reload leaves no argument pointer."""
    patterns = (insn.pattern for block in blocks for insn in block.insns if insn.pattern)
    return all(block.hard_only for block in blocks) and not any(
        x.code == "reg" and x.number == ARG_POINTER for pattern in patterns for x in pattern.walk()
    )


def gccs_recognizers(
    md: Sequence[Source], cpu: str, given: Flags, peepholes: bool
) -> tuple[list[Recognizer], list[str]]:
    """For files in GCC's language: one for before reload and one for after, and the warnings."""
    macros, cpu = Macros(), cpu if cpu in CPUS else description().cpus.named(cpu)
    definitions, warnings = definitions_of([x for source in md for x in read_md(source, macros)], macros)
    backends = (Backend(definitions, flags_for(cpu, {"reload_completed": n, **given})) for n in (0, 1))
    return [Recognizer(backend, peepholes) for backend in backends], warnings


def recognize(
    units: Iterable[Unit], md: Sequence[Source], cpu: str, given: Flags, peepholes: bool = False
) -> tuple[list[Recognition], list[str]]:
    """One result for each insn, and the warnings about the files. `given` changes the CPU's flags.

    Files in GCC's language stand alone. With a construct that only ours has, they are added to ours.
    """
    recognizers: Sequence[Recognizer | OurPatterns]
    if not md or any(form.code in OWN_FORMS for source in md for form in written_forms(source)):
        target = target_for(cpu, Goal.SPEED, tuple(md))
        recognizers, warnings = [OurPatterns(target)] * 2, target.warnings()
    else:
        recognizers, warnings = gccs_recognizers(md, cpu, given, peepholes)
    results = []
    with deep_recursion():
        for blocks in map(blocks_of, units):
            recognizer = recognizers[_is_reloaded(blocks)]
            results += [recognizer.recognize(*each) for block in blocks for each in cursors_of(block)]
    return results, warnings
