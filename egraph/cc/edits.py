"""Changes to a function, and the words in which plugin/edit.h reads them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from egraph.cc.function import GccInsn
from egraph.cc.inline_asm import AsmOperand, InlineAsm
from egraph.cc.instructions import Instruction
from egraph.cc.link import Link, text_word
from extract.cost import Cost
from rtl.expr import Rtx


@dataclass(frozen=True)
class NewInsn:
    instruction: Instruction
    tag: int
    """Negative, and its own in the function. A trial's listing has it in the place of a uid."""
    origin: GccInsn
    """The old insn whose source line it gets."""
    args_size: int | None = None
    as_asm: bool = False

    @property
    def is_jump(self) -> bool:
        return self.instruction.kind == "jump_insn"


@dataclass(frozen=True)
class Place:
    """Before the insn with this uid; or else at the end of the block, or on the edge by which it falls."""

    block: int
    before: int = 0
    on_edge: bool = False


@dataclass(frozen=True)
class Change:
    """New insns in the place of a run of old ones. It is right with or without any other change."""

    old: tuple[GccInsn, ...]
    new: tuple[NewInsn, ...]
    lost: frozenset[int]
    """The registers that may hold something else afterwards, since nothing reads them."""
    frequency: float
    saved: Cost
    verdict: str | None = None
    place: Place | None = None
    """Where the new insns go if there are no old ones. `lost` is then about all of the block."""


def in_known_forms(changes: Sequence[Change], link: Link) -> list[Change]:
    """Each insn as RTL if GCC has a pattern for it, else as an asm. A change with neither is dropped."""
    asked = [
        new for change in changes for new in change.new if new.instruction.in_gcc or not new.instruction.asm
    ]
    words = [f"{new.is_jump:d} {' '.join(_rtx(new.instruction.rtl))}" for new in asked]
    verdicts = link.ask("recognize", " ".join([str(len(words)), *words])) if words else None
    known = {new.tag for new, verdict in zip(asked, verdicts or (), strict=False) if verdict}
    return [
        replace(change, new=tuple(replace(new, as_asm=new.tag not in known) for new in change.new))
        for change in changes
        if all(new.tag in known or new.instruction.asm for new in change.new)
    ]


def words_of(changes: Sequence[Change]) -> str:
    return " ".join([str(len(changes)), *(word for change in changes for word in _change(change))])


def _counted(numbers: Iterable[int]) -> list[str]:
    words = [str(number) for number in numbers]
    return [str(len(words)), *words]


def _change(change: Change) -> Iterator[str]:
    if change.place and not change.old:
        yield f"0 {change.place.block} {change.place.before} {change.place.on_edge:d}"
    else:
        first, *others = change.old  # The new insns go before the first uid, and a jump is the last.
        yield from _counted(
            [first.uid, *first.absorbed, *(u for old in others for u in (*old.absorbed, old.uid))]
        )
    yield from _counted(sorted(change.lost))
    yield str(len(change.new))
    for new in change.new:
        rtl, asm = new.instruction.rtl, new.instruction.asm
        is_same = not new.as_asm and rtl == new.origin.pattern and not new.origin.absorbed
        yield f"{new.tag} {new.is_jump:d} {new.origin.uid} {is_same:d}"
        yield str(-1 if new.args_size is None else new.args_size)
        yield from _asm(asm) if new.as_asm and asm else _rtx(rtl)


def _rtx(x: Rtx) -> Iterator[str]:
    yield f"{x.code} {x.mode}"
    if x.code == "mem":
        yield f"{'v' in x.flags:d} {x.note or -1}"
    for op in x.ops:
        if isinstance(op, Rtx):
            yield from _rtx(op)
        elif isinstance(op, tuple):
            yield str(len(op))
            yield from (word for part in op for word in _rtx(part))
        else:
            yield text_word(op) if isinstance(op, str) else str(op)


def _asm(asm: InlineAsm) -> Iterator[str]:
    yield f"asm_operands VOID {text_word(asm.template)} {asm.volatile:d}"
    yield from _operands(asm.inputs)
    yield str(len(asm.labels))
    for label in asm.labels:
        yield from _rtx(label)
    yield from _operands(asm.outputs)


def _operands(operands: Sequence[AsmOperand]) -> Iterator[str]:
    yield str(len(operands))
    for constraint, x in operands:
        yield text_word(constraint)
        yield from _rtx(x)
