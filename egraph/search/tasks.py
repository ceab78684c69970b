"""Divides what a file holds into tasks for the pipeline, and puts their outcomes together again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

from extract.target.cost import Cost, summed
from extract.tiling.placement import Cover
from rewrites.proof.verdict import Verdict
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.insn import cc0
from rtl.program import ChainInsn, Expression, Region, parts
from rtl.region.pieces import cut
from rtl.syntax.names import Named, named_in, with_bases, with_names
from rtl.syntax.printer import show
from rtl.text.chain import Chain
from rtl.text.listing import show_block
from rtl.text.typed import typed_block

if TYPE_CHECKING:
    from extract.emit.machine import Emitted

Unit = Expression | Region | Chain
Code = Rtx | Region
_Code = TypeVar("_Code", Rtx, Region)


@dataclass
class Pseudos:
    """The next register number that a function does not use."""

    next: int = 0

    def skip(self, code: Code) -> None:
        self.next = max(self.next, 0 if isinstance(code, Rtx) else code.next_pseudo)


@dataclass(frozen=True)
class Task:
    """A bare expression, or one piece of a block."""

    code: Code
    pseudos: Pseudos = field(default_factory=Pseudos)
    forced: bool = False
    """The best new code is wanted whatever the input costs, since a pass prices that."""

    @property
    def frozen(self) -> bool:
        return isinstance(self.code, Region) and self.code.frozen


@dataclass(frozen=True)
class Priced:
    code: Code
    cost: Cost
    """Of its instructions, which `extract.tiling.pricing.as_written` gives."""
    origins: tuple[str, ...] = ()
    """The rules and normal forms that made its e-nodes."""
    cover: Cover | None = None
    """The extractor's choice in the e-graph. It is large, so only `best_code` gives it."""
    spelled: Code | None = None
    """The same code as its instructions have it, where `code` is its canonical form and that differs."""
    emitted: tuple["Emitted", ...] = ()
    """For a region of assembly, the instructions of each insn."""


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
    return [Job(b.source, b, [Task(piece, pseudos) for piece in cut(cc0.fused(b))]) for b in blocks]


def _named(code: _Code, names: Mapping[int, Named]) -> _Code:
    if not names:
        return code
    if isinstance(code, Rtx):
        return with_names(code, names)  # type: ignore[return-value]  # mypy narrows a Block to an Rtx too.
    return replace(
        code,
        insns=tuple(replace(x, pattern=x.pattern and with_names(x.pattern, names)) for x in code.insns),
        closing=tuple(with_names(x, names) for x in code.closing),
        pointers=code.pointers | {number for number, each in names.items() if each.is_base},
    )


def text_of(code: Code) -> str:
    return show(code) if isinstance(code, Rtx) else "\n".join(show_block(code))


def registers_of(code: Code) -> dict[int, Rtx]:
    return {x.number: x for x in parts(code) if x.code == "reg"}


def lacks_registers(piece: Region) -> bool:
    """Whether it has a pseudo after reload."""
    return piece.hard_only and not registers_of(piece).keys() <= registers.HARD


def length_of(code: Code) -> int:
    return sum(1 for _ in parts(code))


def with_insns(piece: Region, insns: Sequence[ChainInsn]) -> Region:
    """The piece with new insns. Its notes and debug insns go before a closing jump."""
    passive = [insn for insn in piece.insns if not insn.executed]
    end = len(insns) - (bool(insns) and insns[-1].kind == "jump_insn")
    output = replace(piece, insns=(*insns[:end], *passive, *insns[end:]))
    fresh = [x for number, x in registers_of(output).items() if number >= piece.next_pseudo]
    return replace(
        output,
        next_pseudo=max([piece.next_pseudo, *(x.number + 1 for x in fresh)]),
        pointers=piece.pointers | {x.number for x in fresh if "f" in x.flags},
    )


def _closing(block: Region, output: Region) -> tuple[Rtx, ...]:
    """The uses that say what is live, where the insns alone no longer do."""
    implied, needed = typed_block(output.insns).live_out, block.live_out & registers_of(output).keys()
    if output.insns and implied - registers.HARD <= block.live_out and needed <= implied:
        return ()
    named = registers_of(block)
    live = tuple(named[number] for number in sorted(block.live_out) if number in named)
    return live or (reg("SI", registers.STACK_POINTER, "f"),)  # Nothing is live but what always is.
