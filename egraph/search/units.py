"""Divides what a file holds into jobs and their tasks, and puts the outcomes together again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from egraph.search.tasks import Code, Priced, Pseudos, Task, is_machine_code, registers_of
from extract.target.cost import summed
from rewrites.proof.verdict import Verdict
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.insn import cc0
from rtl.program import Expression, Region, parts
from rtl.region.pieces import cut
from rtl.syntax.names import Named, named_in, with_bases, with_names
from rtl.text.chain import Chain
from rtl.text.typed import typed_block

Unit = Expression | Region | Chain
"""What a reader gives: a bare expression, a typed block, or a function of a dump."""
_Code = TypeVar("_Code", Rtx, Region)


@dataclass(frozen=True)
class Motion:
    """What the passes know of a block, and what they did to it before its job began."""

    frequency: float | None = None
    """At function scope."""
    before: Priced | None = None
    """The block as the dump has it, if a pass has altered it."""
    reasons: tuple[str, ...] = ()
    across: tuple[str, ...] = ()
    """Those of the reasons that it shares with other blocks."""
    verdict: Verdict | None = None
    caught: str | None = None
    """Why a change of a pass was dropped."""


@dataclass(frozen=True)
class Job:
    """An expression or a block: what one result is about."""

    source: str
    code: Code
    tasks: Sequence[Task]
    motion: Motion | None = None
    function: str | None = None
    """The name of the function that the block is in."""
    begins: tuple[str, int] | None = None
    """The file and line of C at which the block begins."""

    @property
    def given(self) -> Code:
        """The code as the input has it, before any pass."""
        return self.motion.before.code if self.motion and self.motion.before else self.code

    @property
    def is_assembly(self) -> bool:
        return isinstance(self.code, Region) and is_machine_code(self.code)

    def afresh(self) -> "Job":
        """The job of the code that was `given`, with none of the pseudos taken that a search has made."""
        if isinstance(given := self.given, Region) and given is not self.code:
            return replace(jobs_of(given)[0], function=self.function, begins=self.begins)
        pseudos = Pseudos(0 if isinstance(self.code, Rtx) else self.code.next_pseudo)
        return replace(self, tasks=[replace(task, pseudos=pseudos) for task in self.tasks])

    @property
    def names(self) -> dict[int, Named]:
        """The registers that the user calls by name."""
        closing = () if isinstance(self.code, Rtx) else self.code.closing
        return named_in([*parts(self.code), *closing])

    def join(self, done: Sequence[Priced]) -> Priced:
        """The whole, from what became of each task."""
        if isinstance(block := self.code, Rtx):
            x = done[0].code
            return replace(done[0], code=_named(x, self.names)) if isinstance(x, Rtx) else done[0]
        pieces = [part.code for part in done if isinstance(part.code, Region)]
        whole = replace(
            block,
            insns=cc0.paired([insn for piece in pieces for insn in piece.insns], block),
            next_pseudo=max([block.next_pseudo, *(piece.next_pseudo for piece in pieces)]),
            pointers=block.pointers.union(*(piece.pointers for piece in pieces)),
        )
        if block.typed and not block.closing and not block.hard_only:
            whole = replace(whole, closing=_closing(block, whole))
        return Priced(_named(whole, self.names), summed(part.cost for part in done))


def jobs_of(unit: Unit) -> list[Job]:
    if isinstance(unit, Expression):
        x = _named(unit.rtx, with_bases([unit.rtx]))
        return [Job(unit.source, x, [Task(x)])]
    if isinstance(unit, Region):
        unit = _named(unit, with_bases([*(x.pattern for x in unit.insns if x.pattern), *unit.closing]))
    blocks = unit.blocks if isinstance(unit, Chain) else [unit]
    pseudos = Pseudos(max((block.next_pseudo for block in blocks), default=0))
    name, lines = (unit.name, unit.source_lines()) if isinstance(unit, Chain) else (None, [None])
    return [
        Job(b.source, b, [Task(piece, pseudos) for piece in cut(cc0.fused(b))], function=name, begins=line)
        for b, line in zip(blocks, lines, strict=True)
    ]


def _named(code: _Code, names: Mapping[int, Named]) -> _Code:
    if not names:
        return code
    if isinstance(code, Rtx):
        return with_names(code, names)  # type: ignore[return-value]  # mypy narrows a Region to an Rtx too.
    return replace(
        code,
        insns=tuple(replace(x, pattern=x.pattern and with_names(x.pattern, names)) for x in code.insns),
        closing=tuple(with_names(x, names) for x in code.closing),
        pointers=code.pointers | {number for number, each in names.items() if each.is_base},
    )


def _closing(block: Region, output: Region) -> tuple[Rtx, ...]:
    """The uses that say what is live, where the insns alone no longer do."""
    implied, needed = typed_block(output.insns).live_out, block.live_out & registers_of(output).keys()
    if output.insns and implied - registers.HARD <= block.live_out and needed <= implied:
        return ()
    named = registers_of(block)
    live = tuple(named[number] for number in sorted(block.live_out) if number in named)
    return live or (reg("SI", registers.STACK_POINTER, "f"),)  # Nothing is live but what always is.
